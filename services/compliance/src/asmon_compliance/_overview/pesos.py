"""Asks settlement what its statements have withheld and repaid."""

from collections.abc import Collection

import polars as pl

from asmon.schemas import schema_in
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._platform import Platform
from asmon_compliance._rules.process.standing import Pesos
from asmon_compliance._runs.resource_days import ResourceDay, resources_of
from asmon_compliance._runs.results import Whose
from asmon_kit.data.breaches import KEY
from asmon_kit.data.tables import read_table
from asmon_kit.messages.wire import Key

ProviderInterval = tuple[str, Key]

_PESOS = ["withheld", "withheld_centavos", "repaid_centavos", "repaid_in", "void"]


class Withholdings:
    """The withholdings of some resource-days. Making it may ask settlement, so no lock may be held."""

    def __init__(self, platform: Platform, billing_period: str, days: Collection[ResourceDay]) -> None:
        request = settlement_pb2.ReadWithholdingsRequest(
            billing_period=billing_period,
            trading_days=sorted({str(day) for _, day in days}),
            resource_names=sorted(resources_of(days)),
            as_tables=True,
        )
        answers = platform.findings.ReadWithholdings(request) if days else ()
        tables = [read_table(each.parquet, schema_in(settlement_pb2.ReadWithholdingsResponse)) for each in answers]
        self._by_resource = pl.concat(tables).partition_by("resource_name", as_dict=True) if tables else {}

    def of(self, resources: Collection[str]) -> dict[ProviderInterval, Pesos]:
        tables = (self._by_resource[name,] for name in resources if (name,) in self._by_resource)
        return {
            (provider, Key(name, kind, end_ms)): Pesos(*pesos)
            for table in tables
            for provider, name, kind, end_ms, *pesos in table.select("provider", *KEY, *_PESOS).iter_rows()
        }

    def totals(self, provider: Whose) -> tuple[int, int]:
        """Return the centavos withheld and repaid, of one provider or with None of all."""
        sums = [
            (withheld, repaid)
            for table in self._by_resource.values()
            for owner, withheld, repaid in table.group_by("provider")
            .agg(pl.col("withheld_centavos", "repaid_centavos").sum())
            .rows()
            if provider in (None, owner)
        ]
        return sum(withheld for withheld, _ in sums), sum(repaid for _, repaid in sums)
