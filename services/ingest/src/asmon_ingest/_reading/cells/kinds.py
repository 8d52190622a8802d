"""Columns of text to columns of values, by their kind."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import NDArray

from asmon_ingest._datasets.layouts import HELD_DATASETS, STATE_VALUES, Column, Kind, squash
from asmon_ingest._datasets.problems import Problems
from asmon_ingest._reading.cells.numbers import NumberReader
from asmon_ingest._reading.cells.quality import bad_by_code
from asmon_ingest._reading.cells.repeats import Distinct
from asmon_ingest._reading.cells.times import TimeReader
from asmon_kit.data.series import Bools, Floats
from asmon_kit.errors import MAX_TEXT_CHARACTERS
from asmon_kit.market.time import DAY_MS, INTERVAL_MS, OFFSET_MS
from asmon_kit.market.vocabulary import MAX_NAME_LENGTH, canonical_name

DECIMAL = pl.Decimal(24, 9)
DTYPES: dict[Kind, pl.DataType] = {
    **dict.fromkeys(Kind, pl.String()),
    Kind.TIME: pl.Int64(),
    Kind.INTERVAL: pl.Int64(),
    Kind.NUMBER: pl.Float64(),
    Kind.DECIMAL: DECIMAL,
}

_NO_VALUE = r"(?i)^\s*([#\[]|bad|uncertain|-?1[.,]#)|^\D*$"
"""What a historian writes in place of a number: `Bad`, `I/O Timeout`, `#DIV/0!`, `[-11059] No Good Data`, `1.#QNAN`."""

_NOTHING = r"(?i)^[\s\-.\u2013\u2014]*(#?N/?A|NaN|null|none|nil)?\s*$"
"""A cell with nothing in it, however that is written. Any other word in place of a value reports a fault."""

_FAULT_FOR_A_STATE = re.compile(
    r"[0-9]*(BAD|NOGOOD|UNCERTAIN|INVALID).*|.*(TIMEOUT|FAIL|FAILED|FAILURE|ERROR)"
    r"|INTFSHUT|PTCREATED|SHUTDOWN|SCANOFF|CALCOFF|ARCOFFLINE|CONFIGURE|NOTCONNECT(ED)?|OUTOFSERV|UNITDOWN|SETTOBAD"
    r"|NO(DATA|RESULT|SAMPLE|VALUE|LABDATA)|(OVER|UNDER|INPOUT)RANGE|DOUBTFUL|STALE|TAGNOTFOUND|ACCESSDENIED|SNAPFIX"
)
"""A historian's words for a fault, squashed. They are listed so that a mistyped status or mode is still refused."""

INFINITE = "infinite values, which are not used"
_INFINITY = r"(?i)^\s*[+\-\u2212]?(inf|infinity|\u221e)\s*$"

_WORDS_REMEMBERED, _FAULTS_NAMED = 50_000, 8


def is_name(name: str) -> bool:
    return 0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()


def is_no_state(cell: str) -> bool:
    """Tell whether a cell holds nothing, or a fault, in place of a status or a mode."""
    return (
        not squash(cell)
        or cell.lstrip().startswith("#")
        or bool(re.match(_NOTHING, cell) or _FAULT_FOR_A_STATE.fullmatch(squash(cell)))
    )


def may_mean_offline(fault_word: str) -> bool:
    return bool(re.search("SHUTDOWN|UNITDOWN|OUTOFSERV|TRIP|^FAIL|EQUIP", squash(fault_word)))


def has_blanks(cells: pl.Series) -> bool:
    """Tell whether any cell may be blank.

    Only one that begins with a space can be, and comparing is cheaper than trimming.
    """
    return cells.has_nulls() or bool(((cells < "!") | (cells > "~")).any())


@dataclass
class CellReader:
    problems: Problems
    times: TimeReader
    numbers: NumberReader
    good_codes: Collection[str] = ()
    missing_count: int = 0
    fault_words: dict[str, tuple[int, str]] = field(default_factory=dict)
    """The first few that marked a held value bad, each with its line and column."""
    state_columns: set[str] = field(default_factory=set)
    _distinct: dict[str, Distinct] = field(default_factory=lambda: defaultdict(Distinct))
    _words: dict[tuple[str, str], str | None] = field(default_factory=dict)

    def column(self, column: Column, cells: pl.Series, lines: pl.Series) -> pl.Series:
        """Return the column's values, null where a cell is empty or has been reported as wrong."""
        if column.kind in (Kind.TIME, Kind.INTERVAL, Kind.DAY):
            times = self._time(column, cells, lines)
            if times.has_nulls() and not column.may_be_empty:
                self.require(cells, lines)
            return times
        if not column.may_be_empty:
            self.require(cells, lines)
        if column.kind in (Kind.NUMBER, Kind.DECIMAL):
            return self._number(column, cells, lines)
        if column.kind in (Kind.TEXT, Kind.WORDS):
            too_long = cells.str.len_chars() > MAX_TEXT_CHARACTERS
            self.problems.reject(
                cells, lines, too_long, lambda _: f"the text is over {MAX_TEXT_CHARACTERS:,} characters"
            )
        if column.kind is Kind.TEXT:
            return cells.str.replace_all("\r\n", "\n", literal=True).str.strip_chars().fill_null("")
        words, index = self.distinct(column, cells, lines)
        return pl.Series([word or None for word in words], dtype=pl.String).gather(index)

    def require(self, cells: pl.Series, lines: pl.Series) -> None:
        if has_blanks(cells):
            empty = cells.str.strip_chars().fill_null("") == ""
            self.problems.reject(cells, lines, empty, lambda _: "the cell is empty")

    def distinct(self, column: Column, cells: pl.Series, lines: pl.Series) -> tuple[list[str], NDArray[np.uint32]]:
        """Return a column's different names or codes, each read once, and each row's place among them."""
        cells = cells.fill_null("")
        found, index = self._distinct[column.header].of(cells)
        words = [self._known_word(column, cell) for cell in found]
        wrong = [cell for cell, word in zip(found, words, strict=True) if word is None]
        if wrong:
            choices = ", ".join(dict.fromkeys(column.codes.values()))
            wanted = f"one of {choices}" if choices else f"a name of at most {MAX_NAME_LENGTH} printable characters"
            is_state = bool(choices) and _holds_states(column.codes)
            to_state = (
                {"states": {word.strip(): choices.replace(", ", " or ") for word in sorted(wrong)[:5]}}
                if is_state
                else None
            )
            for word in sorted(wrong) if is_state else ():
                self.problems.survey.note_unknown_state(word)
            self.problems.reject(cells, lines, cells.is_in(wrong), lambda cell: f"{cell} is not {wanted}", to_state)
        return [word or "" for word in words], index

    def samples(self, column: Column, cells: pl.Series, lines: pl.Series) -> Floats:
        """Return telemetry, modes or statuses as numbers. NaN is a missing sample."""
        if column.kind is Kind.CODE:
            words, index = self.distinct(column, cells, lines)
            values: Floats = np.array([STATE_VALUES.get(word, np.nan) for word in words], float)[index]
            self.missing_count += int(np.isnan(values).sum()) - cells.null_count()
            return values
        if cells.dtype == pl.Float64:
            return cells.to_numpy()
        numbers = self.numbers.floats(cells)
        if numbers.null_count() > cells.null_count():
            odd = (numbers.is_null() & cells.is_not_null()).arg_true()
            self.problems.reject(cells[odd], lines[odd], ~cells[odd].str.contains(_NO_VALUE), self.numbers.complaint)
            infinite_lines = lines[odd].filter(cells[odd].str.contains(_INFINITY))
            for line in infinite_lines.head(1):
                self.problems.warn(f"the column has {INFINITE}", line, cells.name)
            self.missing_count += len(odd) - len(infinite_lines)
        return numbers.to_numpy()

    def bad_quality(self, cells: pl.Series | None, count: int) -> Bools:
        return np.zeros(count, bool) if cells is None else bad_by_code(cells, self.good_codes)

    def marked_bad(self, dataset: str, cells: pl.Series, values: Floats, quality: pl.Series | None) -> Bools:
        """Tell which samples are marked bad: by the quality column, or by a word for a fault in place of the value."""
        bad, lacks_a_value = self.bad_quality(quality, len(cells)), np.isnan(values)
        if cells.dtype != pl.Float64 and np.count_nonzero(lacks_a_value) > cells.null_count():
            rows = np.flatnonzero(lacks_a_value)
            no_fault = _NOTHING if dataset in HELD_DATASETS else f"{_NOTHING}|{_INFINITY}"
            is_a_word = ~cells[rows].cast(pl.String).str.contains(no_fault).fill_null(True).to_numpy()
            bad = bad.copy()
            bad[rows[is_a_word]] = True
        return bad

    def note_faults(self, dataset: str, cells: pl.Series, lines: pl.Series, marked: Bools) -> None:
        """Note the words that end the hold of a value. In other telemetry they are only counted."""
        if dataset not in HELD_DATASETS:
            return
        words = cells.cast(pl.String).filter(marked).str.strip_chars()
        for row in words.arg_unique().head(_FAULTS_NAMED - len(self.fault_words)):
            self.fault_words.setdefault(words[row], (lines.filter(marked)[row], cells.name))
            if dataset != "SETPOINT" and may_mean_offline(words[row]):
                self.state_columns.add(cells.name)
                self.problems.survey.note_unknown_state(words[row])
        self.missing_count -= len(words)

    def _known_word(self, column: Column, cell: str) -> str | None:
        if (key := (column.header, cell)) not in self._words:
            if len(self._words) > _WORDS_REMEMBERED or len(cell) > MAX_NAME_LENGTH:
                return self._word(column, cell)
            self._words[key] = self._word(column, cell)
        return self._words[key]

    @staticmethod
    def _word(column: Column, cell: str) -> str | None:
        """Return a cell's word. It is empty for an empty cell, and None for a wrong one."""
        name = canonical_name(cell)
        if column.kind is Kind.WORDS or not name:
            return name.replace("_", " ")
        if column.kind is Kind.NAME:
            return name if is_name(name) else None
        return column.codes.get(squash(cell), "" if _holds_states(column.codes) and is_no_state(cell) else None)

    def _time(self, column: Column, cells: pl.Series, lines: pl.Series) -> pl.Series:
        times = self.times.read(cells, lines, is_day=column.kind is Kind.DAY)
        if column.kind is Kind.INTERVAL:
            wrong = times % INTERVAL_MS != 0
            self.problems.reject(cells, lines, wrong, lambda cell: f"{cell} is not the end of a five-minute interval")
        if column.kind is Kind.DAY:
            self.problems.reject(cells, lines, (times + OFFSET_MS) % DAY_MS != 0, lambda cell: f"{cell} is not a day")
            return ((times + OFFSET_MS) // DAY_MS).cast(pl.Date).cast(pl.String)
        return times

    def _number(self, column: Column, cells: pl.Series, lines: pl.Series) -> pl.Series:
        if column.header.endswith("_PCT"):
            cells = cells.str.strip_chars_end("% ")
        values = self.numbers.floats(cells)
        if values.null_count() > cells.null_count():
            self.problems.reject(
                cells, lines, values.is_null() & (cells.str.strip_chars() != ""), self.numbers.complaint
            )
        self.problems.reject(
            cells, lines, values.abs() >= column.limit, lambda cell: f"{cell} is too large to be meant"
        )
        if column.kind is Kind.NUMBER:
            return values
        exact = cells.cast(DECIMAL, strict=False)
        if self.numbers.mark == "," or exact.null_count() != values.null_count():
            exact = self.numbers.plain(cells).cast(DECIMAL, strict=False)
            lost = exact.is_null() & (values.abs() < column.limit)
            self.problems.reject(cells, lines, lost, self.numbers.complaint)
        return exact


def _holds_states(codes: Mapping[str, str]) -> bool:
    return set(codes.values()) <= STATE_VALUES.keys()
