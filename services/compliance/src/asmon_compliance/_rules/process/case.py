"""One provider's case, from its Notice of Breach to the ECO's report (ASMM 7.3 to 7.6)."""

from dataclasses import dataclass, field
from typing import NamedTuple

from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.process import cycle
from asmon_compliance._rules.process.standing import LIFTED, Interval, Notification
from asmon_kit.errors import NotNow
from asmon_kit.market.receipt import REMINDER_DAYS, days_to_the_last_day
from asmon_kit.market.time import deadline_text


class Attachment(NamedTuple):
    file_name: str
    sha256: str


@dataclass(slots=True)
class CaseInterval:
    """What has been claimed and ruled in one of a case's breaches."""

    is_claimed: bool = False
    ruling: str = ""
    reason: str = ""
    is_corrected: bool = False
    """A report lifted it only because a later round finds no breach by this provider."""
    is_reinstated: bool = False
    """A superseding report took its lift back, after a statement had paid it."""

    @property
    def awaits_ruling(self) -> bool:
        return self.is_claimed and not self.ruling

    @property
    def is_lifted(self) -> bool:
        return self.ruling == LIFTED

    @property
    def is_confirmed_by_a_report(self) -> bool:
        return not (self.is_lifted or self.is_reinstated)


@dataclass
class Case:
    """Its times are Unix milliseconds, and None until they are known."""

    case_id: str
    billing_period: str
    provider: str
    round: int
    interval_count: int
    state: str = "AWAITING_NOTICE"
    notice_id: str = ""
    receipt_ms: int | None = None
    request_due_ms: int | None = None
    request_ms: int | None = None
    request_person: str = ""
    decision_due_ms: int | None = None
    grounds: str = ""
    attachments: list[Attachment] = field(default_factory=list)
    report_count: int = 0
    receipt_deemed: bool = False

    @property
    def is_over(self) -> bool:
        return self.state in ("REPORTED", "RECALLED")

    @property
    def awaits_receipt(self) -> bool:
        """A provider may file or accept before it has opened both documents, and its deadline still follows them."""
        return self.receipt_ms is None and not self.is_over

    @property
    def has_late_request(self) -> bool:
        return self.state == "LATE_REQUEST"

    @property
    def admitted_grounds(self) -> str:
        """Return the grounds of a request that came in time, or that the ECO admitted."""
        return self.grounds if self.decision_due_ms is not None else ""

    def take_step(self, step: str) -> None:
        self.state = cycle.CASE.after(self.state, step)

    def is_out_of_time(self, now_ms: int) -> bool:
        return now_ms >= (self.request_due_ms or 0)

    def require_time_left(self, now_ms: int, to: str) -> None:
        if self.is_out_of_time(now_ms):
            raise NotNow("DEADLINE_PASSED", f"The time to {to} ended at {deadline_text(self.request_due_ms or 0)}.")

    def serve_notice(self, notice_id: str) -> None:
        self.take_step("serve the notice")
        self.notice_id = notice_id

    def follow_receipt(self, receipt_ms: int, now_ms: int, rules: Rules) -> bool:
        """7.4.1. Set the time to file by a receipt, real or deemed, and tell whether that has now taken place.

        News of a receipt may come late. It never makes a request late that was taken as in time.
        """
        due_ms = cycle.request_due(receipt_ms, rules)
        if self.request_ms is None or self.has_late_request or self.request_ms < due_ms:
            self.request_due_ms = due_ms
        if has_taken_place := receipt_ms <= now_ms:
            self.receipt_ms = receipt_ms
        return has_taken_place

    def earliest_request_due_ms(self, now_ms: int, rules: Rules) -> int | None:
        """Return the deadline that opening its documents now would give, where that is earlier than the present one."""
        due_ms = cycle.request_due(now_ms, rules)
        return due_ms if self.awaits_receipt and due_ms < (self.request_due_ms or 0) else None

    def is_losing_its_right(self, now_ms: int) -> bool:
        """Tell whether the time to file is about to end, or has ended, with no word from the provider in time."""
        is_silent = self.state in ("OPEN", "LAPSED", "LATE_REQUEST")
        return is_silent and days_to_the_last_day(self.request_due_ms or 0, now_ms) <= max(REMINDER_DAYS)

    def follow_clock(self, now_ms: int) -> None:
        """A step's own time says whether it meets the deadline, whatever time any clock has shown before."""
        if self.state in ("OPEN", "LAPSED"):
            self.state = "LAPSED" if self.is_out_of_time(now_ms) else "OPEN"

    def file_request(self, now_ms: int, person: str, rules: Rules) -> None:
        """7.4.1. A late request is kept, so that the ECO can admit it. Another late one only adds to it."""
        is_first = not self.has_late_request
        self.take_step("file a request")
        if is_first:
            self.request_ms, self.request_person = now_ms, person
        if not self.has_late_request:
            self.decision_due_ms = cycle.decision_due(now_ms, rules)

    def claim_more(self, now_ms: int) -> None:
        """A provider may add intervals until the time to file ends."""
        self.take_step("add to the request")
        self.require_time_left(now_ms, "claim more intervals")
        self.take_step("claim more intervals")

    def add_evidence(self, now_ms: int) -> None:
        """A provider may add evidence until the time to file ends, or until the ruling if that is later."""
        self.take_step("add to the request")
        if self.state == "DECIDED":
            self.require_time_left(now_ms, "add evidence to a request that is decided")

    def admit_late_request(self, now_ms: int, rules: Rules) -> None:
        self.take_step("admit a late request")
        self.decision_due_ms = cycle.decision_due(now_ms, rules)

    def withdraw_request(self, now_ms: int) -> None:
        self.take_step("withdraw the request")
        self.require_time_left(now_ms, "withdraw the request")
        self.request_ms = self.decision_due_ms = None
        self.request_person, self.grounds, self.attachments = "", "", []

    def take_acceptance_back(self, now_ms: int) -> None:
        self.take_step("take the acceptance back")
        self.require_time_left(now_ms, "take the acceptance back")

    def notification(self, interval: Interval, own: CaseInterval) -> Notification[Interval]:
        """Return one of its intervals as the model of standing takes it."""
        return Notification(
            provider=self.provider,
            interval=interval,
            case_id=self.case_id,
            round=self.round,
            notice_id=self.notice_id,
            is_claimed=own.is_claimed and not self.has_late_request,
            ruling="" if own.is_corrected else own.ruling,
            reason=own.reason,
            is_reported=self.state == "REPORTED",
            is_reinstated=own.is_reinstated,
            is_claimed_late=own.is_claimed and self.has_late_request,
        )
