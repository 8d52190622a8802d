"""One provider's case, from its Notice of Breach to the ECO's report (ASMM 7.3 to 7.6)."""

from dataclasses import dataclass, field
from typing import NamedTuple

from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.process import cycle
from asmon_compliance._rules.process.standing import LIFTED, Interval, Notification
from asmon_kit.errors import NotNow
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
    """A superseding report took its lift back."""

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

    @property
    def is_over(self) -> bool:
        return self.state in ("REPORTED", "RECALLED")

    @property
    def awaits_receipt(self) -> bool:
        """A request may have come, or its time lapsed, while notices could not tell of a receipt before it."""
        return self.receipt_ms is None and not (self.is_over or self.state == "ACCEPTED")

    @property
    def has_late_request(self) -> bool:
        return self.state == "LATE_REQUEST"

    @property
    def admitted_grounds(self) -> str:
        """The grounds of a request that came in time, or that the ECO admitted."""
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
        """7.4.1. Set the time to file by a receipt, real or deemed, and tell whether that has now taken place."""
        if self.state == "OPEN":
            self.request_due_ms = cycle.request_due(receipt_ms, rules)
        if has_taken_place := receipt_ms < (self.request_ms or now_ms + 1):
            self.receipt_ms = receipt_ms
        return has_taken_place

    def file_request(self, now_ms: int, person: str, rules: Rules) -> None:
        """7.4.1. A late request is kept, so that the ECO can admit it."""
        self.take_step("file a request")
        self.request_ms, self.request_person = now_ms, person
        if not self.has_late_request:
            self.decision_due_ms = cycle.decision_due(now_ms, rules)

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
        )
