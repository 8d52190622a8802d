"""Writes the Dispatch Instruction Reports that some results have read, with only their own plants' rows."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from itertools import groupby

import polars as pl
from sqlmodel import Session, func, select

from asmon_compliance._evidence.input_files import InputFile, Span, as_csv, day_ranges, joined, spans_read
from asmon_compliance._evidence.redaction import Redaction
from asmon_compliance._inputs.owed import LOOK_BACK
from asmon_compliance._inputs.wordings import Definitions, key_of
from asmon_compliance._rules.log.wordings import category_key
from asmon_compliance._rules.model import Instruction
from asmon_compliance._runs.runs import editions_of
from asmon_compliance._tables import ResultRow, ResultWordingRow, RunRow
from asmon_kit.data.bundles import Definition
from asmon_kit.data.stored_data import StoredData, TablePart
from asmon_kit.market.time import ONE_DAY, day_start

DIR = "DISPATCH_INSTRUCTIONS"


def runs_of(days: Iterable[date]) -> list[list[date]]:
    """Return each unbroken run of some days."""
    runs = groupby(enumerate(sorted(days)), lambda pair: pair[1].toordinal() - pair[0])
    return [[day for _, day in run] for _, run in runs]


def _rows_read(session: Session, result: ResultRow) -> Iterator[Span]:
    """Where a report is owed, a result looks far back only for whether any has come, and not at its rows."""
    for start_ms, end_ms in spans_read([result], DIR):
        if start_ms != day_start(result.day - LOOK_BACK):
            yield start_ms, end_ms
            continue
        first_ms = session.exec(select(func.min(ResultWordingRow.first_ms)).filter_by(result_id=result.id)).one()
        yield min(first_ms or end_ms, day_start(result.day - ONE_DAY)), end_ms


class ReportFiles:
    def __init__(self, data: StoredData, session: Session, run: RunRow, results: Sequence[ResultRow]) -> None:
        self._data, self._definitions, self._results = data, Definitions.of(session, run), results
        self._rows_read = [(each.resource_name, span) for each in results for span in _rows_read(session, each)]
        self._resources = sorted({each.resource_name for each in results})
        self._redaction = Redaction({editions_of(run).on(each.day).rules for each in results}, self._resources)
        self.definitions: dict[tuple[str, str], Definition] = {}
        """The ECO's words on the wordings that have been written so far, as those now read."""

    def files(self, headers: dict[str, str]) -> Iterator[InputFile]:
        """A file's title says which days are reported, so a day with no row of these plants still counts."""
        is_read, own_grids = self._is_read(), {each.grid for each in self._results}
        parts: dict[str, dict[date, pl.DataFrame]] = {}
        for part in self._parts():
            if len(rows := part.rows.filter(is_read)) or part.grid in own_grids:
                parts.setdefault(part.grid, {})[part.day] = rows
        for grid, by_day in sorted(parts.items()):
            for run in runs_of(by_day):
                for _, own in groupby(run, lambda day: day.year):
                    days = list(own)
                    title = f"{grid.title()} System Operations\nDispatch Instruction Report\n{days[0]} to {days[-1]}\n"
                    rows = self._redacted(pl.concat(by_day[day] for day in days))
                    yield InputFile(("dir", grid, days[0]), [title.encode(), as_csv(rows, headers)])

    def _parts(self) -> Iterator[TablePart]:
        for span in spans_read(self._results, DIR):
            for first, last in day_ranges(span):
                yield from self._data.parts(DIR, first, last, self._resources)

    def _is_read(self) -> pl.Expr:
        return pl.any_horizontal(
            pl.lit(False),
            *(
                (pl.col("resource_name") == resource) & pl.col("time").is_between(*span, closed="left")
                for resource in self._resources
                for span in joined(own for (name, own) in self._rows_read if name == resource)
            ),
        )

    def _redacted(self, rows: pl.DataFrame) -> pl.DataFrame:
        wordings = [self._wording(*each) for each in rows["instruction", "category"].rows()]
        remarks = list(map(self._redaction.remarks, rows["remarks"]))
        categories = list(map(self._redaction.category, rows["category"]))
        texts = {"instruction": wordings, "category": categories, "remarks": remarks}
        return rows.with_columns(pl.Series(name, own, pl.String) for name, own in texts.items())

    def _wording(self, as_sent: str, category: str) -> str:
        wording = self._redaction.wording(as_sent, category)
        if meaning := self._definitions.applied_to(Instruction(0, as_sent, 0, 0, category, "")).meaning:
            category = self._redaction.category(category) if category_key(category) else ""
            self.definitions[key_of(wording), category] = Definition(
                wording=key_of(wording), category=category, meaning=meaning
            )
        return wording
