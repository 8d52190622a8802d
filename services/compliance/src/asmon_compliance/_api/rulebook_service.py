"""RulebookService shows every party the rules in force, and lets the ECO change them."""

import hashlib
from collections.abc import Callable, Sequence
from datetime import date

from sqlmodel import Session, col, func, select

from asmon.compliance.v1 import rulebooks_pb2 as pb
from asmon.compliance.v1 import rulebooks_pb2_grpc
from asmon.ingest.v1 import ingest_pb2
from asmon_compliance._platform import Platform
from asmon_compliance._records.periods import Act, editions_for
from asmon_compliance._rulebooks import adopting, trials
from asmon_compliance._rulebooks.adopting import Adopting
from asmon_compliance._runs.in_force import editions_in_force
from asmon_compliance._tables import AdoptionRow, CycleRow, RunRow
from asmon_compliance._upkeep.period_runs import PeriodRuns
from asmon_compliance._verdicts.messages import rulebook_message
from asmon_kit.errors import NotNow, required
from asmon_kit.market.time import ONE_DAY, BillingPeriod
from asmon_kit.messages.changes import outdated
from asmon_kit.messages.paging import Page
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context
from asmon_kit.storage.database import Overtaken


def _digest(effects: Sequence[pb.PreviewAdoptionResponse.Effect]) -> str:
    return hashlib.sha256(b"".join(each.SerializeToString(deterministic=True) for each in effects)).hexdigest()[:16]


class RulebookService(rulebooks_pb2_grpc.RulebookServiceServicer):
    """A preview's token has its basis, the last revision that awaits a run, a count of decisions, and its effects."""

    def __init__(self, platform: Platform, period_runs: PeriodRuns) -> None:
        self._platform, self._database, self._period_runs = platform, platform.database, period_runs

    def GetRulesInForce(self, request: pb.GetRulesInForceRequest, context: Context) -> pb.GetRulesInForceResponse:
        period = BillingPeriod.parse(request.billing_period) if request.billing_period else None
        with self._database.read() as session:
            if period:
                editions = editions_for(self._platform, session, session.get(CycleRow, str(period)), period).editions
            else:
                editions = editions_in_force(self._platform, session).editions
        first_wanted, last_wanted = (period.first_day, period.last_day) if period else (date.min, date.max)
        last_days, response = [*(day - ONE_DAY for day, _ in editions[1:]), date.max], pb.GetRulesInForceResponse()
        for (first_day, rulebook), last_day in zip(editions, last_days, strict=True):
            if (first := max(first_day, first_wanted)) <= (last := min(last_day, last_wanted)):
                response.editions.add(
                    first_day=str(first) * (first != date.min),
                    last_day=str(last) * (last != date.max),
                    rulebook=rulebook_message(rulebook),
                )
        return response

    def ListAdoptions(self, request: pb.ListAdoptionsRequest, context: Context) -> pb.ListAdoptionsResponse:
        with self._database.read() as session:
            rows, token = Page(request).fetch(session, select(AdoptionRow), AdoptionRow.id)
            found = [adopting.adoption_message(session, row) for row in rows]
        return pb.ListAdoptionsResponse(adoptions=found, next_page_token=token)

    def _plan(self, request: pb.AdoptRulebookRequest) -> Adopting:
        with self._database.read() as session:
            return adopting.plan(self._platform, session, request)

    def _revised_since(self, plan: Adopting) -> dict[str, int]:
        with self._database.read() as session:
            return trials.revised_since(self._platform, session, plan)

    def PreviewAdoption(self, request: pb.PreviewAdoptionRequest, context: Context) -> pb.PreviewAdoptionResponse:
        return self._preview(self._plan(request.adoption))

    def _preview(self, plan: Adopting) -> pb.PreviewAdoptionResponse:
        with self._database.read() as session:
            found, is_illustrative = trials.trials_of(self._platform, session, plan)
        revised = self._revised_since(plan)
        what_ifs = [trials.what_if_run(self._platform, self._period_runs.runs, trial) for trial in found]
        preview = pb.PreviewAdoptionResponse(
            ready=all(run.state == "SUCCEEDED" for run in what_ifs),
            rulebook=plan.name,
            first_day=str(plan.first_day),
            changes=plan.changes,
            illustrative=is_illustrative,
            run_ids=[run.run_id for run in what_ifs],
            warnings=trials.warnings_of(plan, is_illustrative, revised),
        )
        if preview.ready:
            with self._database.read() as session:
                for trial, what_if in zip(found, what_ifs, strict=True):
                    preview.effects.extend(trials.effects_of(self._platform, session, trial.own_run, what_if))
            effects = _digest(() if is_illustrative else preview.effects)
            preview.preview_token = f"{plan.basis}:{max(revised.values(), default=0)}:{plan.change_count}:{effects}"
        return preview

    def require_as_previewed(self, request: pb.AdoptRulebookRequest) -> Adopting:
        token = required("preview_token", request.preview_token)
        basis, revision, change_count, effects, *_ = *token.split(":"), "", "", ""
        if (plan := self._plan(request)).basis != basis:
            raise outdated(
                "the preview", ["It is another rulebook or day, or the rules or a period's run have changed."]
            )
        if str(latest := max(self._revised_since(plan).values(), default=0)) != revision:
            raise outdated("the preview", [f"The data of an open period has been revised, last in revision {latest}."])
        if str(plan.change_count) != change_count and self._preview(plan).preview_token.rpartition(":")[2] != effects:
            raise outdated("the preview", ["A decision has changed what it would do."])
        return plan

    def as_previewed(self, request: pb.AdoptRulebookRequest) -> pb.PreviewAdoptionResponse:
        """Return the preview of an adoption that could be taken now."""
        required("reason", request.reason)
        if not (preview := self._preview(self.require_as_previewed(request))).ready:
            raise NotNow("RUN_NOT_FINISHED", "Its what-if on the latest period is still running. Try again.")
        return preview

    def AdoptRulebook(self, request: pb.AdoptRulebookRequest, context: Context) -> pb.AdoptRulebookResponse:
        def prepare() -> Callable[[Session], pb.AdoptRulebookResponse]:
            reason, seen = required("reason", request.reason), self.require_as_previewed(request)
            revision = self._platform.data.GetExtent(ingest_pb2.GetExtentRequest()).revision

            def commit(session: Session) -> pb.AdoptRulebookResponse:
                plan = adopting.plan(self._platform, session, request)
                if (plan.basis, plan.change_count) != (seen.basis, seen.change_count):
                    raise Overtaken
                row = adopting.adopt(self._platform, session, plan, caller().party, reason)
                run_ids = [self._assess_again(session, cycle, revision).run_id for cycle in plan.open_cycles]
                return pb.AdoptRulebookResponse(adoption=adopting.adoption_message(session, row), run_ids=run_ids)

            return commit

        return self._database.once_prepared(request, pb.AdoptRulebookResponse, prepare)

    def _assess_again(self, session: Session, cycle: CycleRow, revision: int) -> RunRow:
        last_day = select(func.max(col(RunRow.last_day))).where(RunRow.billing_period == cycle.billing_period)
        act = Act.now(self._platform, session, BillingPeriod.parse(cycle.billing_period), caller().party)
        return self._period_runs.start(act, session.exec(last_day).one(), revision)
