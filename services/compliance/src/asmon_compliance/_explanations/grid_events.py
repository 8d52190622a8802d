"""A period's furthest departures from nominal frequency, and how each governor answered them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl
from sqlmodel import Session, col

from asmon.compliance.v1 import overview_pb2 as pb
from asmon_compliance._inputs.sources import decode
from asmon_compliance._platform import Platform
from asmon_compliance._rules.spinning.governor import find_excursions
from asmon_compliance._runs import results
from asmon_compliance._runs.results import results_of
from asmon_compliance._runs.runs import editions_of
from asmon_compliance._tables import GridEventsRow, ResultRow, RunRow
from asmon_kit.data.stored_data import StoredData
from asmon_kit.market.time import day_of, day_start, interval_end
from asmon_kit.market.vocabulary import GRIDS
from asmon_kit.messages.wire import GRID, Key, timestamp

_LISTED = 20
_FIGURES = ("expected_mw", "actual_mw", "accuracy_pct", "response_time_s")


class _Departure(NamedTuple):
    depth_hz: float
    grid: str
    extreme_ms: int
    extreme_hz: float


def _departures(platform: Platform, run: RunRow, grid: str) -> Iterator[_Departure]:
    nominal_hz = editions_of(run).on(run.last_day).rules.nominal_hz
    blocks = StoredData(platform.data, run.revision).blocks("FREQUENCY", run.first_day, run.last_day, [grid])
    frequency = decode(blocks[grid])
    frequency = frequency[frequency.time_ms >= day_start(run.first_day)]
    extremes = find_excursions(frequency, 0, nominal_hz).extreme
    depth_hz = np.abs(frequency.values[extremes] - nominal_hz)
    for place in np.argsort(-depth_hz, kind="stable")[:_LISTED]:
        at = extremes[place]
        yield _Departure(float(depth_hz[place]), grid, int(frequency.time_ms[at]), float(frequency.values[at]))


def _responses(session: Session, run: RunRow, departure: _Departure) -> Iterator[pb.GridEvent.Response]:
    on_the_grid = results_of(run.number, day=day_of(departure.extreme_ms)).where(col(ResultRow.grid) == departure.grid)
    for result, events in results.events_of(session, session.exec(on_the_grid).all()):
        for event in events.filter(pl.col("extreme_ms") == departure.extreme_ms).iter_rows(named=True):
            key = Key(result.resource_name, event["reserve_type"], interval_end(departure.extreme_ms))
            figures = {name: event[name] for name in _FIGURES}
            yield pb.GridEvent.Response(key=key.message(), provider=result.provider, **figures)


def worst_events(platform: Platform, session: Session, run: RunRow) -> list[pb.GridEvent]:
    if (stored := session.get(GridEventsRow, run.billing_period)) and stored.run_number == run.number:
        return list(pb.ListGridEventsResponse.FromString(stored.content).grid_events)
    departures = [each for grid in GRIDS for each in _departures(platform, run, grid)]
    return [
        pb.GridEvent(
            grid=GRID.number(each.grid),
            extreme_time=timestamp(each.extreme_ms),
            extreme_hz=each.extreme_hz,
            responses=sorted(_responses(session, run, each), key=lambda response: response.accuracy_pct),
        )
        for each in sorted(departures, key=lambda each: -each.depth_hz)[:_LISTED]
    ]


def store_worst_events(platform: Platform, run: RunRow) -> None:
    with platform.database.read() as session:
        content = pb.ListGridEventsResponse(grid_events=worst_events(platform, session, run)).SerializeToString()
    with platform.database.write() as session:
        if not (stored := session.get(GridEventsRow, run.billing_period)) or stored.run_number < run.number:
            session.merge(GridEventsRow(billing_period=run.billing_period, run_number=run.number, content=content))
