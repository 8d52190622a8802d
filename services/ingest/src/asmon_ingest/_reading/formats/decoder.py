"""Decodes a Parquet file, a workbook or a recording, as a process of its own with limited memory.

A few kilobytes of one can decode to gigabytes inside the library, before any check of ours could see it, and a
library that runs out of memory aborts its process. It writes frames to standard output: a line of JSON, and then the
bytes of an Arrow stream where that line gives a size.
"""

import json
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from asmon_ingest._reading.formats.sheets import Unreadable

_CELLS_AT_ONCE = 2_000_000
_BYTES_AT_ONCE = 16 << 20
_OWN_NEEDS_BYTES = 384 << 20
"""What Python and the libraries reserve with nothing decoded."""


def _send(rows: pl.DataFrame | None = None, **facts: Any) -> None:
    content = b"" if rows is None else rows.write_ipc_stream(None).getvalue()
    sys.stdout.buffer.write(json.dumps(facts | {"size": len(content)}).encode() + b"\n")
    sys.stdout.buffer.write(content)
    sys.stdout.buffer.flush()


def _row_sizes(rows: pl.DataFrame) -> pl.Series:
    """Return the rows' sizes as text. Rows that share one stored text each count it."""
    texts = (
        pl.col(name).str.len_bytes().fill_null(0).cast(pl.Int64)
        for name, kind in rows.schema.items()
        if kind == pl.String
    )
    return rows.select(pl.sum_horizontal(pl.repeat(16 * rows.width, pl.len(), dtype=pl.Int64), *texts)).to_series()


def _plain(column: pl.Series) -> pl.Series:
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration):
        return pl.repeat(f"<{column.dtype}, 1 value>"[:100], len(column), eager=True)
    return column.cast(pl.String) if column.dtype in (pl.Categorical, pl.Enum) else column


def _send_rows(rows: pl.DataFrame, **facts: Any) -> None:
    """Send the rows in batches of a bounded size, after a frame that says how large all of them are."""
    sizes = _row_sizes(rows)
    _send(None, coming_bytes=int(sizes.sum()), **facts)
    start = 0
    for count in (sizes.cum_sum() // _BYTES_AT_ONCE).rle().struct.field("len"):
        _send(rows.slice(start, count), sheet=facts.get("sheet"))
        start += count


def _parquet_batches(path: Path) -> Iterator[pl.DataFrame]:
    rows = pl.scan_parquet(path, glob=False)
    names, count = rows.collect_schema().names(), rows.select(pl.len()).collect().item()
    _send(None, names=[name[:1000] for name in names], row_count=count)
    step = max(_CELLS_AT_ONCE // max(len(names), 1), 1)
    for start in range(0, count, step):
        batch = rows.slice(start, step).collect()
        yield pl.DataFrame([_plain(column).alias(str(n)) for n, column in enumerate(batch.iter_columns())])


def _decode(kind: str, path: Path, limits: Mapping[str, int]) -> None:
    if kind == "parquet":
        for batch in _parquet_batches(path):
            _send_rows(batch)
    elif kind == "recording":
        from asmon_ingest._reading.formats.recordings import recording_in

        facts, samples = recording_in(path)
        _send_rows(samples, **facts)
    else:
        from asmon_ingest._reading.formats.workbooks import sheets_in

        for facts, cells in sheets_in(path, limits):
            _send(None, **facts) if cells is None else _send_rows(cells, **facts)


def main() -> None:
    kind, path, limits = sys.argv[1], Path(sys.argv[2]), json.loads(sys.argv[3])
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (limits["memory_bytes"] + _OWN_NEEDS_BYTES,) * 2)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    try:
        _decode(kind, path, limits)
    except Unreadable as refusal:
        _send(None, refusal=str(refusal))
    except MemoryError:
        sys.exit(1)
    except (Exception, pl.exceptions.PanicException) as error:
        _send(None, damage=str(error)[:1000] or type(error).__name__)
    _send(None, is_done=True)


if __name__ == "__main__":
    main()
