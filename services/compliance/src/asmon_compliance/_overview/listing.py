"""Cuts a run's verdicts into pages. A page's token is the place of a result, and of a verdict within it."""

from collections.abc import Sequence

import polars as pl
from sqlmodel import Session
from sqlmodel.sql.expression import SelectOfScalar

from asmon_compliance._overview.standings import Standings
from asmon_compliance._rules.model import OUTCOMES
from asmon_compliance._runs import results
from asmon_compliance._tables import ResultRow, RunRow
from asmon_kit.messages.paging import Page


def _having(rows: pl.DataFrame, outcome: str) -> pl.DataFrame:
    return rows.filter(pl.col("outcome") == outcome) if outcome else rows


def by_outcome(
    session: Session, query: SelectOfScalar[ResultRow], outcome: str, page: Page
) -> tuple[pl.DataFrame, str]:
    """Each result counts its verdicts, so only those that the page needs are opened."""
    passed, skip = page.position
    needed, room, token = [], skip + page.size, ""
    for place, result in enumerate(session.exec(query.offset(passed).limit(page.size + 1)), passed):
        count = sum(getattr(result, name.lower()) for name in ([outcome] if outcome else OUTCOMES))
        needed.append(result)
        if count > room:
            token = page.token(place, room)
            break
        room -= count
    if not needed:
        return pl.DataFrame(), ""
    return _having(results.verdicts(session, needed), outcome).slice(skip, page.size), token


def by_standing(
    session: Session,
    run: RunRow,
    query: SelectOfScalar[ResultRow],
    outcome: str,
    page: Page,
    standings: Standings,
    wanted: Sequence[str],
) -> tuple[pl.DataFrame, str]:
    passed, skip = page.position
    found = session.exec(query.offset(passed)).all()
    may_match = {result.id for result in standings.may_stand_as(run, found, wanted)}
    frames, room = [], page.size
    for place, result in enumerate(found, passed):
        if result.id in may_match:
            start = skip if place == passed else 0
            rows = standings.beside(run, _having(results.verdicts(session, [result]), outcome))
            rows = rows.filter(pl.col("standing").is_in(wanted)).slice(start)
            frames.append(rows.head(room))
            if len(rows) > room:
                return pl.concat(frames, how="diagonal"), page.token(place, start + room)
            room -= len(rows)
    return pl.concat(frames, how="diagonal") if frames else pl.DataFrame(), ""
