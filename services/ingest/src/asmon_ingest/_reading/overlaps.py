"""Refuses an archive or workbook whose members give two values for one thing. Neither is the later revision."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date

import polars as pl

from asmon_ingest._datasets.layouts import LAYOUTS
from asmon_ingest._datasets.parts import Part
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


def check_overlaps(parts: Sequence[Part], problems: Problems) -> None:
    shared: dict[tuple[str, str, date], list[tuple[str, bytes]]] = defaultdict(list)
    for part in parts:
        for block in part.blocks:
            shared[part.dataset, block.name, block.day].append((part.file_name, block.content))
    for (dataset, name, _), members in shared.items():
        key = ("time",) if LAYOUTS[dataset].is_series else LAYOUTS[dataset].key
        if len(members) < 2 or not key:
            continue
        rows = pl.concat(
            (_rows(dataset, content).with_columns(pl.lit(member).alias(_MEMBER)) for member, content in members),
            how="diagonal",
        )
        rows = rows.unique(pl.exclude(_MEMBER), keep="first", maintain_order=True)
        clashing = rows.filter(pl.struct(key).is_duplicated())
        if len(clashing):
            first, second = clashing.sort(key, maintain_order=True).head(2).to_dicts()
            what = [stamp(first[field]) if field.endswith("time") else str(first[field]) for field in key]
            problems.file_name = second[_MEMBER]
            problems.error(f"it and {first[_MEMBER]} give two values for {' '.join([name, *what]).strip()}")
            return
