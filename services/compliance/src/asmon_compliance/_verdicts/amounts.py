"""Each result's reserve amounts. Settlement is asked for them once, and they are then stored beside the result."""

from collections.abc import Collection, Sequence
from itertools import groupby

import polars as pl
import sqlalchemy as sa
from sqlmodel import Session, col, select

from asmon_compliance._platform import Platform
from asmon_compliance._runs.resource_days import ResourceDay, results_on
from asmon_compliance._runs.results import KEY, results_of
from asmon_compliance._tables import AmountsRow, ResultRow, RunRow
from asmon_compliance._verdicts.priced import day_amounts
from asmon_kit.data.breaches import key_table
from asmon_kit.data.frames import from_arrow, to_arrow


def _asked_of_settlement(platform: Platform, run: RunRow, results: Sequence[ResultRow]) -> dict[int, bytes]:
    """Settlement prices a whole day at once, so the results must be in the order of their days."""
    found: dict[int, bytes] = {}
    for day, own in groupby(results, lambda result: result.day):
        rows = day_amounts(platform, run, day).select(*KEY, "amount_centavos")
        by_resource = rows.partition_by("resource_name", as_dict=True)
        found |= {result.id or 0: to_arrow(by_resource.get((result.resource_name,), rows.clear())) for result in own}
    return found


def _unpriced(session: Session, run: RunRow) -> Sequence[ResultRow]:
    is_priced = sa.exists().where(col(AmountsRow.result_id) == ResultRow.id)
    return session.exec(results_of(run.number).where(~is_priced)).all()


def store_amounts(platform: Platform, run: RunRow) -> None:
    """Store the amounts of those of a run's results that have none yet. No lock may be held."""
    with platform.database.read() as session:
        unpriced = _unpriced(session, run)
    if found := _asked_of_settlement(platform, run, unpriced):
        with platform.database.write() as session:
            # Another replica may have stored some meanwhile.
            if rows := [{"result_id": each.id, "content": found[each.id or 0]} for each in _unpriced(session, run)]:
                session.connection().execute(sa.insert(AmountsRow), rows)


class Amounts:
    """The amounts of some of a run's resource-days. Making it may ask settlement, so no lock may be held."""

    def __init__(self, platform: Platform, session: Session, run: RunRow, days: Collection[ResourceDay]) -> None:
        results = results_on(session, run, days)
        self._result_on = {(result.resource_name, result.day): result.id or 0 for result in results}
        stored = select(col(AmountsRow.result_id), col(AmountsRow.content))
        self._content = dict(session.exec(stored.where(col(AmountsRow.result_id).in_(self._result_on.values()))).all())
        self._content |= _asked_of_settlement(platform, run, [each for each in results if each.id not in self._content])

    def on(self, days: Collection[ResourceDay]) -> pl.DataFrame:
        """Return each interval's `amount_centavos`, which is null where a price is missing."""
        frames = [from_arrow(self._content[self._result_on[each]]) for each in days if each in self._result_on]
        return pl.concat(frames) if frames else key_table([]).with_columns(amount_centavos=pl.lit(None, pl.Int64))
