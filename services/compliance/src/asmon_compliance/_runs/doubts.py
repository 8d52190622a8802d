"""Doubts as they are stored beside verdicts, and as the contracts give them."""

import json
from collections.abc import Sequence

import polars as pl

from asmon import codes
from asmon.common.v1 import common_pb2
from asmon_compliance._rules.doubts.inquiry import Doubt
from asmon_kit.messages.wire import DOUBT_CODE

IS_DOUBTED = pl.col("doubts") != ""


def codes_text(doubts: Sequence[Doubt]) -> str:
    return " ".join(doubt.code for doubt in doubts)


def details_text(doubts: Sequence[Doubt]) -> str:
    return json.dumps([(doubt.code, doubt.reason, doubt.settled_by) for doubt in doubts]) if doubts else ""


def doubt_messages(details: str) -> list[common_pb2.Doubt]:
    """A code that a later release of this service has stored is left unset, and its words are kept."""
    return [
        common_pb2.Doubt(
            code=DOUBT_CODE.number(code if code in codes.DOUBT_CODE else ""), reason=reason, settled_by=settled_by
        )
        for code, reason, settled_by in json.loads(details or "[]")
    ]


def with_doubt_reason(verdicts: pl.DataFrame) -> pl.DataFrame:
    """Adds each verdict's doubts as sentences."""
    sentences = {
        details: " ".join(f"Doubt {code}: {reason} To settle it: {by}" for code, reason, by in json.loads(details))
        for details in verdicts.filter(IS_DOUBTED)["doubt_details"].unique()
    }
    return verdicts.with_columns(doubt_reason=pl.col("doubt_details").replace(sentences))
