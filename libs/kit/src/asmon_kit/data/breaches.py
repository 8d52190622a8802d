"""Breaches as tables. A list of them is kept and sent in pieces, one for each resource, so none need fit in memory."""

import hashlib
import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import date
from typing import Any, NamedTuple, TypeVar, cast

import polars as pl

from asmon import codes
from asmon.common.v1 import common_pb2
from asmon.schemas import schema_in
from asmon_kit.data.frames import from_parquet, to_parquet
from asmon_kit.data.tables import dtypes_of
from asmon_kit.errors import bad_field
from asmon_kit.market.money import parse_php, php
from asmon_kit.market.time import DAY_MS, EPOCH, OFFSET_MS, trading_day
from asmon_kit.messages.wire import DOUBT_CODE, Key

COLUMNS = dtypes_of(schema_in(common_pb2.BreachPiece))
KEY = list(Key._fields)

_DAY_NUMBER = (pl.col("interval_end_time") - 1 + OFFSET_MS) // DAY_MS

Request = TypeVar("Request")


def key_table(keys: Iterable[Key]) -> pl.DataFrame:
    return pl.DataFrame(list(keys), {name: COLUMNS[name] for name in KEY}, orient="row")


def keys_of(rows: pl.DataFrame) -> list[Key]:
    return list(map(Key, *(rows[name].to_list() for name in KEY)))


def on_days(rows: pl.DataFrame, days: Collection[date]) -> pl.DataFrame:
    """Return the rows whose intervals lie in some trading days."""
    return rows.filter(_DAY_NUMBER.is_in([(day - EPOCH).days for day in days]))


def in_order_of_days(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.sort(_DAY_NUMBER, *KEY)


def with_every_column(rows: pl.DataFrame) -> pl.DataFrame:
    """Add the columns of a breach that a table lacks. Texts are then empty, and the amount is unknown."""
    lacking = {name: kind for name, kind in COLUMNS.items() if name not in rows}
    return rows.with_columns(
        pl.lit("" if kind == pl.String else None, kind).alias(name) for name, kind in lacking.items()
    )


def with_prices(rows: pl.DataFrame, prices: pl.DataFrame) -> pl.DataFrame:
    """Give each breach what a statement withholds for it. One that `prices` lacks has nothing withheld."""
    priced = ["withheld_centavos", "contracted_mw"]
    joined = rows.drop(priced, strict=False).join(prices.select(*KEY, *priced), KEY, "left", maintain_order="left")
    return joined.with_columns(pl.col("withheld_centavos").fill_null(0), pl.col("contracted_mw").fill_null("0"))


class Piece(NamedTuple):
    """One resource's part of a list of breaches, compressed. It is never empty."""

    resource_name: str
    first_day: date
    last_day: date
    breach_count: int
    parquet: bytes

    @classmethod
    def of(cls, rows: pl.DataFrame) -> "Piece":
        ends = rows["interval_end_time"].sort()
        parquet = to_parquet(with_every_column(rows).sort(KEY))
        return cls(rows["resource_name"][0], trading_day(ends[0]), trading_day(ends[-1]), len(rows), parquet)

    def rows(self, columns: Sequence[str] | None = None) -> pl.DataFrame:
        return from_parquet(self.parquet, columns)


def pieces_of(rows: pl.DataFrame) -> list[Piece]:
    return sorted(map(Piece.of, rows.partition_by("resource_name")))


def joined(pieces: Iterable[Piece], columns: Sequence[str] = tuple(COLUMNS)) -> pl.DataFrame:
    """Return some columns of a list's pieces as one table."""
    frames = [piece.rows(columns) for piece in pieces]
    return pl.concat(frames) if frames else pl.DataFrame(schema={name: COLUMNS[name] for name in columns})


def count_of(pieces: Iterable[Piece]) -> int:
    return sum(piece.breach_count for piece in pieces)


def doubt_messages(details: str) -> list[common_pb2.Doubt]:
    """Read the column `doubts`. A doubt whose code this release does not know keeps its words."""

    def number_of(code: str) -> Any:
        sent_number = code.removeprefix("DOUBT_CODE_")
        return DOUBT_CODE.number(code) if code in codes.DOUBT_CODE else int(sent_number) if sent_number.isdigit() else 0

    return [
        common_pb2.Doubt(code=number_of(code), reason=reason, settled_by=settled_by)
        for code, reason, settled_by in json.loads(details or "[]")
    ]


def doubt_codes(doubts: str) -> list[str]:
    return [code for code, _, _ in json.loads(doubts)] if doubts else []


def doubt_sentences(doubts: str) -> str:
    return " ".join(f"Doubt {code}: {reason} To settle it: {by}" for code, reason, by in json.loads(doubts or "[]"))


def doubts_text(doubts: Iterable[common_pb2.Doubt]) -> str:
    """Write the column `doubts`."""
    listed = [(DOUBT_CODE.label(doubt.code), doubt.reason, doubt.settled_by) for doubt in doubts]
    return json.dumps(listed) if listed else ""


def from_messages(breaches: Iterable[common_pb2.Breach], resources: Collection[str] | None = None) -> pl.DataFrame:
    """Return breaches as a table. With `resources`, only theirs are read."""
    rows = [
        (
            *Key.of(breach.key),
            breach.provider,
            " ".join(breach.clauses),
            breach.reason,
            parse_php(breach.withheld_php) if breach.withheld_php else None,
            breach.contracted_mw,
            breach.decision_reason,
            doubts_text(breach.doubts),
            breach.case_id,
        )
        for breach in breaches
        if resources is None or breach.key.resource_name in resources
    ]
    return pl.DataFrame(rows, COLUMNS, orient="row")


def to_messages(rows: pl.DataFrame) -> Iterator[common_pb2.Breach]:
    for row in with_every_column(rows).iter_rows(named=True):
        yield common_pb2.Breach(
            key=Key(*(row[name] for name in KEY)).message(),
            clauses=row["clauses"].split(),
            withheld_php="" if row["withheld_centavos"] is None else php(row["withheld_centavos"]),
            doubts=doubt_messages(row["doubts"]),
            **{name: row[name] for name in ("provider", "reason", "contracted_mw", "decision_reason", "case_id")},
        )


def in_pieces(
    request_type: type[Request], header: Any, breaches: Iterable[Piece], lifted: Iterable[Piece] = ()
) -> Iterator[Request]:
    """Return the messages of a call whose name ends in InPieces."""
    pieces = [
        common_pb2.BreachPiece(parquet=piece.parquet, lifted=is_lifted)
        for is_lifted, listed in ((False, breaches), (True, lifted))
        for piece in listed
    ]
    make: Any = request_type
    # The stubs ask for an iterator, but only a list can be sent again when a call is retried.
    return cast(Iterator[Request], [make(header=header), *(make(piece=piece) for piece in pieces)])


class Received:
    """Reads and checks the messages of a call whose name ends in InPieces."""

    def __init__(self, requests: Iterator[Any]) -> None:
        first = next(requests, None)
        if first is None or not first.HasField("header"):
            raise bad_field("header", "must come first")
        self.header: Any = first.header
        self.breaches: list[Piece] = []
        self.lifted: list[Piece] = []
        self._content = hashlib.sha256(
            first.DESCRIPTOR.full_name.encode() + first.SerializeToString(deterministic=True)
        )
        for request in requests:
            self._take(request.piece)

    @property
    def digest(self) -> str:
        """It covers the rows and not their bytes, so a sender that was upgraded meanwhile can repeat its request."""
        return self._content.hexdigest()

    def _take(self, piece: common_pb2.BreachPiece) -> None:
        try:
            rows = from_parquet(piece.parquet, list(COLUMNS))
        except pl.exceptions.PolarsError:
            raise bad_field("piece", "must be Parquet with the columns of BreachRow") from None
        has_gaps = any(rows[name].has_nulls() for name in COLUMNS if name != "withheld_centavos")
        if dict(rows.schema) != COLUMNS or has_gaps or rows["resource_name"].n_unique() != 1:
            raise bad_field("piece", "must hold one resource's breaches, with the types of BreachRow")
        listed, ends = self.lifted if piece.lifted else self.breaches, rows["interval_end_time"].sort()
        name = rows["resource_name"][0]
        if listed and name <= listed[-1].resource_name:
            raise bad_field("piece", "must come in the order of the resources, and once for each")
        listed.append(Piece(name, trading_day(ends[0]), trading_day(ends[-1]), len(rows), piece.parquet))
        self._content.update(bytes([piece.lifted]) + rows.write_csv().encode())
