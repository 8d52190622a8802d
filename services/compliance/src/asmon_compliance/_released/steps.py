"""The cycle's steps as releases took them, each on the whole period. `_cycle` and `_flags` do the work."""

import hashlib
from collections.abc import Callable, Sequence
from datetime import date

from sqlmodel import Session, select

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance._cycle import consolidation, decisions, furnishing, hearing
from asmon_compliance._cycle.new_round import NewRound
from asmon_compliance._flags.flags import FlagPlan
from asmon_compliance._flags.stored import CurrentFlags
from asmon_compliance._platform import Platform
from asmon_compliance._records import today
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.periods import ITSELF, Act
from asmon_compliance._records.today import Findings
from asmon_compliance._released.history import findings_of
from asmon_compliance._rules.model import BREACH, REVIEW
from asmon_compliance._runs.resource_days import days_with_findings
from asmon_compliance._tables import AnswerRow, FlagRow, RunRow
from asmon_compliance._upkeep import upkeep
from asmon_kit.market.time import BillingPeriod
from asmon_kit.queues.jobs import Jobs
from asmon_kit.storage.database import Response


def results_digest(found: Findings) -> str:
    shown = [
        (*key, BREACH if row["decision"] == BREACH else row["outcome"], row["clauses"])
        for key, row in found.items()
        if row["outcome"] in (BREACH, REVIEW) or row["decision"] == BREACH
    ]
    return hashlib.sha256(repr(shown).encode()).hexdigest()


def _plan(act: Act, run: RunRow) -> FlagPlan:
    return FlagPlan(act, run, days_with_findings(act.session, run) | CurrentFlags(act.session, str(act.period)).days())


def flag(act: Act, run: RunRow) -> Sequence[FlagRow]:
    return _plan(act, run).store(act)


def serve_new_flags(act: Act, jobs: Jobs) -> None:
    _plan(act, act.run()).carry_out(act, jobs)


def decide(act: Act, request: pb.DecideReviewsRequest) -> int:
    return len(decisions.decide(act, request))


def furnish(act: Act, jobs: Jobs | None = None) -> None:
    furnishing.prepare_to_furnish(act)(act, jobs)


def open_findings(act: Act) -> Findings:
    return hearing.open_findings(
        act, PeriodHistory(act.session, str(act.period)), today.days_in_question(act.session, act.run())
    )


def answers_of(session: Session, billing_period: str, in_round: int | None = None) -> list[pb.Answer]:
    rows = session.exec(select(AnswerRow).filter_by(billing_period=billing_period))
    return [pb.Answer.FromString(row.message) for row in rows if in_round in (None, row.round)]


Prepared = consolidation.Foreseen


def _with_breaches(act: Act, foreseen: Prepared) -> Prepared:
    foreseen.findings.breaches.extend(findings_of(act.session, act.run(), act.period).breaches)
    foreseen.response.breach_count = len(foreseen.findings.breaches)
    return foreseen


def foresee(act: Act, platform: Platform, pay_undecided: bool, reason: str) -> Prepared:
    return _with_breaches(act, consolidation.foresee(act, platform, pay_undecided, reason))


def prepare(act: Act, platform: Platform, pay_undecided: bool, reason: str) -> Prepared:
    return _with_breaches(act, consolidation.prepare(act, platform, pay_undecided, reason).foreseen)


def commit(act: Act, platform: Platform, prepared: Prepared) -> pb.ConsolidateResponse:
    prepared.findings.ClearField("breaches")
    new_round = NewRound(act, act.run(), PeriodHistory(act.session, str(act.period), prepared.findings.replaces_round))
    return consolidation.commit(act, platform, consolidation.Prepared(prepared, new_round))


def consolidate(act: Act, platform: Platform, pay_undecided: bool, reason: str) -> pb.ConsolidateResponse:
    return consolidation.commit(act, platform, consolidation.prepare(act, platform, pay_undecided, reason))


class Upkeep(upkeep.Upkeep):
    def caught_up(self, period: BillingPeriod, step: Callable[[], Response]) -> Response:
        return self.with_latest_news(period, lambda _: step())

    def caught_up_but_for(self, period: BillingPeriod, step: Callable[[set[str]], Response]) -> Response:
        return self.with_latest_news(period, step)

    def act(self, session: Session, period: BillingPeriod, party: str = ITSELF) -> Act:
        return Act.now(self._platform, session, period, party)

    def start_run(self, act: Act, last_day: date, revision: int) -> RunRow:
        return self.period_runs.start(act, last_day, revision)

    def require_fresh(self, period: BillingPeriod) -> None:
        self.period_runs.require_fresh(period)
