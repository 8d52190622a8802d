"""Where two sources disagree. These are reported, and no verdict rests on them."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import polars as pl

from asmon import codes
from asmon_kit.data.series import Series
from asmon_kit.market.money import plain

_MODES = {float(number): word for word, number in codes.MODE.items()}


class Difference(NamedTuple):
    resource_name: str
    time_ms: int
    subject: str
    stated: str
    used: str


def declared_against_certified(
    declared: pl.DataFrame, certifications: pl.DataFrame, modes: Mapping[str, Series]
) -> Iterator[Difference]:
    """Hold a provider's own deadband, droop and mode (3.4.1) against the certification and the MO's mode."""
    for row in declared.iter_rows(named=True):
        name, time = row["resource_name"], row["time"]
        begun = certifications.filter((pl.col("resource_name") == name) & (pl.col("start_time") <= time))
        for certified in begun.sort("start_time").unique("reserve_type", keep="last").iter_rows(named=True):
            for setting in ("deadband_hz", "droop_pct"):
                stated, used = row[setting], certified[setting]
                if (
                    row["reserve_type"] in (None, certified["reserve_type"])
                    and None not in (stated, used)
                    and abs(stated) != abs(used)
                ):
                    yield Difference(name, time, f"{certified['reserve_type']} {setting}", f"{stated:g}", f"{used:g}")
        mode = _MODES.get(float(modes[name].at(time)))
        if row["mode"] and mode and row["mode"] != mode:
            yield Difference(name, time, "mode", row["mode"], mode)


def daass_against_bcq(daass: pl.DataFrame, bcq: pl.DataFrame) -> Iterator[Difference]:
    key = ["resource_name", "interval_end_time", "commodity"]
    both = daass.select(*key, stated="quantity_mw").join(
        bcq.select(*key, used="quantity_mw"), key, "full", coalesce=True
    )
    for name, time, commodity, *sides in both.filter(
        pl.col("stated").fill_null(0) != pl.col("used").fill_null(0)
    ).iter_rows():
        stated, used = ("" if mw is None else plain(mw) for mw in sides)
        yield Difference(name, time, f"{commodity} MW", stated, used)
