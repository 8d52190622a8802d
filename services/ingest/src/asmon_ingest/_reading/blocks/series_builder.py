"""Gathers samples in any order and amount into one block for each name and day, in bounded memory."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from asmon_ingest._datasets.layouts import USUAL_MAX_MW, Kind, Layout
from asmon_ingest._datasets.limits import Limits
from asmon_ingest._datasets.parts import NewBlock, Part, Touch, interval_bits
from asmon_ingest._datasets.problems import Problems, shown
from asmon_ingest._datasets.scratch import take_space
from asmon_ingest._reading.blocks import held_values
from asmon_ingest._reading.blocks.samples import Samples, joined
from asmon_ingest._reading.cells import quality
from asmon_ingest._reading.columns.headers import Coverage
from asmon_ingest._reading.columns.options import ReadOptions
from asmon_ingest._reading.formats.allowance import Allowance
from asmon_kit.data.series import Block, Series
from asmon_kit.market.time import DAY_MS, EPOCH, HOUR_MS, MINUTE_MS, OFFSET_MS, SECOND_MS, days_between, stamp

HELD_BYTES = 480 << 20
"""Samples past this much wait on disk. The submissions that are being read share it."""

_holding: set["SeriesBuilder"] = set()
_PIECE_BYTES = 600
"""What one name's stretch of a batch takes, besides its samples."""

GOOD_HZ = 55, 65
_FROZEN_MS = HOUR_MS
_ENCODED_AT_ONCE = 16
_RECORD = np.dtype([("time_ms", "i8"), ("values", "f8"), ("bad", "?"), ("lines", "u4")])


def _new_block(name: str, day: date, block: Block) -> NewBlock:
    good = block.good()
    return NewBlock(
        name, day, block.encode(), last_good=(int(good.time_ms[-1]), float(good.values[-1])) if len(good) else None
    )


class SeriesBuilder:
    def __init__(
        self,
        layout: Layout,
        problems: Problems,
        limits: Limits,
        scratch: Path | None,
        options: ReadOptions | None = None,
        allowance: Allowance | None = None,
    ) -> None:
        self._allowance = allowance or Allowance(problems, limits)
        self._options = options or ReadOptions()
        self._hold_s = self._options.hold_s if layout.dataset in ("OUTPUT", "FREQUENCY") else 0
        """The other datasets hold by themselves."""
        self._layout, self._problems, self._limits, self._scratch = layout, problems, limits, scratch
        self._is_state = layout.columns[2].kind is Kind.CODE
        self._held: dict[tuple[str, int], list[Samples]] = defaultdict(list)
        self._spilled: dict[tuple[str, int], list[tuple[int, int]]] = defaultdict(list)
        self._spill: IO[bytes] | None = None
        self._held_bytes = 0
        self._day_counts = Counter[tuple[str, int]]()
        self._names: set[str] = set()
        self._day_range: tuple[int, int] | None = None
        self._part = Part(problems.file_name, layout.dataset, is_filled_in=bool(self._hold_s))
        self._has_good_quality = False
        self.usual_quality_code = ""

    def add(self, names: Sequence[str], index: NDArray[np.uint32] | None, samples: Samples) -> None:
        """Take samples of `names[index]`, or all of `names[0]`. Those whose value is NaN are missing, and dropped.

        One that is marked bad is kept even so, as it ends the hold of the one before it, or takes the place of an
        earlier revision's. So is any row of telemetry that is stored on change, as a bad one, since its hold may come
        from an earlier file.
        """
        missing = np.isnan(samples.values) & ~samples.bad
        if missing.any() and self._hold_s:
            samples = samples._replace(bad=samples.bad | missing)
        elif missing.any():
            samples, index = samples.take(~missing), None if index is None else index[~missing]
        if not len(samples.time_ms):
            return
        self._has_good_quality = self._has_good_quality or not samples.bad.all()
        first, last = ((int(time) + OFFSET_MS) // DAY_MS for time in (samples.time_ms.min(), samples.time_ms.max()))
        self._check_size(names, first, last, samples)
        span = last - first + 1
        samples = samples._replace(lines=samples.lines.astype(_RECORD["lines"]))
        keys: NDArray[Any] = np.zeros(len(samples.values), np.uint8) if index is None else index
        if span > 1:
            keys = keys.astype(np.int64) * span + (samples.time_ms + OFFSET_MS) // DAY_MS - first
        edges = np.flatnonzero(keys[1:] != keys[:-1]) + 1
        if len(edges) > len(names) * span:
            order = np.argsort(keys.astype(np.uint16) if len(names) * span < 2**16 else keys, kind="stable")
            samples, keys = samples.take(order), keys[order]
            edges = np.flatnonzero(keys[1:] != keys[:-1]) + 1
        for start, end in zip([0, *edges], [*edges, len(keys)], strict=True):
            name, day = divmod(int(keys[start]), span)
            self._count((names[name], first + day), end - start, samples.lines[start])
            self._held[names[name], first + day].append(samples.take(slice(start, end)))
        self._held_bytes += len(keys) * _RECORD.itemsize + len(edges) * _PIECE_BYTES
        _holding.add(self)
        if self._held_bytes > HELD_BYTES // len(_holding):
            self._spill_held()

    def _count(self, name_day: tuple[str, int], count: int, line: int) -> None:
        self._day_counts[name_day] += count
        if self._day_counts[name_day] > self._limits.max_day_samples:
            self._problems.stop(f"{name_day[0]} has more than {self._limits.max_day_samples:,} samples in a day", line)
        if len(self._day_counts) > self._limits.max_name_days:
            cause = f"the file has more than {self._limits.max_name_days:,} days of telemetry in all; send it in parts"
            self._problems.stop(cause, line)

    def finish(self, coverage: Coverage | None) -> Part:
        part, blocks = self._part, list[NewBlock]()
        name_days = self._name_days()
        with ThreadPoolExecutor(2) as pool:
            while encoding := [
                pool.submit(_new_block, name, *self._checked(name, day, samples))
                for name, day, samples in islice(name_days, _ENCODED_AT_ONCE)
            ]:
                blocks += [future.result() for future in encoding]
        part.blocks = blocks
        self.close()
        if part.row_count and not self._has_good_quality:
            code = self.usual_quality_code
            cause = "no sample has good quality" + f", and most have {shown(code)}" * bool(code)
            self._problems.warn(
                cause,
                advice="name the source's own codes for it with --good-quality, or in a profile",
                to_state={"good_quality": [code]} if quality.may_mean_good(code) else None,
            )
        days = {*part.days, *(days_between(coverage.first_day, coverage.last_day) if coverage else ())}
        part.touches += [Touch("", day) for day in sorted(days)]
        if self._layout.name_field == "resource_name":
            part.resources = {touch.name for touch in part.touches} - {""}
        return part

    def _name_days(self) -> Iterator[held_values.NameDay]:
        keys = sorted(self._held.keys() | self._spilled.keys())
        days = ((name, day, self._deduplicated(name, self._gathered(name, day))) for name, day in keys)
        return self._filled_in(days) if self._hold_s else days

    def _filled_in(self, days: Iterator[held_values.NameDay]) -> Iterator[held_values.NameDay]:
        next_stored_ms = partial(self._options.next_stored_ms, self._layout.dataset)
        for name, day, samples in held_values.filled(days, self._hold_s, next_stored_ms):
            self._part.filled_count += (added := max(len(samples.time_ms) - self._day_counts[name, day], 0))
            self._allowance.fill_in(added, samples.lines[0])
            yield name, day, samples

    def close(self) -> None:
        _holding.discard(self)
        if self._spill:
            self._spill.close()

    def _check_size(self, names: Sequence[str], first: int, last: int, samples: Samples) -> None:
        known = self._day_range or (first, last)
        self._day_range = min(first, known[0]), max(last, known[1])
        if self._day_range[1] - self._day_range[0] >= self._limits.max_span_days:
            far = np.abs(samples.time_ms - np.median(samples.time_ms)).argmax()
            cause = f"{stamp(samples.time_ms[far])} makes the file span more than {self._limits.max_span_days} days"
            self._problems.stop(cause, samples.lines[far])
        self._names.update(names)
        if len(self._names) > self._limits.max_names:
            self._problems.stop(f"the file names more than {self._limits.max_names:,} resources", samples.lines[-1])

    def _spill_held(self) -> None:
        if self._scratch:
            take_space(self._scratch, self._held_bytes)
        self._spill = self._spill or TemporaryFile(dir=self._scratch)  # noqa: SIM115
        for key, pieces in self._held.items():
            samples = joined(pieces)
            self._spilled[key].append((self._spill.tell(), len(samples.values)))
            for column in samples:
                self._spill.write(np.ascontiguousarray(column).data)
        self._held.clear()
        self._held_bytes = 0

    def _gathered(self, name: str, day: int) -> Samples:
        pieces = []
        for offset, count in self._spilled.get((name, day), ()):
            assert self._spill
            self._spill.seek(offset)
            kinds = (_RECORD[field] for field in Samples._fields)
            pieces.append(Samples(*(np.frombuffer(self._spill.read(count * kind.itemsize), kind) for kind in kinds)))
        return joined(pieces + self._held.pop((name, day), []))

    def _deduplicated(self, name: str, samples: Samples) -> Samples:
        """Put the samples in time order, with one for each time. Samples that disagree make it bad."""
        if (samples.time_ms[1:] > samples.time_ms[:-1]).all():
            return samples
        samples = samples.take(np.argsort(samples.time_ms, kind="stable"))
        repeat = np.diff(samples.time_ms, prepend=-1) == 0
        before = np.roll(samples.values, 1)
        clash = repeat & (samples.values != before) & ~np.isnan(samples.values + before)
        firsts = np.flatnonzero(~repeat)
        is_crowded = len(firsts) > 1 and repeat.mean() > 0.7 and clash.any()
        if not self._is_state and is_crowded and not (samples.time_ms % MINUTE_MS).any():
            row = repeat.argmax()
            self._problems.stop(
                f"{name} has many rows for each whole minute, so the times have lost their seconds, as happens when a "
                "spreadsheet saves a CSV file; export it again with seconds",
                samples.lines[row],
            )
        if not self._is_state and repeat.mean() > 0.4 and clash.any() and not (samples.time_ms % SECOND_MS).any():
            cause = f"{name} has several rows for each whole second, so the times may have lost their fractions"
            self._problems.warn(f"{cause}; export it again with them", samples.lines[repeat.argmax()])
        for row in np.flatnonzero(clash)[: self._problems.limit if self._is_state else 1]:
            cause = f"{name} has two values at {stamp(samples.time_ms[row])}, here and on line {samples.lines[row - 1]}"
            if self._is_state:
                self._problems.error(cause, samples.lines[row])
            else:
                self._problems.warn(f"{cause}; neither is used ({clash.sum():,} such that day)", samples.lines[row])
        return samples.take(firsts)._replace(bad=np.logical_or.reduceat(samples.bad | clash, firsts))

    def _checked(self, name: str, day_number: int, samples: Samples) -> tuple[date, Block]:
        day, bad = EPOCH + timedelta(days=day_number), samples.bad
        if self._layout.dataset == "FREQUENCY":
            bad = bad | (samples.values < GOOD_HZ[0]) | (samples.values > GOOD_HZ[1])
        block = Block(samples.time_ms, samples.values, bad)
        good = block.good()
        self._suspect(name, samples, good)
        first_ms, last_ms = int(samples.time_ms[0]), int(samples.time_ms[-1])
        self._part.touches.append(Touch(name, day, first_ms, last_ms, interval_bits(good.time_ms, day)))
        self._part.row_count += len(bad)
        return day, block

    def _suspect(self, name: str, samples: Samples, good: Series) -> None:
        """Warn of what is probably a mistake."""
        dataset, line = self._layout.dataset, samples.lines[0]
        if self._is_state:
            return
        some = np.abs(np.nan_to_num(samples.values[:: len(samples.values) // 1000 + 1]))
        if dataset == "FREQUENCY" and 45 < np.median(some) < GOOD_HZ[0]:
            self._problems.warn(f"{name} looks like a 50 Hz trace; samples outside 55 to 65 Hz are not used", line)
        elif dataset == "FREQUENCY" and not len(good) and not samples.bad.all():
            self._problems.warn(f"{name} is not in Hz; samples outside 55 to 65 Hz are not used", line)
        elif dataset != "FREQUENCY" and np.quantile(some, 0.9) > USUAL_MAX_MW:
            self._problems.warn(
                f"{name} is often above {USUAL_MAX_MW:,} MW, so it looks like kW", line, to_state={"scale": 0.001}
            )
        if dataset != "SETPOINT" and len(good) > 1 and not self._hold_s:
            same = np.flatnonzero(np.diff(good.values[1:] == good.values[:-1], prepend=False, append=False))
            starts, ends = same[::2], same[1::2]
            lengths_ms = good.time_ms[ends] - good.time_ms[starts]
            frozen = (
                (lengths_ms >= _FROZEN_MS)
                & (lengths_ms <= (ends - starts) * MINUTE_MS // 2)
                & (good.values[starts] != 0)
            )
            for start, end in zip(starts[frozen][:1], ends[frozen][:1], strict=True):
                since, until = good.time_ms[start], good.time_ms[end]
                cause = (
                    f"{name} stays at exactly {good.values[start]:g} from "
                    f"{stamp(since)} to {stamp(until)}, so it looks frozen"
                )
                self._problems.warn(cause, samples.lines[np.searchsorted(samples.time_ms, since)])
