"""The steps of a case: the provider's request, the ECO's rulings and the report (ASMM 7.4 to 7.6)."""

import hashlib

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance.cycle import records
from asmon_compliance.cycle.records import Act, take_step
from asmon_compliance.cycle.selection import describe, doubts_of, pick
from asmon_compliance.rules import cycle as rules
from asmon_compliance.tables import AttachmentRow
from asmon_kit.errors import bad_field, out_of_order, required
from asmon_kit.jobs import Jobs
from asmon_kit.market_time import deadline_text
from asmon_kit.wire import Key, millis

STANDS, LIFTED = pb.CaseInterval.RULING_STANDS, pb.CaseInterval.RULING_LIFTED
MAX_ATTACHMENTS = 50


def file_request(act: Act, case: pb.Case, request: pb.FileRequestRequest) -> None:
    """A late request is kept, so that the ECO can admit it."""
    take_step(case, "file a request")
    case.grounds = required("grounds", request.grounds)
    intervals = {Key.of(interval.breach.key): interval for interval in records.intervals_of(act.session, case)}
    doubts = doubts_of(interval.breach for interval in intervals.values())
    claimed = set(pick(request.selection, intervals, intervals, "in this Notice of Breach", doubts))
    for key, interval in intervals.items():
        interval.claimed = key in claimed
    records.save_intervals(act.session, case, list(intervals.values()))
    if len(request.attachments) > MAX_ATTACHMENTS:
        raise bad_field("attachments", f"may be at most {MAX_ATTACHMENTS}")
    del case.attachments[:]
    for attachment in request.attachments:
        name, sha256 = (
            required("file_name", attachment.file_name, limit=200),
            hashlib.sha256(attachment.content).hexdigest(),
        )
        case.attachments.add(file_name=name, sha256=sha256)
        if not act.session.get(AttachmentRow, (case.case_id, sha256)):
            act.session.add(
                AttachmentRow(case_id=case.case_id, sha256=sha256, file_name=name, content=attachment.content)
            )
    case.request_time.FromMilliseconds(act.now_ms)
    if case.state == pb.Case.STATE_LATE_REQUEST:
        act.audit(
            "REQUEST_REFUSED",
            f"Due by {deadline_text(millis(case.request_due_time))}: {describe(claimed)}",
            case.grounds,
            millis(case.request_due_time),
            case=case,
        )
    else:
        case.decision_due_time.FromMilliseconds(rules.decision_due(act.now_ms, act.rules))
        act.audit("REQUEST_FILED", describe(claimed), case.grounds, case=case)


def accept_notice(act: Act, case: pb.Case) -> None:
    take_step(case, "accept the notice")
    act.audit("NOTICE_ACCEPTED", case.notice_id, case=case)


def admit_request(act: Act, case: pb.Case, reason: str) -> None:
    take_step(case, "admit a late request")
    case.decision_due_time.FromMilliseconds(rules.decision_due(act.now_ms, act.rules))
    act.audit("REQUEST_ADMITTED", "The late request", required("reason", reason), case=case)


def decide_request(act: Act, case: pb.Case, request: pb.DecideRequestRequest) -> None:
    take_step(case, "decide the request")
    reason = required("reason", request.reason)
    if request.ruling not in (STANDS, LIFTED):
        raise bad_field("ruling", "must be STANDS or LIFTED")
    intervals = records.intervals_of(act.session, case)
    claimed = {Key.of(interval.breach.key): interval for interval in intervals if interval.claimed}
    keys = pick(
        request.selection,
        [key for key, interval in claimed.items() if not interval.ruling],
        claimed,
        "claimed and awaiting a ruling",
        doubts_of(interval.breach for interval in intervals),
    )
    for key in keys:
        claimed[key].ruling, claimed[key].breach.decision_reason = request.ruling, reason
    records.save_intervals(act.session, case, intervals)
    action = "BREACH_LIFTED" if request.ruling == LIFTED else "BREACH_STANDS"
    act.audit(action, describe(keys), reason, millis(case.decision_due_time), case=case)
    if case.state == pb.Case.STATE_REQUESTED and all(interval.ruling for interval in claimed.values()):
        take_step(case, "note the last decision")


def issue_report(act: Act, case: pb.Case, jobs: Jobs) -> None:
    """An interval that a later round no longer finds in breach is lifted too, and is not confirmed."""
    take_step(case, "issue the report")
    if act.cycle().state == "CONSOLIDATED":
        raise out_of_order("The MO must first issue the new round's statement, whose amounts the report gives.")
    latest = records.frozen_findings(act.session, case.billing_period, act.cycle().round)
    still_found = {Key.of(breach.key) for breach in latest.breaches if breach.provider == case.provider}
    intervals = records.intervals_of(act.session, case)
    for interval in intervals:
        if interval.ruling != LIFTED and Key.of(interval.breach.key) not in still_found:
            interval.ruling, interval.corrected, interval.breach.decision_reason = (
                LIFTED,
                True,
                "Corrected data shows no breach.",
            )
    records.save_intervals(act.session, case, intervals)
    lifted = sum(interval.ruling == LIFTED for interval in intervals)
    detail = f"{len(intervals) - lifted:,} intervals confirmed and {lifted:,} lifted"
    act.audit(
        "REPORT_ISSUED", detail, due_ms=rules.report_due(act.period, act.rules) if case.round == 1 else None, case=case
    )
    jobs.enqueue(act.session, "serve_report", case_id=case.case_id)
