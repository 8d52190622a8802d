"""The undecided breaches that wait for data. A consolidation would withhold them, though no flag has told of them."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache, partial

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance._flags.flags import awaited_datasets
from asmon_compliance._platform import Platform
from asmon_compliance._records import history
from asmon_compliance._records.records import Act
from asmon_compliance._tables import RunRow
from asmon_compliance._verdicts.priced import amounts_by_key
from asmon_kit.market.money import grouped, php
from asmon_kit.market.time import day_of, trading_day
from asmon_kit.market.vocabulary import SOURCE_OF, spoken
from asmon_kit.messages.wire import DATASET, ROLE


def owed_data(act: Act, platform: Platform, run: RunRow) -> Iterator[pb.OwedData]:
    """Yield an entry for each dataset. A breach that waits for two counts in both. The run must have all its prices."""
    amounts_on, centavos = cache(partial(amounts_by_key, platform, run.revision)), defaultdict(list)
    for key, row in history.findings_by_key(act.session, run).items():
        for dataset in awaited_datasets(row, day_of(act.now_ms)):
            centavos[dataset].append(amounts_on(trading_day(key.interval_end_time))[key] or 0)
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
