"""Questions and actions as the contracts give them."""

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance._rules.process.questions import Action, Kind, Question
from asmon_kit.market.money import php
from asmon_kit.market.time import BillingPeriod
from asmon_kit.messages.wire import ROLE, Names, timestamp

ACTION: "Names[pb.Action.ValueType]" = Names(pb.Action)
_KIND: "Names[pb.Deadline.Kind.ValueType]" = Names(pb.Deadline.Kind)

_PERIOD, _CASE = "/periods/{period}", "/cases/{case}"
_QUEUE, _STATEMENTS = f"{_PERIOD}/queue", f"{_PERIOD}/statements"

_BY_KIND = {
    Kind.DISPUTE: ("Decide what the SO disputes in {month}", _QUEUE),
    Kind.ANSWER: ("Weigh a provider's answer in {month}", _QUEUE),
    Kind.REPORT: ("Decide the breaches that the SO has reported in {month}", _QUEUE),
    Kind.REVIEW: ("Decide the intervals under review in {month}", _QUEUE),
    Kind.DOUBT: ("Decide the breaches in doubt in {month}", _QUEUE),
    Kind.FLAG: ("Look at the breaches that are flagged in {month}", f"{_PERIOD}/findings"),
    Kind.CLAIM: ("Decide or adjust {subject}", "/claims/{subject}"),
    Kind.DATA: ("{cause}", f"{_PERIOD}/timetable/"),
    Kind.DISCREPANCY: ("{cause}", "/discrepancies/"),
    Kind.PARKED_JOB: ("Have operations mend and retry job {subject}", ""),
    Kind.PROPOSAL: ("Approve or reject {subject}, as the second person", "/proposals/{subject}"),
}
_BY_ACTION = {
    Action.ASSESS: ("Assess {month} again", f"{_PERIOD}/"),
    Action.FURNISH: ("Furnish the results of {month}", f"{_PERIOD}/"),
    Action.GIVE_FEEDBACK: ("Confirm or dispute the results of {month}", f"{_PERIOD}/feedback"),
    Action.CONSOLIDATE: ("Consolidate {month}", f"{_PERIOD}/"),
    Action.ISSUE_STATEMENT: ("{cause} for {month}", _STATEMENTS),
    Action.FILE_REQUEST: ("File a request for reassessment in {case}, or accept its notice", _CASE),
    Action.ADMIT_REQUEST: ("Admit the late request in {case}, or report without it", _CASE),
    Action.RULE: ("Decide the request in {case}", _CASE),
    Action.REPLY: ("{cause}", _CASE),
    Action.ISSUE_REPORT: ("Issue the report on {case}", _CASE),
    Action.SET_PENALTY_SCHEDULE: ("Supply a penalty schedule for {month}", _STATEMENTS),
    Action.REVIEW_PENALTY: ("Supersede or uphold the penalty in {case}", _CASE),
    Action.PUBLISH_NETWORK_REPORT: ("Publish the report on the network model for {month}", f"{_PERIOD}/advice/network"),
}
"""Each question's title, and its page in the console. A title goes into mail and calendars. So it takes the cause only
where that can hold no pesos, no other party's name and no user's text.
"""


def _title_and_page(question: Question) -> tuple[str, str]:
    title, page = _BY_KIND.get(question.kind) or _BY_ACTION[question.asks or Action.ASSESS]
    names = {"period": question.billing_period, "case": question.case_id, "subject": question.subject_id}
    month = question.billing_period and BillingPeriod.parse(question.billing_period).title
    is_a_providers_data = question.kind == Kind.DATA and question.owed_by == "ASP"
    return title.format(**names, month=month, cause=question.cause), "/files/" if is_a_providers_data else page.format(
        **names
    )


def deadline_message(question: Question, now_ms: int) -> pb.Deadline:
    is_a_job, (title, page) = question.kind == "PARKED_JOB", _title_and_page(question)
    return pb.Deadline(
        kind=_KIND.number(question.kind),
        billing_period=question.billing_period,
        case_id=question.case_id,
        owed_by=ROLE.number(question.owed_by),
        step=question.cause,
        clause=question.clause,
        due_time=timestamp(question.due_ms),
        earliest_due_time=timestamp(question.earliest_due_ms),
        overdue=question.due_ms is not None and now_ms >= question.due_ms,
        actions=map(ACTION.number, question.actions),
        waits_for=question.waits_for,
        provider=question.provider,
        interval_count=question.interval_count,
        amount_php="" if question.centavos is None else php(question.centavos),
        subject_id=question.subject_id,
        parked_job_id=question.subject_id if is_a_job else "",
        title=title,
        key=f"{question.owed_by} {title} {question.subject_id}",
        page=page,
        warning=question.warning,
    )
