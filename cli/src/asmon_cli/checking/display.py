"""Shows how each file was read, what is wrong with it, and the profile that may mend it."""

import glob
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_cli import files, terminal
from asmon_kit.companions import PROFILE_NAME
from asmon_kit.market_time import SECOND_MS, stamp
from asmon_kit.spreadsheet import to_csv
from asmon_kit.wire import DATASET, millis

_NAMES_SHOWN = 6
_PARTS_IN_DETAIL = 3
"""Of one file. An archive may have hundreds that are alike."""

_UNITS = {"OUTPUT": " MW", "SETPOINT": " MW", "FREQUENCY": " Hz"}


def show(answers: Mapping[Path, pb.CheckFileResponse], stated_profile: Path | None) -> None:
    said = set()
    for line in (line for answer in answers.values() for line in _lines_about(answer)):
        # A profile's own error comes back with each of its files.
        if line not in said or not line.startswith("error"):
            terminal.say(line)
        said.add(line)
    for warning in files.warnings_of(list(answers.values())):
        terminal.say(f"warning: {warning}")
    tables_of: dict[Path, list[str]] = {}
    for file, answer in answers.items():
        if tables := list(_profile_tables(file, answer)):
            tables_of.setdefault(stated_profile or file.with_name(PROFILE_NAME), []).extend(tables)
    for profile, tables in tables_of.items():
        terminal.say(f"\nWhere they are true of the source, add these lines to {profile}:\n\n" + "\n".join(tables))
    if tags := list(dict.fromkeys(tag for answer in answers.values() for tag in answer.unmapped_tags)):
        rows = to_csv(["TAG", "RESOURCE_NAME", "DATASET"], [(tag, "", "") for tag in tags]).decode("utf-8-sig")
        terminal.say(
            "\nThe mapping file needs these rows. Give each its resource or grid, and output, setpoint, frequency, "
            "mode or status.\nA tag with no resource is left out.\n\n" + rows.replace("\r\n", "\n")
        )


def _lines_about(answer: pb.CheckFileResponse) -> Iterator[str]:
    yield from (f"error: {files.describe_problem(error)}" for error in answer.errors)
    for number, part in enumerate(() if answer.errors else answer.parts):
        yield f"ok: {files.describe_part(part)}"
        if number < min(_PARTS_IN_DETAIL, len(answer.readings)):
            yield from (f"    {line}" for line in _as_read(answer.readings[number]))


def _as_read(reading: pb.Reading) -> Iterator[str]:
    names, unshown = reading.names[:_NAMES_SHOWN], max(reading.name_count - _NAMES_SHOWN, 0)
    if any(name.sample_count for name in names):
        unit = _UNITS.get(DATASET.label(reading.dataset), "")
        header = ["name", "first", "last", "samples", "usual gap", "range", "bad"]
        yield from _aligned([header, *(_figures(name, unit) for name in names)])
        yield from [f"and {files.count(unshown, 'more name')}"] * bool(unshown)
    elif names:
        yield ", ".join(name.name for name in names) + f" and {unshown:,} more" * bool(unshown)
    if reading.first_rows:
        yield from _aligned([list(reading.headers), *(list(row.cells) for row in reading.first_rows)])


def _figures(name: pb.Reading.Name, unit: str) -> list[str]:
    bad_pct = 100 * name.bad_count / max(name.sample_count, 1)
    return [
        name.name,
        stamp(millis(name.first_time)),
        stamp(millis(name.last_time)),
        f"{name.sample_count:,}",
        f"{name.usual_gap_ms / SECOND_MS:,g} s" if name.usual_gap_ms else "",
        f"{name.least:,.7g} to {name.greatest:,.7g}{unit}" if name.HasField("least") else "",
        f"{name.bad_count:,} ({bad_pct:.1f}%)" if name.bad_count else "0",
    ]


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    rows = [[" ".join(cell.split()) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _profile_tables(file: Path, answer: pb.CheckFileResponse) -> Iterator[str]:
    """One for the file, or for each member of an archive. A key is given once."""
    lines_of: dict[str, dict[str, str]] = {}
    for problem in (*answer.errors, *answer.warnings):
        name = re.split(r"[/\\]", problem.file_name.partition(", sheet ")[0])[-1] or file.name
        for line in problem.profile_lines.splitlines():
            lines_of.setdefault(name, {}).setdefault(line.partition(" = ")[0], line)
    for name, lines in lines_of.items():
        match = f"match = {json.dumps(glob.escape(name), ensure_ascii=False)}"
        yield "\n".join(["[[files]]", match, *lines.values(), ""])
