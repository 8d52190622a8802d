"""A case before its report: the provider's request and its changes, and the ECO's rulings (ASMM 7.4 and 7.5)."""

from collections.abc import Collection
from functools import partial

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance._records import documents
from asmon_compliance._records.case_intervals import RULING, Intervals
from asmon_compliance._records.cases import keep_attachments
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.periods import Act
from asmon_compliance._records.selection import asks_for_doubts, describe, pick, selected_days
from asmon_compliance._rules.process.case import Case
from asmon_compliance._rules.process.standing import LIFTED, STANDS
from asmon_compliance._runs import long_reasons
from asmon_kit.errors import bad_field, required
from asmon_kit.market.time import deadline_text
from asmon_kit.messages.texts import counted
from asmon_kit.messages.wire import Key
from asmon_kit.queues.jobs import Jobs


class LoadedIntervals:
    """A case's intervals on the days that a selection may pick from, or on all, to be changed and saved."""

    def __init__(self, act: Act, case: Case, selection: pb.Selection | None = None) -> None:
        self._case, self.history = case, PeriodHistory(act.session, case.billing_period)
        all_days = partial(self.history.intervals.days, case.case_id)
        self._days = all_days() if selection is None else selected_days(selection, all_days)
        self.all = self.history.intervals.of(case, self._days)
        holding = self.history.held_by(case, self._days)
        self.held = {key: each for key, each in self.all.items() if key in holding}
        """The intervals that no later round has cleared, or given to another owner."""

    @property
    def claimed(self) -> Intervals:
        return {key: each for key, each in self.held.items() if each.is_claimed}

    def pick(
        self,
        selection: pb.Selection,
        by_filter: Collection[Key],
        by_name: Collection[Key],
        what: str,
        decided: Collection[Key] = (),
    ) -> list[Key]:
        doubts = self.history.intervals.doubts(self._case, self._days) if asks_for_doubts(selection) else {}
        return pick(selection, by_filter, by_name, what, doubts, decided)

    def save(self) -> None:
        self.history.intervals.save(self._case, self.all)


def checked_ruling(ruling: "pb.CaseInterval.Ruling.ValueType") -> str:
    if (name := RULING.label(ruling)) not in (STANDS, LIFTED):
        raise bad_field("ruling", "must be STANDS or LIFTED")
    return name


def _send_copies(act: Act, case: Case, jobs: Jobs | None, intervals: LoadedIntervals, why_anew: str) -> None:
    if jobs:
        documents.order_request(act, jobs, case, intervals.history.intervals.pieces(case, intervals.claimed), why_anew)


def file_request(act: Act, case: Case, request: pb.FileRequestRequest, jobs: Jobs | None = None) -> None:
    case.file_request(act.now_ms, act.person, act.rules)
    case.grounds, intervals = required("grounds", request.grounds), LoadedIntervals(act, case)
    claimed = set(intervals.pick(request.selection, intervals.held, intervals.held, "in this case"))
    for key, interval in intervals.all.items():
        interval.is_claimed = key in claimed
    intervals.save()
    case.attachments = keep_attachments(act.session, case.case_id, request.attachments)
    if case.has_late_request:
        detail = f"Due by {deadline_text(case.request_due_ms or 0)}: {describe(claimed)}"
        act.audit("REQUEST_REFUSED", detail, case.grounds, case.request_due_ms, case=case)
    else:
        act.audit("REQUEST_FILED", describe(claimed), case.grounds, case=case)
        _send_copies(act, case, jobs, intervals, "The provider has filed a new request.")


def amend_request(act: Act, case: Case, request: pb.AmendRequestRequest, jobs: Jobs) -> None:
    """A provider may add intervals until the time to file ends, and evidence until then or until the ruling."""
    case.take_step("add to the request")
    intervals, added = LoadedIntervals(act, case), []
    if request.HasField("selection"):
        case.require_time_left(act.now_ms, "claim more intervals")
        case.take_step("claim more intervals")
        unclaimed = intervals.held.keys() - intervals.claimed.keys()
        added = intervals.pick(request.selection, unclaimed, unclaimed, "in this case and not yet claimed")
        for key in added:
            intervals.all[key].is_claimed = True
        intervals.save()
    elif case.state == "DECIDED":
        case.require_time_left(act.now_ms, "add evidence to a request that is decided")
    if added or request.grounds.strip() or not request.attachments:
        case.grounds = required("grounds", f"{case.grounds}\n\n{required('grounds', request.grounds)}")
    case.attachments += keep_attachments(act.session, case.case_id, request.attachments, len(case.attachments))
    what = describe(added) if added else f"Evidence, with {counted(len(request.attachments), 'attachment')}"
    act.audit("REQUEST_AMENDED", what, request.grounds.strip(), case=case)
    if not case.has_late_request:
        _send_copies(act, case, jobs, intervals, "The provider has added to its request.")


def withdraw_request(act: Act, case: Case, reason: str, jobs: Jobs) -> None:
    """Any rulings on it go with it, as no report has made them known."""
    case.withdraw_request(act.now_ms)
    intervals = LoadedIntervals(act, case)
    for interval in intervals.all.values():
        interval.is_claimed, interval.ruling, interval.reason = False, "", ""
    intervals.save()
    act.audit("REQUEST_WITHDRAWN", case.notice_id, reason.strip(), case=case)
    _send_copies(act, case, jobs, intervals, reason.strip() or "The provider has withdrawn its request.")


def accept_notice(act: Act, case: Case) -> None:
    case.take_step("accept the notice")
    act.audit("NOTICE_ACCEPTED", case.notice_id, case=case)


def retract_acceptance(act: Act, case: Case) -> None:
    case.take_acceptance_back(act.now_ms)
    act.audit("ACCEPTANCE_RETRACTED", case.notice_id, case=case)


def admit_request(act: Act, case: Case, reason: str, jobs: Jobs | None = None) -> None:
    case.admit_late_request(act.now_ms, act.rules)
    act.audit("REQUEST_ADMITTED", "The late request", required("reason", reason), case=case)
    _send_copies(act, case, jobs, LoadedIntervals(act, case), "The ECO has admitted a late request.")


def _check_ruling(case: Case, request: pb.DecideRequestRequest) -> str:
    case.take_step("decide the request")
    required("reason", request.reason)
    return checked_ruling(request.ruling)


def _to_rule(intervals: LoadedIntervals, selection: pb.Selection) -> list[Key]:
    claimed = intervals.claimed
    unruled = [key for key, interval in claimed.items() if not interval.ruling]
    return intervals.pick(
        selection, unruled, claimed, "claimed, still in the case, and awaiting a ruling", claimed.keys() - unruled
    )


def foresee_ruling(act: Act, case: Case, request: pb.DecideRequestRequest) -> tuple[set[Key], set[Key]]:
    """Return the intervals that a ruling would pick, and those that would then still await one."""
    _check_ruling(case, request)
    picked = set(_to_rule(intervals := LoadedIntervals(act, case), request.selection))
    return picked, {key for key, each in intervals.held.items() if each.awaits_ruling} - picked


def decide_request(act: Act, case: Case, request: pb.DecideRequestRequest) -> None:
    ruling, intervals = _check_ruling(case, request), LoadedIntervals(act, case, request.selection)
    keys, reason = _to_rule(intervals, request.selection), request.reason.strip()
    stored_reason = long_reasons.for_copies(act.session, reason, len(keys))
    for key in keys:
        intervals.all[key].ruling, intervals.all[key].reason = ruling, stored_reason
    intervals.save()
    act.audit(
        "BREACH_LIFTED" if ruling == LIFTED else "BREACH_STANDS",
        describe(keys),
        reason,
        case.decision_due_ms,
        case=case,
    )
    if case.state == "REQUESTED" and not intervals.history.awaits_ruling(case):
        case.take_step("note the last decision")
