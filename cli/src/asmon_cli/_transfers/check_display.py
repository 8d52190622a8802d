"""Shows how each file was read, what is wrong with it, and the profile that may mend it."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_cli._output import terminal
from asmon_kit.data.companion_files import PROFILE_NAME
from asmon_kit.data.spreadsheet import to_csv
from asmon_kit.messages.texts import counted
from asmon_kit.party import file_uploads
from asmon_kit.party.file_uploads import FIGURES, figures_of, profile_tables

_NAMES_SHOWN = 6
_PARTS_IN_DETAIL = 3
"""How many parts of one file are shown. An archive may have hundreds that are alike."""


def show(answers: Mapping[Path, pb.CheckFileResponse], stated_profile: Path | None) -> None:
    said = set()
    for line in (line for answer in answers.values() for line in _lines_about(answer)):
        # A profile's own error comes back with each of its files.
        if line not in said or not line.startswith("error"):
            terminal.say(line)
        said.add(line)
    for warning in file_uploads.warnings_of(list(answers.values())):
        terminal.say(f"warning: {warning}")
    tables_of: dict[Path, list[str]] = {}
    for file, answer in answers.items():
        if tables := list(profile_tables(file, answer)):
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
    yield from (f"error: {file_uploads.describe_problem(error)}" for error in answer.errors)
    for number, part in enumerate(() if answer.errors else answer.parts):
        yield f"ok: {file_uploads.describe_part(part)}"
        if number < min(_PARTS_IN_DETAIL, len(answer.readings)):
            yield from (f"    {line}" for line in _as_read(answer.readings[number]))


def _as_read(reading: pb.Reading) -> Iterator[str]:
    names, unshown = reading.names[:_NAMES_SHOWN], max(reading.name_count - _NAMES_SHOWN, 0)
    if any(name.sample_count for name in names):
        yield from _aligned([FIGURES, *(figures_of(reading, name) for name in names)])
        yield from [f"and {counted(unshown, 'more name')}"] * bool(unshown)
    elif names:
        yield ", ".join(name.name for name in names) + f" and {unshown:,} more" * bool(unshown)
    if reading.first_rows:
        yield from _aligned([list(reading.headers), *(list(row.cells) for row in reading.first_rows)])


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    rows = [[" ".join(cell.split()) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
