"""The Compliance Monitoring and Assessment Report on a case, and one that supersedes it (ASMM 7.6)."""

from collections.abc import Iterator, Sequence

from asmon.common.v1 import common_pb2
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._records import documents, history, records
from asmon_compliance._records.records import Act, take_step
from asmon_compliance._records.selection import describe, doubts_of, pick
from asmon_compliance._rules.process import cycle as rules
from asmon_compliance._rules.process.standing import History
from asmon_compliance._runs import long_reasons
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import ReportRow
from asmon_kit.errors import bad_field, out_of_order, required
from asmon_kit.messages.wire import Key
from asmon_kit.queues.jobs import Jobs

STANDS, LIFTED = pb.CaseInterval.RULING_STANDS, pb.CaseInterval.RULING_LIFTED


def holding_in(past: History[Key], case: pb.Case) -> set[Key]:
    """The intervals that a case still has: no later round has cleared them, or given them to another owner."""
    return {each.interval for each in past.in_case(case.case_id) if past.holds(each)}


def awaits_ruling(past: History[Key], case: pb.Case) -> bool:
    return any(each.is_claimed and not each.ruling and past.holds(each) for each in past.in_case(case.case_id))


def ready_to_report(act: Act, case: pb.Case) -> History[Key]:
    """Takes the case, which it does not save, to REPORTED if it can be reported now."""
    past = history.history_of(act.session, case.billing_period)
    # What a case has lost needs neither a request nor a ruling.
    if case.state == case.STATE_REQUESTED and not awaits_ruling(past, case):
        take_step(case, "note the last decision")
    if case.state == case.STATE_OPEN and not holding_in(past, case):
        take_step(case, "let the time to file lapse")
    take_step(case, "issue the report")
    _require_current(act, case, past)
    return past


def issue_report(act: Act, case: pb.Case, jobs: Jobs) -> None:
    past, intervals = ready_to_report(act, case), records.intervals_of(act.session, case)
    newly_lifted = {Key.of(each.breach.key) for each in intervals if each.ruling == LIFTED}
    detail = _freeze(act, case, jobs, past, intervals, newly_lifted, notices_pb2.IssueDocumentRequest())
    due_ms = rules.report_due(act.period, act.rules) if case.round == past.first_round else None
    act.audit("REPORT_ISSUED", detail, due_ms=due_ms, case=case)


def supersede_report(act: Act, case: pb.Case, jobs: Jobs, request: pb.SupersedeReportRequest) -> None:
    """A lift that is taken back does not withhold by itself: the breach needs a new notice, in a new round."""
    take_step(case, "supersede the report")
    reason, past = required("reason", request.reason), history.history_of(act.session, case.billing_period)
    intervals, changed = records.intervals_of(act.session, case), []
    _require_current(act, case, past)
    if request.HasField("selection") or request.ruling:
        if request.ruling not in (STANDS, LIFTED):
            raise bad_field("ruling", "must be STANDS or LIFTED")
        holding, by_key = holding_in(past, case), {Key.of(each.breach.key): each for each in intervals}
        open_to = [key for key in holding if (by_key[key].ruling == LIFTED) != (request.ruling == LIFTED)]
        what = f"{'confirmed' if request.ruling == LIFTED else 'lifted'} in this case's report, and still in the case"
        changed = pick(request.selection, open_to, open_to, what, doubts_of(each.breach for each in intervals))
        stored_reason = long_reasons.for_copies(act.session, reason, len(changed))
        for key in changed:
            by_key[key].ruling, by_key[key].breach.decision_reason = request.ruling, stored_reason
            by_key[key].reinstated = request.ruling == STANDS
        act.audit(
            "BREACH_LIFTED" if request.ruling == LIFTED else "LIFT_TAKEN_BACK", describe(changed), reason, case=case
        )
    order = notices_pb2.IssueDocumentRequest(
        document=notices_pb2.Document(supersede_reason=reason),
        supersedes_kinds=[notices_pb2.KIND_ASSESSMENT_REPORT, notices_pb2.KIND_CONFIRMATION_OF_BREACH],
    )
    to_repay = set(changed)
    if changed and request.ruling == STANDS:
        # The order to repay is given anew, for what is still lifted.
        order.supersedes_kinds.append(notices_pb2.KIND_RESERVE_AMOUNT_ADJUSTMENT)
        to_repay = {Key.of(each.breach.key) for each in intervals if each.ruling == LIFTED} & holding_in(past, case)
    case.report_count = max(case.report_count, 1)
    detail = _freeze(act, case, jobs, past, intervals, to_repay, order)
    act.audit("REPORT_SUPERSEDED", detail, reason, case=case)
    if (cycle := act.cycle()).state == "CLOSED":
        cycle.state = "REPORTED"


def _require_current(act: Act, case: pb.Case, past: History[Key]) -> None:
    """Nothing is confirmed, and no payment is ordered, on what newer data or a newer decision has overtaken."""
    cycle = act.cycle()
    if cycle.state == "CONSOLIDATED":
        raise out_of_order("The MO must first issue the new round's statement, whose amounts the report gives.")
    today = history.breaches_in(
        history.findings_by_key(act.session, find_run(act.session, cycle.run_id), case.provider)
    )
    if cleared := [each.interval for each in past.changes(today).cleared if each.case_id == case.case_id]:
        raise out_of_order(
            f"{describe(cleared)} is no longer a breach by {case.provider}. The ECO must first consolidate again."
        )


def _freeze(
    act: Act,
    case: pb.Case,
    jobs: Jobs,
    past: History[Key],
    intervals: Sequence[pb.CaseInterval],
    newly_lifted: set[Key],
    order: notices_pb2.IssueDocumentRequest,
) -> str:
    """Stores the report for delivery, and says what it holds. An interval that the case has lost is not confirmed."""
    endings = {each.interval: past.ending(each) for each in past.in_case(case.case_id)}
    for each in intervals:
        if (ending := endings[Key.of(each.breach.key)]) and not each.corrected and not each.reinstated:
            if case.report_count and each.ruling == LIFTED:
                continue
            each.ruling, each.corrected, each.breach.decision_reason = LIFTED, True, ending.reason
    records.save_intervals(act.session, case, intervals)
    confirmed = [each.breach for each in intervals if each.ruling != LIFTED and not each.reinstated]
    lifted = [each for each in intervals if each.ruling == LIFTED]
    version, case.report_count = case.report_count, case.report_count + 1
    outcome = settlement_pb2.SubmitOutcomeRequest(
        request_id=f"outcome-{case.case_id}-{version}",
        case_id=case.case_id,
        billing_period=case.billing_period,
        provider=case.provider,
        standing=confirmed,
        lifted=[each.breach for each in lifted if not each.corrected and Key.of(each.breach.key) in newly_lifted],
        version=version,
        documents_follow=True,
        person=act.person,
    )
    order.lifted.extend(each.breach for each in lifted)
    order.document.MergeFrom(_report(act, case, intervals))
    if all(each.corrected for each in intervals):
        order.supersedes_kinds.append(notices_pb2.KIND_NOTICE_OF_BREACH)
        order.document.supersede_reason = order.document.supersede_reason or intervals[0].breach.decision_reason
    act.session.add(
        ReportRow(
            case_id=case.case_id,
            version=version,
            outcome=outcome.SerializeToString(),
            document=order.SerializeToString(),
        )
    )
    jobs.enqueue(act.session, "deliver_reports", billing_period=case.billing_period, case_id=case.case_id)
    return f"{len(confirmed):,} intervals confirmed and {len(lifted):,} lifted"


def _report(act: Act, case: pb.Case, intervals: Sequence[pb.CaseInterval]) -> notices_pb2.Document:
    content = documents.content_of(records.frozen_findings(act.session, case.billing_period, case.round))
    content.notice_id, content.request_summary = case.notice_id, documents.request_summary(case)
    content.grounds = case.grounds if case.HasField("decision_due_time") else ""
    if count := sum(each.corrected for each in intervals):
        content.remarks.append(
            f"Of the intervals lifted, {count:,} left this case by a later consolidation, "
            "and its statement has settled them. No further payment is ordered for those."
        )
    if keys := [Key.of(each.breach.key) for each in intervals if each.reinstated]:
        content.remarks.append(
            f"The lift of {describe(keys)} is taken back. "
            "Nothing is withheld for that without a new Notice of Breach, and a new time to contest it."
        )
    for reason in sorted(
        long_reasons.in_full(act.session, (each.breach.decision_reason for each in intervals)).values()
    ):
        content.remarks.append(f"Reason {long_reasons.mark_of(reason)}, in full: {reason}")
    return notices_pb2.Document(
        kind=notices_pb2.KIND_ASSESSMENT_REPORT,
        billing_period=case.billing_period,
        provider=case.provider,
        case_id=case.case_id,
        content=content,
        person=act.person,
    )


def documents_of_report(
    report: notices_pb2.IssueDocumentRequest,
    outcome: settlement_pb2.SubmitOutcomeRequest,
    confirmed: Sequence[common_pb2.Breach],
) -> Iterator[notices_pb2.IssueDocumentRequest]:
    """The report, and those of its two notices that have anything to say. Only a ruling's lift orders a payment."""
    report.request_id = f"{outcome.request_id}-report"
    report.breaches.extend(confirmed)
    yield report
    for kind, breaches, lifted in (
        (notices_pb2.KIND_CONFIRMATION_OF_BREACH, confirmed, []),
        (notices_pb2.KIND_RESERVE_AMOUNT_ADJUSTMENT, [], outcome.lifted),
    ):
        if breaches or lifted:
            notice = notices_pb2.IssueDocumentRequest(
                request_id=f"{outcome.request_id}-{kind}", document=report.document, breaches=breaches, lifted=lifted
            )
            notice.document.kind = kind
            notice.document.content.ClearField("remarks")
            if lifted and kind in report.supersedes_kinds:
                notice.document.content.remarks.append("Whatever an earlier notice has had paid is not paid again.")
            yield notice
