"""A case before its report: the provider's request and its changes, and the ECO's rulings (ASMM 7.4 and 7.5)."""

import hashlib
from collections.abc import Sequence

from sqlmodel import Session

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance._cases.reporting import LIFTED, STANDS, holding_in
from asmon_compliance._records import documents, history, records
from asmon_compliance._records.records import Act, take_step
from asmon_compliance._records.selection import describe, doubts_of, pick
from asmon_compliance._rules.process import cycle as rules
from asmon_compliance._runs import long_reasons
from asmon_compliance._tables import AttachmentRow
from asmon_kit.errors import MAX_LABEL_CHARACTERS, NotFound, NotNow, bad_field, required
from asmon_kit.market.time import deadline_text
from asmon_kit.messages.wire import Key, millis
from asmon_kit.queues.jobs import Jobs

MAX_ATTACHMENTS = 50


def keep_attachments(
    session: Session, owner_id: str, attachments: Sequence[pb.Attachment], held: int = 0
) -> list[pb.Attachment]:
    """Stores those of a case or an answer, which has `held` already, and returns them without their content."""
    if held + len(attachments) > MAX_ATTACHMENTS:
        raise bad_field("attachments", f"may be at most {MAX_ATTACHMENTS}")
    kept = []
    for attachment in attachments:
        name, sha256 = (
            required("file_name", attachment.file_name, limit=MAX_LABEL_CHARACTERS),
            hashlib.sha256(attachment.content).hexdigest(),
        )
        kept.append(pb.Attachment(file_name=name, sha256=sha256))
        if not session.get(AttachmentRow, (owner_id, sha256)):
            session.add(AttachmentRow(case_id=owner_id, sha256=sha256, file_name=name, content=attachment.content))
    return kept


def find_attachment(session: Session, owner_id: str, sha256: str) -> pb.Attachment:
    if not (row := session.get(AttachmentRow, (owner_id, sha256))):
        raise NotFound(f"attachment {sha256!r} in {owner_id}")
    return pb.Attachment(file_name=row.file_name, content=row.content, sha256=row.sha256)


class _Intervals:
    """A case's, to be changed and saved."""

    def __init__(self, act: Act, case: pb.Case) -> None:
        self._act, self._case = act, case
        self.all = {Key.of(each.breach.key): each for each in records.intervals_of(act.session, case)}
        holding = holding_in(history.history_of(act.session, case.billing_period), case)
        self.held = {key: each for key, each in self.all.items() if key in holding}
        """Those that no later round has cleared, or given to another owner."""
        self.doubts = doubts_of(each.breach for each in self.all.values())

    @property
    def claimed(self) -> dict[Key, pb.CaseInterval]:
        return {key: each for key, each in self.held.items() if each.claimed}

    def save(self) -> None:
        records.save_intervals(self._act.session, self._case, list(self.all.values()))


def _require_time_left(act: Act, case: pb.Case, to: str) -> None:
    if act.now_ms >= (due_ms := millis(case.request_due_time)):
        raise NotNow("DEADLINE_PASSED", f"The time to {to} ended at {deadline_text(due_ms)}.")


def _send_copies(act: Act, case: pb.Case, jobs: Jobs | None, intervals: _Intervals, why_anew: str) -> None:
    if jobs:
        documents.order_request(act, jobs, case, [each.breach for each in intervals.claimed.values()], why_anew)


def file_request(act: Act, case: pb.Case, request: pb.FileRequestRequest, jobs: Jobs | None = None) -> None:
    """A late request is kept, so that the ECO can admit it."""
    take_step(case, "file a request")
    case.grounds, intervals = required("grounds", request.grounds), _Intervals(act, case)
    claimed = set(pick(request.selection, intervals.held, intervals.held, "in this case", intervals.doubts))
    for key, interval in intervals.all.items():
        interval.claimed = key in claimed
    intervals.save()
    case.ClearField("attachments")
    case.attachments.extend(keep_attachments(act.session, case.case_id, request.attachments))
    case.request_time.FromMilliseconds(act.now_ms)
    case.request_person = act.person
    if case.state == pb.Case.STATE_LATE_REQUEST:
        due_ms = millis(case.request_due_time)
        act.audit(
            "REQUEST_REFUSED", f"Due by {deadline_text(due_ms)}: {describe(claimed)}", case.grounds, due_ms, case=case
        )
    else:
        case.decision_due_time.FromMilliseconds(rules.decision_due(act.now_ms, act.rules))
        act.audit("REQUEST_FILED", describe(claimed), case.grounds, case=case)
        _send_copies(act, case, jobs, intervals, "The provider has filed a new request.")


def amend_request(act: Act, case: pb.Case, request: pb.AmendRequestRequest, jobs: Jobs) -> None:
    """Intervals until the time to file ends, and evidence until then or until the ruling."""
    take_step(case, "add to the request")
    intervals, added = _Intervals(act, case), []
    if request.HasField("selection"):
        _require_time_left(act, case, "claim more intervals")
        take_step(case, "claim more intervals")
        unclaimed = intervals.held.keys() - intervals.claimed.keys()
        added = pick(request.selection, unclaimed, unclaimed, "in this case and not yet claimed", intervals.doubts)
        for key in added:
            intervals.all[key].claimed = True
        intervals.save()
    elif case.state == pb.Case.STATE_DECIDED:
        _require_time_left(act, case, "add evidence to a request that is decided")
    if added or request.grounds.strip() or not request.attachments:
        case.grounds = required("grounds", f"{case.grounds}\n\n{required('grounds', request.grounds)}")
    case.attachments.extend(keep_attachments(act.session, case.case_id, request.attachments, len(case.attachments)))
    what = describe(added) if added else f"Evidence, with {len(request.attachments)} attachments"
    act.audit("REQUEST_AMENDED", what, request.grounds.strip(), case=case)
    if case.state != pb.Case.STATE_LATE_REQUEST:
        _send_copies(act, case, jobs, intervals, "The provider has added to its request.")


def withdraw_request(act: Act, case: pb.Case, reason: str, jobs: Jobs) -> None:
    """Any rulings on it go with it, as no report has made them known."""
    take_step(case, "withdraw the request")
    _require_time_left(act, case, "withdraw the request")
    intervals = _Intervals(act, case)
    for interval in intervals.all.values():
        interval.claimed, interval.ruling, interval.breach.decision_reason = False, interval.RULING_UNSPECIFIED, ""
    intervals.save()
    for name in ("request_time", "request_person", "decision_due_time", "grounds", "attachments"):
        case.ClearField(name)
    act.audit("REQUEST_WITHDRAWN", case.notice_id, reason.strip(), case=case)
    _send_copies(act, case, jobs, intervals, reason.strip() or "The provider has withdrawn its request.")


def accept_notice(act: Act, case: pb.Case) -> None:
    take_step(case, "accept the notice")
    act.audit("NOTICE_ACCEPTED", case.notice_id, case=case)


def retract_acceptance(act: Act, case: pb.Case) -> None:
    take_step(case, "take the acceptance back")
    _require_time_left(act, case, "take the acceptance back")
    act.audit("ACCEPTANCE_RETRACTED", case.notice_id, case=case)


def admit_request(act: Act, case: pb.Case, reason: str, jobs: Jobs | None = None) -> None:
    take_step(case, "admit a late request")
    case.decision_due_time.FromMilliseconds(rules.decision_due(act.now_ms, act.rules))
    act.audit("REQUEST_ADMITTED", "The late request", required("reason", reason), case=case)
    _send_copies(act, case, jobs, _Intervals(act, case), "The ECO has admitted a late request.")


def _to_rule(case: pb.Case, intervals: _Intervals, request: pb.DecideRequestRequest) -> list[Key]:
    take_step(case, "decide the request")
    required("reason", request.reason)
    if request.ruling not in (STANDS, LIFTED):
        raise bad_field("ruling", "must be STANDS or LIFTED")
    claimed = intervals.claimed
    unruled = [key for key, interval in claimed.items() if not interval.ruling]
    what = "claimed, still in the case, and awaiting a ruling"
    return pick(request.selection, unruled, claimed, what, intervals.doubts, claimed.keys() - unruled)


def rulings_after(act: Act, case: pb.Case, request: pb.DecideRequestRequest) -> tuple[list[Key], dict[Key, int]]:
    """The intervals that a ruling would pick, and each claimed interval's ruling once it is given."""
    intervals = _Intervals(act, case)
    keys = _to_rule(case, intervals, request)
    return keys, {key: each.ruling for key, each in intervals.claimed.items()} | dict.fromkeys(keys, request.ruling)


def decide_request(act: Act, case: pb.Case, request: pb.DecideRequestRequest) -> None:
    intervals = _Intervals(act, case)
    keys, claimed, reason = _to_rule(case, intervals, request), intervals.claimed, request.reason.strip()
    stored_reason = long_reasons.for_copies(act.session, reason, len(keys))
    for key in keys:
        claimed[key].ruling, claimed[key].breach.decision_reason = request.ruling, stored_reason
    intervals.save()
    action = "BREACH_LIFTED" if request.ruling == LIFTED else "BREACH_STANDS"
    act.audit(action, describe(keys), reason, millis(case.decision_due_time), case=case)
    if case.state == pb.Case.STATE_REQUESTED and all(interval.ruling for interval in claimed.values()):
        take_step(case, "note the last decision")
