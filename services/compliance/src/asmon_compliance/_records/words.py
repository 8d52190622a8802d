"""Gathers what the parties have last said of each finding, as the model of questions takes it."""

from collections import defaultdict
from collections.abc import Collection

from sqlmodel import Session

from asmon.compliance.v1.cycle_pb2 import Feedback
from asmon_compliance._records import feedback
from asmon_compliance._records.today import Row
from asmon_compliance._rules.process.questions import Finding
from asmon_compliance._runs.resource_days import ResourceDay
from asmon_compliance._tables import CycleRow
from asmon_kit.messages.texts import shortened
from asmon_kit.messages.wire import Key, millis

_COMMENT_SHOWN = 500


class LastWords:
    """The SO's feedback and the providers' answers on some resource-days."""

    def __init__(self, session: Session, cycle: CycleRow, days: Collection[ResourceDay]) -> None:
        self.feedback = feedback.feedback_on(session, cycle.billing_period, days)
        self.reported = feedback.reported_breaches(self.feedback)
        last_views = {each.key: each.message for each in self.feedback if not each.message.breached_clauses}
        self._disputes = {
            key: (millis(each.create_time), each.round == cycle.round)
            for key, each in last_views.items()
            if not each.confirms
        }
        self._answers = defaultdict[tuple[str, Key], list[feedback.Answered]](list)
        for each in feedback.answered_on(session, cycle.billing_period, days):
            self._answers[each.provider, each.key].append(each)

    def finding(self, key: Key, row: Row) -> Finding:
        """`row` is today's verdict, with the time of its decision."""
        answers = self._answers.get((row["provider"], key))
        return Finding(
            row["outcome"],
            bool(row["doubts"]),
            key in self.reported,
            row["decide_ms"] or 0,
            *self._disputes.get(key, (0, False)),
            answered_ms=answers[-1].create_ms if answers else 0,
        )

    def unweighed_answer_ids(self, key: Key, row: Row) -> list[str]:
        answers = self._answers.get((row["provider"], key), ())
        return [each.answer_id for each in answers if each.create_ms > (row["decide_ms"] or 0)]


def _dispute_of_the_whole(session: Session, billing_period: str) -> Feedback | None:
    """Only the SO's last word on the whole counts."""
    given = feedback.feedback_on_the_whole(session, billing_period)
    return given[-1] if given and not given[-1].confirms else None


def is_disputed_as_a_whole(session: Session, billing_period: str) -> bool:
    """After such a dispute the ECO may decide any breach, but only by naming it."""
    return _dispute_of_the_whole(session, billing_period) is not None


def warning_of_a_whole_dispute(session: Session, cycle: CycleRow) -> str:
    """The ECO consolidates the SO's report with its own result (7.2.3), so it is shown a dispute of the whole."""
    if cycle.round or (dispute := _dispute_of_the_whole(session, cycle.billing_period)) is None:
        return ""
    return f"The SO disputes the results as a whole: {shortened(dispute.comment, _COMMENT_SHOWN)}"
