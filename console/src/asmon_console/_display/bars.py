"""Lays out a plot of horizontal bars. A template draws it as SVG."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

MOST_BARS = 12


class Bar(NamedTuple):
    name: str
    text: str
    width_pct: float


class Bars(NamedTuple):
    title: str
    bars: list[Bar]
    left_out: int


def bars_of(
    title: str,
    rows: Sequence[Any],
    name: Callable[[Any], str],
    value: Callable[[Any], float | None],
    text: Callable[[Any], str],
    full: float = 0,
) -> Bars:
    """An unknown value has its text and no bar. Without `full`, the longest bar fills the plot."""
    shown = rows[:MOST_BARS]
    lengths = [max(value(row) or 0, 0) for row in shown]
    longest = full or max(lengths, default=0) or 1
    bars = [Bar(name(row), text(row), round(100 * each / longest, 1)) for row, each in zip(shown, lengths, strict=True)]
    return Bars(title, bars, len(rows) - len(shown))
