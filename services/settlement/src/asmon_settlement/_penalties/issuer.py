"""Issues the penalties that wait, as soon as nothing holds them up."""

from sqlmodel import Session

from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.calling.client import if_reachable
from asmon_kit.messages.texts import counted
from asmon_kit.queues.jobs import Subject
from asmon_settlement import _steps as steps
from asmon_settlement._penalties import fining
from asmon_settlement._penalties.penalties import waiting_periods
from asmon_settlement._penalties.schedules import has_schedule
from asmon_settlement._periods.basis import RevisedData
from asmon_settlement._periods.book import ask_what_is_revised
from asmon_settlement._platform import Platform

_JOB = "issue_penalties"


def _step(action: str, penalty: pb.Penalty, reason: str) -> pb.Step:
    """It gives no sum, as the SO reads the audit trail and is not told a penalty."""
    return pb.Step(
        action=action,
        detail=f"For {counted(penalty.breach_count, 'breach', 'breaches')}, under the schedule {penalty.schedule_name}",
        reason=reason,
        billing_period=penalty.billing_period,
        provider=penalty.provider,
        case_id=penalty.case_id,
    )


class PenaltyIssuer:
    def __init__(self, platform: Platform) -> None:
        self._platform, self._database = platform, platform.database
        platform.jobs.register(_JOB, self._issue_as_a_job, describe=lambda: Subject("Issue penalties", ["ECO"]))

    def ask_ingest(self) -> RevisedData:
        """Ask what has been revised under the periods in which a penalty waits. While ingest is away, that is empty."""
        with self._database.read() as session:
            periods = waiting_periods(session)
        with if_reachable():
            return ask_what_is_revised(self._platform, periods)
        return {}

    def issue_waiting(self, session: Session, revised_data: RevisedData) -> int:
        """Return how many were issued. One whose period ingest has not been asked about is left to a job."""
        issued = fining.issue_waiting_penalties(session, self._platform.ledger, self._platform.clock(), revised_data)
        for case, penalty, _ in issued.planned:
            step = _step("PENALTY_ISSUED", penalty, "It follows from the case's report")
            step.party, step.person = "asmon", case.reported_by
            steps.record(session, self._platform.clock(), step)
        if issued.must_ask_ingest:
            self.issue_later(session)
        return len(issued.planned)

    def supersede(self, session: Session, request: pb.SupersedePenaltyRequest, revised_data: RevisedData) -> pb.Penalty:
        now_ms, action = self._platform.clock(), "PENALTY_UPHELD" if request.uphold else "PENALTY_SUPERSEDED"
        penalties = fining.supersede(session, self._platform.ledger, now_ms, request, revised_data)
        for penalty in penalties:
            steps.record(session, now_ms, _step(action, penalty, request.reason))
        self.issue_waiting(session, revised_data)
        return penalties[0]

    def issue_now(self) -> None:
        """Call it after a step that may have released some."""
        if self._periods_to_fine():
            revised_data = self.ask_ingest()
            with self._database.write() as session:
                self.issue_waiting(session, revised_data)

    def issue_later(self, session: Session) -> None:
        """Call it in a step whose own writes must be committed before a penalty can rest on them."""
        self._platform.jobs.enqueue(session, _JOB)

    def _periods_to_fine(self) -> set[str]:
        with self._database.read() as session:
            return waiting_periods(session) if has_schedule(session) else set()

    def _issue_as_a_job(self) -> None:
        revised_data = ask_what_is_revised(self._platform, self._periods_to_fine())
        with self._database.write() as session:
            self.issue_waiting(session, revised_data)
