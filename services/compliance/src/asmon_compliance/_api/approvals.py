"""Compliance's steps that may need a second person. Each counts for the pesos that its preview has at stake."""

from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import Any, cast

from sqlmodel import Session

from asmon.common.v1.proposals_pb2 import Proposal
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.compliance.v1 import overview_pb2, rulebooks_pb2, verdicts_pb2, wordings_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._api.case_service import CaseService, require_fresh_results
from asmon_compliance._api.cycle_service import CycleService
from asmon_compliance._api.overview_service import OverviewService
from asmon_compliance._api.rulebook_service import RulebookService
from asmon_compliance._api.wording_service import WordingService
from asmon_compliance._cycle import consolidation, decisions, seen
from asmon_compliance._platform import Platform
from asmon_compliance._records.cases import check_attachments, find_case
from asmon_compliance._records.periods import FOR_THE_OFFICES, ITSELF, Act
from asmon_compliance._upkeep.upkeep import Upkeep
from asmon_kit.approval.second_person import SecondPerson
from asmon_kit.approval.steps import Count, Counted, Plan, Step
from asmon_kit.errors import required
from asmon_kit.market.money import parse_php, php
from asmon_kit.market.time import BillingPeriod, day_of
from asmon_kit.messages.wire import ROLE
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context

_NO_CALL = cast(Context, None)


def _count_in_settlement(platform: Platform, count: Count) -> Counted:
    asked = settlement_pb2.CountStepRequest(
        step_id=count.step_id,
        office=ROLE.number(count.office),
        person_id=count.person_id,
        billing_period=count.billing_period,
        amount_php=php(count.centavos),
        limit_php=php(count.limit_centavos),
    )
    answer = platform.findings.CountStep(asked)
    return Counted(answer.counted, parse_php(answer.earlier_php))


def _audit(platform: Platform, session: Session, proposal: Proposal, action: str) -> None:
    party = ITSELF if proposal.state == Proposal.STATE_LAPSED else caller().party
    reason = proposal.end_reason if proposal.HasField("end_time") else proposal.reason
    act = Act.now(platform, session, BillingPeriod.parse(proposal.billing_period), party)
    act.audit(action, f"{proposal.proposal_id}: {proposal.step}", reason, provider=FOR_THE_OFFICES)


@dataclass(frozen=True)
class Approvals:
    platform: Platform
    upkeep: Upkeep
    cycle: CycleService
    cases: CaseService
    overview: OverviewService
    rulebooks: RulebookService
    wordings: WordingService

    def guard(self, above_php: Decimal | None) -> SecondPerson:
        platform = self.platform
        count, audit = partial(_count_in_settlement, platform), partial(_audit, platform)
        second_person = SecondPerson("compliance", platform.database, platform.clock, above_php, count, audit)
        for servicer, request_type, plan, check in (
            (self.cycle, pb.DecideReviewsRequest, self._decision, self._check_a_decision),
            (self.cycle, pb.ConsolidateRequest, self._consolidation, self._check_a_consolidation),
            (self.cases, pb.DecideRequestRequest, self._ruling, self._check_in_a_case),
            (self.cases, pb.IssueReportRequest, self._report, self._check_a_report),
            (self.cases, pb.SupersedeReportRequest, self._superseding, self._check_a_report),
            (self.rulebooks, rulebooks_pb2.AdoptRulebookRequest, self._adoption, self._check_an_adoption),
            (self.wordings, wordings_pb2.DefineWordingRequest, self._definition, self._check_a_definition),
        ):
            second_person.guard(servicer, Step("ECO", request_type, cast(Any, plan), cast(Any, check)))
        return second_person

    def _plan(self, words: str, name: str, request: Any) -> Plan:
        preview = self.overview.PreviewStep(overview_pb2.PreviewStepRequest(**{name: request}), _NO_CALL)
        with self.platform.database.read() as session:
            case_id = getattr(request, "case_id", "")
            period = (
                find_case(session, case_id).billing_period
                if case_id
                else str(BillingPeriod.parse(request.billing_period))
            )
        if not preview.at_stake_php:
            # If it is unknown only because settlement is away, this fails, and the step can be tried again.
            self.platform.settlement.GetPeriod(settlement_pb2.GetPeriodRequest(billing_period=period))
        centavos = parse_php(preview.at_stake_php) if preview.at_stake_php else None
        return Plan(period, words.format(period=period, case=case_id), centavos, preview, case_id)

    def _decision(self, request: pb.DecideReviewsRequest) -> Plan:
        required("reason", request.reason)
        found = "in breach" if request.outcome == verdicts_pb2.OUTCOME_BREACH else "compliant"
        lasting = ", for as long as a certification stands" * request.holds_for_the_certification
        plan = self._plan(f"Find intervals of {{period}} {found}{lasting}", "decide", request)
        if request.preview_token:
            self._check_a_decision(request)
        return plan

    def _check_a_decision(self, request: pb.DecideReviewsRequest, _preview: object = None) -> None:
        with self.platform.database.read() as session:
            decisions.check(Act.now(self.platform, session, BillingPeriod.parse(request.billing_period)), request)

    def _consolidation(self, request: pb.ConsolidateRequest) -> Plan:
        plan = self._plan("Consolidate {period}", "consolidate", request)
        self._check_a_consolidation(request)
        if plan.preview.needs_pay_undecided and not request.pay_undecided:
            with self.platform.database.read() as session:
                act = Act.now(self.platform, session, BillingPeriod.parse(plan.billing_period))
                consolidation.foresee(act, self.platform, request.pay_undecided, request.reason)
        if plan.preview.needs_reason or request.pay_undecided:
            required("reason", request.reason)
        return plan

    def _check_a_consolidation(self, request: pb.ConsolidateRequest, _preview: object = None) -> None:
        period = BillingPeriod.parse(request.billing_period)
        with self.platform.database.read() as session:
            seen.require_as_previewed(act := Act.now(self.platform, session, period), request.preview_token)
            consolidation.require_turn(act)
        self.upkeep.period_runs.require_fresh(period)

    def _ruling(self, request: pb.DecideRequestRequest) -> Plan:
        check_attachments(request.attachments)
        verb = "Lift breaches" if request.ruling == pb.CaseInterval.RULING_LIFTED else "Let breaches stand"
        plan = self._plan(f"{verb} in {{case}}", "rule", request)
        self._check_in_a_case(request)
        return plan

    def _check_in_a_case(self, request: Any, _preview: object = None) -> None:
        with self.platform.database.read() as session:
            case = find_case(session, request.case_id)
            act = Act.now(self.platform, session, BillingPeriod.parse(case.billing_period))
            case.follow_clock(act.now_ms)
            seen.require_as_previewed(act, request.preview_token, case)

    def _report(self, request: pb.IssueReportRequest) -> Plan:
        plan = self._plan("Issue the report on {case}", "report", request)
        self._check_a_report(request)
        return plan

    def _superseding(self, request: pb.SupersedeReportRequest) -> Plan:
        required("reason", request.reason)
        plan = self._plan("Supersede the report on {case}", "supersede", request)
        self._check_a_report(request)
        return plan

    def _check_a_report(self, request: Any, _preview: object = None) -> None:
        self._check_in_a_case(request)
        seen.require_same_penalty(self.platform, request.preview_token, request.case_id)
        require_fresh_results(self.platform, request.case_id)

    def _adoption(self, request: rulebooks_pb2.AdoptRulebookRequest) -> Plan:
        """It judges days that are still to come, so it has no limit."""
        preview = self.rulebooks.as_previewed(request)
        period = BillingPeriod.of(day_of(self.platform.clock()))
        return Plan(str(period), f"Adopt the rulebook {preview.rulebook} from {preview.first_day}", None, preview)

    def _check_an_adoption(self, request: rulebooks_pb2.AdoptRulebookRequest, _preview: object) -> None:
        self.rulebooks.require_as_previewed(request)

    def _definition(self, request: wordings_pb2.DefineWordingRequest) -> Plan:
        """It decides every interval that rests on the wording, in any period, so it has no limit."""
        period, preview = BillingPeriod.of(day_of(self.platform.clock())), self.wordings.preview(request)
        return Plan(str(period), "Give a wording of the SO's log a meaning", None, preview)

    def _check_a_definition(self, request: wordings_pb2.DefineWordingRequest, proposed: Any) -> None:
        proposed.Unpack(preview := overview_pb2.PreviewStepResponse())
        self.wordings.require_as_previewed(request, preview.preview_token)
