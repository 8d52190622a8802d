"""What a workbook holds, before it is written.

A formula names a whole column as `prefix_name`, and a cell of its own sheet as `[name]`. `[name-1]` and `[name+1]` are
the cells above and below. It also names the rulebook's parameters, and the workbook's facts and figures.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from asmon_compliance._rules.model import Finding

Value = str | float | None


@dataclass(frozen=True)
class Column:
    name: str
    title: str
    formula: str = ""
    """Empty for a column whose values are given."""
    clause: str = ""
    only_if: str = ""
    """Where this does not hold, the cell is empty."""
    first: str = ""
    last: str = ""
    """The formulas of the first and the last row, where they differ."""
    is_array: bool = False


@dataclass
class Sheet:
    title: str
    prefix: str
    note: str
    columns: list[Column]
    rows: Sequence[Sequence[Value]]
    """The values of the columns that have no formula."""


@dataclass(frozen=True)
class Fact:
    """A number that the formulas take as given."""

    name: str
    title: str
    value: Value


@dataclass(frozen=True)
class Figure:
    name: str
    title: str
    clause: str
    formula: str
    column: str = ""
    """The column of asmon's own verdict that it should equal."""


@dataclass(frozen=True)
class Test:
    """Something that may be found in the interval."""

    clause: str
    title: str
    outcome: str
    condition: str


@dataclass
class Book:
    sheets: dict[str, Sheet] = field(default_factory=dict)
    """By their prefixes."""
    facts: list[Fact] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    tests: list[Test] = field(default_factory=list)
    worked_out: list[Callable[[Finding], bool]] = field(default_factory=list)
    """Each picks those of asmon's findings that some of the tests stand for."""

    def add(self, sheet: Sheet) -> None:
        self.sheets[sheet.prefix] = sheet


def rows_of(column: str, first: str, last: str) -> str:
    """Return the cells of a column from one row through another."""
    return f"INDEX({column},{first}):INDEX({column},{last})"


def last_row_by(times: str, time_ms: str) -> str:
    """Return the row of the last sample at or before a time, or 0."""
    return f"IFERROR(MATCH({time_ms},{times},1),0)"


def first_row_from(times: str, time_ms: str) -> str:
    """Return the row of the first sample at or after a time."""
    return f"{last_row_by(times, f'{time_ms}-1')}+1"


def held_at(prefix: str, time_ms: str, column: str = "value", otherwise: str = '""') -> str:
    return f"IFERROR(LOOKUP({time_ms},{prefix}_ms,{prefix}_{column}),{otherwise})"


def first_time(times: str, first: str, last: str, condition: str, otherwise: str) -> str:
    """Return when a condition on some rows first holds. Its column must be an array's."""
    found = f"INDEX({times},{first}-1+MATCH(TRUE,{condition},0))"
    return f"IF({last}<{first},{otherwise},IFERROR({found},{otherwise}))"


def holds_the_interval(first_ms: str, last_ms: str) -> str:
    """Return 1 where the verdict's interval is among those from one instant through another."""
    return f"(interval_start_ms<={last_ms})*(interval_end_ms>{first_ms})"
