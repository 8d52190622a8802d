"""The Ancillary Services Cost Recovery Mechanism (ASCRM section 4)."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from asmon_kit.errors import missing_input
from asmon_kit.market.money import grouped, php, share_out
from asmon_kit.market.time import INTERVALS_PER_HOUR
from asmon_kit.market.vocabulary import spoken

GENERATION, DEMAND = "GENERATION", "DEMAND"
KW_PER_MWH = 1000 * INTERVALS_PER_HOUR
"""The mean power of an interval in which one MWh flows."""

SERVICE_OF = {"FR": "PRIMARY_RAISE", "RU": "SECONDARY_RAISE", "RD": "SECONDARY_LOWER", "DR": "TERTIARY"}
PAYERS = {
    "PRIMARY": [GENERATION],
    "PRIMARY_RAISE": [GENERATION],
    "PRIMARY_LOWER": [DEMAND],
    "SECONDARY": [GENERATION, DEMAND],
    "SECONDARY_RAISE": [GENERATION],
    "SECONDARY_LOWER": [DEMAND],
    "TERTIARY": [GENERATION, DEMAND],
    "REACTIVE_POWER": [DEMAND],
    "BLACK_START": [GENERATION, DEMAND],
}
"""4.1. Embedded generators pay as generators, and a grid generator pays on what it draws as a load does."""

Determinants = Mapping[tuple[str, str, str], Decimal]
"""kW-days by grid, side and customer."""


def daily_peaks_kw(metered: pl.DataFrame) -> Iterator[tuple[tuple[str, str, str], Decimal]]:
    """Return the daily peaks of 4.2, from one day of each customer's summed points.

    What a customer's generators draw adds to what its loads draw at the same time. What they give offsets none of it.

    An embedded generator's is its injection when its host's whole system peaks, which is the host's draw from the
    grid plus what its embedded generators give.
    """
    mwh, kind = pl.col("metered_mwh"), pl.col("customer_type")
    injection = metered.filter(kind == "GENERATOR").group_by("grid", "customer").agg(mwh.max())
    drawing = metered.filter(kind != "EMBEDDED").with_columns(pl.when(mwh < 0).then(-mwh).otherwise(0))
    drawn_at_once = drawing.group_by("grid", "customer", "interval_end_time").agg(mwh.sum())
    demand = drawn_at_once.group_by("grid", "customer").agg(mwh.max())
    for side, peaks in ((GENERATION, injection), (DEMAND, demand)):
        for grid, customer, peak in peaks.iter_rows():
            yield (grid, side, customer), max(peak, Decimal(0)) * KW_PER_MWH
    for (grid, host), embedded in metered.filter(kind == "EMBEDDED").group_by("grid", "host"):
        drawn = metered.filter(grid=grid, customer=host, customer_type="LOAD").with_columns(-mwh)
        if drawn.is_empty():
            raise missing_input(f"The host load {host} has no metering point in {grid}")
        system = pl.concat([drawn, embedded]).group_by("interval_end_time").agg(mwh.sum())
        peak_ms = system.sort("metered_mwh", "interval_end_time", descending=[True, False])["interval_end_time"][0]
        for customer, injected in embedded.filter(interval_end_time=peak_ms).select("customer", mwh).iter_rows():
            yield (grid, GENERATION, customer), max(injected, Decimal(0)) * KW_PER_MWH


def billed_as(service: str, is_split: bool) -> str:
    if is_split and service in ("PRIMARY", "SECONDARY"):
        raise missing_input(
            f"To split {service}, the SO must give its contract costs as {service}_RAISE and {service}_LOWER"
        )
    return service if is_split else service.removesuffix("_RAISE").removesuffix("_LOWER")


def shown_as(service: str, is_split: bool) -> str:
    """Return the service under which a billing sums up the correction of a period that was split otherwise."""
    if not is_split:
        return billed_as(service, is_split=False)
    # The same customers pay both, which is not so of secondary reserve.
    return "PRIMARY_RAISE" if service == "PRIMARY" else service


@dataclass(frozen=True)
class Charge:
    customer: str
    determinant_kw_day: Decimal
    centavos: int


def payers_of(grid: str, service: str, determinants: Determinants) -> dict[str, Decimal]:
    """Return the kW-days of each customer that pays for a service in a grid."""
    payers: dict[str, Decimal] = defaultdict(Decimal)
    for (own_grid, side, customer), kw_days in sorted(determinants.items()):
        if own_grid == grid and side in PAYERS[service] and kw_days:
            payers[customer] += kw_days
    return dict(payers)


def charges(grid: str, service: str, cost_centavos: int, determinants: Determinants) -> list[Charge]:
    """4.3: the rate is the cost over the payers' determinants, and each pays the rate on its own.

    >>> known = {("LUZON", GENERATION, "G"): Decimal(300), ("LUZON", DEMAND, "L"): Decimal(100)}
    >>> [(charge.customer, charge.centavos) for charge in charges("LUZON", "TERTIARY", 1001, known)]
    [('G', 751), ('L', 250)]
    """
    payers = payers_of(grid, service, determinants)
    if cost_centavos and not payers:
        cost = f"The {spoken(service)} service in {grid.title()} cost PHP {grouped(php(cost_centavos))}"
        raise missing_input(f"{cost}, and no metered customer pays for it")
    shares = share_out(cost_centavos, payers)
    return [Charge(customer, payers[customer], shares[customer]) for customer in sorted(payers)]
