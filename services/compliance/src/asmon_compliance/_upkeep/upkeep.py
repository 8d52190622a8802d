"""What happens by itself, on a schedule: lapses and receipts, consolidation after a lapse, runs and flags."""

import logging
from collections.abc import Callable
from contextlib import suppress

from asmon_compliance._cycle import consolidation, pending
from asmon_compliance._flags import flags
from asmon_compliance._platform import Platform
from asmon_compliance._records import records
from asmon_compliance._records.records import Act
from asmon_compliance._runs import builds
from asmon_compliance._runs.runs import method_of
from asmon_compliance._tables import CycleRow
from asmon_compliance._upkeep import following
from asmon_compliance._upkeep.automatic_runs import AutomaticRuns
from asmon_compliance._upkeep.period_runs import PeriodRuns
from asmon_kit.errors import NotNow, Refusal
from asmon_kit.market.time import BillingPeriod, day_of
from asmon_kit.storage.database import Response

_log = logging.getLogger(__name__)


class Upkeep:
    def __init__(self, platform: Platform, workers: int, flag_automatically: bool) -> None:
        self._platform, self._database = platform, platform.database
        with self._database.write() as session:
            builds.note_start(session, method_of(platform.official_editions))
        self.period_runs = PeriodRuns(platform, workers)
        self.runs = self.period_runs.runs
        self._automatic_runs = AutomaticRuns(platform, self.period_runs) if flag_automatically else None

    def tick(self) -> None:
        """One period's trouble, or one absent service, holds up nothing else."""
        with self._database.read() as session:
            unclosed, uncompared = records.periods_under_way(session), pending.uncompared_periods(session)
            unflagged = flags.periods_with_flags_due(session, day_of(self._platform.clock()))
        for_each = self.catch_up, self._consolidate_after_lapse
        steps = [(step, period) for period in unclosed for step in for_each]
        steps += [(self._compare, period) for period in uncompared]
        steps += [(self._flag_what_has_waited, period) for period in unflagged]
        for step, period in steps:
            try:
                step(period)
            except Exception:
                _log.warning("The upkeep of %s failed", period, exc_info=True)
        if self._automatic_runs:
            self._automatic_runs.start_those_due()

    def catch_up(self, period: BillingPeriod) -> set[str]:
        """Gives the services that could not be asked."""
        return following.catch_up(self._platform, period)

    def caught_up(self, period: BillingPeriod, step: Callable[[], Response]) -> Response:
        """Takes a step on what compliance holds. If it needs an absent service's news, it fails with that name."""
        return self.caught_up_but_for(period, lambda _absent: step())

    def caught_up_but_for(self, period: BillingPeriod, step: Callable[[set[str]], Response]) -> Response:
        """The same, for a step that must know which services could not be asked."""
        absent = self.catch_up(period)
        try:
            return step(absent)
        except NotNow as refusal:
            with self._database.read() as session:
                if not (absent and refusal.reason == "OUT_OF_ORDER" and following.awaits_news(session, period)):
                    raise
        following.catch_up_or_fail(self._platform, period)
        return step(set())

    def _compare(self, period: BillingPeriod) -> None:
        """For what an upgrade has left, which has no job."""
        pending.compare(self._platform, str(period))

    def _flag_what_has_waited(self, period: BillingPeriod) -> None:
        """Where data has come since the run, it may be what was waited for. The next run then does the flagging."""
        with suppress(Refusal):
            self.period_runs.require_fresh(period)
            self.period_runs.flag(period)

    def _consolidate_after_lapse(self, period: BillingPeriod) -> None:
        """7.2.6. Whatever needs the ECO's word, such as an undecided interval or owed data, leaves it to the ECO."""
        with self._database.read() as session:
            if session.get_one(CycleRow, str(period)).state != "FEEDBACK_LAPSED":
                return
        with suppress(Refusal):
            self.period_runs.require_fresh(period)
            with self._database.read() as session:
                if (act := Act.now(self._platform, session, period)).cycle().state != "FEEDBACK_LAPSED":
                    return
                prepared = consolidation.prepare(act, self._platform, False, "The SO's time for feedback has passed")
            if prepared.response.owed_data:
                return
            with self._database.write() as session:
                if (act := Act.now(self._platform, session, period)).cycle().state == "FEEDBACK_LAPSED":
                    consolidation.commit(act, self._platform, prepared)
