"""A resource's stored set-points, with the rows marked bad that end their hold."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from asmon.ingest.v1.ingest_pb2 import ReadSeriesResponse
from asmon_kit.data.series import Block, Ints, Series
from asmon_kit.data.stored_data import StoredData
from asmon_kit.market.time import HOUR_MS, MAX_DAYS, ONE_DAY


@dataclass(frozen=True)
class Setpoints:
    blocks: Sequence[ReadSeriesResponse]
    good: Series
    bad_ms: Ints

    @classmethod
    def of(cls, blocks: Sequence[ReadSeriesResponse]) -> "Setpoints":
        held = [Series.single(b.earlier.time_unix_ms, b.earlier.value) for b in blocks if b.HasField("earlier")]
        days = [Block.decode(block.arrow) for block in blocks if block.HasField("arrow")]
        bad_ms = np.concatenate([np.empty(0, np.int64), *(day.time_ms[day.bad] for day in days)])
        return cls(blocks, Series.join([*held, *(day.good() for day in days)]), bad_ms)

    def reaching_back(self, data: StoredData, resource: str, first: date, from_ms: int) -> "Setpoints":
        """Ingest gives only the last good sample before `first`. Where that is the one held at `from_ms`, this adds
        the days since it, which may have marked it bad.
        """
        if not (self.blocks and self.blocks[0].HasField("earlier")) or (self.good.time_ms[1:2] < from_ms).any():
            return self
        blocks, since = list(self.blocks[1:]), date.fromisoformat(self.blocks[0].trading_day)
        while first > since:
            last, first = first - ONE_DAY, max(since, first - timedelta(days=MAX_DAYS))
            read = data.blocks("SETPOINT", first, last, [resource])[resource]
            blocks = [block for block in read if block.HasField("arrow") or first == since] + blocks
        return Setpoints.of(blocks)

    def held_between(self, start_ms: int, end_ms: int) -> tuple[Series, Ints]:
        """Return the good and the bad rows.

        They begin on the hour, from which flicker is counted, before the one held.
        """
        held_ms = int(self.good.held_between(start_ms, end_ms).time_ms[:1].min(initial=start_ms))
        good = self.good.held_between(held_ms - held_ms % HOUR_MS, end_ms)
        since_ms = good.time_ms[0] if len(good) and good.time_ms[0] < start_ms else 0
        return good, self.bad_ms[(self.bad_ms >= since_ms) & (self.bad_ms < end_ms)]
