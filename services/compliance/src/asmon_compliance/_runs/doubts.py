"""Doubts as they are stored beside verdicts, and as the contracts give them."""

import json
from collections.abc import Sequence

import polars as pl

from asmon_compliance._rules.doubts.inquiry import Doubt
from asmon_kit.data.breaches import doubt_sentences

IS_DOUBTED = pl.col("doubts") != ""


def codes_text(doubts: Sequence[Doubt]) -> str:
    return " ".join(doubt.code for doubt in doubts)


def details_text(doubts: Sequence[Doubt]) -> str:
    return json.dumps([(doubt.code, doubt.reason, doubt.settled_by) for doubt in doubts]) if doubts else ""


def with_doubt_reason(verdicts: pl.DataFrame) -> pl.DataFrame:
    """Add each verdict's doubts as sentences."""
    sentences = {text: doubt_sentences(text) for text in verdicts.filter(IS_DOUBTED)["doubt_details"].unique()}
    return verdicts.with_columns(doubt_reason=pl.col("doubt_details").replace(sentences))
