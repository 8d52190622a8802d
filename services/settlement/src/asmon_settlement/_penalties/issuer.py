"""Issues the penalties that wait, as soon as nothing holds them up."""

from sqlmodel import Session

from asmon_kit.calling.client import if_reachable
from asmon_kit.queues.jobs import Subject
from asmon_settlement._penalties.penalties import has_schedule, issue_waiting_penalties, waiting_periods
from asmon_settlement._periods.basis import RevisedData
from asmon_settlement._periods.book import ask_what_is_revised
from asmon_settlement._platform import Platform

_JOB = "issue_penalties"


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
        issued = issue_waiting_penalties(session, self._platform.outbox, revised_data)
        if issued.must_ask_ingest:
            self.issue_later(session)
        return issued.penalty_count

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
