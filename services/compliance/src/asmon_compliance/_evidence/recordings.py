"""A plant's own recording, and the stored data with that in the place of the SO's."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import grpc
import numpy as np

from asmon.compliance.v1 import cycle_pb2
from asmon.ingest.v1 import batches_pb2
from asmon.ingest.v1.ingest_pb2 import ReadSeriesResponse
from asmon_compliance._evidence.input_files import joined
from asmon_compliance._inputs.owed import HELD_DATASETS
from asmon_compliance._platform import Platform
from asmon_compliance._rules.arrays import Spans
from asmon_kit.calling.client import refusal_of
from asmon_kit.data.series import Block, Ints
from asmon_kit.data.stored_data import StoredData
from asmon_kit.errors import Invalid, bad_field
from asmon_kit.market.time import HOUR_MS, INTERVAL_MS, day_end, day_start
from asmon_kit.market.vocabulary import spoken
from asmon_kit.messages.texts import listed
from asmon_kit.messages.wire import DATASET
from asmon_kit.party.file_uploads import describe_problem

MAX_RECORDING_BYTES = 16 << 20
_ROUNDING_MW = 0.5
"""A source may round its set-points to whole MW."""


@dataclass(frozen=True)
class Signal:
    samples: Block
    stands: Spans
    """When it takes the place of the SO's."""


@dataclass(frozen=True)
class Recording:
    signals: Mapping[tuple[str, str], Signal]
    """By dataset, and the name of the resource or a grid."""
    warnings: list[str]

    @property
    def hours_ms(self) -> list[int]:
        spans = (
            span
            for each in self.signals.values()
            for span in zip(each.stands.start_ms, each.stands.end_ms, strict=True)
        )
        return sorted({hour for start, end in spans for hour in range(start - start % HOUR_MS, end, HOUR_MS)})


def _stretches(time_ms: Ints) -> Spans:
    """A gap of up to an interval is the recording's own. Through a longer one, the SO's data stays."""
    breaks = np.flatnonzero(np.diff(time_ms) > INTERVAL_MS)
    return Spans(time_ms[np.append(0, breaks + 1)], time_ms[np.append(breaks, -1)] + 1)


def _while_held(block: Block, sampled: Sequence[Spans]) -> Spans:
    """Return when a status, a mode or a set-point counts: never through a time in which nothing was recorded.

    One that is logged on change counts from its first row, wherever output or frequency was recorded. One that is
    scanned, and so mostly repeats itself, counts only while it was scanned.
    """
    own = _stretches(block.time_ms)
    spans = [(start, end) for start, end in zip(own.start_ms, own.end_ms, strict=True) if end - start > 1]
    if 2 * np.count_nonzero((np.diff(block.values) == 0) & (np.diff(block.time_ms) <= INTERVAL_MS)) < len(block.values):
        others = (span for each in sampled for span in zip(each.start_ms, each.end_ms, strict=True))
        spans += [(max(start, block.time_ms[0]), end) for start, end in others]
    return Spans.of(*joined(spans))


def read_recording(
    platform: Platform, resource: str, files: Sequence[cycle_pb2.Attachment], options: batches_pb2.RecordingOptions
) -> Recording:
    if sum(len(file.content) for file in files) > MAX_RECORDING_BYTES:
        raise bad_field("recording", f"may hold {MAX_RECORDING_BYTES >> 20} MiB in all; a zip of it will do")
    asked = batches_pb2.ReadRecordingRequest(resource_name=resource, options=options)
    for file in files:
        asked.files.add(name=file.file_name, content=file.content)
    blocks, warnings, other_names = defaultdict(list), list[str](), set[str]()
    assert platform.batches
    try:
        for answer in platform.batches.ReadRecording(asked):
            warnings += map(describe_problem, answer.warnings)
            if answer.block.name == resource or DATASET.label(answer.dataset) == "FREQUENCY":
                blocks[DATASET.label(answer.dataset), answer.block.name].append(Block.decode(answer.block.arrow))
            elif answer.block.name:
                other_names.add(answer.block.name)
    except grpc.RpcError as error:
        reason, details = refusal_of(error)
        if reason in ("BAD_DATA", "BAD_FIELD"):
            raise Invalid(reason, error.details() or "", details) from None
        raise
    if not blocks or (other_names and not any(name == resource for _, name in blocks)):
        found = f", only of {listed(sorted(other_names))}. Give its name there as the tag" * bool(other_names)
        raise bad_field("recording", f"has no samples of {resource}{found}")
    merged = {which: Block.merge(own) for which, own in blocks.items()}
    sampled = [_stretches(block.time_ms) for (dataset, _), block in merged.items() if dataset not in HELD_DATASETS]
    signals = {}
    for (dataset, name), block in merged.items():
        stands = _while_held(block, sampled) if dataset in HELD_DATASETS else _stretches(block.time_ms)
        if len(stands.start_ms):
            signals[dataset, name] = Signal(block, stands)
        else:
            warnings.append(f"Its {spoken(dataset)} is not used, as it counts only while something was recorded.")
    if not signals:
        raise bad_field("recording", "has only lone changes of state, which cover no time. Send the output with them")
    return Recording(signals, warnings)


def _only(block: Block, which: np.ndarray) -> Block:
    return Block(block.time_ms[which], block.values[which], block.bad[which])


def _held_at(block: Block, moments_ms: Ints) -> Block:
    """Return a row at each moment with the value that was then held, if any was."""
    places = np.searchsorted(block.time_ms, moments_ms, "right") - 1
    return _only(Block(moments_ms, block.values[places], block.bad[places]), places >= 0)


def _without_steps_at(seams_ms: Ints, set_points: Block) -> Block:
    """Two sources round a set-point differently, and the step from one to the other must not count as a command."""
    values = set_points.values.copy()
    for place in np.searchsorted(set_points.time_ms, np.sort(seams_ms)):
        if 0 < place < len(values) and abs(values[place] - values[place - 1]) <= _ROUNDING_MW:
            until_it_changes = np.logical_and.accumulate(values[place:] == values[place])
            values[place:][until_it_changes] = values[place - 1]
    return Block(set_points.time_ms, values, set_points.bad)


def _overlaid(
    stored: Sequence[ReadSeriesResponse], signal: Signal, dataset: str, first: date, last: date
) -> list[ReadSeriesResponse]:
    earlier = [each for each in stored if each.HasField("earlier")]
    held = [
        Block(
            np.array([each.earlier.time_unix_ms]),
            np.array([each.earlier.value]),
            np.array([bool(each.earlier.marked_bad_unix_ms)]),
        )
        for each in earlier
    ]
    own, stands, is_held = signal.samples, signal.stands, dataset in HELD_DATASETS
    pieces = [_only(own, stands.hold(own.time_ms)), *[_held_at(own, stands.start_ms)] * is_held]
    if days := [*held, *(Block.decode(each.arrow) for each in stored if each.HasField("arrow"))]:
        official = Block.merge(days)
        # Where the recording breaks off, the value that the SO then held counts again.
        pieces += [_only(official, ~stands.hold(official.time_ms)), *[_held_at(official, stands.end_ms)] * is_held]
    merged = Block.merge(pieces)
    if dataset == "SETPOINT":
        merged = _without_steps_at(np.concatenate([stands.start_ms, stands.end_ms]), merged)
    merged = _only(merged, (merged.time_ms >= day_start(first)) & (merged.time_ms < day_end(last)))
    return (
        [*earlier, ReadSeriesResponse(trading_day=str(first), arrow=merged.encode())]
        if len(merged.time_ms)
        else earlier
    )


@dataclass(frozen=True)
class WithRecording(StoredData):
    recording: Recording

    def blocks(
        self, dataset: str, first: date, last: date, names: Collection[str]
    ) -> dict[str, list[ReadSeriesResponse]]:
        stored = super().blocks(dataset, first, last, names)
        for name in names:
            if signal := self.recording.signals.get((dataset, name)):
                stored[name] = _overlaid(stored[name], signal, dataset, first, last)
        return stored
