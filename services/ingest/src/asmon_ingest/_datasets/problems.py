"""What is wrong, or probably wrong, with a submission."""

import errno
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NoReturn

import polars as pl

from asmon_kit.messages.texts import shortened
from asmon_kit.storage.disk import is_out_of_space


@dataclass(frozen=True)
class Problem:
    file_name: str
    line: int
    column: str
    cause: str
    profile_lines: str = ""

    @property
    def place(self) -> str:
        line, column = f", line {self.line}" * bool(self.line), f", column {self.column}" * bool(self.column)
        return f"{self.file_name}{line}{column}"


ToState = Mapping[str, object] | None
"""Keys of a source profile that may mend a problem."""


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(each)}" for key, each in value.items()) + " }"
    return json.dumps(shortened(value, 200) if isinstance(value, str) else value, ensure_ascii=False)


class StopReading(Exception):
    """Reading on would tell nothing more. The cause has been recorded."""


@dataclass
class Problems:
    """Collects problems for the file being read, up to a limit."""

    file_name: str
    limit: int
    errors: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    unmapped_tags: list[str] = field(default_factory=list)

    def _problem(self, cause: str, line: int, column: str, to_state: ToState) -> Problem:
        """A column's name, and so a cause, may hold any amount of the file's own text."""
        lines = "\n".join(f"{key} = {_toml(value)}" for key, value in (to_state or {}).items())
        return Problem(self.file_name, int(line), shortened(column, 200), shortened(cause, 2000), lines)

    def error(self, cause: str, line: int = 0, column: str = "", to_state: ToState = None) -> None:
        self.errors.append(self._problem(cause, line, column, to_state))
        if len(self.errors) >= self.limit:
            self.errors.sort(key=lambda problem: (problem.file_name, problem.line))
            self.stop(f"reading stopped after {self.limit} errors")

    def stop(self, cause: str, line: int = 0, column: str = "", to_state: ToState = None) -> NoReturn:
        self.errors.append(self._problem(cause, line, column, to_state))
        raise StopReading

    def reject(
        self,
        cells: pl.Series,
        lines: pl.Series,
        wrong: pl.Series,
        cause: Callable[[str], str],
        to_state: ToState = None,
    ) -> None:
        """Records an error for each wrong cell of a column."""
        for row in wrong.fill_null(False).arg_true().head(self.limit):
            self.error(cause(shown(cells[row])), lines[row], cells.name, to_state)

    @contextmanager
    def on_damage(self) -> Iterator[None]:
        """Around a library's reading of an archive, a workbook or Parquet, where damage can raise almost anything."""
        try:
            yield
        except (Exception, pl.exceptions.PanicException) as error:
            is_our_disk = is_out_of_space(error) or (isinstance(error, OSError) and error.errno == errno.EIO)
            if isinstance(error, StopReading) or is_our_disk:
                raise
            self.stop(f"the file is damaged, cut short or encrypted: {shown(error)}")

    def warn(self, cause: str, line: int = 0, column: str = "", to_state: ToState = None) -> None:
        problem = self._problem(cause, line, column, to_state)
        if len(self.warnings) < self.limit and not any(
            (known.file_name, known.cause) == (self.file_name, problem.cause) for known in self.warnings
        ):
            self.warnings.append(problem)


def shown(cell: object) -> str:
    """A cell as it is quoted in a message."""
    text = str(cell or "").strip()
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
