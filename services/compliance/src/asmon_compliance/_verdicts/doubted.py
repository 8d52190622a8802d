"""A run's verdicts that are in doubt, with their amounts."""

from collections.abc import Collection, Iterator

import polars as pl
from sqlmodel import Session

from asmon.compliance.v1 import assessment_pb2 as pb
from asmon_compliance._platform import Platform
from asmon_compliance._runs import results
from asmon_compliance._runs.doubts import IS_DOUBTED
from asmon_compliance._runs.results import Whose
from asmon_compliance._tables import ResultRow, RunRow
from asmon_compliance._verdicts import amounts
from asmon_compliance._verdicts.messages import verdict_message
from asmon_kit.market.money import php


def doubted_by_day(
    platform: Platform,
    session: Session,
    run: RunRow,
    provider: Whose = None,
    resource: str = "",
    outcome: str = "",
    codes: Collection[str] = (),
    undecided: bool = False,
) -> Iterator[pl.DataFrame]:
    """Yield the verdicts in doubt of each day that has some. An empty filter matches everything."""
    filters = [IS_DOUBTED]
    filters += [pl.col("outcome") == outcome] if outcome else []
    filters += [pl.col("doubts").str.split(" ").list.eval(pl.element().is_in(list(codes))).list.any()] if codes else []
    filters += [pl.col("decision").is_null()] if undecided else []
    query = results.results_of(run.number, provider, resource).where(ResultRow.doubted > 0)
    for day, verdicts in results.verdicts_by_day(session, query):
        if len(found := verdicts.filter(filters)):
            yield amounts.beside_verdicts(platform, session, run, day, found)


def total_php(days: Collection[pl.DataFrame]) -> str:
    """Return the sum of their amounts, which is empty where a price is missing."""
    amounts = [day["amount_centavos"] for day in days]
    return "" if any(each.null_count() for each in amounts) else php(sum(int(each.sum()) for each in amounts))


def doubted_messages(verdicts: pl.DataFrame) -> Iterator[pb.DoubtedVerdict]:
    for row in verdicts.iter_rows(named=True):
        centavos = row["amount_centavos"]
        yield pb.DoubtedVerdict(verdict=verdict_message(row), amount_php="" if centavos is None else php(centavos))
