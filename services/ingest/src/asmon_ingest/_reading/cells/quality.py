"""The columns that say whether a sample is good."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from unicodedata import normalize

import numpy as np
import polars as pl

from asmon_ingest._datasets.layouts import squash
from asmon_ingest._datasets.problems import Problems
from asmon_ingest._datasets.surveys import Survey
from asmon_kit.data.series import Bools


class Says(Enum):
    CODE = auto()
    IS_GOOD = auto()
    IS_BAD = auto()
    IS_SUBSTITUTED = auto()


_HEADERS = {
    **dict.fromkeys(("QUALITY", "QUALITYCODE", "QUALITYFLAG", "QUAL", "DATAQUALITY", "VALUEQUALITY"), Says.CODE),
    **dict.fromkeys(("GOOD", "ISGOOD", "VALID", "ISVALID"), Says.IS_GOOD),
    **dict.fromkeys(("QUESTIONABLE", "ISQUESTIONABLE", "BAD", "ISBAD", "INVALID", "SUSPECT"), Says.IS_BAD),
    **dict.fromkeys(("SUBSTITUTED", "ISSUBSTITUTED"), Says.IS_SUBSTITUTED),
}
_OF_A_TAG = re.compile(
    r"(.+?)(?:[_.:]*\(?(QUALITY(?:_?CODE)?)|[_.:]+\(?((?:IS_?)?(?:GOOD|VALID|BAD|QUESTIONABLE|SUBSTITUTED)))\)?"
)
_STATUS_OF_A_TAG = re.compile(r"(.+?)[_.:-]*\(?(?:STATUS(?:_?CODE)?|VALIDITY|FLAGS?|QC)\)?")
_OPC_GOOD = re.compile(
    r"(?:[\W_]|0X[0-9A-F]++|[0-9]|OPC|QUALITY|STATUS_?CODE)*GOOD"
    r"(?!.*(FALSE|BAD|UNCERTAIN|QUESTIONABLE|STALE))(?![\s_]*(?:[A-Z]+\s*)?(?:=\s*0|\W*\bNO)\s*$).*",
    re.DOTALL,
)
"""`Good` with any sub-code, before or after it: `GoodLocalOverride`, `Good (0x00000400)`, `216 Good`."""

_OPC_WORD = re.compile(r"(?i).*(good|bad|uncertain).*")
_LOOKS_LIKE_IT = re.compile(
    r".*(QUAL|STATUS|FLAG|VALID|HEALTH|INTEGRITY|UNCERTAIN|STALE|QUESTIONABLE|SUSPECT).*|.*(GOOD|BAD)"
    r"|QC|Q|STATE|ERRORS?|ERRORCODE|OK"
)
_AROUND_A_HEADER = re.compile(r"^(VALUE|ITEMS)+(?=.)|[0-9]+$")
"""`Value.Good` and `Quality.1` are what flattening a reply, and numbering a repeated header, make of one."""

_TELLS_OF_A_FAULT = re.compile(r"(?i)bad|uncertain|question|suspect|stale|fail|error|invalid|time ?out|^\s*0\s*$")
_ROWS_LOOKED_AT = 1000
_TRUE, _FALSE = ("TRUE", "1", "1.0", "-1", "YES", "Y", "T"), ("FALSE", "0", "0.0", "NO", "N", "F")


@dataclass(frozen=True)
class QualityColumn:
    place: str
    header: str
    says: Says


def word_of(header: str) -> str:
    return _AROUND_A_HEADER.sub("", squash(header))


def quality_columns(headers: Mapping[str, str], stated: str, has_own_codes: bool) -> list[QualityColumn]:
    """Return the columns that hold quality. One that is stated takes the place of others with codes."""
    found = []
    for place, header in headers.items():
        says = _HEADERS.get(word_of(header))
        if stated and squash(header) == squash(stated):
            says = Says.CODE if has_own_codes or not says else says
        elif stated and says is Says.CODE and word_of(header) != word_of(stated):
            says = None
        found += [QualityColumn(place, header, says)] if says else []
    return found


def of_a_tag(place: str, name: str) -> tuple[str, QualityColumn] | None:
    """`UNIT_1.QUALITY` is about the tag UNIT_1."""
    match = _OF_A_TAG.fullmatch(name)
    return (match[1], QualityColumn(place, name, _HEADERS[squash(match[2] or match[3])])) if match else None


def status_of_a_tag(place: str, name: str) -> tuple[str, QualityColumn] | None:
    """`UNIT_1 Status` may be the quality of the tag UNIT_1. It may also be its breaker, so the caller decides."""
    match = _STATUS_OF_A_TAG.fullmatch(name)
    return (match[1], QualityColumn(place, name, Says.CODE)) if match else None


def opc_status_columns(headers: Mapping[str, str], first_row: Sequence[str]) -> list[QualityColumn]:
    """Return the columns headed `StatusCode` that hold OPC's own words. One with bare numbers must be stated."""
    first_cells = {str(place): cell for place, cell in enumerate(first_row)}
    return [
        QualityColumn(place, header, Says.CODE)
        for place, header in headers.items()
        if word_of(header) == "STATUSCODE" and _OPC_WORD.fullmatch(first_cells.get(place, ""))
    ]


def looks_like_quality(header: str) -> bool:
    return bool(_LOOKS_LIKE_IT.fullmatch(squash(header)) or re.search(r"(?i)[\s_.]QC?$", header))


def lines_to_state(header: str) -> dict[str, object]:
    return {"quality_column": header.strip()}


def usual_code(rows: pl.DataFrame, columns: Sequence[QualityColumn]) -> str:
    codes = (rows[each.place].head(_ROWS_LOOKED_AT).drop_nulls().mode() for each in columns if each.says is Says.CODE)
    return next((str(usual.sort()[0]).strip() for usual in codes if len(usual)), "")


def may_mean_good(code: str) -> bool:
    """0 is good to Wonderware and bad to OPC, so it is never suggested."""
    return bool(code) and not _TELLS_OF_A_FAULT.search(code)


def _is_good(cell: str, good_codes: Collection[str]) -> bool:
    code = normalize("NFKC", cell).strip().upper()
    return not code or code in good_codes or _as_a_number(code) in good_codes or bool(_OPC_GOOD.fullmatch(code[:200]))


def _as_a_number(code: str) -> str:
    """A workbook may hold the code 192 as 192.0, or as 1.92E+02."""
    try:
        return f"{float(code.replace(',', '.')):.15g}"
    except ValueError:
        return code


def bad_by_code(cells: pl.Series, good_codes: Collection[str], survey: Survey | None = None) -> Bools:
    if (cells == "GOOD").all():
        return np.zeros(len(cells), bool)
    stated = {code.strip().upper() for code in good_codes}
    verdicts = {cell: _is_good(cell, stated) for cell in cells.drop_nulls().unique().sort()}
    for cell, is_good in verdicts.items():
        if survey and not _is_good(cell, ()):
            survey.note_quality_code(cell, is_good)
    bad = [cell for cell, is_good in verdicts.items() if not is_good]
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
            bad |= bad_by_code(cells, good_codes, problems.survey)
            continue
        words = cells.str.strip_chars().str.to_uppercase().fill_null("")
        problems.reject(cells, lines, ~words.is_in([*_TRUE, *_FALSE, ""]), lambda cell: f"{cell} is not true or false")
        is_marked = words.is_in(_FALSE if column.says is Says.IS_GOOD else _TRUE)
        if column.says is not Says.IS_SUBSTITUTED:
            bad |= is_marked.to_numpy()
        elif is_marked.any():
            problems.warn("samples that are marked as substituted are used", lines.filter(is_marked)[0], column.header)
    return bad
