"""A document's intervals as lists of messages, as releases took them. `annexes` does the work."""

from collections.abc import Sequence

import polars as pl

from asmon.common.v1 import common_pb2
from asmon.notices.v1 import notices_pb2 as pb
from asmon_kit.data.breaches import doubt_sentences, doubts_text, from_messages
from asmon_kit.data.spreadsheet import to_csv
from asmon_kit.market.money import php
from asmon_kit.messages.wire import DOUBT_CODE, Key
from asmon_notices._documents.annexes import ANNEX_COLUMNS, lines_of, ranges_of, with_doubt_codes

Listed = Sequence[tuple[Key, common_pb2.Breach]]


def _rows(listed: Listed) -> pl.DataFrame:
    return with_doubt_codes(from_messages(breach for _, breach in listed))


def in_order(breaches: Sequence[common_pb2.Breach]) -> Listed:
    return sorted(((Key.of(breach.key), breach) for breach in breaches), key=lambda pair: pair[0])


def doubt_codes(doubts: Sequence[common_pb2.Doubt]) -> str:
    return " ".join(DOUBT_CODE.label(doubt.code) for doubt in doubts)


def doubt_words(doubts: Sequence[common_pb2.Doubt]) -> str:
    return doubt_sentences(doubts_text(doubts))


def fold(listed: Listed) -> pb.BreachList:
    if not listed:
        return pb.BreachList()
    withheld = (rows := _rows(listed))["withheld_centavos"]
    total = "" if withheld.has_nulls() else php(int(withheld.sum()))
    return pb.BreachList(ranges=ranges_of(rows), interval_count=len(listed), withheld_php=total)


def annex(breaches: Listed, lifted: Listed) -> bytes:
    lines = [
        lines_of(_rows(listed), finding) for finding, listed in (("BREACH", breaches), ("LIFTED", lifted)) if listed
    ]
    return to_csv(ANNEX_COLUMNS, []) + b"".join(lines) if lines else b""
