"""Numbers with either decimal mark, and with or without thousands separators."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from asmon_ingest._datasets.problems import Problems, shown

_SPACES = " \u00a0\u202f'\u2019"


def _pattern(mark: str) -> str:
    """Return a number as it is written where `mark` comes before the decimals."""
    separators = _SPACES + ("," if mark == "." else ".")
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}([{separators}][0-9]{{3}})+)"
    return rf"^[+-]?({whole}({re.escape(mark)}[0-9]*)?|{re.escape(mark)}[0-9]+)([eE][+-]?[0-9]{{1,3}})?$"


def _trimmed(cells: pl.Series) -> pl.Series:
    return cells.str.strip_chars().str.replace("\u2212", "-", literal=True).str.replace(r"^\((.*)\)$", "-$1")


@dataclass
class NumberReader:
    """Reads the numbers of one file. All of them share one decimal mark, which the file must prove or be told."""

    problems: Problems
    mark: str = ""
    point_is_usual: bool = True
    """False between semicolons, which are mostly chosen because the decimal mark is a comma."""

    def settle(self, columns: Sequence[tuple[pl.Series, float]], lines: pl.Series) -> None:
        """Find the mark, if these (cells, largest plausible value) columns are the first to need one."""
        self.settle_on([(cells, usual_max, lines) for cells, usual_max in columns])

    def settle_on(self, columns: Sequence[tuple[pl.Series, float, pl.Series]]) -> None:
        """Settle on a decimal mark from some columns, each of which has its own lines."""
        if self.mark:
            return
        if self.point_is_usual and not any(cells.str.contains(",", literal=True).any() for cells, *_ in columns):
            self.mark = "." if any(cells.str.contains(".", literal=True).any() for cells, *_ in columns) else ""
            return
        votes, hints, doubt = {".": 0, ",": 0}, set(), None
        for raw, usual_max, lines in columns:
            cells = _trimmed(raw)
            point, comma = cells.str.contains(_pattern(".")), cells.str.contains(_pattern(","))
            votes["."] += int((point & ~comma).sum())
            votes[","] += int((comma & ~point).sum())
            for mark in ".,":
                either = point & comma & cells.str.contains(mark, literal=True)
                if either.any():
                    row = either.fill_null(False).arg_true()[0]
                    doubt = doubt or (lines[row], raw.name, shown(raw[row]))
                    as_thousands = cells.filter(either).str.replace_all(r"[^0-9]", "").cast(pl.Float64)
                    if (as_thousands > usual_max).any() or cells.str.contains(r"^[+-]?[0-9]{4}").any():
                        hints.add(mark)
        if any(votes.values()):
            self.mark = max(votes, key=lambda mark: votes[mark])
        elif len(hints) == 1:
            self.mark = hints.pop()
        elif doubt:
            line, column, cell = doubt
            self.problems.stop(
                f"{cell} could have decimals or thousands",
                line,
                column,
                {"decimal_mark": "comma"},
                "say which with --decimal-mark",
            )

    def plain(self, cells: pl.Series) -> pl.Series:
        """Return each number with a decimal point and no separators; null for what is not a number."""
        mark, cells = self.mark or ".", _trimmed(cells)
        digits = cells.str.replace_all(rf"[^0-9eE+\-{mark}]", "").str.replace(",", ".", literal=True)
        return pl.select(pl.when(cells.str.contains(_pattern(mark))).then(digits)).to_series()

    def floats(self, cells: pl.Series) -> pl.Series:
        """Return the cells as floats, with null for what is not a finite number."""
        if self.mark == ",":
            values = self.plain(cells).cast(pl.Float64, strict=False)
        else:
            values = cells.cast(pl.Float64, strict=False)
            if values.null_count() > cells.null_count():
                odd = (values.is_null() & cells.is_not_null()).arg_true()
                values.scatter(odd, self.plain(cells[odd]).cast(pl.Float64, strict=False))
        finite = values.is_finite()
        return values if finite.all() else pl.select(pl.when(finite).then(values)).to_series()

    def complaint(self, cell: str) -> str:
        other = {".": ",", ",": "."}.get(self.mark)
        mixed = f"; the file's decimal mark is {self.mark!r}" if other and other in cell else ""
        return f"{cell} is not a number{mixed}"
