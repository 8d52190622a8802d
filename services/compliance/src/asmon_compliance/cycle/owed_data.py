"""The undecided breaches that rest on data which a party still owes. A consolidation would withhold them unflagged."""

from collections.abc import Iterator, Sequence

import polars as pl

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance.assessment.doubted import total_php
from asmon_kit.money import grouped
from asmon_kit.vocabulary import SOURCE_OF, spoken
from asmon_kit.wire import DATASET, ROLE


def owed_data(in_doubt: Sequence[pl.DataFrame]) -> Iterator[pb.OwedData]:
    """Yield an entry for each dataset, from priced verdicts. A breach that rests on two counts in both."""
    owed = [day.select("amount_centavos", dataset=pl.col("owed_datasets").str.split(" ")) for day in in_doubt]
    by_dataset = pl.concat(owed).explode("dataset").partition_by("dataset", as_dict=True) if owed else {}
    for (dataset,), own in sorted(by_dataset.items()):
        if dataset:
            party, amount_php = SOURCE_OF[dataset], total_php([own])
            yield pb.OwedData(
                dataset=DATASET.number(dataset),
                owed_by=ROLE.number(party),
                interval_count=len(own),
                amount_php=amount_php,
                warning=f"The {party} owes {spoken(dataset)} data. Undecided breaches that rest on it, and that "
                f"nobody has been told of: {len(own):,}, for PHP {grouped(amount_php)}.",
            )
