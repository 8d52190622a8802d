"""Works out which stored rows a batch replaces, and which of them go with nothing in their place."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import polars as pl

from asmon_ingest._checks.as_if_stored import AsIfStored
from asmon_ingest._datasets.layouts import HELD_DATASETS, LAYOUTS
from asmon_ingest._datasets.parts import NO_DAY, Part, interval_bits
from asmon_ingest._reading.columns.headers import Coverage
from asmon_ingest._revisions.removals import starting_day
from asmon_ingest._revisions.reports import DIR
from asmon_kit.data.frames import from_parquet
from asmon_kit.data.series import Block
from asmon_kit.market.time import stamp
from asmon_kit.market.vocabulary import spoken
from asmon_kit.messages.texts import counted, listed


@dataclass
class Replaced:
    """The stored rows of one dataset that one file replaces."""

    dataset: str
    names: set[str] = field(default_factory=set)
    revisions: set[int] = field(default_factory=set)
    row_count: int = 0
    lost_row_count: int = 0
    lost_names: set[str] = field(default_factory=set)
    lost_times: set[str] = field(default_factory=set)
    """When some of the lost rows are, the first and the last among them."""
    emptied_interval_count: int = 0
    empties_a_day: bool = False

    def add(self, names: Iterable[str], revisions: Iterable[int], row_count: int) -> None:
        self.names.update(names)
        self.revisions.update(revisions)
        self.row_count += row_count

    def lose(self, names: Iterable[str], times: Iterable[str], row_count: int) -> None:
        self.lost_names.update(names)
        self.lost_times.update(times)
        self.lost_row_count += row_count

    @property
    def loss_in_words(self) -> str:
        first, last, is_one = min(self.lost_times), max(self.lost_times), self.lost_row_count == 1
        when = f"at {first}" if first == last else f"from {first} to {last}"
        emptied = f", which leaves {counted(self.emptied_interval_count, 'interval')} without any"
        return (
            f"{counted(self.lost_row_count, 'stored row')} of {spoken(self.dataset)} "
            f"{'goes with nothing in its' if is_one else 'go with nothing in their'} place: "
            f"{listed(sorted(self.lost_names))}, {when}{emptied * bool(self.emptied_interval_count)}"
        )


def replaced_by(
    data: AsIfStored, dataset: str, names: Collection[str], days: Coverage, keep_from_revision: int
) -> Replaced:
    """Return what goes where these names' days are replaced. Rows from `keep_from_revision` on stay, if that is set."""
    find = _replaced_samples if LAYOUTS[dataset].is_series else _replaced_rows
    return find(data, dataset, names, days, keep_from_revision or data.stored.revision + 1)


def _replaced_samples(
    data: AsIfStored, dataset: str, names: Collection[str], days: Coverage, kept_from: int
) -> Replaced:
    replaced = Replaced(dataset)
    for name in sorted(names):
        for stored in data.stored.blocks(dataset, name, days.first_day, days.last_day):
            if stored.revisions[0] >= kept_from:
                continue
            old_ms = Block.decode(stored.content).time_ms
            new = (
                Block.decode(block.content).time_ms for block in data.new_blocks.get((dataset, name, stored.day), ())
            )
            new_ms = np.sort(np.concatenate([old_ms[:0], *new]))
            replaced.add([name], stored.revisions, len(old_ms))
            if not np.array_equal(old_ms, new_ms) and len(lost_ms := old_ms[~np.isin(old_ms, new_ms)]):
                replaced.lose([name], map(stamp, lost_ms[[0, -1]].tolist()), len(lost_ms))
                emptied = interval_bits(old_ms, stored.day) & ~interval_bits(new_ms, stored.day)
                replaced.emptied_interval_count += 0 if dataset in HELD_DATASETS else emptied.bit_count()
    return replaced


def _replaced_rows(data: AsIfStored, dataset: str, names: Collection[str], days: Coverage, kept_from: int) -> Replaced:
    layout, replaced = LAYOUTS[dataset], Replaced(dataset)
    is_own = pl.col(layout.name_field).is_in(list(names)) & (pl.col("revision") < kept_from)
    for table in data.stored.tables(dataset, days.first_day, days.last_day):
        old = table.rows.filter(is_own & data.is_replaced(dataset, table.day))
        new = [from_parquet(block.content) for block in data.new_blocks.get((dataset, "", table.day), ())]
        _compare(replaced, old, new, layout.key, table.day)
    return replaced


def replaced_by_a_report(data: AsIfStored, part: Part) -> Replaced:
    """A Dispatch Instruction Report always replaces its grid's days, but a daily one does not replace a weekly."""
    replaced, new = Replaced(DIR), {(block.name, block.day): block for block in part.blocks}
    for table in data.stored.tables(DIR, part.days[0], part.days[-1]) if part.days else ():
        if (block := new.get((table.grid, table.day))) and (block.span_days > 1 or not table.is_weekly):
            rows = from_parquet(block.content)
            _compare(replaced, table.rows, [rows], ("resource_name", "time"), table.day)
            replaced.empties_a_day |= rows.is_empty() and not table.rows.is_empty()
    return replaced


def _compare(replaced: Replaced, old: pl.DataFrame, new: list[pl.DataFrame], key: tuple[str, ...], day: date) -> None:
    layout = LAYOUTS[replaced.dataset]
    replaced.add(old[layout.name_field].unique(), old["revision"].unique(), len(old))
    lost = old.join(pl.concat(new), list(key), "anti", nulls_equal=True) if new else old
    if lost.is_empty():
        return
    if time_field := next((name for name in ("interval_end_time", "time") if name == layout.day_field), None):
        times = [stamp(time_ms)[:16] for time_ms in lost[time_field].sort().gather([0, -1])]
    else:
        times = list(map(str, lost.select(starting_day(layout)).to_series())) if day == NO_DAY else [str(day)]
    replaced.lose(lost[layout.name_field].unique(), times, len(lost))
