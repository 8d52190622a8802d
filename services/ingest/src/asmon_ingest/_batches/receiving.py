"""Reads a caller's files and typed data into a batch, as they arrive."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from asmon.ingest.v1 import batches_pb2, datasets_pb2
from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_ingest._batches.batch import Batch, Item
from asmon_ingest._batches.sources import require_source
from asmon_ingest._batches.uploads import Stream
from asmon_ingest._datasets.layouts import LAYOUTS
from asmon_ingest._datasets.limits import Limits
from asmon_ingest._datasets.parts import NewBlock
from asmon_ingest._datasets.problems import Problems
from asmon_ingest._datasets.scratch import scratch_folder
from asmon_ingest._reading.blocks import held_values
from asmon_ingest._reading.columns.headers import Coverage
from asmon_ingest._reading.columns.options import ReadOptions
from asmon_ingest._reading.files import read_file
from asmon_ingest._reading.formats.spool import Spool
from asmon_ingest._reading.messages import read_batches
from asmon_ingest._revisions import saved_profiles
from asmon_ingest._revisions.reports import DIR
from asmon_ingest._revisions.storage import Snapshot
from asmon_kit.data.series import Block
from asmon_kit.errors import Denied, bad_field, required
from asmon_kit.market.time import ONE_DAY, day_of, day_start
from asmon_kit.market.vocabulary import spoken
from asmon_kit.messages.wire import DATASET, GRID
from asmon_kit.storage.database import Database

_DECIMAL_MARKS = {pb.ReadOptions.DECIMAL_MARK_POINT: ".", pb.ReadOptions.DECIMAL_MARK_COMMA: ","}


def stated_options(stated: pb.ReadOptions) -> ReadOptions:
    return ReadOptions(
        decimal_mark=_DECIMAL_MARKS.get(stated.decimal_mark, ""),
        day_first=stated.date_order == pb.ReadOptions.DATE_ORDER_DAY_FIRST if stated.date_order else None,
        good_quality_codes=list(stated.good_quality_codes),
        wide_dataset=DATASET.name(stated.wide_dataset),
        mapping_file=stated.mapping_file,
    )


@dataclass
class Receiver:
    batch: Batch
    database: Database
    limits: Limits
    admit: Callable[[str, str], None] = require_source

    def _limits_left(self) -> Limits:
        """A few bytes can stand for millions of samples, so those count across the whole batch."""
        filled = sum(part.filled_count for item in self.batch.items for part in item.parts)
        return self.limits.model_copy(update={"max_filled_samples": self.limits.max_filled_samples - filled})

    def file(self, stream: Stream) -> None:
        header: pb.FileHeader = stream.header
        name = header.file_name[:200] or "the file"
        item = Item(header.file_name, Problems(name, self.limits.max_listed_problems), stream.digest)
        options = replace(self._options(header.options), profiles=stream.profiles(item.problems, self._saved))
        if header.size_bytes > self.limits.max_file_bytes:
            item.problems.file_name = name
            item.problems.error(f"the file is larger than {self.limits.max_file_bytes:,} bytes; send it in parts")
        if not item.problems.errors:
            with scratch_folder(self.limits.max_scratch_bytes) as scratch:
                spool = Spool(scratch / "upload", stream.chunks())
                try:
                    item.parts, item.problems = read_file(name, spool, scratch, options, self._limits_left())
                except Denied as denial:
                    item.refuse(denial)
                item.sha256 = "" if item.problems.errors else spool.sha256()
        item.profiles = options.profiles
        self.batch.add(item)

    def typed_data(self, stream: Stream) -> None:
        header: pb.DataHeader = stream.header
        dataset, content = required("dataset", DATASET.name(header.dataset)), hashlib.sha256()
        self.admit(dataset, "The submission")
        covers = self._covers(dataset, GRID.name(header.grid))

        def batches() -> Iterator[datasets_pb2.Batch]:
            for batch in stream.contents("batch"):
                content.update(batch.SerializeToString(deterministic=True))
                yield batch

        item = Item("", Problems("the submission", self.limits.max_listed_problems), stream.digest)
        options, item.profiles = (
            ReadOptions(next_stored_ms=self._next_row_ms),
            stream.profiles(item.problems, self._saved),
        )
        for profile in item.profiles:
            options = profile.applied(options, [dataset])
        if not item.problems.errors:
            with scratch_folder(self.limits.max_scratch_bytes) as scratch:
                item.parts, item.problems = read_batches(
                    LAYOUTS[dataset], batches(), covers, scratch, self._limits_left(), options
                )
        item.sha256 = content.hexdigest()
        self.batch.add(item)

    def nothing_to_report(self, stream: Stream) -> None:
        nothing: batches_pb2.NothingToReport = stream.header
        dataset, grid = required("dataset", DATASET.name(nothing.dataset)), GRID.name(nothing.grid)
        if not self.batch.terms.covers:
            raise bad_field("first_day", "is required, to say which days have nothing to report")
        self.admit(dataset, "The submission")
        name = f"Nothing to report of {spoken(dataset)}" + f" in {grid.title()}" * (dataset == DIR)
        parts, problems = read_batches(LAYOUTS[dataset], [], self._covers(dataset, grid), None, self.limits)
        for part in parts:
            # However many its days, it is no weekly report, and so does not outrank a daily one that follows.
            part.file_name, part.blocks = name, [NewBlock(each.name, each.day, each.content) for each in part.blocks]
        self.batch.add(Item(name, problems, stream.digest, parts, says_nothing_to_report=True))

    def _covers(self, dataset: str, grid: str) -> Coverage | None:
        covers = self.batch.terms.covers
        if dataset == DIR and not (covers and grid):
            raise bad_field("grid", "is required for dispatch instructions, as are first_day and last_day")
        return replace(covers, grid=grid) if covers else None

    def _options(self, stated: pb.ReadOptions) -> ReadOptions:
        return replace(
            stated_options(stated), coverage=self.batch.terms.covers, admit=self.admit, next_stored_ms=self._next_row_ms
        )

    def _saved(self, name: str) -> pb.SourceProfile:
        with self.database.read() as session:
            return saved_profiles.find(session, name).profile

    def _next_row_ms(self, dataset: str, name: str, after_ms: int) -> int | None:
        """Return when a name's next row comes, in the batch so far or in stored days that are not being replaced."""
        parts = self.batch.parts_naming.get((dataset, name), ())
        blocks = (
            block for part in parts for block in part.blocks if (block.name, block.day) == (name, day_of(after_ms))
        )
        touches = (touch for part in parts for touch in part.touches if touch.name == name)
        found = [held_values.next_row_ms(Block.decode(block.content), after_ms) for block in blocks]
        found += [touch.first_ms for touch in touches if touch.first_ms > after_ms]
        if replaced := self.batch.terms.replaced_days:
            after_ms = max(after_ms, day_start(replaced.last_day + ONE_DAY) - 1)
        with self.database.read() as session:
            data, day = Snapshot(session), day_of(after_ms)
            if stored := [Block.decode(each.content) for each in data.blocks(dataset, name, day, day + ONE_DAY)]:
                found.append(held_values.next_row_ms(Block.join(stored), after_ms))
            return min(filter(None, [*found, data.next_begins_ms(dataset, name, after_ms)]), default=None)
