"""What happens by itself, on a schedule: lapses and receipts, consolidation after a lapse, runs, flags and mail."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress

from asmon_compliance._cycle import consolidation, pending
from asmon_compliance._flags.passes import flag_period, periods_with_flags_due
from asmon_compliance._overview.stored import is_storing, store_summaries
from asmon_compliance._platform import Platform
from asmon_compliance._records import periods
from asmon_compliance._records.periods import Act
from asmon_compliance._runs import builds
from asmon_compliance._runs.results import Whose
from asmon_compliance._runs.runs import method_of
from asmon_compliance._tables import CycleRow
from asmon_compliance._upkeep import following, settlement_steps
from asmon_compliance._upkeep.automatic_runs import AutomaticRuns
from asmon_compliance._upkeep.period_runs import PeriodRuns
from asmon_compliance._upkeep.telling import Teller
from asmon_kit.calling.client import if_reachable
from asmon_kit.errors import NotNow, Refusal
from asmon_kit.market.time import BillingPeriod, day_of
from asmon_kit.storage.database import Overtaken, Response

_log = logging.getLogger(__name__)


def _take_each(steps: Sequence[tuple[Callable[[BillingPeriod], object], BillingPeriod]]) -> None:
    for step, period in steps:
        try:
            step(period)
        except Exception:
            _log.warning("The upkeep of %s failed", period, exc_info=True)


class Upkeep:
    def __init__(self, platform: Platform, workers: int, flag_automatically: bool) -> None:
        self._platform, self._database = platform, platform.database
        self._method = method_of(platform.official_editions)
        with self._database.write() as session:
            builds.note_start(session, self._method)
        self.period_runs = PeriodRuns(platform, workers)
        self.runs = self.period_runs.runs
        self._automatic_runs = AutomaticRuns(platform, self.period_runs) if flag_automatically else None
        self._teller = Teller(platform, flag_automatically)

    def tick(self) -> None:
        """One period's trouble, or one absent service, holds up nothing else."""
        try:
            self._keep_the_periods_up()
        finally:
            self._teller.tell()

    def _keep_the_periods_up(self) -> None:
        with self._database.read() as session:
            unclosed, uncompared = periods.periods_under_way(session), pending.uncompared_periods(session)
            open_periods = periods.unclosed_periods(session) if builds.is_newest(session, self._method) else []
            unflagged = periods_with_flags_due(session, day_of(self._platform.clock()))
        for_each = self.catch_up, self._consolidate_after_lapse
        steps = [(step, period) for period in unclosed for step in for_each]
        steps += [(self._compare, period) for period in uncompared]
        steps += [(self._flag_what_has_waited, period) for period in unflagged]
        _take_each(steps)
        with if_reachable():
            settlement_steps.follow(self._platform)
        if self._automatic_runs:
            self._automatic_runs.start_those_due()
        _take_each([(self._store_summaries, period) for period in open_periods])

    def catch_up(self, period: BillingPeriod, receipts_of: Whose = None) -> set[str]:
        """Follow a period, and return the services that could not be asked."""
        return following.catch_up(self._platform, period, receipts_of)

    def with_latest_news(
        self, period: BillingPeriod, step: Callable[[set[str]], Response], receipts_of: Whose = None
    ) -> Response:
        """Follow a period, and then take a step, which is given the services that could not be asked.

        If the step is refused for want of an absent service's news, the call fails with that service's name.
        """
        absent = self.catch_up(period, receipts_of)
        try:
            return step(absent)
        except NotNow as refusal:
            with self._database.read() as session:
                if not (absent and refusal.reason == "OUT_OF_ORDER" and following.awaits_news(session, period)):
                    raise
        following.catch_up_or_fail(self._platform, period)
        return step(set())

    def _compare(self, period: BillingPeriod) -> None:
        """Compare a period that an upgrade has left uncompared, and that so has no job."""
        pending.compare(self._platform, str(period))

    def _store_summaries(self, period: BillingPeriod) -> None:
        """Store what no job has: after an upgrade, or after settlement has been away."""
        if not is_storing():
            store_summaries(self._platform, str(period))

    def _flag_what_has_waited(self, period: BillingPeriod) -> None:
        """Where data has come since the run, it may be what was waited for. The next run then does the flagging."""
        with suppress(Refusal):
            self.period_runs.require_fresh(period)
            flag_period(self._platform, period)

    def _consolidate_after_lapse(self, period: BillingPeriod) -> None:
        """7.2.6. Whatever needs the ECO's word, such as an undecided interval or owed data, leaves it to the ECO."""
        with self._database.read() as session:
            if session.get_one(CycleRow, str(period)).state != "FEEDBACK_LAPSED":
                return
        with suppress(Refusal, Overtaken):
            self.period_runs.require_fresh(period)
            with self._database.read() as session:
                if (act := Act.now(self._platform, session, period)).cycle().state != "FEEDBACK_LAPSED":
                    return
                prepared = consolidation.prepare(act, self._platform, False, "The SO's time for feedback has passed")
            if prepared.foreseen.response.owed_data:
                return
            with self._database.write() as session:
                if (act := Act.now(self._platform, session, period)).cycle().state == "FEEDBACK_LAPSED":
                    consolidation.commit(act, self._platform, prepared)
