"""Tables as bytes.

Parquet holds whole days of rows, and all that is exported. Arrow streams hold what comes in many small pieces, such as
a resource's day of samples or verdicts: polars spends a millisecond on any Parquet file, and 0.02 ms on a stream.
"""

import io
from collections.abc import Sequence

import polars as pl


def to_parquet(frame: pl.DataFrame) -> bytes:
    out = io.BytesIO()
    frame.write_parquet(out, compression="zstd", compression_level=1, statistics=False)
    return out.getvalue()


def from_parquet(content: bytes, columns: Sequence[str] | None = None) -> pl.DataFrame:
    table = pl.scan_parquet(content)
    return (table.select(columns) if columns else table).collect(engine="in-memory")


def to_arrow(frame: pl.DataFrame) -> bytes:
    return frame.write_ipc_stream(None, compression="zstd").getvalue()


def from_arrow(content: bytes) -> pl.DataFrame:
    return pl.read_ipc_stream(content)
