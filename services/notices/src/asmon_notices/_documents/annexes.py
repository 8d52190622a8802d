"""A document's intervals are folded into ranges for reading, and listed one by one in its annex."""

import hashlib
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import polars as pl

from asmon.notices.v1 import notices_pb2 as pb
from asmon_kit.data import breaches
from asmon_kit.data.breaches import KEY, Piece
from asmon_kit.data.spreadsheet import FORMULA, NUMBER, to_csv
from asmon_kit.market.money import php
from asmon_kit.market.time import INTERVAL_MS, iso
from asmon_kit.messages.wire import RESERVE_TYPE, timestamp

MAX_RANGES = 60
"""Ranges printed in one table. The annex always has every interval."""

ANNEX_COLUMNS = [
    "RESOURCE_NAME",
    "TIME_INTERVAL",
    "RESERVE_TYPE",
    "FINDING",
    "CLAUSES",
    "WITHHELD_PHP",
    "BCQ_MW",
    "REASON",
    "DECISION_REASON",
    "DOUBTS",
    "DOUBT_REASON",
    "PROVIDER",
]
_ALIKE_IN_A_RANGE = ["resource_name", "reserve_type", "provider", "clauses", "decision_reason", "doubt_codes"]


class AnnexPiece(NamedTuple):
    """One resource's part of a document. Both its ranges and its lines are compressed."""

    is_lifted: bool
    ranges: bytes
    """A BreachList that has nothing but ranges."""
    lines: bytes


def _written(column: pl.Series, write: Callable[[Any], str]) -> pl.Series:
    """Write each distinct value once, as most come again and again."""
    texts = {value: write(value) for value in column.drop_nulls().unique()}
    return column.replace_strict(texts, default="", return_dtype=pl.String)


def with_doubt_codes(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(doubt_codes=_written(rows["doubts"], lambda text: " ".join(breaches.doubt_codes(text))))


def ranges_of(rows: pl.DataFrame) -> Iterator[pb.BreachRange]:
    """Fold consecutive intervals that are alike. A range has the reason and the doubts of its first."""
    end, withheld = pl.col("interval_end_time"), pl.col("withheld_centavos")
    same_while_consecutive = (end - pl.int_range(pl.len()) * INTERVAL_MS).alias("offset")
    folded = rows.group_by(
        pl.struct(*_ALIKE_IN_A_RANGE, same_while_consecutive).rle_id().alias("range"), maintain_order=True
    ).agg(
        pl.col(*_ALIKE_IN_A_RANGE, "reason", "doubts").first(),
        first_ms=end.first(),
        last_ms=end.last(),
        count=pl.len(),
        centavos=pl.when(withheld.null_count() == 0).then(withheld.sum()),
    )
    for row in folded.iter_rows(named=True):
        yield pb.BreachRange(
            reserve_type=RESERVE_TYPE.number(row["reserve_type"]),
            first_interval_end_time=timestamp(row["first_ms"]),
            last_interval_end_time=timestamp(row["last_ms"]),
            interval_count=row["count"],
            clauses=row["clauses"].split(),
            withheld_php="" if row["centavos"] is None else php(row["centavos"]),
            doubts=breaches.doubt_messages(row["doubts"]),
            **{name: row[name] for name in ("resource_name", "reason", "decision_reason", "provider")},
        )


def lines_of(rows: pl.DataFrame, finding: str) -> bytes:
    """Return the annex's lines for some breaches, as `to_csv` would write them."""
    cells = rows.select(
        "resource_name",
        _written(rows["interval_end_time"], iso),
        "reserve_type",
        pl.lit(finding),
        "clauses",
        _written(rows["withheld_centavos"], php),
        "contracted_mw",
        "reason",
        "decision_reason",
        "doubt_codes",
        _written(rows["doubts"], breaches.doubt_sentences),
        "provider",
    )
    would_run = pl.all().str.contains(FORMULA) & ~pl.all().str.contains(f"^{NUMBER}$")
    as_text = pl.when(would_run).then(pl.all().str.replace("^", "'")).when(pl.all() != "").then(pl.all())
    return cells.select(as_text).write_csv(include_header=False, line_terminator="\r\n").encode()


class Annex:
    """Takes a document's intervals a piece at a time, and keeps of each only what is printed or compressed."""

    def __init__(self, content: pb.Content, listed: Sequence[Piece], lifted: Sequence[Piece]) -> None:
        """It sets the two lists of `content`, with just enough of each range for the pages."""
        self.pieces: list[AnnexPiece] = []
        self._hash = hashlib.sha256()
        if listed:
            self._add_list(content.breaches, listed, is_lifted=False)
        if lifted:
            self._add_list(content.lifted, lifted, is_lifted=True)

    @property
    def sha256(self) -> str:
        return self._hash.hexdigest() if self.pieces else ""

    def _add_list(self, printed: pb.BreachList, pieces: Sequence[Piece], is_lifted: bool) -> None:
        printed.Clear()
        centavos, is_priced = 0, True
        for piece in pieces:
            rows = with_doubt_codes(piece.rows(list(breaches.COLUMNS)).sort(KEY, maintain_order=True))
            lines = b"" if self.pieces else to_csv(ANNEX_COLUMNS, [])
            lines += lines_of(rows, "LIFTED" if is_lifted else "BREACH")
            self._hash.update(lines)
            own = pb.BreachList(ranges=ranges_of(rows))
            self.pieces.append(
                AnnexPiece(is_lifted, zlib.compress(own.SerializeToString(), 1), zlib.compress(lines, 1))
            )
            _drop_texts(own.ranges[max(MAX_RANGES - len(printed.ranges), 0) :])
            printed.MergeFromString(own.SerializeToString())
            centavos += int(rows["withheld_centavos"].sum())
            is_priced &= not rows["withheld_centavos"].has_nulls()
        printed.interval_count, printed.withheld_php = breaches.count_of(pieces), php(centavos) if is_priced else ""


def _drop_texts(ranges: Sequence[pb.BreachRange]) -> None:
    """The pages only count and add up the ranges that they do not print."""
    for each in ranges:
        each.reason = each.decision_reason = ""
        for doubt in each.doubts:
            doubt.reason = doubt.settled_by = ""
