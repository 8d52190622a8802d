"""Works approved claims out again, to see what corrections have done to them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlmodel import Session

from asmon.ingest.v1 import discrepancies_pb2, ingest_pb2
from asmon.settlement.v1 import recovery_pb2 as pb
from asmon_kit.calling.client import all_pages
from asmon_kit.data.stored_data import StoredData
from asmon_kit.errors import Refusal
from asmon_kit.market.money import parse_php, php
from asmon_kit.market.time import DAY_MS, HOUR_MS
from asmon_kit.messages.wire import DATASET, millis
from asmon_settlement._claims.claims import Circumstances, SharedInterval, intervals_of, work_out
from asmon_settlement._claims.storage import all_claims, period_of
from asmon_settlement._platform import Platform

_READ = (
    *("REDISPATCH", "DISPATCH_INSTRUCTIONS", "ENERGY_RESULTS", "METERING", "METERING_POINTS"),
    *("CERTIFICATION", "REGISTERED_CAPACITY", "RESOURCE_PROFILES"),
)


def _held_intervals(claim: pb.Claim) -> Iterable[int]:
    """Return all of a claim's intervals until it is decided, and then those that it was found to cover."""
    if claim.state == pb.Claim.STATE_FILED:
        return intervals_of(claim)
    return (millis(line.interval_end_time) for line in claim.lines if not line.note)


def held_by_others(session: Session, claim: pb.Claim) -> dict[int, str]:
    """Return a claim's intervals that another claim holds."""
    others = [
        each for each in all_claims(session, resource_name=claim.resource_name) if each.claim_id != claim.claim_id
    ]
    own = intervals_of(claim)
    return {end_ms: other.claim_id for other in others for end_ms in _held_intervals(other) if end_ms in own}


def discrepancies_of(platform: Platform, resource: str) -> list[discrepancies_pb2.Discrepancy]:
    request = discrepancies_pb2.ListDiscrepanciesRequest(resource_name=resource)
    return list(all_pages(platform.discrepancies.ListDiscrepancies, request))


class Working(NamedTuple):
    claim: pb.Claim
    shared: Sequence[SharedInterval] = ()
    cause_for_customers: str = ""
    """Of an adjustment. It has none of the claimant's figures."""


def worked_out(platform: Platform, claim: pb.Claim, data: StoredData, is_adjustment: bool) -> Working:
    """Return a copy of the claim, with its figures on some data. No lock or connection is held while ingest is read."""
    with platform.database.read() as session:
        held_by = held_by_others(session, claim)
    copy = pb.Claim()
    copy.CopyFrom(claim)
    shared = work_out(
        copy,
        data,
        Circumstances(platform.settings, discrepancies_of(platform, claim.resource_name), held_by, is_adjustment),
    )
    return Working(copy, shared)


def changed_shares(before: pb.Claim, after: pb.Claim) -> list[pb.Claim.Recovery]:
    """Return the customers whose shares have changed, with the changes. Those add up to the change of the amount."""
    change = Counter({each.customer: parse_php(each.amount_php) for each in after.recoveries})
    change.subtract({each.customer: parse_php(each.amount_php) for each in before.recoveries})
    return [pb.Claim.Recovery(customer=name, amount_php=php(change[name])) for name in sorted(change) if change[name]]


def differs(before: pb.Claim, after: pb.Claim) -> bool:
    """Tell whether an interval's amount or a customer's share has changed, or an interval is no longer covered."""
    is_still_covered = set(_held_intervals(before)) <= set(_held_intervals(after))
    return amounts_of(before) != amounts_of(after) or bool(changed_shares(before, after)) or not is_still_covered


def amounts_of(claim: pb.Claim) -> dict[int, int]:
    """Return the centavos of each interval that has any."""
    return {millis(line.interval_end_time): amount for line in claim.lines if (amount := parse_php(line.amount_php))}


class ClaimChanges:
    """Remembers its last look at each claim, and looks again only where data that the claim reads has been revised."""

    def __init__(self, platform: Platform) -> None:
        self._platform = platform
        self._looked: dict[tuple[str, int, frozenset[int]], tuple[int, pb.ClaimChange | None]] = {}

    def of(self, claim: pb.Claim, data: StoredData) -> pb.ClaimChange | None:
        with self._platform.database.read() as session:
            held_elsewhere = frozenset(held_by_others(session, claim))
        key = claim.claim_id, len(claim.adjustments), held_elsewhere
        looked_at, change = self._looked.get(key, (None, None))
        if looked_at is None or (looked_at < data.revision and self._is_touched(claim, data, looked_at)):
            change = self._look(claim, data)
        self._looked[key] = data.revision, change
        return change

    def _is_touched(self, claim: pb.Claim, data: StoredData, after: int) -> bool:
        since_ms = (
            millis(claim.first_interval_end_time) - self._platform.settings.instruction_holds_h * HOUR_MS - 2 * DAY_MS
        )
        until_ms = millis(claim.last_interval_end_time) + 2 * DAY_MS
        request = ingest_pb2.ReadChangesRequest(after_revision=after, revision=data.revision, end_unix_ms=until_ms)
        changes = [change for response in data.stub.ReadChanges(request) for change in response.changes]
        return any(DATASET.label(change.dataset) in _READ and change.last_unix_ms >= since_ms for change in changes)

    def _look(self, claim: pb.Claim, data: StoredData) -> pb.ClaimChange | None:
        change = pb.ClaimChange(claim_id=claim.claim_id, billing_period=period_of(claim), amount_php=claim.amount_php)
        try:
            anew = worked_out(self._platform, claim, data, is_adjustment=True).claim
        except Refusal as refusal:
            change.problem = str(refusal)
            return change
        change.new_amount_php = anew.amount_php
        return change if differs(claim, anew) else None
