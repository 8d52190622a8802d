"""The claimant's own steps: it files a claim, and may amend or withdraw it until the MO has decided."""

from decimal import Decimal
from typing import Final

from sqlmodel import Session

from asmon.settlement.v1 import recovery_pb2 as pb
from asmon_kit.errors import NotFound, bad_field, out_of_order, required
from asmon_kit.market.money import grouped
from asmon_kit.market.time import BillingPeriod, days_between, stamp, trading_day
from asmon_kit.market.vocabulary import canonical_name, spoken
from asmon_kit.messages.texts import counted
from asmon_kit.messages.wire import interval_end_of, millis, timestamp
from asmon_kit.security.identity import caller
from asmon_settlement._claims.claim_changes import held_by_others
from asmon_settlement._claims.claims import CATEGORY
from asmon_settlement._claims.decisions import not_negative, require_undecided
from asmon_settlement._platform import Platform

_INTERVALS: Final = ("first_interval_end_time", "last_interval_end_time")


def _require_valid(platform: Platform, claim: pb.Claim) -> None:
    """It asks ingest who owns the resource, so no lock may be held."""
    required("category", CATEGORY.name(claim.category))
    first_ms, last_ms = (interval_end_of(getattr(claim, name)) for name in _INTERVALS)
    resource, first, last = claim.resource_name, trading_day(first_ms), trading_day(last_ms)
    if last_ms < first_ms or BillingPeriod.of(first) != BillingPeriod.of(last):
        raise bad_field("last_interval_end_time", "must follow the first, in the same billing period")
    if last_ms > platform.clock():
        raise bad_field("last_interval_end_time", f"must have passed, and {stamp(last_ms)[:-3]} is in the future")
    owners = platform.latest_data().owners(first, last, [resource])
    if any(owners.get((resource, day)) != claim.provider for day in days_between(first, last)):
        raise NotFound(f"resource {resource!r} of yours on those days")
    not_negative("claimed_php_per_mwh", claim.claimed_php_per_mwh)
    claim.grounds = required("grounds", claim.grounds)


def require_unclaimed(session: Session, claim: pb.Claim) -> None:
    if held := held_by_others(session, claim):
        raise out_of_order(f"{held[min(held)]} already claims some of these intervals.")


def filed(platform: Platform, request: pb.FileClaimRequest) -> pb.Claim:
    """Return a new claim, still without its number and its documents."""
    claim = pb.Claim(
        state=pb.Claim.STATE_FILED,
        provider=caller().party,
        resource_name=canonical_name(request.resource_name),
        category=request.category,
        first_interval_end_time=timestamp(interval_end_of(request.first_interval_end_time)),
        last_interval_end_time=timestamp(interval_end_of(request.last_interval_end_time)),
        claimed_php_per_mwh=request.claimed_php_per_mwh,
        grounds=request.grounds,
        file_time=timestamp(platform.clock()),
        file_person=caller().person,
    )
    _require_valid(platform, claim)
    return claim


def _span(claim: pb.Claim) -> str:
    return " to ".join(stamp(millis(getattr(claim, name)))[:-3] for name in _INTERVALS)


def _what_changed(before: pb.Claim, after: pb.Claim, new_documents: int) -> list[str]:
    said = []
    if Decimal(before.claimed_php_per_mwh) != Decimal(after.claimed_php_per_mwh):
        said.append(f"The rate was PHP {grouped(before.claimed_php_per_mwh)}/MWh.")
    if _span(before) != _span(after):
        said.append(f"The intervals were those ending {_span(before)}.")
    if before.category != after.category:
        said.append(f"The category was {spoken(CATEGORY.name(before.category))}.")
    if new_documents:
        said.append(f"It has {counted(new_documents, 'more document')}.")
    if before.grounds != after.grounds:
        said.append(f"The grounds were: {before.grounds}")
    return said


def _next_version(stored: pb.Claim) -> pb.Claim:
    require_undecided(stored)
    claim = pb.Claim()
    claim.CopyFrom(stored)
    return claim


def _note(platform: Platform, claim: pb.Claim, reason: str, change: str) -> None:
    time = timestamp(platform.clock())
    claim.amendments.add(time=time, person=caller().person, reason=required("reason", reason), change=change)


def amended(platform: Platform, stored: pb.Claim, request: pb.AmendClaimRequest) -> pb.Claim:
    claim = _next_version(stored)
    for name in _INTERVALS:
        if request.HasField(name):
            getattr(claim, name).FromMilliseconds(interval_end_of(getattr(request, name)))
    for name in ("category", "claimed_php_per_mwh", "grounds"):
        setattr(claim, name, getattr(request, name) or getattr(claim, name))
    _require_valid(platform, claim)
    if not (changes := _what_changed(stored, claim, len(request.documents))):
        raise out_of_order(f"That changes nothing in {claim.claim_id}.")
    _note(platform, claim, request.reason, " ".join(changes))
    return claim


def withdrawn(platform: Platform, stored: pb.Claim, reason: str) -> pb.Claim:
    claim = _next_version(stored)
    claim.state = pb.Claim.STATE_WITHDRAWN
    _note(platform, claim, reason, "It is withdrawn.")
    return claim
