"""The columns that say whether a sample is good."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
import polars as pl

from asmon_ingest.layouts import squash
from asmon_ingest.problems import Problems
from asmon_kit.series import Bools


class Says(Enum):
    CODE = auto()
    IS_GOOD = auto()
    IS_BAD = auto()
    IS_SUBSTITUTED = auto()


_HEADERS = {
    **dict.fromkeys(("QUALITY", "QUALITYCODE", "QUALITYFLAG", "QUAL", "DATAQUALITY", "VALUEQUALITY"), Says.CODE),
    **dict.fromkeys(("GOOD", "ISGOOD", "VALID", "ISVALID"), Says.IS_GOOD),
    **dict.fromkeys(("QUESTIONABLE", "ISQUESTIONABLE", "BAD", "INVALID", "SUSPECT"), Says.IS_BAD),
    **dict.fromkeys(("SUBSTITUTED", "ISSUBSTITUTED"), Says.IS_SUBSTITUTED),
}
_OF_A_TAG = re.compile(r"(.+?)(?:[_.:]*\(?(QUALITY(?:_?CODE)?)|[_.:]+\(?(GOOD|QUESTIONABLE|SUBSTITUTED))\)?")
_LOOKS_LIKE_IT = re.compile(r".*(QUAL|STATUS|FLAG|VALIDITY|HEALTH).*|QC|Q|STATE|ERROR|ERRORS|ERRORCODE|OK")
_TELLS_OF_A_FAULT = re.compile(r"(?i)bad|uncertain|question|suspect|stale|fail|error|invalid|time ?out|^\s*0\s*$")
_ROWS_LOOKED_AT = 1000
_TRUE, _FALSE = ("TRUE", "1", "1.0", "-1", "YES", "Y", "T"), ("FALSE", "0", "0.0", "NO", "N", "F")


@dataclass(frozen=True)
class QualityColumn:
    place: str
    header: str
    says: Says


def quality_columns(headers: Mapping[str, str], stated: str) -> list[QualityColumn]:
    """Of headers by their places, those that are quality by name alone, or by the source profile."""
    known = {squash(stated): Says.CODE} | _HEADERS if stated else _HEADERS
    return [
        QualityColumn(place, header, known[squash(header)])
        for place, header in headers.items()
        if squash(header) in known
    ]


def of_a_tag(place: str, name: str) -> tuple[str, QualityColumn] | None:
    """`UNIT_1.QUALITY` is about the tag UNIT_1."""
    match = _OF_A_TAG.fullmatch(name)
    return (match[1], QualityColumn(place, name, _HEADERS[squash(match[2] or match[3])])) if match else None


def looks_like_quality(header: str) -> bool:
    return bool(_LOOKS_LIKE_IT.fullmatch(squash(header)))


def lines_to_state(header: str) -> dict[str, object]:
    return {"quality_column": header.strip()}


def likely_good_code(rows: pl.DataFrame, columns: Sequence[QualityColumn]) -> str:
    """The commonest, unless it tells of a fault."""
    for column in (column for column in columns if column.says is Says.CODE):
        for code in rows[column.place].head(_ROWS_LOOKED_AT).drop_nulls().mode().sort().head(1):
            return "" if _TELLS_OF_A_FAULT.search(code) else str(code).strip()
    return ""


def bad_by_code(cells: pl.Series, good_codes: Collection[str]) -> Bools:
    if (cells == "GOOD").all():
        return np.zeros(len(cells), bool)
    good = {"GOOD", *(code.strip().upper() for code in good_codes), ""}
    # A workbook may hold the code 192 as 192.0.
    bad = [
        cell
        for cell in cells.drop_nulls().unique()
        if not {word := cell.strip().upper(), word.removesuffix(".0")} & good
    ]
    return cells.is_in(bad).fill_null(False).to_numpy() if bad else np.zeros(len(cells), bool)


def marked_bad(
    rows: pl.DataFrame,
    lines: pl.Series,
    columns: Sequence[QualityColumn],
    good_codes: Collection[str],
    problems: Problems,
) -> Bools:
    bad = np.zeros(len(rows), bool)
    for column in columns:
        cells = rows[column.place].alias(column.header)
        if column.says is Says.CODE:
            bad |= bad_by_code(cells, good_codes)
            continue
        words = cells.str.strip_chars().str.to_uppercase().fill_null("")
        problems.reject(cells, lines, ~words.is_in([*_TRUE, *_FALSE, ""]), lambda cell: f"{cell} is not true or false")
        is_marked = words.is_in(_FALSE if column.says is Says.IS_GOOD else _TRUE)
        if column.says is not Says.IS_SUBSTITUTED:
            bad |= is_marked.to_numpy()
        elif is_marked.any():
            problems.warn("samples that are marked as substituted are used", lines.filter(is_marked)[0], column.header)
    return bad
