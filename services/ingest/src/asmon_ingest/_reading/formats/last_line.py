"""Tells whether a file was copied while its last line was being written.

Many whole files lack a last line end, so that alone proves nothing. The line must also fall short of those before it.
"""

import csv
import re
from collections.abc import Collection, Sequence
from functools import partial

from asmon_ingest._reading.formats.quoted import split_loosely

LINES_COMPARED = 1000
_ROWS_THAT_SHOW_A_HABIT, _ROWS_THAT_SHOW_A_VALUE = 10, 3
_NUMBER = re.compile(r"[+-]?([0-9]*)(?:[.,]([0-9]*))?")
_NAME = re.compile(r"^[^\W\d]|_|[^\W\d]{2}[0-9]")
_TIME_OF_DAY = re.compile(r"[0-9]:[0-5][0-9]:[0-5][0-9]")
_FIXED_FORM = re.compile(r"0:00|0[Ee][+-]?0")
_LONGEST_NUMBER = 20
_NEAR = 0.25
"""A number is cut if, with the digits that it lacks, it could lie within this share of the value before it."""


def is_cut_short(
    earlier_lines: Sequence[str], last_line: str, delimiter: str, has_line_end: bool, is_a_list: bool = False
) -> bool:
    """`earlier_lines` are the rows just before it, without the header.

    A list, such as one of outages, is often typed by hand, and its rows may leave their last cells empty, or out.

    >>> rows = [f"08:00:0{second},G1,100.0{second}" for second in range(3)]
    >>> [is_cut_short(rows, last, ",", False) for last in ("08:00:03,G", "08:00:03,G1,10", "08:00:03,G1,95")]
    [True, True, False]
    """
    is_inside_a_cell = sum(line.count('"') for line in earlier_lines) % 2
    if is_inside_a_cell or last_line.strip(f"{delimiter} \t\r").upper() in ("", "EOF"):
        return False
    *earlier, last = (
        [
            cell.strip()
            for cell in next(csv.reader([line.replace("\r", "")], delimiter=delimiter, skipinitialspace=True))
        ]
        for line in [*filter(str.strip, earlier_lines), last_line]
    )
    recent = earlier[-_ROWS_THAT_SHOW_A_HABIT:]
    lacks_cells = bool(recent) and all(len(last) < len(row) for row in recent)
    if is_a_list and recent and (not last[-1] or (lacks_cells and len(last[-1]) == len(recent[-1][len(last) - 1]))):
        return False
    if has_line_end:
        # An editor may have ended it since. But a row that was typed by hand may simply leave out its empty cells.
        return (
            lacks_cells
            and not is_a_list
            and len(recent) == _ROWS_THAT_SHOW_A_HABIT
            and _begins_with_a_time(last)
            and all(row[len(last)] for row in recent)
        )
    if lacks_cells or (last_line.count('"') % 2 and split_loosely(last_line, delimiter) is None):
        return True
    alike = [row for row in earlier if len(row) == len(last)]
    names_in = partial(_names_in, _places_of_numbers(alike))
    of_the_same_name = [row[-1] for row in alike if names_in(row) == names_in(last)][-_ROWS_THAT_SHOW_A_HABIT:]
    return _is_a_cut_cell(last[-1], of_the_same_name) or (not is_a_list and _is_a_cut_form(last[-1], of_the_same_name))


def _begins_with_a_time(row: Sequence[str]) -> bool:
    return row[0][:1].isdigit()


def _places_of_numbers(rows: Sequence[Sequence[str]]) -> set[int]:
    return {place for row in rows for place, cell in enumerate(row) if cell and _NUMBER.fullmatch(cell)}


def _names_in(places_of_numbers: Collection[int], row: Sequence[str]) -> list[str]:
    """Return the cells that may name a resource or a tag. A word among numbers reports a fault, and names nothing."""
    cells = (cell for place, cell in enumerate(row[:-1]) if place not in places_of_numbers)
    return [cell for cell in cells if _NAME.search(cell) and not _TIME_OF_DAY.search(cell)]


def _is_a_cut_form(cell: str, earlier: Sequence[str]) -> bool:
    """Tell whether a time, or a number with an exponent, stops short of the form that all before it have."""
    own, *forms = (re.sub("[0-9]", "0", each.lstrip("+-")) for each in (cell, *earlier))
    if len(forms) < _ROWS_THAT_SHOW_A_HABIT or not all(_FIXED_FORM.search(form) for form in forms):
        return False
    return bool(own) and cell != "0" and all(form != own and form.startswith(own) for form in forms)


def _is_a_cut_cell(cell: str, earlier: Sequence[str]) -> bool:
    if cell in earlier:
        return False
    number, numbers = (
        _NUMBER.fullmatch(cell),
        [match for each in earlier if each and (match := _NUMBER.fullmatch(each))],
    )
    if not (cell and number and numbers):
        alike = earlier[-_ROWS_THAT_SHOW_A_VALUE:]
        return len(alike) == _ROWS_THAT_SHOW_A_VALUE and all(each.startswith(cell) for each in alike)
    digits, decimals = number[1], number[2]
    if not (digits or decimals) or decimals == "":
        return True
    usual_places = {len(each[2] or "") for each in numbers}
    is_a_habit = len(earlier) == _ROWS_THAT_SHOW_A_HABIT and len(usual_places) == 1
    if is_a_habit and len(decimals or "") < min(usual_places) and cell != "0":
        return True
    return decimals is None and _lacks_digits(digits, numbers[-1][1])


def _lacks_digits(digits: str, digits_before: str) -> bool:
    if digits.startswith("0") or len(digits) > len(digits_before) or len(digits_before) > _LONGEST_NUMBER:
        return False
    before = int(digits_before)
    completed = (
        (int(digits + "0" * lacking), int(digits + "9" * lacking)) for lacking in range(1, len(digits_before) + 1)
    )
    return any(least <= before * (1 + _NEAR) and most >= before * (1 - _NEAR) for least, most in completed)
