"""What the parties have said of an interval, or of a period's results as a whole."""

from collections.abc import Iterator, Sequence

from sqlmodel import Session, col, select

from asmon.compliance.v1 import cycle_pb2
from asmon.compliance.v1 import overview_pb2 as pb
from asmon_compliance._records import feedback
from asmon_compliance._records.cases import attachment_messages, find_case
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._rules.model import BREACH
from asmon_compliance._rules.process.standing import LIFTED, Notification
from asmon_compliance._runs import long_reasons
from asmon_compliance._runs.resource_days import day_of_key
from asmon_compliance._tables import DecisionRow
from asmon_kit.market.time import trading_day
from asmon_kit.messages.wire import ROLE, Key, millis, timestamp
from asmon_kit.security.identity import caller

_ON_THE_WHOLE = 20
_ON_AN_INTERVAL = 30


def _of_the_so(entry: cycle_pb2.Feedback, what: str) -> pb.Remark:
    act = f"{'confirmed' if entry.confirms else 'disputed'} {what}"
    if entry.breached_clauses:
        act = f"reported a breach of {' and '.join(entry.breached_clauses)}"
    return pb.Remark(role=ROLE.number("SO"), person=entry.person, time=entry.create_time, act=act, text=entry.comment)


def on_the_whole(session: Session, billing_period: str) -> list[pb.Remark]:
    given = feedback.feedback_on_the_whole(session, billing_period)
    return [_of_the_so(each, "the results as a whole") for each in given[-_ON_THE_WHOLE:]]


def on_an_interval(session: Session, billing_period: str, provider: str, key: Key) -> Sequence[pb.Remark]:
    """Return the remarks, oldest first, and then any ruling. What another owner said, or was told, is left out."""
    notifications = PeriodHistory(session, billing_period).on([day_of_key(key)]).of(provider, key)
    said = [*_before_a_case(session, billing_period, provider, key), *_requests(session, notifications)]
    dated = sorted(said, key=lambda each: millis(each.time))
    rulings = [
        pb.Remark(
            role=ROLE.number("ECO"),
            act=f"ruled in {each.case_id} that the breach {'is lifted' if each.ruling == LIFTED else 'stands'}",
            text=each.reason,
        )
        for each in notifications
        if each.ruling
    ]
    remarks = [*dated, *rulings][-_ON_AN_INTERVAL:]
    whole = long_reasons.in_full(session, (each.text for each in remarks))
    for each in remarks:
        each.text = whole.get(each.text, each.text)
    return remarks


def _before_a_case(session: Session, billing_period: str, provider: str, key: Key) -> Iterator[pb.Remark]:
    day = [day_of_key(key)]
    for each in feedback.feedback_on(session, billing_period, day):
        if each.key == key and caller().sees(each.provider):
            yield _of_the_so(each.message, "it")
    for answered in feedback.answered_on(session, billing_period, day):
        if (answered.provider, answered.key) == (provider, key):
            answer = feedback.find_answer(session, answered.answer_id)
            yield pb.Remark(
                role=ROLE.number("ASP"),
                person=answer.person,
                time=answer.create_time,
                act="answered",
                text=answer.text,
                attachments=answer.attachments,
                answer_id=answer.answer_id,
            )
    taken = select(DecisionRow).filter_by(day=trading_day(key.interval_end_time), **key._asdict())
    for decision in session.exec(taken.order_by(col(DecisionRow.id))):
        if caller().sees(decision.provider) and decision.answered_by in ("", provider):
            yield pb.Remark(
                role=ROLE.number("ECO"),
                person=decision.person,
                time=timestamp(decision.decide_ms),
                act=f"found a breach of {decision.clauses}" if decision.outcome == BREACH else "found it compliant",
                text=decision.reason,
            )


def _requests(session: Session, notifications: Sequence[Notification[Key]]) -> Iterator[pb.Remark]:
    for case in (find_case(session, each.case_id) for each in notifications if each.is_claimed):
        yield pb.Remark(
            role=ROLE.number("ASP"),
            person=case.request_person,
            time=timestamp(case.request_ms),
            act=f"asked for its reassessment in {case.case_id}",
            text=case.grounds,
            attachments=attachment_messages(case.attachments),
            case_id=case.case_id,
        )
