"""A made-up month with a chosen share of findings, which come in spells. It has next to no telemetry.

Of every 20 plants, 18 hold dispatchable reserve, and are online uncalled in their spells. The other two hold
contingency reserve. In its spells one is on manual control, which is a review. The other is logged as offline while its
meter reads power, which is a breach in doubt. Outside their spells, those two lack the data for a verdict.
"""

from pathlib import Path

import numpy as np
import polars as pl

from asmon_cli._demo.simulator import Market, Plant
from asmon_cli._demo.writing import write_files
from asmon_kit.data.series import Bools
from asmon_kit.market.time import INTERVAL_MS, INTERVALS_PER_DAY, SECOND_MS, day_start
from asmon_kit.market.vocabulary import GRIDS
from benchmarks.market import PERIOD

_PLANTS_OF_A_PROVIDER = 10
_REVIEWED, _DOUBTED = 0, 1
_METER_EVERY_MS = 5 * SECOND_MS


def _spells(random: np.random.Generator, count: int, share: float, spell: float) -> Bools:
    """Return for each interval whether it is a finding. Spells, and the gaps between them, have random lengths."""
    lengths = np.column_stack(
        [random.geometric(min(share / (spell * (1 - share)), 1), count), random.geometric(1 / spell, count)]
    )
    ends = np.cumsum(lengths.ravel())
    return np.asarray(np.searchsorted(ends, np.arange(count), "right") % 2 == 1)


def write_month(folder: Path, resources: int, days: int, share: float, spell: float, seed: int) -> list[Path]:
    random, count = np.random.default_rng(seed), days * INTERVALS_PER_DAY
    starts = day_start(PERIOD.first_day) + np.arange(count) * INTERVAL_MS
    plants, tables = [], dict[str, list[pl.DataFrame]]({"schedules": [], "status": [], "mode": [], "output": []})
    for number in range(resources):
        kind, name, grid = number % 20, f"SIM_UNIT_{number:04}", GRIDS[number % len(GRIDS)]
        is_spinning = kind in (_REVIEWED, _DOUBTED)
        reserve_type = "CONTINGENCY" if is_spinning else "DISPATCHABLE"
        plants.append(
            Plant(
                name,
                f"SIM_PROVIDER_{number // _PLANTS_OF_A_PROVIDER:02}",
                grid,
                "HYDRO",
                100,
                reserve_type,
                20,
                deadband_hz=0.16,
            )
        )
        is_finding, whose = _spells(random, count, share, spell), {"RESOURCE_NAME": name}
        is_online = np.full(count, True) if kind == _REVIEWED else is_finding != is_spinning
        tables["status"].append(
            pl.DataFrame({"TIMESTAMP": starts, **whose, "STATUS": np.where(is_online, "ONLINE", "OFFLINE")})
        )
        is_manual = is_finding if kind == _REVIEWED else np.full(count, not is_spinning)
        tables["mode"].append(
            pl.DataFrame({"TIMESTAMP": starts, **whose, "MODE": np.where(is_manual, "MANUAL", "GCM")})
        )
        if kind == _DOUBTED:
            times = (starts[is_finding, None] + np.arange(0, INTERVAL_MS, _METER_EVERY_MS)).ravel()
            tables["output"].append(
                pl.DataFrame({"TIMESTAMP": times, **whose, "ACTUAL_MW": random.normal(60, 0.1, len(times)).round(2)})
            )
        for commodity, mw in (("Fr" if is_spinning else "Dr", 20.0), ("En", 60.0 if is_spinning else 0.0)):
            price = random.uniform(500, 5000, count).round(2)
            columns = {"REGION_NAME": grid, **whose, "COMMODITY_TYPE": commodity, "SCHED_MW": mw, "PRICE": price}
            tables["schedules"].append(pl.DataFrame({"TIME_INTERVAL": starts + INTERVAL_MS, **columns}))
    whole = {"certification": Market(plants).certification(PERIOD.first_day)} | {
        name: pl.concat(own) for name, own in tables.items()
    }
    log_columns = ["UNIT", "INSTRUCTION", "INSTRUCTION_TIME", "MW_FROM", "MW_TO", "CATEGORY", "REMARKS"]
    whole |= {f"DIR_{grid.lower()}": pl.DataFrame(schema=dict.fromkeys(log_columns, pl.String)) for grid in GRIDS}
    return write_files(whole, folder, PERIOD.first_day, PERIOD.days[days - 1])
