"""Finds where two members of an archive, or two files of a batch, give different values for one thing."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import polars as pl

from asmon_ingest._datasets.layouts import LAYOUTS
from asmon_ingest._datasets.parts import Part, PartBlock, Touch
from asmon_ingest._datasets.problems import Problems
from asmon_kit.data.frames import from_parquet
from asmon_kit.data.series import Block
from asmon_kit.market.time import stamp

_MEMBER = "member"


def _rows(dataset: str, content: bytes) -> pl.DataFrame:
    if not LAYOUTS[dataset].is_series:
        return from_parquet(content)
    good = Block.decode(content).good()
    return pl.DataFrame({"time": good.time_ms, "value": good.values})


class Clash(NamedTuple):
    earlier: Part
    later: Part
    what: str


def _spans_meet(touches: Sequence[Touch]) -> bool:
    """Pieces that follow one another need not be decoded."""
    in_order = sorted(touches, key=lambda touch: touch.first_ms)
    return any(before.last_ms >= after.first_ms for before, after in pairwise(in_order))


def clashes(parts: Sequence[Part]) -> Iterator[Clash]:
    """Yield the first clash of each name and day."""
    shared: dict[tuple[str, str, date], list[tuple[int, PartBlock]]] = defaultdict(list)
    touches: dict[tuple[str, str, date], list[Touch]] = defaultdict(list)
    for number, part in enumerate(parts):
        for block in part.blocks:
            shared[part.dataset, block.name, block.day].append((number, block))
        for touch in part.touches:
            touches[part.dataset, touch.name, touch.day].append(touch)
    for (dataset, name, day), members in shared.items():
        is_series = LAYOUTS[dataset].is_series
        key = ("time",) if is_series else LAYOUTS[dataset].key
        if len(members) < 2 or not key or (is_series and not _spans_meet(touches[dataset, name, day])):
            continue
        rows = pl.concat(
            (_rows(dataset, block.content).with_columns(pl.lit(number).alias(_MEMBER)) for number, block in members),
            how="diagonal",
        )
        rows = rows.unique(pl.exclude(_MEMBER), keep="first", maintain_order=True)
        if len(clashing := rows.filter(pl.struct(key).is_duplicated())):
            first, second = clashing.sort(key, maintain_order=True).head(2).to_dicts()
            what = [stamp(first[field]) if field.endswith("time") else str(first[field]) for field in key]
            yield Clash(parts[first[_MEMBER]], parts[second[_MEMBER]], " ".join([name, *what]).strip())


def check_overlaps(parts: Sequence[Part], problems: Problems) -> None:
    """Refuse an archive or a workbook whose members clash. Neither is the later revision."""
    if clash := next(clashes(parts), None):
        problems.file_name = clash.later.file_name
        problems.error(f"it and {clash.earlier.file_name} give two values for {clash.what}")
