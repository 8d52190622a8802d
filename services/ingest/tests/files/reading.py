"""Reads bytes as ingest does."""

import tempfile
from pathlib import Path

import polars as pl

from asmon_ingest._datasets.limits import Limits
from asmon_ingest._reading.columns.options import ReadOptions
from asmon_ingest._reading.files import read_file
from asmon_ingest._reading.formats.spool import Spool
from asmon_kit.data.series import Block
from asmon_kit.market.time import stamp


def read(content, limits=None, **options):
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch, "upload")).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_file("data.csv", Spool(path), Path(scratch), ReadOptions(**options), Limits(**limits or {}))


def parts(content, **options):
    found, problems = read(content, **options)
    assert not problems.errors
    return found


def samples(content, **options):
    """The name, time and value of each good sample."""
    goods = [
        (block.name, Block.decode(block.content).good()) for part in parts(content, **options) for block in part.blocks
    ]
    return [
        (name, stamp(time), value)
        for name, good in goods
        for time, value in zip(good.time_ms, good.values.tolist(), strict=True)
    ]


def table(content, **options):
    (part,) = parts(content, **options)
    return pl.concat(pl.read_parquet(block.content) for block in part.blocks)


def errors(content, **options):
    return [f"{problem.place}: {problem.cause}" for problem in read(content, **options)[1].errors]


def warnings(content, **options):
    return " | ".join(f"{problem.place}: {problem.cause}" for problem in read(content, **options)[1].warnings)
