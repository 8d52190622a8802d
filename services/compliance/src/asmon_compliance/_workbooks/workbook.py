"""Puts one verdict's workbook together: its first sheet, its settings, and the sheets of its kind."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from asmon_compliance._explanations.explanation import no_verdict
from asmon_compliance._inputs.wordings import Definitions
from asmon_compliance._platform import Platform
from asmon_compliance._rules import telemetry
from asmon_compliance._rules.arrays import TOLERANCE
from asmon_compliance._rules.certification import is_interruptible_load
from asmon_compliance._rules.model import BREACH, COMPLIANT, OUTCOMES, Finding
from asmon_compliance._rules.rulebook import Parameter, Rulebook
from asmon_compliance._rules.spinning import flagging
from asmon_compliance._runs import results
from asmon_compliance._runs.one_plant import Assessed, assess_again
from asmon_compliance._runs.runs import editions_of
from asmon_compliance._tables import ResultRow, RunRow
from asmon_compliance._verdicts.amounts import beside_verdicts
from asmon_compliance._workbooks import dispatchable, spinning
from asmon_compliance._workbooks.hour import NEVER_MS, Hour
from asmon_compliance._workbooks.model import Book, Fact, Figure
from asmon_compliance._workbooks.writing import Writer, formulas_of
from asmon_kit.data.stored_data import StoredData
from asmon_kit.market.time import INTERVAL_MS, INTERVALS_PER_HOUR, stamp, trading_day
from asmon_kit.market.vocabulary import spoken
from asmon_kit.messages.wire import Key

_HOW_TO_USE = (
    "Change any blue cell, here or on another sheet, and the result follows. Leave the times as they are, and delete "
    "no sample. If the results are empty, allow editing, so that the formulas are calculated. "
    "The formulas do not test the certification's settings, or leave out a sample over twice the rating. "
    "Both columns are by the rules alone, before any decision or ruling."
)


def _hour_of(assessed: Assessed, key: Key, rulebook: Rulebook) -> Hour:
    rules, (as_sent, _) = rulebook.rules, assessed[trading_day(key.interval_end_time)]
    of_its_type = {
        day: each for day, (_, own) in assessed.items() for each in own if each.reserve_type == key.reserve_type
    }
    tallies = {day: flagging.tally(each.measured, rules) for day, each in of_its_type.items()}
    interval = (key.interval_end_time - INTERVAL_MS - as_sent.start_ms) // INTERVAL_MS
    first = interval - interval % INTERVALS_PER_HOUR
    own = tallies[as_sent.day]
    pooled = (
        own[..., first : first + INTERVALS_PER_HOUR] if rules.averaging == "hour" else sum(tallies.values(), own * 0)
    )
    return Hour(telemetry.usable(as_sent, rules), of_its_type[as_sent.day], rules, interval, own, pooled.sum(axis=-1))


def _book_of(hour: Hour, amount_centavos: int | None) -> Book:
    book, reserve_type = Book(), hour.assessment.reserve_type
    start_ms = hour.since_start(hour.interval_start_ms)
    book.facts += [
        Fact(
            "amount_php",
            "What a breach withholds (PHP)",
            "unknown" if amount_centavos is None else amount_centavos / 100,
        ),
        Fact("interval_start_ms", "The start of the verdict's interval (ms)", start_ms),
        Fact("interval_end_ms", "Its end (ms)", start_ms + INTERVAL_MS),
        Fact("tolerance", "A value this near a limit is on it, and passes", TOLERANCE),
        Fact("never", "Stands for a time that never comes (ms)", NEVER_MS),
    ]
    (dispatchable if reserve_type == "DISPATCHABLE" else spinning).add_sheets(book, hour)
    is_marked_bad = any(each.intervals[hour.interval] for each in telemetry.marked_bad(hour.day, reserve_type))
    if is_marked_bad or is_interruptible_load(hour.day, hour.rules):
        book.tests, book.worked_out = [], []
    if is_interruptible_load(hour.day, hour.rules):
        book.figures = []
    return book


def _given(book: Book, hour: Hour) -> list[Finding]:
    """Return what asmon found in the interval, and no formula stands for."""
    found = (each for each in hour.assessment.measured.findings if each.intervals[hour.interval])
    return [each for each in found if not any(is_worked_out(each) for is_worked_out in book.worked_out)]


def _results(book: Book, given: Sequence[Finding]) -> list[Figure]:
    verdict = f'"{COMPLIANT}"'
    for outcome in reversed(("UNKNOWN", *OUTCOMES[:-1])):
        verdict = f'IF(COUNTIF(findings_outcome,"{outcome}")>0,"{outcome}",{verdict})'
    breached = (
        f'IF(SUMPRODUCT((findings_clause="{clause}")*(findings_outcome="{BREACH}"))>0,"{clause} ","")'
        for clause in sorted({each.clause for each in book.tests} | {each.clause for each in given})
    )
    return [
        Figure("verdict", "Verdict", "", verdict, "outcome"),
        Figure("clauses", "Clauses breached", "", f"TRIM({'&'.join([*breached, chr(34) * 2])})", "clauses"),
        Figure("withheld_php", "Withheld (PHP)", "7.3", f'IF(verdict="{BREACH}",amount_php,0)', "withheld_php"),
    ]


def _write_the_verdict(
    writer: Writer, book: Book, given: Sequence[Finding], stored: Mapping[str, Any], about: str
) -> None:
    sheet, key = writer.workbook.add_worksheet("Verdict"), Key(*(stored[name] for name in results.KEY))
    for place, width in enumerate((12, 72, 22, 22)):
        sheet.set_column(place, place, width)
    sheet.hide_gridlines(2)
    sheet.fit_to_pages(1, 0)
    ending = stamp(key.interval_end_time)[:-3]
    title = f"{key.resource_name}, {spoken(key.reserve_type)} reserve, the interval ending {ending}"
    writer.value(sheet, 0, 0, title, writer.title)
    writer.value(sheet, 1, 0, about, writer.quiet)
    sheet.merge_range(2, 0, 2, 3, "")
    sheet.set_row(2, 34)
    writer.value(sheet, 2, 0, _HOW_TO_USE, writer.wrapped)

    writer.line(sheet, row := 4, ("Clause", "Result", "This workbook", "asmon"), writer.header)
    for row, figure in enumerate([*_results(book, given), *book.figures], 5):
        style = writer.result if figure.name in ("verdict", "clauses") else writer.figure
        writer.line(sheet, row, (figure.clause, figure.title))
        writer.formula(sheet, row, 2, figure.formula, style)
        writer.value(sheet, row, 3, stored.get(figure.column), style)
        writer.name(figure.name, sheet, 2, row)

    writer.line(sheet, header_row := row + 2, ("Clause", "Finding", "Outcome", "How it is reached"), writer.header)
    for row, test in enumerate(book.tests, header_row + 1):
        writer.line(sheet, row, (test.clause, test.title, None, "By the formulas"))
        writer.formula(sheet, row, 2, f'IF({test.condition},"{test.outcome}","")', writer.result)
    for row, finding in enumerate(given, header_row + 1 + len(book.tests)):
        writer.line(sheet, row, (finding.clause, finding.reason, None, "As asmon found it"), writer.wrapped)
        writer.value(sheet, row, 2, finding.outcome, writer.given)
    last_row = header_row + max(len(book.tests) + len(given), 1)
    writer.name("findings_clause", sheet, 0, header_row + 1, last_row)
    writer.name("findings_outcome", sheet, 2, header_row + 1, last_row)
    beside = next(filter(None, map(book.sheets.get, ("setpoints", "frequency", "targets"))), None)
    if chart := writer.chart(book.sheets["output"], beside):
        sheet.insert_chart(last_row + 2, 0, chart)


def _formulas(book: Book) -> Iterator[str]:
    yield from (each.formula for each in book.figures)
    yield from (each.condition for each in book.tests)
    yield from (
        formula for sheet in book.sheets.values() for column in sheet.columns for formula in formulas_of(column)
    )


def _write_the_settings(writer: Writer, book: Book, rulebook: Rulebook) -> None:
    """List the plant's own facts, and then each parameter of the rulebook that a formula names."""
    sheet, named = writer.workbook.add_worksheet("Settings"), set(re.findall(r"\w+", " ".join(_formulas(book))))
    lines = [(each.name, each.value, "", "", each.title) for each in book.facts]
    for name, value in rulebook.rules:
        if name in named:
            stated = rulebook.parameters.get(name, Parameter(value=value))
            lines.append((name, value, stated.unit, stated.clause, stated.reading and f"Our reading: {stated.reading}"))
    for place, width in enumerate((32, 20, 10, 16, 100)):
        sheet.set_column(place, place, width)
    writer.line(sheet, 0, ("Name", "Value", "Unit", "Clause", "Meaning"), writer.header)
    for row, line in enumerate(lines, 1):
        writer.line(sheet, row, line, writer.wrapped)
        writer.value(sheet, row, 1, line[1], writer.given)
        writer.name(line[0], sheet, 1, row)


def workbook_of(platform: Platform, run: RunRow, result: ResultRow, key: Key) -> bytes:
    with platform.database.read() as session:
        definitions = Definitions.of(session, run)
        if not len(own := results.verdicts(session, [result]).filter(**key._asdict())):
            raise no_verdict(key)
        stored = beside_verdicts(platform, session, run, result.day, own).row(0, named=True)
    centavos = stored["amount_centavos"] if stored["outcome"] == BREACH else 0
    stored["withheld_php"] = "unknown" if centavos is None else centavos / 100
    rulebook, data = editions_of(run).on(result.day), StoredData(platform.data, run.revision)
    hour = _hour_of(assess_again(data, run, definitions, key.resource_name, result.day), key, rulebook)
    book, writer = _book_of(hour, stored["amount_centavos"]), Writer(out := io.BytesIO(), hour.start_ms)
    about = f"From {run.run_id}, under the rulebook {rulebook.name}, on the data as of revision {run.revision}."
    _write_the_verdict(writer, book, _given(book, hour), stored, about)
    _write_the_settings(writer, book, rulebook)
    for sheet in book.sheets.values():
        writer.table(sheet)
    writer.workbook.close()
    return out.getvalue()
