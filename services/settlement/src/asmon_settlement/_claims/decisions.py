"""Plans the MO's decision on a claim, or its adjustment: each gives the claim as the step would leave it."""

from decimal import Decimal

from asmon.settlement.v1 import recovery_pb2 as pb
from asmon_kit.errors import Refusal, bad_field, missing_input, out_of_order
from asmon_kit.market.money import grouped, parse_decimal, parse_php, php
from asmon_kit.messages.changes import by_whom
from asmon_kit.messages.wire import millis, timestamp
from asmon_kit.security.identity import caller
from asmon_settlement import _steps as steps
from asmon_settlement._claims.claim_changes import Working, changed_shares, differs, worked_out
from asmon_settlement._ledger.causes import between_revisions
from asmon_settlement._platform import Platform


def not_negative(field: str, text: str) -> str:
    if parse_decimal(text, field) < 0:
        raise bad_field(field, "must not be negative")
    return text


def require_undecided(claim: pb.Claim) -> None:
    if claim.state == pb.Claim.STATE_WITHDRAWN:
        last = claim.amendments[-1]
        raise out_of_order(f"{by_whom(claim.provider, last.person, millis(last.time))} withdrew {claim.claim_id}.")
    if claim.state != pb.Claim.STATE_FILED:
        decided_by = by_whom("the MO", claim.decide_person, millis(claim.decide_time))
        verb = "approved" if claim.state == pb.Claim.STATE_APPROVED else "rejected"
        raise out_of_order(f"{claim.claim_id} has been decided already. {decided_by} {verb} it.")


def _on_todays_data(platform: Platform, claim: pb.Claim, is_adjustment: bool) -> Working:
    working = worked_out(platform, claim, platform.latest_data(), is_adjustment)
    if Decimal(claim.approved_php_per_mwh) > Decimal(claim.claimed_php_per_mwh):
        approved, claimed = grouped(claim.approved_php_per_mwh), grouped(claim.claimed_php_per_mwh)
        working.claim.warnings.append(
            f"The rate approved, PHP {approved}/MWh, is above the PHP {claimed}/MWh that was claimed."
        )
    return working


def decided(platform: Platform, stored: pb.Claim, request: pb.DecideClaimRequest) -> Working:
    require_undecided(stored)
    if not request.HasField("approve"):
        raise bad_field("approve", "is required")
    claim = pb.Claim()
    claim.CopyFrom(stored)
    claim.state = pb.Claim.STATE_APPROVED if request.approve else pb.Claim.STATE_REJECTED
    claim.reason, claim.decide_person = request.reason.strip(), caller().person
    claim.decide_time.FromMilliseconds(platform.clock())
    if not request.approve:
        return Working(claim)
    if not request.deviation_mw:
        raise missing_input("The MO must set the deviation that is allowed, as the rules give no figure for it")
    claim.deviation_mw = not_negative("deviation_mw", request.deviation_mw)
    claim.approved_php_per_mwh = not_negative("approved_php_per_mwh", request.approved_php_per_mwh)
    claim.schedule_limits_intervention = request.schedule_limits_intervention
    return _on_todays_data(platform, claim, is_adjustment=False)


def _correct_figures(claim: pb.Claim, request: pb.AdjustClaimRequest) -> list[str]:
    """Give a claim the figures that the MO corrects, and return a sentence for each that changes."""
    said = []
    for name, what, unit in (("approved_php_per_mwh", "rate", "PHP/MWh"), ("deviation_mw", "deviation", "MW")):
        old, new = getattr(claim, name), getattr(request, name)
        if new and Decimal(not_negative(name, new)) != Decimal(old):
            said.append(f"The MO corrected the {what} from {grouped(old)} to {grouped(new)} {unit}.")
            setattr(claim, name, new)
    limits = request.schedule_limits_intervention
    if request.HasField("schedule_limits_intervention") and limits != claim.schedule_limits_intervention:
        said.append(f"The MO {'now' if limits else 'no longer'} lets the schedule limit an intervention.")
        claim.schedule_limits_intervention = limits
    return said


def _causes_besides_the_mo(platform: Platform, stored: pb.Claim, now: pb.Claim) -> list[str]:
    """Say why `now`, which is the claim as it was decided but on today's data, differs from the stored one."""
    revised = f"Its data was revised {between_revisions(stored.revision, now.revision)}."
    freed = "A discrepancy was validated, or another claim has freed some of its intervals."
    if not differs(stored, now):
        return []
    try:
        then = worked_out(platform, stored, platform.data(stored.revision), is_adjustment=True).claim
    except Refusal:
        return [revised, freed]  # What has been freed lacked data then.
    return [revised] * differs(then, now) + [freed] * differs(stored, then)


def _revoked(stored: pb.Claim) -> tuple[Working, str]:
    claim = pb.Claim()
    claim.CopyFrom(stored)
    for name in ("lines", "recoveries", "warnings"):
        claim.ClearField(name)
    claim.state, claim.amount_php = pb.Claim.STATE_REJECTED, php(0)
    cause = f"The MO took its approval of {claim.claim_id} back."
    return Working(claim, (), cause), cause


def _corrected(platform: Platform, stored: pb.Claim, request: pb.AdjustClaimRequest) -> tuple[Working, str]:
    corrected = pb.Claim()
    corrected.CopyFrom(stored)
    by_the_mo = _correct_figures(corrected, request)
    working = _on_todays_data(platform, corrected, is_adjustment=True)
    as_decided = working
    if by_the_mo:
        as_decided = worked_out(platform, stored, platform.data(working.claim.revision), is_adjustment=True)
    by_data = _causes_besides_the_mo(platform, stored, as_decided.claim)
    if not (by_the_mo or by_data):
        raise out_of_order(f"Today's data changes neither the amount of {stored.claim_id} nor who pays it.")
    in_short = [f"The MO corrected its decision on {stored.claim_id}."] * bool(by_the_mo)
    return working._replace(cause_for_customers=" ".join(in_short + by_data)), " ".join(by_the_mo + by_data)


def adjusted(platform: Platform, stored: pb.Claim, request: pb.AdjustClaimRequest) -> Working:
    if stored.state != pb.Claim.STATE_APPROVED:
        raise out_of_order(f"Only an approved claim can be adjusted, and {stored.claim_id} is not one.")
    working, cause = _revoked(stored) if request.revoke else _corrected(platform, stored, request)
    claim = working.claim
    claim.adjustments.add(
        time=timestamp(platform.clock()),
        party=caller().party,
        person=caller().person,
        reason=request.reason.strip(),
        revision=claim.revision,
        previous_amount_php=stored.amount_php,
        change_php=php(parse_php(claim.amount_php) - parse_php(stored.amount_php)),
        changes=changed_shares(stored, claim),
        cause=cause,
    )
    return working


def digest_of(planned: pb.Claim) -> str:
    not_of_the_plan = ("reason", "decide_person", "decide_time", "revision", "adjustments")
    return steps.digest_of_a_plan([planned], not_of_the_plan, more=len(planned.adjustments))
