"""Made-up plants, sound and faulty, on a restless grid. The same seed gives the same day."""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from asmon_kit.data.series import Floats, Ints
from asmon_kit.market.time import HOUR_MS, INTERVAL_MS, MINUTE_MS, SECOND_MS, day_start

NOMINAL_HZ = 60
SETPOINT_EVERY_MS = 4 * SECOND_MS
_COMMODITIES = {"REGULATING": ("Ru", "Rd"), "CONTINGENCY": ("Fr",), "DISPATCHABLE": ("Dr",)}
_USUAL_PRICE = {"Ru": 3200, "Rd": 2400, "Fr": 1800, "Dr": 1200}
_TROUBLE = "GENERATOR PROBLEM/TROUBLE/TRIPPING"

Tables = dict[str, pl.DataFrame]


@dataclass(frozen=True)
class Plant:
    name: str
    provider: str
    grid: str
    technology: str
    rated_mw: float
    reserve_type: str
    reserve_mw: float
    mode: str = "GCM"
    deadband_hz: float = 0.03
    droop_pct: float = 4
    fault: str = ""
    """weak, slow, stuck, gap, trips, late, no_start, ignores or early_meter."""
    fault_days: Sequence[int] = ()
    """Days of the month on which it has its fault, for one hour."""
    call_days: Sequence[int] = ()
    stop_days: Sequence[int] = ()
    """Days on which the SO orders it off for half an hour, and it obeys."""

    @property
    def base_mw(self) -> float:
        return 0 if self.reserve_type == "DISPATCHABLE" else round(self.rated_mw * 0.6)


def _smooth(values: Floats, samples: float) -> Floats:
    """Return the values after a first-order lag."""
    kernel = np.exp(-np.arange(int(samples * 6) + 1) / samples)
    return np.convolve(values, kernel / kernel.sum())[: len(values)]


def _delayed(values: Floats, samples: int) -> Floats:
    return np.concatenate([np.full(samples, values[0]), values[: len(values) - samples]])


def _wander(random: np.random.Generator, count: int, samples: float) -> Floats:
    """Return noise with a standard deviation of about 1 that changes over this many samples."""
    return _smooth(random.standard_normal(count) * np.sqrt(2 * samples), samples)


@dataclass(frozen=True)
class Market:
    plants: Sequence[Plant]
    first_hour: int = 0
    hours: int = 24
    sample_ms: int = SECOND_MS
    seed: int = 1

    @property
    def grids(self) -> list[str]:
        return sorted({plant.grid for plant in self.plants})

    def random(self, day: date, name: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, day.toordinal(), zlib.crc32(name.encode())])

    def certification(self, since: date) -> pl.DataFrame:
        return pl.DataFrame(
            {
                "RESOURCE_NAME": plant.name,
                "PARTICIPANT": plant.provider,
                "GRID": plant.grid,
                "TECHNOLOGY": plant.technology,
                "RATED_MW": plant.rated_mw,
                "RESERVE_TYPE": plant.reserve_type,
                "CERTIFIED_MW": plant.reserve_mw,
                "DEADBAND_HZ": float(plant.deadband_hz),
                "DROOP_PCT": float(plant.droop_pct),
                "EFFECTIVE_FROM": since,
            }
            for plant in self.plants
        )

    def start_ms(self, day: date) -> int:
        return day_start(day) + self.first_hour * HOUR_MS

    def interval_ends(self, day: date) -> Ints:
        return self.start_ms(day) + np.arange(INTERVAL_MS, self.hours * HOUR_MS + 1, INTERVAL_MS)

    def day(self, day: date) -> Tables:
        """Return each dataset's rows under the columns of its file, with times as Unix milliseconds."""
        margin_ms = MINUTE_MS * (self.hours < 24)
        time_ms = self.start_ms(day) + np.arange(-margin_ms, self.hours * HOUR_MS + margin_ms, self.sample_ms)
        frequency = {grid: self._frequency(day, grid, time_ms) for grid in self.grids}
        parts = defaultdict(list)
        for grid, hz in frequency.items():
            parts["frequency"].append(pl.DataFrame({"TIMESTAMP": time_ms, "GRID": grid, "FREQUENCY_HZ": hz}))
        for plant in self.plants:
            for dataset, rows in _PlantDay(self, plant, day, time_ms).simulate(frequency[plant.grid]):
                parts[dataset].append(rows)
        return {dataset: pl.concat(frames) for dataset, frames in parts.items()}

    def _frequency(self, day: date, grid: str, time_ms: Ints) -> Floats:
        """Return small swings all day and, about every two hours, the dip of a large unit's trip."""
        random, per_second = self.random(day, grid), SECOND_MS / self.sample_ms
        trips = (random.random(len(time_ms)) < self.sample_ms / (2 * HOUR_MS)).astype(np.float64)
        dips = _smooth(_smooth(trips, 25 * per_second), 3 * per_second) * 25 * per_second
        swings = _smooth(_wander(random, len(time_ms), 25 * per_second), 3 * per_second)
        return np.round(NOMINAL_HZ + 0.04 * swings - 0.5 * dips, 3)


class _PlantDay:
    def __init__(self, market: Market, plant: Plant, day: date, time_ms: Ints) -> None:
        self.market, self.plant, self.day, self.time_ms = market, plant, day, time_ms
        self.random = market.random(day, plant.name)
        self.fault = plant.fault if day.day in plant.fault_days else ""
        self.trouble_ms = (
            market.start_ms(day) + int(self.random.integers(market.hours > 2, max(market.hours - 1, 1))) * HOUR_MS
        )
        self.is_faulty = (time_ms >= self.trouble_ms) & (time_ms < self.trouble_ms + HOUR_MS)
        self.statuses = [(int(time_ms[0]), "OFFLINE" if plant.reserve_type == "DISPATCHABLE" else "ONLINE")]
        self.instructions: list[tuple[str, int, float, float, str, str]] = []

    def simulate(self, frequency_hz: Floats) -> Iterator[tuple[str, pl.DataFrame]]:
        plant, time_ms = self.plant, self.time_ms
        if plant.reserve_type == "DISPATCHABLE":
            output_mw = self._answer_call()
        elif plant.mode == "AGC":
            stride = SETPOINT_EVERY_MS // self.market.sample_ms
            swing = np.clip(_smooth(_wander(self.random, len(time_ms[::stride]), 20), 4) / 2, -1, 1)
            setpoint_mw = np.round(plant.base_mw + plant.reserve_mw * swing, 1)
            yield "setpoints", self._rows(TIMESTAMP=time_ms[::stride], DESIRED_MW=setpoint_mw)
            output_mw = self._follow(np.repeat(setpoint_mw, stride)[: len(time_ms)])
        else:
            output_mw = self._govern(frequency_hz)
        if self.fault == "ignores":
            self._instruct()
        if self.fault == "early_meter":
            output_mw = np.where(self.is_faulty, _delayed(output_mw[::-1], self._samples(12))[::-1], output_mw)
        is_ordered_off = self.day.day in plant.stop_days
        if is_ordered_off:
            self._order_off()
        if self.fault == "trips" or is_ordered_off:
            off_ms, on_ms = self.trouble_ms + 22 * MINUTE_MS, self.trouble_ms + 48 * MINUTE_MS
            self.statuses += [(off_ms, "OFFLINE"), (on_ms, "ONLINE")]
            output_mw = np.where((time_ms >= off_ms) & (time_ms < on_ms), 0, output_mw)
        output_mw = np.round(output_mw + (output_mw != 0) * self.random.normal(0, 0.015, len(time_ms)), 3)
        quality = pl.Series(["GOOD", "BAD"]).gather((self.is_faulty & (self.fault == "gap")).astype(np.uint32))
        yield "output", self._rows(TIMESTAMP=time_ms, ACTUAL_MW=output_mw, QUALITY=quality)
        yield (
            "status",
            self._rows(TIMESTAMP=[time for time, _ in self.statuses], STATUS=[status for _, status in self.statuses]),
        )
        yield (
            "mode",
            self._rows(TIMESTAMP=time_ms[:1], MODE=["MANUAL" if plant.reserve_type == "DISPATCHABLE" else plant.mode]),
        )
        yield from (("schedules", self._schedule(commodity)) for commodity in (*_COMMODITIES[plant.reserve_type], "En"))
        columns = {
            "INSTRUCTION": str,
            "INSTRUCTION_TIME": int,
            "MW_FROM": float,
            "MW_TO": float,
            "CATEGORY": str,
            "REMARKS": str,
        }
        instructions = pl.DataFrame(self.instructions, columns, orient="row")
        yield f"DIR_{plant.grid.lower()}", instructions.select(pl.lit(plant.name).alias("UNIT"), pl.all())

    def _rows(self, **columns: object) -> pl.DataFrame:
        return pl.DataFrame(columns).insert_column(1, pl.lit(self.plant.name).alias("RESOURCE_NAME"))

    def _samples(self, seconds: float) -> int:
        return round(seconds * SECOND_MS / self.market.sample_ms)

    def _govern(self, frequency_hz: Floats) -> Floats:
        plant, error_hz = self.plant, NOMINAL_HZ - frequency_hz
        asked_mw = (
            plant.rated_mw
            / (plant.droop_pct / 100 * NOMINAL_HZ)
            * (error_hz - np.clip(error_hz, -plant.deadband_hz, plant.deadband_hz))
        )
        faulty_mw = {"weak": 0.45 * asked_mw, "slow": _delayed(asked_mw, self._samples(14))}.get(self.fault, asked_mw)
        return plant.base_mw + 1.05 * _delayed(np.where(self.is_faulty, faulty_mw, asked_mw), 1)

    def _follow(self, setpoint_mw: Floats) -> Floats:
        is_stuck = self.is_faulty & (self.fault == "stuck")
        return _delayed(np.where(is_stuck, self.plant.base_mw, setpoint_mw), self._samples(4))

    def _instruct(self) -> None:
        """Call on the plant's reserve, and release it 48 minutes later."""
        base_mw, call_ms = self.plant.base_mw, self.trouble_ms + 3 * MINUTE_MS
        target_mw = base_mw + self.plant.reserve_mw
        self.instructions += [
            ("RAISE LOAD", call_ms, base_mw, target_mw, f"{self.plant.reserve_type} RESERVE", "A large unit tripped"),
            ("FOLLOW RTD", call_ms + 48 * MINUTE_MS, target_mw, base_mw, "RTD", ""),
        ]

    def _order_off(self) -> None:
        base_mw, stop_ms = self.plant.base_mw, self.trouble_ms + 19 * MINUTE_MS
        self.instructions += [
            ("ADVISE TO SHUTDOWN", stop_ms, base_mw, 0, "SECURITY - LOWER", "A line is overloaded"),
            ("SHUTDOWN", stop_ms + 3 * MINUTE_MS, base_mw, 0, "GENERATOR SHUTDOWN", ""),
            ("FOLLOW RTD", stop_ms + 21 * MINUTE_MS, 0, base_mw, "RTD", ""),
        ]

    def _answer_call(self) -> Floats:
        if not (self.fault or self.day.day in self.plant.call_days):
            return np.zeros(len(self.time_ms))
        target_mw, call_ms = self.plant.reserve_mw, self.trouble_ms + 3 * MINUTE_MS
        self.instructions.append(
            ("ADVISE TO CUT-IN", call_ms, 0, target_mw, "DISPATCHABLE RESERVE", "Replenish contingency reserve")
        )
        if self.fault == "no_start":
            self.instructions.append(
                ("UNABLE TO CUT IN", call_ms + 21 * MINUTE_MS, 0, 0, _TROUBLE, "Starting air failure")
            )
            return np.zeros(len(self.time_ms))
        sync_ms, close_ms = call_ms + (23 if self.fault == "late" else 9) * MINUTE_MS, call_ms + 50 * MINUTE_MS
        stop_ms = close_ms + MINUTE_MS
        self.instructions += [
            ("ONLINE AS DR", sync_ms, 0, 1, "DISPATCHABLE RESERVE", ""),
            ("ADVISE TO CUT-OUT", close_ms, target_mw, 0, "DISPATCHABLE RESERVE", "Reserve restored"),
        ]
        self.statuses += [(sync_ms, "ONLINE"), (stop_ms, "OFFLINE")]
        return np.asarray(
            np.interp(self.time_ms, [sync_ms, sync_ms + 6 * MINUTE_MS, close_ms, stop_ms], [0, target_mw, target_mw, 0])
        )

    def _schedule(self, commodity: str) -> pl.DataFrame:
        ends, plant = self.market.interval_ends(self.day), self.plant
        swing = np.exp(0.25 * self.market.random(self.day, plant.grid + commodity).standard_normal(len(ends)))
        return pl.DataFrame(
            {
                "TIME_INTERVAL": ends,
                "REGION_NAME": plant.grid,
                "RESOURCE_NAME": plant.name,
                "COMMODITY_TYPE": commodity,
                "SCHED_MW": float(plant.base_mw if commodity == "En" else plant.reserve_mw),
                "PRICE": np.round(_USUAL_PRICE.get(commodity, 5000) * swing, 2),
            }
        )
