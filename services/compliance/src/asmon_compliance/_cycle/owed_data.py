"""The undecided breaches that wait for data. A consolidation would withhold them, though no flag has told of them."""

from collections import defaultdict
from collections.abc import Iterator

import polars as pl

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance._platform import Platform
from asmon_compliance._records.periods import Act
from asmon_compliance._records.today import awaited_datasets
from asmon_compliance._runs.results import verdicts_by_day, with_findings
from asmon_compliance._tables import RunRow
from asmon_compliance._verdicts.amounts import beside_verdicts
from asmon_kit.market.money import grouped, php
from asmon_kit.market.time import day_of
from asmon_kit.market.vocabulary import SOURCE_OF, spoken
from asmon_kit.messages.wire import DATASET, ROLE


def owed_data(act: Act, platform: Platform, run: RunRow) -> Iterator[pb.OwedData]:
    """Yield an entry for each dataset. A breach that waits for two counts in both. The run must have all its prices."""
    may_wait, centavos = (pl.col("owed_datasets") != "") | (pl.col("first_day_to_flag") != ""), defaultdict(list)
    for day, verdicts in verdicts_by_day(act.session, with_findings(run.number)):
        if len(waiting := verdicts.filter(may_wait)):
            for row in beside_verdicts(platform, act.session, run, day, waiting).iter_rows(named=True):
                for dataset in awaited_datasets(row, day_of(act.now_ms)):
                    centavos[dataset].append(row["amount_centavos"] or 0)
    for dataset, own in sorted(centavos.items()):
        party, amount_php = SOURCE_OF[dataset], php(sum(own))
        yield pb.OwedData(
            dataset=DATASET.number(dataset),
            owed_by=ROLE.number(party),
            interval_count=len(own),
            amount_php=amount_php,
            warning=f"The {party} owes {spoken(dataset)} data that could clear undecided breaches, which no flag has "
            f"told of: {len(own):,}, for PHP {grouped(amount_php)}.",
        )
