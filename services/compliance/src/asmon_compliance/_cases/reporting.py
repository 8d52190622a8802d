"""The Compliance Monitoring and Assessment Report on a case, and one that supersedes it (ASMM 7.6)."""

from collections.abc import Collection

from sqlmodel import Session

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._cases.requests import LoadedIntervals, checked_ruling
from asmon_compliance._records import case_entries, documents, rounds, today
from asmon_compliance._records.case_intervals import CaseIntervals, Intervals
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.periods import Act
from asmon_compliance._records.selection import describe
from asmon_compliance._rules.process import cycle as rules
from asmon_compliance._rules.process.case import Case
from asmon_compliance._rules.process.standing import LIFTED, STANDS
from asmon_compliance._runs import long_reasons
from asmon_compliance._runs.resource_days import ResourceDay, by_resource, days_of
from asmon_compliance._tables import ReportRow
from asmon_kit.errors import out_of_order, required
from asmon_kit.market.time import trading_day
from asmon_kit.messages.texts import counted
from asmon_kit.messages.wire import Key
from asmon_kit.queues.jobs import Jobs
from asmon_kit.storage import breach_lists, headers

REPORT_LISTS = ("confirmed", "lifted", "to-repay")


def list_name(row: ReportRow, part: str) -> str:
    return f"report/{row.case_id}/{row.version}/{part}"


def ready_to_report(act: Act, case: Case, may_have_been_cleared: bool = True) -> PeriodHistory:
    """Take the case, which this does not save, to REPORTED if it can be reported now.

    A caller who knows that nothing in it has been cleared saves the reading of its intervals.
    """
    history = PeriodHistory(act.session, case.billing_period)
    # What a case has lost needs neither a request nor a ruling.
    if case.state == "REQUESTED" and not history.awaits_ruling(case):
        case.take_step("note the last decision")
    if case.state == "OPEN" and not history.holds_any(case):
        case.take_step("let the time to file lapse")
    case.take_step("issue the report")
    _require_current(act, case, history, may_have_been_cleared)
    return history


def ready_to_supersede(act: Act, case: Case, may_have_been_cleared: bool = True) -> None:
    case.take_step("supersede the report")
    _require_current(act, case, PeriodHistory(act.session, case.billing_period), may_have_been_cleared)


def require_unrevised(session: Session, case: Case, run_id: str, stale_days: Collection[ResourceDay]) -> None:
    """Revised data that no run has judged yet may clear one of the case's breaches."""
    if stale_days and not CaseIntervals(session, case.billing_period).days(case.case_id).isdisjoint(stale_days):
        raise out_of_order(
            f"This case's data has been revised since {run_id}. The period must first be assessed again."
        )


def issue_report(act: Act, case: Case, jobs: Jobs) -> None:
    history = ready_to_report(act, case)
    intervals = history.intervals.of(case)
    to_repay = {key for key, each in intervals.items() if each.is_lifted}
    detail = _freeze(act, case, jobs, history, intervals, to_repay, notices_pb2.IssueDocumentRequest())
    due_ms = rules.report_due(act.period, act.rules) if case.round == history.first_round else None
    act.audit("REPORT_ISSUED", detail, due_ms=due_ms, case=case)


def rulings_to_change(
    act: Act, case: Case, intervals: LoadedIntervals, request: pb.SupersedeReportRequest
) -> tuple[str, list[Key]]:
    """Return the new ruling of a superseding report and its intervals, of which it may have none."""
    if not (request.HasField("selection") or request.ruling):
        return "", []
    ruling = checked_ruling(request.ruling)
    open_to = {key for key, each in intervals.held.items() if each.is_lifted != (ruling == LIFTED)}
    what = f"{'confirmed' if ruling == LIFTED else 'lifted'} in this case's report, and still in the case"
    changed = intervals.pick(request.selection, open_to, open_to, what)
    if ruling == STANDS:
        _require_breaches_today(act, case, changed)
    return ruling, changed


def _require_breaches_today(act: Act, case: Case, keys: Collection[Key]) -> None:
    """Taking a lift back confirms its breach, which newer data or a newer decision may have cleared meanwhile."""
    cleared = set(keys)
    for days in by_resource(days_of(keys)):
        breaches = today.breaches_in(today.findings_on(act.session, act.run(), days))
        cleared -= {key for key, provider in breaches.items() if provider == case.provider}
    if cleared:
        raise out_of_order(f"{describe(sorted(cleared))} is no longer a breach by {case.provider}, so its lift stays.")


def supersede_report(
    act: Act, case: Case, jobs: Jobs, request: pb.SupersedeReportRequest, still_withheld: Collection[Key] = ()
) -> None:
    """Issue a report in the place of the last one.

    Taking back a lift leaves the breach as it was, if it is `still_withheld`. Once a statement has paid it, the breach
    needs a new notice, in a new round.
    """
    ready_to_supersede(act, case)
    reason, intervals = required("reason", request.reason), LoadedIntervals(act, case)
    ruling, changed = rulings_to_change(act, case, intervals, request)
    if changed:
        stored_reason = long_reasons.for_copies(act.session, reason, len(changed))
        for key, each in ((key, intervals.all[key]) for key in changed):
            each.ruling, each.reason = ruling, stored_reason
            each.is_reinstated = ruling == STANDS and key not in still_withheld
        case_entries.add(act, case, "RULING", "ECO", reason, changed, ruling=request.ruling)
        act.audit("BREACH_LIFTED" if ruling == LIFTED else "LIFT_TAKEN_BACK", describe(changed), reason, case=case)
    order = notices_pb2.IssueDocumentRequest(
        document=notices_pb2.Document(supersede_reason=reason),
        supersedes_kinds=[notices_pb2.KIND_ASSESSMENT_REPORT, notices_pb2.KIND_CONFIRMATION_OF_BREACH],
    )
    to_repay = set(changed)
    if ruling == STANDS:
        # The order to repay is given anew, for what is still lifted.
        order.supersedes_kinds.append(notices_pb2.KIND_RESERVE_AMOUNT_ADJUSTMENT)
        to_repay = {key for key, each in intervals.held.items() if each.is_lifted}
    case.report_count = max(case.report_count, 1)
    detail = _freeze(act, case, jobs, intervals.history, intervals.all, to_repay, order)
    act.audit("REPORT_SUPERSEDED", detail, reason, case=case)
    if (cycle := act.cycle()).state == "CLOSED":
        cycle.state = "REPORTED"


def _require_current(act: Act, case: Case, history: PeriodHistory, may_have_been_cleared: bool) -> None:
    """Nothing is confirmed, and no payment is ordered, on what newer data or a newer decision has overtaken."""
    if act.cycle().state == "CONSOLIDATED":
        raise out_of_order("The MO must first issue the new round's statement, whose amounts the report gives.")
    cleared: list[Key] = []
    for days in by_resource(history.intervals.days(case.case_id) if may_have_been_cleared else ()):
        changes = history.on(days).changes(today.breaches_in(today.findings_on(act.session, act.run(), days)))
        cleared += (each.interval for each in changes.cleared if each.case_id == case.case_id)
    if cleared:
        raise out_of_order(
            f"{describe(cleared)} is no longer a breach by {case.provider}. The ECO must first consolidate again."
        )


def _lift_what_is_lost(case: Case, history: PeriodHistory, intervals: Intervals) -> None:
    """An interval that a later round has taken from the case is not confirmed."""
    for past in map(history.on, by_resource(days_of(intervals))):
        for notification in past.in_case(case.case_id):
            each, ending = intervals[notification.interval], past.ending(notification)
            was_lifted_by_a_report = case.report_count and each.is_lifted
            if ending and not (each.is_corrected or each.is_reinstated or was_lifted_by_a_report):
                each.ruling, each.is_corrected, each.reason = LIFTED, True, ending.reason


def _freeze(
    act: Act,
    case: Case,
    jobs: Jobs,
    history: PeriodHistory,
    intervals: Intervals,
    to_repay: Collection[Key],
    order: notices_pb2.IssueDocumentRequest,
) -> str:
    """Store the report for delivery, and return what it holds in words."""
    _lift_what_is_lost(case, history, intervals)
    history.intervals.save(case, intervals)
    confirmed = {key: each for key, each in intervals.items() if each.is_confirmed_by_a_report}
    lifted = {key: each for key, each in intervals.items() if each.is_lifted}
    repaid = {key: each for key, each in lifted.items() if key in to_repay and not each.is_corrected}
    version, case.report_count = case.report_count, case.report_count + 1
    outcome = settlement_pb2.SubmitOutcomeRequest(
        request_id=f"outcome-{case.case_id}-{version}",
        case_id=case.case_id,
        billing_period=case.billing_period,
        provider=case.provider,
        version=version,
        documents_follow=True,
        person=act.person,
    )
    order.document.MergeFrom(_report(act, case, intervals))
    if all(each.is_corrected for each in intervals.values()):
        order.supersedes_kinds.append(notices_pb2.KIND_NOTICE_OF_BREACH)
        first = min(intervals, key=lambda key: (trading_day(key.interval_end_time), key))
        order.document.supersede_reason = order.document.supersede_reason or intervals[first].reason
    row = ReportRow(case_id=case.case_id, version=version, outcome=headers.pack(outcome), document=headers.pack(order))
    act.session.add(row)
    for part, own in zip(REPORT_LISTS, (confirmed, lifted, repaid), strict=True):
        breach_lists.store(act.session, list_name(row, part), history.intervals.pieces(case, own))
    jobs.enqueue(act.session, "deliver_reports", billing_period=case.billing_period, case_id=case.case_id)
    return f"{counted(len(confirmed), 'interval')} confirmed and {len(lifted):,} lifted"


def content_of_report(session: Session, case: Case) -> notices_pb2.Content:
    content = documents.content_of(rounds.header_of(session, case.billing_period, case.round))
    withdrawals = case_entries.entries_of(session, case.case_id, "WITHDRAWAL")
    content.notice_id, content.request_summary = case.notice_id, documents.request_summary(case, withdrawals)
    content.grounds = case.admitted_grounds
    return content


def _report(act: Act, case: Case, intervals: Intervals) -> notices_pb2.Document:
    content = content_of_report(act.session, case)
    if count := sum(each.is_corrected for each in intervals.values()):
        content.remarks.append(
            f"Of the intervals lifted, {count:,} left this case by a later consolidation, "
            "and its statement has settled them. No further payment is ordered for those."
        )
    if keys := [key for key, each in intervals.items() if each.is_reinstated]:
        content.remarks.append(
            f"The lift of {describe(keys)} is taken back. "
            "Nothing is withheld for that without a new Notice of Breach, and a new time to contest it."
        )
    rulings = case_entries.entries_of(act.session, case.case_id, "RULING")
    if people := list(dict.fromkeys(each.person for each in rulings if each.person)):
        content.remarks.append(f"The rulings were given by {'; and by '.join(people)}.")
    for reason in sorted(long_reasons.in_full(act.session, (each.reason for each in intervals.values())).values()):
        content.remarks.append(f"Reason {long_reasons.mark_of(reason)}, in full: {reason}")
    return notices_pb2.Document(
        kind=notices_pb2.KIND_ASSESSMENT_REPORT,
        billing_period=case.billing_period,
        provider=case.provider,
        case_id=case.case_id,
        content=content,
        person=act.person,
    )
