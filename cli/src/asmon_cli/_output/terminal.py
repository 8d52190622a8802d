"""What people see: tables, progress and errors. Users' text is never read as markup or as terminal codes."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from typing import Any

from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from asmon_kit.market.money import grouped
from asmon_kit.market.time import long_dates, stamp, trading_day
from asmon_kit.messages.wire import shown_name

_PIPE_WIDTH = 200
_errors = Console(stderr=True)


def safe(text: object) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", str(text))


def say(text: str = "") -> None:
    print(safe(text), flush=True)


def tell(text: str) -> None:
    """Print a warning, an error or progress: anything but the result."""
    _errors.print(Text(safe(text)), soft_wrap=True)


def is_attended() -> bool:
    """Say whether a person is there to be asked."""
    return bool(sys.stdin and sys.stdin.isatty() and sys.stderr.isatty())


def table(header: Sequence[str], rows: Iterable[Sequence[object]], empty: str = "None.") -> None:
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, show_header=any(header))
    for title in header:
        grid.add_column(title, justify="right" if re.search("PHP|count|pct", title) else "left", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(safe(cell)) for cell in row))
    console = Console()
    console = console if console.is_terminal else Console(width=_PIPE_WIDTH)
    with console.capture() as captured:
        console.print(grid if grid.row_count else empty)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def field_text(message: Any, path: str) -> str:
    """Return a field, named by a dotted path, as people read it."""
    name, _, rest = path.partition(".")
    field, value = message.DESCRIPTOR.fields_by_name[name], getattr(message, name)
    if field.has_presence and not message.HasField(name):
        return ""
    if rest:
        return ", ".join(filter(None, (field_text(item, rest) for item in (value if field.is_repeated else [value]))))
    if field.is_repeated and name.startswith("days_"):
        return long_dates([date.fromisoformat(day) for day in value])
    return ", ".join(_value_text(field, item) for item in value) if field.is_repeated else _value_text(field, value)


def _value_text(field: Any, value: Any) -> str:
    if field.enum_type:
        return shown_name(field.enum_type, value)
    if field.message_type and field.message_type.name == "Timestamp":
        time_ms = value.ToMilliseconds()
        is_deadline = field.name.endswith("due_time") and stamp(time_ms).endswith("00:00:00")
        return f"{trading_day(time_ms)} 24:00" if is_deadline else stamp(time_ms - time_ms % 1000).removesuffix(":00")
    if isinstance(value, Message):
        return (
            "("
            + "; ".join(f"{heading(inner.name)} {field_text(value, inner.name)}" for inner, _ in value.ListFields())
            + ")"
        )
    if isinstance(value, bool):
        return "yes" if value else ""
    if isinstance(value, float):
        return f"{value:.2f}"
    if field.name.endswith(("revision", "entry_id")) and not value:
        return ""
    return grouped(value) if field.name.endswith("_php") else str(value)


def heading(path: str) -> str:
    return (
        re.sub(
            r"^(breach\.|verdict\.)?key\.|^(breach|parts|amounts|verdict|cycle|row|charges|contacts)\.|(?<=standing)\.state$|^standing\.(?!state)|_name$|_id$|(?<=doubts)\.code$",
            "",
            path,
        )
        .replace("_", " ")
        .replace(".", " ")
        .replace("php", "PHP")
    )


def messages(items: Iterable[Message], *paths: str) -> None:
    table([heading(path) for path in paths], ([field_text(item, path) for path in paths] for item in items))


def fields(message: Message, leave_out: Sequence[str] = (), in_words: Callable[[Any], str] = str) -> None:
    """Print a row for each field that is set. Warnings go apart, each on its own line."""
    table(["", ""], _rows_of(message, [*leave_out, "warnings"]), empty="Done.")
    for warning in getattr(message, "warnings", ()):
        tell(f"warning: {in_words(warning)}")


def _rows_of(message: Message, leave_out: Sequence[str], outer: str = "") -> Iterator[tuple[str, str]]:
    for field, value in message.ListFields():
        if field.name in leave_out:
            continue
        if isinstance(value, Message) and not isinstance(value, Timestamp):
            yield from _rows_of(value, (), f"{outer}{field.name}.")
        else:
            yield heading(outer + field.name), field_text(message, field.name)


@contextmanager
def progress(what: str, total: float | None = None) -> Iterator[Any]:
    """Show progress as a bar on a terminal, and as one line elsewhere.

    Yields a function that takes `completed`, `advance` or `total`.
    """
    if not _errors.is_terminal:
        tell(f"{what}...")
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=_errors, transient=True, disable=not _errors.is_terminal, refresh_per_second=4
    ) as bar:
        task = bar.add_task(what, total=total)
        yield lambda **news: bar.update(task, **news)


def warn_of_absence(services: Iterable[str], consequence: str) -> None:
    for service in sorted(set(services)):
        tell(f"warning: the {service} service is away, so {consequence}.")


def warn_of_an_earlier_deadline(case_id: str, earliest: str) -> None:
    tell(f"warning: once the notice and its statement are opened, a request in {case_id} is due by {earliest}.")
