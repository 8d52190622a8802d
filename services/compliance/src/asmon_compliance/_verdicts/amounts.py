"""Each result's reserve amounts. Settlement is asked for them once, and they are then stored beside the result."""

from collections.abc import Collection, Sequence
from datetime import date
from itertools import groupby

import polars as pl
import sqlalchemy as sa
from sqlmodel import Session, col, select

from asmon_compliance._platform import Platform
from asmon_compliance._runs.resource_days import ResourceDay, may_be_among, results_on
from asmon_compliance._runs.results import KEY, results_of
from asmon_compliance._tables import AmountsRow, ResultRow, RunResultRow, RunRow
from asmon_compliance._verdicts.priced import day_amounts
from asmon_kit.data.breaches import key_table
from asmon_kit.data.frames import from_arrow, to_arrow


def _asked_of_settlement(platform: Platform, run: RunRow, results: Sequence[ResultRow]) -> dict[int, bytes]:
    """Settlement prices a whole day at once, so the results must be in the order of their days."""
    found: dict[int, bytes] = {}
    for day, own in groupby(results, lambda result: result.day):
        rows = day_amounts(platform, run, day).select(
            *KEY, gross_centavos="amount_centavos", amount_centavos="at_stake_centavos"
        )
        by_resource = rows.partition_by("resource_name", as_dict=True)
        found |= {result.id or 0: to_arrow(by_resource.get((result.resource_name,), rows.clear())) for result in own}
    return found


def _unpriced(session: Session, run: RunRow, days: Collection[ResourceDay] | None) -> Sequence[ResultRow]:
    is_priced = sa.exists().where(col(AmountsRow.result_id) == ResultRow.id)
    query = results_of(run.number).where(~is_priced)
    return session.exec(query if days is None else query.where(may_be_among(RunResultRow, days))).all()


def store_amounts(platform: Platform, run: RunRow, days: Collection[ResourceDay] | None = None) -> None:
    """Store the amounts that a run's results lack, on some resource-days or on all. No lock may be held."""
    with platform.database.read() as session:
        unpriced = _unpriced(session, run, days)
    if found := _asked_of_settlement(platform, run, unpriced):
        with platform.database.write() as session:
            # Another replica may have stored some meanwhile.
            unpriced = _unpriced(session, run, days)
            if rows := [{"result_id": each.id, "content": found[each.id or 0]} for each in unpriced]:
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
        """Return each interval's `gross_centavos`, and as `amount_centavos` what a breach would withhold of that.

        They differ only at a negative price, and are null where a price is missing.
        """
        frames = [from_arrow(self._content[self._result_on[each]]) for each in days if each in self._result_on]
        unknown = pl.lit(None, pl.Int64)
        return pl.concat(frames or [key_table([]).with_columns(gross_centavos=unknown, amount_centavos=unknown)])


def beside_verdicts(platform: Platform, session: Session, run: RunRow, day: date, rows: pl.DataFrame) -> pl.DataFrame:
    """Add `amount_centavos` to some verdicts of one day."""
    days = {(resource, day) for resource in rows["resource_name"].unique()}
    return rows.join(
        Amounts(platform, session, run, days).on(days).drop("gross_centavos"), KEY, "left", maintain_order="left"
    )
