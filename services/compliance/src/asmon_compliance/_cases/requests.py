"""A case before its report: the provider's request and its changes, and the ECO's rulings (ASMM 7.4 and 7.5)."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance._records import case_entries, documents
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


def _add_to_request(
    act: Act, case: Case, kind: str, grounds: str, keys: Collection[Key], sent: Sequence[pb.Attachment]
) -> None:
    """The case has the request as it stands, and the entry has this part of it with its own date."""
    if grounds:
        case.grounds = required("grounds", f"{case.grounds}\n\n{grounds}")
    attachments = keep_attachments(act.session, case.case_id, sent, len(case.attachments))
    case.attachments = [*case.attachments, *attachments]
    case_entries.add(act, case, kind, "ASP", grounds, keys, attachments)


def _claim(case: Case, intervals: LoadedIntervals, keys: Collection[Key]) -> None:
    """A ruling outlives a withdrawal, so a request may claim nothing that still awaits one."""
    for key in keys:
        intervals.all[key].is_claimed = True
    intervals.save()
    _note_last_ruling(case, intervals.history)


def _note_last_ruling(case: Case, history: PeriodHistory) -> None:
    if case.state == "REQUESTED" and not history.awaits_ruling(case):
        case.take_step("note the last decision")


def _enter_an_earlier_releases_request(act: Act, case: Case, intervals: LoadedIntervals) -> None:
    """Releases up to 1.1.0 kept no entries. Their request gets its own before anything is added, with its own date."""
    if not case_entries.entries_of(act.session, case.case_id, "REQUEST", "LATE_REQUEST"):
        as_filed = replace(act, now_ms=case.request_ms or act.now_ms, person=case.request_person)
        kind = "LATE_REQUEST" if case.has_late_request else "REQUEST"
        case_entries.add(as_filed, case, kind, "ASP", case.grounds, intervals.claimed, case.attachments)


def file_request(act: Act, case: Case, request: pb.FileRequestRequest, jobs: Jobs | None = None) -> None:
    """A late request that is on file is added to, and never replaced."""
    is_on_file = case.has_late_request
    case.file_request(act.now_ms, act.person, act.rules)
    grounds, intervals = required("grounds", request.grounds), LoadedIntervals(act, case)
    if is_on_file:
        _enter_an_earlier_releases_request(act, case, intervals)
    claimed = intervals.pick(request.selection, intervals.held, intervals.held, "in this case")
    _claim(case, intervals, claimed)
    kind = "LATE_REQUEST" if case.has_late_request else "REQUEST"
    _add_to_request(act, case, kind, grounds, claimed, request.attachments)
    if case.has_late_request:
        detail = f"Due by {deadline_text(case.request_due_ms or 0)}: {describe(claimed)}"
        act.audit("REQUEST_REFUSED", detail, grounds, case.request_due_ms, case=case)
    else:
        act.audit("REQUEST_FILED", describe(claimed), grounds, case=case)
        _send_copies(act, case, jobs, intervals, "The provider has filed a new request.")


def amend_request(act: Act, case: Case, request: pb.AmendRequestRequest, jobs: Jobs) -> None:
    intervals, added = LoadedIntervals(act, case), []
    _enter_an_earlier_releases_request(act, case, intervals)
    if request.HasField("selection"):
        case.claim_more(act.now_ms)
        unclaimed = intervals.held.keys() - intervals.claimed.keys()
        added = intervals.pick(request.selection, unclaimed, unclaimed, "in this case and not yet claimed")
        _claim(case, intervals, added)
    else:
        case.add_evidence(act.now_ms)
    needs_grounds = added or not request.attachments
    grounds = required("grounds", request.grounds) if needs_grounds else request.grounds.strip()
    _add_to_request(act, case, "ADDITION", grounds, added, request.attachments)
    what = describe(added) if added else f"Evidence, with {counted(len(request.attachments), 'attachment')}"
    act.audit("REQUEST_AMENDED", what, grounds, case=case)
    if not case.has_late_request:
        _send_copies(act, case, jobs, intervals, "The provider has added to its request.")


def withdraw_request(act: Act, case: Case, reason: str, jobs: Jobs) -> None:
    """Any rulings outlive it, so that a provider cannot undo one by withdrawing and filing again."""
    case.withdraw_request(act.now_ms)
    intervals = LoadedIntervals(act, case)
    withdrawn = list(intervals.claimed)
    for interval in intervals.all.values():
        interval.is_claimed = False
    intervals.save()
    case_entries.add(act, case, "WITHDRAWAL", "ASP", reason.strip(), withdrawn)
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
    _note_last_ruling(case, (intervals := LoadedIntervals(act, case)).history)
    _send_copies(act, case, jobs, intervals, "The ECO has admitted a late request.")


def _check_ruling(case: Case, request: pb.DecideRequestRequest, intervals: LoadedIntervals) -> str:
    """A ruling outlives a withdrawal, and so does the ECO's right to change it until the report."""
    named = [intervals.held.get(key) for key in map(Key.of, request.selection.keys)]
    if case.is_over or not (named and all(each and each.ruling for each in named)):
        case.take_step("decide the request")
    required("reason", request.reason)
    return checked_ruling(request.ruling)


def _to_rule(intervals: LoadedIntervals, selection: pb.Selection) -> list[Key]:
    unruled = [key for key, each in intervals.held.items() if each.awaits_ruling]
    ruled = {key for key, each in intervals.held.items() if each.ruling}
    what = "claimed, still in the case, and awaiting a ruling"
    return intervals.pick(selection, unruled, {*unruled, *ruled}, what, ruled)


def foresee_ruling(act: Act, case: Case, request: pb.DecideRequestRequest) -> tuple[set[Key], set[Key]]:
    """Return the intervals that a ruling would pick, and those that would then still await one."""
    _check_ruling(case, request, intervals := LoadedIntervals(act, case))
    picked = set(_to_rule(intervals, request.selection))
    return picked, {key for key, each in intervals.held.items() if each.awaits_ruling} - picked


def decide_request(act: Act, case: Case, request: pb.DecideRequestRequest) -> None:
    ruling = _check_ruling(case, request, intervals := LoadedIntervals(act, case, request.selection))
    keys = _to_rule(intervals, request.selection)
    reason = case_entries.with_citations(act.session, case.case_id, request.reason.strip(), request.cited_entry_numbers)
    stored_reason = long_reasons.for_copies(act.session, reason, len(keys))
    for key in keys:
        intervals.all[key].ruling, intervals.all[key].reason = ruling, stored_reason
    intervals.save()
    attachments = keep_attachments(act.session, case.case_id, request.attachments)
    case_entries.add(act, case, "RULING", "ECO", reason, keys, attachments, ruling=request.ruling)
    act.audit(
        "BREACH_LIFTED" if ruling == LIFTED else "BREACH_STANDS",
        describe(keys),
        reason,
        case.decision_due_ms,
        case=case,
    )
    _note_last_ruling(case, intervals.history)
