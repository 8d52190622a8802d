"""Metering points, their readings, and the daily peaks of ASCRM 4.2. One MWh in an interval is 12,000 kW."""

from datetime import date
from decimal import Decimal

import polars as pl
import pytest

from asmon_kit.errors import Refusal
from asmon_kit.market.time import INTERVAL_MS, day_end, day_start
from asmon_settlement._rules.cost_recovery import DEMAND, GENERATION, daily_peaks_kw
from asmon_settlement._rules.metering import CUSTOMER, by_customer, points_on
from asmon_settlement._rules.reserve_amounts import DECIMAL

DAY = date(2024, 9, 10)
START, END = day_start(DAY), day_end(DAY)
ENDS = [START + n * INTERVAL_MS for n in (1, 2, 3)]


def point(name, customer, kind="LOAD", host=None, grid="LUZON", start=0, end=None):
    return name, grid, customer, kind, host, start, end


def registered(*points):
    schema = dict.fromkeys(["resource_name", *CUSTOMER], pl.String) | {"start_time": pl.Int64, "end_time": pl.Int64}
    return pl.DataFrame(list(points), schema, orient="row")


def readings(**mwh):
    """Each point's readings, from the day's first interval on."""
    rows = [(name, end, Decimal(each)) for name in mwh for end, each in zip(ENDS, mwh[name], strict=False)]
    schema = {"resource_name": pl.String, "interval_end_time": pl.Int64, "metered_mwh": DECIMAL}
    return pl.DataFrame(rows, schema, orient="row")


def peaks(*points, **mwh):
    metered = by_customer(points_on(registered(*points), DAY), readings(**mwh), ENDS)
    return sorted((customer, side, grid, kw) for (grid, side, customer), kw in daily_peaks_kw(metered))


@pytest.mark.parametrize(
    ("points", "owners"),
    [
        ([point("M", "A", start=END - 1)], ["A"]),
        ([point("M", "A", start=END)], []),
        ([point("M", "A", end=START)], ["A"]),
        ([point("M", "A", end=START - 1)], []),
        ([point("M", "NEW", start=START), point("M", "OLD")], ["NEW"]),
        ([point("M", "OLD"), point("M", "NEXT", start=END)], ["OLD"]),
        ([point("M", "OLD"), point("M", "ENDED", start=1, end=2)], []),
        ([point("M", "OLD", end=END), point("M", "ENDED", start=1, end=2)], ["OLD"]),
        ([point("M", "A"), point("N", "B")], ["A", "B"]),
    ],
)
def test_a_point_belongs_to_its_latest_registration_while_that_is_in_force(points, owners):
    assert sorted(points_on(registered(*points), DAY)["customer"]) == owners


def test_having_no_metering_points_is_an_error():
    with pytest.raises(Refusal, match="no metering points"):
        points_on(None, DAY)


def test_a_customers_points_are_added_up_in_each_interval_asked_for():
    points = points_on(registered(point("M", "A"), point("N", "A"), point("O", "B")), DAY)
    metered = by_customer(points, readings(M=[-1, -2, -9], N=[-4, 1, -9], O=[-7, -8], STRAY=[-9]), ENDS[:2])
    assert sorted(metered.select("customer", "interval_end_time", "metered_mwh").rows()) == [
        ("A", ENDS[0], -5),
        ("A", ENDS[1], -1),
        ("B", ENDS[0], -7),
        ("B", ENDS[1], -8),
    ]


@pytest.mark.parametrize(
    ("sent", "meter", "time"), [(None, "M", "00:05"), (readings(M=[1, 1, 1], N=[1]), "N", "00:10")]
)
def test_a_missing_reading_is_an_error_that_names_the_first(sent, meter, time):
    points = points_on(registered(point("N", "A"), point("M", "A")), DAY)
    with pytest.raises(Refusal, match=f"meter {meter} has no reading for 2024-09-10 {time};"):
        by_customer(points, sent, ENDS[::-1])


def test_a_peak_is_taken_after_a_customers_points_are_added():
    """Alone they peak at 5 and 4 MWh. Together they draw 6, 7 and 5."""
    assert peaks(point("M", "L"), point("N", "L"), M=[-5, -3, -2], N=[-1, -4, -3]) == [("L", DEMAND, "LUZON", 84_000)]


@pytest.mark.parametrize(
    ("mwh", "drawn_kw", "injected_kw"),
    [([3, "-0.5", 2], 6000, 36_000), ([1, 2, 1], 0, 24_000), ([-1, -2, -1], 24_000, 0)],
)
def test_a_generator_has_a_peak_of_injection_and_one_of_what_it_draws(mwh, drawn_kw, injected_kw):
    assert peaks(point("M", "G", "GENERATOR"), M=mwh) == [
        ("G", DEMAND, "LUZON", drawn_kw),
        ("G", GENERATION, "LUZON", injected_kw),
    ]


@pytest.mark.parametrize(
    ("host", "embedded", "kw"),
    [
        # The system's load is 10, 11 and 9: neither the host's own peak nor the generator's.
        ([-9, -8, -4], [1, 3, 5], 36_000),
        # It is 10 throughout, and the first interval counts.
        ([-8, -9, -7], [2, 1, 3], 24_000),
        ([-9, -8, -7], [1, 2, 3], 12_000),
        ([-7, -9, -8], [3, 1, 2], 36_000),
        ([-1, -9, -1], [2, -1, 2], 0),
    ],
)
def test_an_embedded_generator_pays_on_what_it_gave_when_its_hosts_system_peaked(host, embedded, kw):
    found = peaks(point("M", "HOST"), point("N", "E", "EMBEDDED", "HOST"), M=host, N=embedded)
    assert found == [("E", GENERATION, "LUZON", kw), ("HOST", DEMAND, "LUZON", 108_000)]


def test_a_hosts_system_is_its_own_load_and_embedded_generators_in_one_grid():
    """The system's load is 7, 8 and 5. Any of the other points would move its peak to the last interval."""
    found = peaks(
        point("M", "HOST"),
        point("N", "E", "EMBEDDED", "HOST"),
        point("O", "F", "EMBEDDED", "HOST"),
        point("P", "HOST", grid="VISAYAS"),
        point("Q", "HOST", "GENERATOR"),
        point("R", "OTHER"),
        point("S", "X", "EMBEDDED", "OTHER"),
        **{"M": [-3, -3, -3], "N": [3, 1, 2], "O": [1, 4, 0]},
        **{"P": [0, 0, -9], "Q": [0, 0, -9], "R": [0, 0, -9], "S": [0, 0, 9]},
    )
    embedded = {customer: kw for customer, _, _, kw in found if customer in ("E", "F", "X")}
    assert embedded == {"E": 12_000, "F": 48_000, "X": 108_000}


def test_an_embedded_generator_whose_host_is_not_metered_is_an_error():
    with pytest.raises(Refusal, match="HOST has no metering point in LUZON"):
        peaks(point("N", "E", "EMBEDDED", "HOST"), N=[1, 1, 1])
