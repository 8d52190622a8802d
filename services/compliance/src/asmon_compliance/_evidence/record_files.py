"""Writes a bundle's verdicts, and what was decided and said of them."""

from collections.abc import Iterator
from itertools import groupby

import polars as pl

from asmon_compliance._evidence.subjects import Subject
from asmon_compliance._overview.standings import Standings, without_standing
from asmon_compliance._platform import Platform
from asmon_compliance._records import case_entries
from asmon_compliance._runs import results
from asmon_compliance._verdicts import priced
from asmon_kit.data.csv_columns import STANDING_COLUMNS, VERDICT_COLUMNS, header_line, label, lines_of, text
from asmon_kit.data.spreadsheet import to_csv
from asmon_kit.market.time import iso
from asmon_kit.messages.wire import ROLE, millis

_DECISION_COLUMNS = {
    **{name: VERDICT_COLUMNS[name] for name in ("RESOURCE_NAME", "TIME_INTERVAL", "RESERVE_TYPE")},
    "DECISION": pl.col("decision"),
    "DECISION_CLAUSES": text("decision_clauses"),
    "DECISION_REASON": text("decision_reason"),
    "DECIDED_BY": text("decision_person"),
    "DECIDED_AT": label("decide_ms"),
    **STANDING_COLUMNS,
}
_ENTRY_COLUMNS = "CASE_ID", "NUMBER", "TIME", "ROLE", "PERSON", "ACT", "INTERVALS", "TEXT", "ATTACHMENTS"


def verdict_lines(platform: Platform, subject: Subject) -> Iterator[bytes]:
    """They are by the rules alone, as `asmon run` gives them. A doubt's sentence may quote the DIR, and is left out."""
    undecided = dict.fromkeys(
        ("decision", "decision_clauses", "decision_reason", "doubt_reason"), pl.lit(None, pl.String)
    )
    yield header_line(VERDICT_COLUMNS)
    for day, own in groupby(subject.results, lambda result: result.day):
        with platform.database.read() as session:
            verdicts = results.verdicts(session, list(own)).with_columns(**undecided)
        yield lines_of(priced.with_amounts(platform, subject.run, day, verdicts), VERDICT_COLUMNS)


def decision_lines(platform: Platform, subject: Subject) -> Iterator[bytes]:
    """Yield today's standing of each interval that has a decision or a story."""
    run, period = subject.run, subject.run.standing_period
    yield header_line(_DECISION_COLUMNS)
    for _, own in groupby(subject.results, lambda result: result.day):
        with platform.database.read() as session:
            verdicts = results.verdicts(session, list(own))
            verdicts = (
                Standings(platform, session, period).beside(run, verdicts) if period else without_standing(verdicts)
            )
        yield lines_of(verdicts.filter(pl.col("decision").is_not_null() | (pl.col("story") != "")), _DECISION_COLUMNS)


def case_lines(platform: Platform, subject: Subject) -> Iterator[bytes]:
    """Yield what each party has said in its cases: the request, the comments and the rulings."""
    with platform.database.read() as session:
        entries = [entry for case_id in sorted(subject.case_ids) for entry in case_entries.entries_of(session, case_id)]
    rows = (
        (
            *(each.case_id, each.number, iso(millis(each.create_time)), ROLE.label(each.role), each.person),
            *(each.act, each.intervals, each.text),
            "; ".join(f"{file.file_name} (SHA-256 {file.sha256})" for file in each.attachments),
        )
        for each in entries
    )
    yield to_csv(_ENTRY_COLUMNS, rows)
