"""Lays out a small plot of checked telemetry beside its schedules. A template draws it as SVG."""

from dataclasses import dataclass
from typing import NamedTuple

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_kit.market.time import INTERVAL_MS, stamp

WIDTH, HEIGHT, LEFT, TOP, BOTTOM = 640, 150, 64, 8, 126
_GAP_IN_STEPS = 5
"""The line is broken where the next stretch is this many usual steps away."""


class Label(NamedTuple):
    place: float
    text: str


@dataclass(frozen=True)
class SamplePlot:
    name: str
    samples: str
    energy: str
    """Both are SVG paths."""
    reserves: list[tuple[float, float]]
    """The left edge and the width of each stretch with a reserve schedule."""
    times: list[Label]
    values: list[Label]


def laid_out(plot: pb.Plot, shows_energy: bool) -> SamplePlot:
    times = [each.time_unix_ms for each in plot.stretches]
    edges = [time for each in plot.schedules for time in (each.start_unix_ms, each.end_unix_ms)]
    first_ms = min(times[:1] + edges)
    last_ms = max([*times[-1:], *edges, first_ms + INTERVAL_MS])
    energy = [each for each in plot.schedules if shows_energy and each.HasField("energy_mw")]
    values = [value for each in plot.stretches for value in (each.least, each.greatest)] + [
        each.energy_mw for each in energy
    ]
    least, most = min(values), max(values)

    def x(time_ms: int) -> float:
        return round(LEFT + (WIDTH - LEFT - 4) * (time_ms - first_ms) / (last_ms - first_ms), 1)

    def y(value: float) -> float:
        return round(BOTTOM - 6 - (BOTTOM - TOP - 12) * ((value - least) / (most - least) if most > least else 0.5), 1)

    steps = [after - before for before, after in zip([times[0], *times], times, strict=False)]
    longest_ms = sorted(steps)[len(steps) // 2] * _GAP_IN_STEPS
    samples = (
        f"{'L' if 0 < step <= longest_ms else 'M'}{x(each.time_unix_ms)} {y(each.least)}V{y(each.greatest)}"
        for step, each in zip(steps, plot.stretches, strict=True)
    )
    return SamplePlot(
        plot.name,
        "".join(samples),
        "".join(f"M{x(each.start_unix_ms)} {y(each.energy_mw)}H{x(each.end_unix_ms)}" for each in energy),
        [
            (x(each.start_unix_ms), max(round(x(each.end_unix_ms) - x(each.start_unix_ms), 1), 1))
            for each in plot.schedules
            if each.has_reserve
        ],
        [Label(x(time_ms), stamp(time_ms)[:16]) for time_ms in (first_ms, (first_ms + last_ms) // 2, last_ms)],
        [Label(y(value), f"{value:,.5g}") for value in sorted({least, most})],
    )
