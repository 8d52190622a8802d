"""Reads a plant's own recording for a second opinion. Nothing of it is stored."""

import math
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from asmon.ingest.v1 import batches_pb2 as pb
from asmon.ingest.v1 import ingest_pb2
from asmon_ingest._batches.messages import problem_messages, refusal_of_errors
from asmon_ingest._batches.receiving import stated_options
from asmon_ingest._datasets.layouts import LAYOUTS
from asmon_ingest._datasets.limits import Limits
from asmon_ingest._datasets.scratch import scratch_folder
from asmon_ingest._reading.cells.times import require_zone
from asmon_ingest._reading.columns.options import ReadOptions
from asmon_ingest._reading.columns.profiles import StatedTag
from asmon_ingest._reading.files import read_file
from asmon_ingest._reading.formats.spool import Spool
from asmon_kit.errors import bad_field
from asmon_kit.market.time import DAY_MS, SECOND_MS
from asmon_kit.market.vocabulary import spoken
from asmon_kit.messages.texts import listed
from asmon_kit.messages.wire import DATASET

MAX_RECORDING_DAYS = 33
_SMALL = {"max_span_days": MAX_RECORDING_DAYS, "max_name_days": 500, "max_day_samples": 2_000_000}


def _options(request: pb.ReadRecordingRequest) -> ReadOptions:
    stated = request.options
    if not (math.isfinite(stated.scale) and abs(stated.clock_offset_s) * SECOND_MS <= MAX_RECORDING_DAYS * DAY_MS):
        raise bad_field("options", f"must have a finite scale, and an offset of at most {MAX_RECORDING_DAYS} days")
    try:
        zone = stated.time_zone and require_zone(stated.time_zone)
    except ValueError as error:
        raise bad_field("time_zone", f"is wrong: {error}") from None
    return replace(
        stated_options(
            ingest_pb2.ReadOptions(
                date_order=stated.date_order,
                decimal_mark=stated.decimal_mark,
                good_quality_codes=stated.good_quality_codes,
            )
        ),
        time_zone=zone,
        scale=stated.scale or None,
        clock_offset_ms=round(stated.clock_offset_s * SECOND_MS),
        tags={stated.tag: StatedTag(name=request.resource_name, dataset="output")} if stated.tag else {},
        leaves_out_other_tags=bool(stated.tag),
    )


def _as_one_file(files: Sequence[ingest_pb2.SourceProfile.File], path: Path) -> str:
    """Write a lone file as it is, and several as an archive. Return the name that errors give it."""
    names = [file.name.replace("\\", "/").rpartition("/")[2][-200:] or "the file" for file in files]
    if not files or len(set(names)) < len(names):
        raise bad_field("files", "must be at least one file, and no two may have the same name")
    if len(files) == 1:
        path.write_bytes(files[0].content)
        return names[0]
    with zipfile.ZipFile(path, "w") as archive:
        for name, file in zip(names, files, strict=True):
            archive.writestr(name, file.content)
    return "recording"


def read_recording(request: pb.ReadRecordingRequest, limits: Limits) -> Iterator[pb.ReadRecordingResponse]:
    options, limits = _options(request), limits.for_a_provider().model_copy(update=_SMALL)
    with scratch_folder(limits.max_scratch_bytes) as scratch:
        name = _as_one_file(request.files, path := scratch / "upload")
        parts, problems = read_file(name, Spool(path), scratch, options, limits)
    if problems.unmapped_tags and not any(part.row_count for part in parts) and (tag := request.options.tag):
        raise bad_field("tag", f"is {tag!r}, and the recording has only {listed(problems.unmapped_tags)}")
    if problems.errors:
        raise refusal_of_errors(problems.errors)
    for part in (part for part in parts if not LAYOUTS[part.dataset].is_series):
        problems.file_name = part.file_name
        problems.warn(f"it holds {spoken(part.dataset)}, which is no recording, and is not used")
    yield pb.ReadRecordingResponse(warnings=problem_messages(problems.warnings))
    for part in (part for part in parts if LAYOUTS[part.dataset].is_series):
        for block in part.blocks:
            own = ingest_pb2.ReadSeriesResponse(name=block.name, trading_day=str(block.day), arrow=block.content)
            yield pb.ReadRecordingResponse(dataset=DATASET.number(part.dataset), block=own)
