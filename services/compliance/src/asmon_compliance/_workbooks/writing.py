"""Writes a workbook's sheets with XlsxWriter. Text is only ever written as text, so none of it can become a formula."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import xlsxwriter
from xlsxwriter.utility import xl_col_to_name

from asmon_compliance._workbooks.hour import NEVER_MS, TIME
from asmon_compliance._workbooks.model import Column, Sheet, Value
from asmon_kit.market.time import DAY_MS, OFFSET_MS

_HEADER_ROW = 2
_UNIX_EPOCH_DAY = 25_569
"""A spreadsheet counts days from the end of 1899."""

_CELL = re.compile(r"\[(\w+)([+-]1)?\]")
_INK, _GIVEN = "#16324F", "#1F5FBF"


def formulas_of(column: Column) -> Iterable[str]:
    return filter(None, (column.formula, column.first, column.last, column.only_if))


class Writer:
    def __init__(self, out: Any, hour_ms: int) -> None:
        self.workbook, self._hour_ms = xlsxwriter.Workbook(out, {"in_memory": True}), hour_ms
        style = self.workbook.add_format
        self.title, self.wrapped = (
            style({"bold": True, "font_size": 14, "font_color": _INK}),
            style({"text_wrap": True, "valign": "top"}),
        )
        self.header = style({"bold": True, "font_color": "white", "bg_color": _INK, "text_wrap": True, "valign": "top"})
        self.given, self.quiet = (
            style({"font_color": _GIVEN, "valign": "top"}),
            style({"italic": True, "font_color": "#555555"}),
        )
        self.result = style({"bold": True, "align": "left", "valign": "top"})
        self.figure = style({"num_format": "#,##0.00", "align": "left", "valign": "top"})
        self._clock = style({"num_format": "yyyy-mm-dd hh:mm:ss.000"})
        self._time = style({"num_format": f'[>={NEVER_MS}]"never";#,##0'})

    def value(self, sheet: Any, row: int, place: int, value: Value, style: Any = None) -> None:
        if isinstance(value, str):
            sheet.write_string(row, place, value, style)
        elif value is not None:
            sheet.write_number(row, place, value, style)

    def formula(
        self, sheet: Any, row: int, place: int, formula: str, style: Any = None, is_array: bool = False
    ) -> None:
        """It is stored with no result, so that a viewer that does not calculate shows nothing, and never a wrong 0."""
        if is_array:
            sheet.write_array_formula(row, place, row, place, f"{{={formula}}}", style, "")
        else:
            sheet.write_formula(row, place, f"={formula}", style, "")

    def line(self, sheet: Any, row: int, values: Sequence[Value], style: Any = None) -> None:
        for place, value in enumerate(values):
            self.value(sheet, row, place, value, style)

    def name(self, name: str, sheet: Any, place: int, first_row: int, last_row: int | None = None) -> None:
        cells = ":".join(f"${xl_col_to_name(place)}${row + 1}" for row in (first_row, last_row) if row is not None)
        self.workbook.define_name(name, f"='{sheet.name}'!{cells}")

    def as_a_day(self, since_start_ms: float) -> float:
        return (self._hour_ms + since_start_ms + OFFSET_MS) / DAY_MS + _UNIX_EPOCH_DAY

    def table(self, described: Sheet) -> None:
        """A sheet of samples begins with each one's time of day, for the reader and the chart."""
        sheet, has_clock = self.workbook.add_worksheet(described.title), described.columns[0] is TIME
        columns = [Column("time", "Time"), *described.columns] if has_clock else described.columns
        letters = {column.name: xl_col_to_name(place) for place, column in enumerate(columns)}
        first_row, count = _HEADER_ROW + 1, len(described.rows)
        self.value(sheet, 0, 0, described.note, self.quiet)
        self.line(sheet, 1, [f"Clause {each.clause}" if each.clause else None for each in columns], self.quiet)
        self.line(sheet, _HEADER_ROW, [each.title for each in columns], self.header)
        sheet.set_row(_HEADER_ROW, 62)
        sheet.set_column(0, len(columns), 13)
        sheet.set_column(0, 0, 23 if has_clock else 13)
        sheet.freeze_panes(first_row, 1)
        for place, column in enumerate(columns):
            self.name(f"{described.prefix}_{column.name}", sheet, place, first_row, first_row + max(count - 1, 0))
        for number, values in enumerate(described.rows):
            row, given = (
                first_row + number,
                iter([self.as_a_day(float(values[0] or 0)), *values] if has_clock else values),
            )
            for place, column in enumerate(columns):
                style = self._time if column.name.endswith("ms") else None
                if not column.formula:
                    self.value(
                        sheet, row, place, next(given), self._clock if column.name == "time" else style or self.given
                    )
                    continue
                formula = (
                    (column.first if number == 0 else "")
                    or (column.last if number == count - 1 else "")
                    or column.formula
                )
                formula = f'IF({column.only_if},{formula},"")' if column.only_if else formula
                self.formula(sheet, row, place, _placed(formula, letters, row), style, column.is_array)

    def chart(self, output: Sheet, beside: Sheet | None) -> Any:
        """Plot the output through the hour, with what it answers to."""
        chart: Any = self.workbook.add_chart({"type": "scatter", "subtype": "straight"})
        for sheet, colour in ((beside, "#E08E0B"), (output, _INK)):
            if sheet and sheet.rows:
                first, last = _HEADER_ROW + 1, _HEADER_ROW + len(sheet.rows)
                as_points = (
                    {"marker": {"type": "diamond", "size": 8}, "line": {"none": True}}
                    if sheet.prefix == "targets"
                    else {}
                )
                chart.add_series(
                    {
                        "name": sheet.title,
                        "categories": [sheet.title, first, 0, last, 0],
                        "values": [sheet.title, first, 2, last, 2],
                        "y2_axis": sheet.prefix == "frequency" and bool(output.rows),
                        "line": {"color": colour, "width": 1},
                        **as_points,
                    }
                )
        hour = {"min": self.as_a_day(0), "max": self.as_a_day(DAY_MS // 24), "major_unit": 1 / 288}
        chart.set_x_axis({"num_format": "hh:mm", "label_position": "low", **hour})
        chart.set_y_axis({"name": "MW"})
        chart.set_y2_axis({"name": "Hz"})
        chart.set_title({"none": True})
        chart.set_legend({"position": "bottom"})
        chart.set_size({"width": 900, "height": 340})
        return chart if chart.series else None


def _placed(formula: str, letters: dict[str, str], row: int) -> str:
    return _CELL.sub(lambda cell: f"{letters[cell[1]]}{row + 1 + int(cell[2] or 0)}", formula)
