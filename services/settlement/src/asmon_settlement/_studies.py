"""Puts payments beside a regulation study's scores."""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from statistics import fmean
from typing import Any

from sqlmodel import Session

from asmon.common.v1 import regulation_pb2 as pb
from asmon.schemas import dataset_schema
from asmon_kit.data.stored_data import StoredData
from asmon_kit.data.tables import with_known_codes
from asmon_kit.market.money import php, to_centavos
from asmon_kit.market.time import BillingPeriod, trading_day
from asmon_kit.messages.wire import GRID, millis
from asmon_settlement._periods import storage
from asmon_settlement._rules.regulation_payments import Curve, Offer, clear_hour, exact, redistribute


def price_study(
    session: Session, data: StoredData, period: BillingPeriod, scored: Sequence[pb.RegulationResult], curve: Curve
) -> list[pb.RegulationResult]:
    results = {result.resource_name: result for result in scored}
    statement_id = storage.latest_statement_id(session, str(period))
    paid: dict[str, int] = dict.fromkeys(results, 0)
    for (kind, name, provider, grid), centavos in storage.paid_by(
        session, statement_id, "reserve_type", "resource_name", "provider", "grid"
    ).items():
        if kind == "REGULATING":
            results.setdefault(name, pb.RegulationResult(resource_name=name, provider=provider, grid=GRID.number(grid)))
            paid[name] = paid.get(name, 0) + centavos
    offered = data.table("REGULATION_OFFERS", period.first_day, period.last_day)
    offers = {}
    if offered is not None:
        offered = with_known_codes(offered, dataset_schema("REGULATION_OFFERS"), "signal")
        offers = offered.rows_by_key(["resource_name", "trading_day"], named=True, unique=True)
    for grid in {result.grid for result in results.values()}:
        own = {name: result for name, result in results.items() if result.grid == grid}
        factors = {
            name: result.effectiveness_factor for name, result in own.items() if result.HasField("effectiveness_factor")
        }
        for name, centavos in redistribute({name: paid[name] for name in own}, factors).items():
            own[name].paid_php, own[name].redistributed_php = php(paid[name]), php(centavos)
        _pay_in_two_parts(list(own.values()), offers, curve)
    return [results[name] for name in sorted(results)]


def _pay_in_two_parts(results: Sequence[pb.RegulationResult], offers: dict[Any, Any], curve: Curve) -> None:
    """Each hour's requirement is the regulation that the resources with offers really held in it."""
    by_hour: dict[int, list[tuple[pb.RegulationResult, pb.RegulationHour, dict[str, Any]]]] = defaultdict(list)
    mileages, totals = defaultdict(list), defaultdict[str, list[int]](lambda: [0, 0])
    for result in results:
        unoffered = 0
        for hour in result.hours:
            if offer := offers.get((result.resource_name, str(trading_day(millis(hour.end_time))))):
                by_hour[millis(hour.end_time)].append((result, hour, offer))
                mileages[offer["signal"]].append(hour.mileage)
            else:
                unoffered += 1
        if unoffered:
            result.note = f"{result.note} {unoffered} scored hours have no two-part offer, and no such payment.".strip()
    usual_mileage = {signal: exact(fmean(values)) for signal, values in mileages.items()}
    for entries in by_hour.values():
        hour_offers = [
            Offer(
                result.resource_name,
                offer["signal"] == "FAST",
                Fraction(offer["capability_mw"]),
                Fraction(offer["capability_php_per_mw"]),
                Fraction(offer["performance_php_per_mw"]),
                Fraction(offer["lost_opportunity_php_per_mw"]),
                exact(result.score),
                usual_mileage[offer["signal"]],
                exact(hour.score),
                exact(hour.mileage),
            )
            for result, hour, offer in entries
        ]
        awards = clear_hour(hour_offers, sum((exact(hour.regulation_mw) for _, hour, _ in entries), Fraction(0)), curve)
        for result, hour, _ in entries:
            total = totals[result.resource_name]
            if award := awards.get(result.resource_name):
                hour.merit_rank, hour.cleared, hour.rank_price_php_per_mw = (
                    award.rank,
                    award.is_cleared,
                    php(to_centavos(award.rank_price)),
                )
                hour.capability_php, hour.performance_php = (
                    php(award.capability_centavos),
                    php(award.performance_centavos),
                )
                total[:] = total[0] + award.capability_centavos, total[1] + award.performance_centavos
    for result in results:
        if result.resource_name in totals:
            result.capability_php, result.performance_php = map(php, totals[result.resource_name])
