"""What is wrong, or probably wrong, with a submission."""

import errno
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import polars as pl

from asmon_ingest._datasets.surveys import Survey
from asmon_kit.messages.texts import shortened
from asmon_kit.storage.disk import is_out_of_space


@dataclass(frozen=True)
class Problem:
    file_name: str
    line: int
    column: str
    cause: str
    profile_lines: str = ""
    advice: str = ""
    """The end of the cause, where that names a flag or a file of settings. A page that asks leaves it out."""
    caution: str = ""
    """Why a person should see this warning before the data is stored, as the contracts name it."""
    profile_name: str = ""

    @property
    def place(self) -> str:
        line, column = f", line {self.line}" * bool(self.line), f", column {self.column}" * bool(self.column)
        return f"{self.file_name}{line}{column}"


ToState = Mapping[str, object] | None
"""Keys of a source profile that may mend a problem."""

DAY_FIRST, STATE_THE_DATE_ORDER = {"date_order": "day-first"}, "say which with --date-order"
SAY_NOTHING_TO_REPORT = "to say that days have nothing to report, use `asmon data nothing`"
_SHEETS_SURVEYED = 20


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
    surveys: list[Survey] = field(default_factory=list)
    survey: Survey = field(default_factory=Survey)
    """That of the sheet that is being read."""
    day_first_proof: str = ""
    """The name of a sheet whose dates can only be day first."""
    open_dates: list[Problem] = field(default_factory=list)
    """A date that could be either way, from each sheet that was read month first with no proof."""
    is_a_profile: bool = False
    """Whether a source profile was found where data was expected."""

    def begin_survey(self, match_names: Sequence[str]) -> None:
        self.survey = Survey(self.file_name, match_names)
        self.surveys += [self.survey] * (len(self.surveys) < _SHEETS_SURVEYED)

    def problem(
        self, cause: str, line: int = 0, column: str = "", to_state: ToState = None, advice: str = ""
    ) -> Problem:
        """A column's name, and so a cause, may hold any amount of the file's own text."""
        lines = "\n".join(f"{key} = {_toml(value)}" for key, value in (to_state or {}).items())
        advice = f"; {advice}" * bool(advice)
        return Problem(
            self.file_name, int(line), shortened(column, 200), shortened(cause, 2000) + advice, lines, advice
        )

    def error(self, cause: str, line: int = 0, column: str = "", to_state: ToState = None, advice: str = "") -> None:
        self.errors.append(self.problem(cause, line, column, to_state, advice))
        if len(self.errors) >= self.limit:
            self.errors.sort(key=lambda problem: (problem.file_name, problem.line))
            self.stop(f"reading stopped after {self.limit} errors")

    def stop(self, cause: str, line: int = 0, column: str = "", to_state: ToState = None, advice: str = "") -> NoReturn:
        self.errors.append(self.problem(cause, line, column, to_state, advice))
        raise StopReading

    def refuse_open_dates(self, day_first_name: str) -> None:
        """Refuse the sheets whose dates could be either way, as another's have proved to be day first."""
        for each in self.open_dates:
            self.file_name = each.file_name
            cause = f"{each.cause} could be day first or month first, and the dates of {day_first_name} are day first"
            self.errors.append(self.problem(cause, each.line, each.column, DAY_FIRST, STATE_THE_DATE_ORDER))
        self.open_dates.clear()

    def reject(
        self,
        cells: pl.Series,
        lines: pl.Series,
        wrong: pl.Series,
        cause: Callable[[str], str],
        to_state: ToState = None,
    ) -> None:
        """Record an error for each wrong cell of a column."""
        for row in wrong.fill_null(False).arg_true().head(self.limit):
            self.error(cause(shown(cells[row])), lines[row], cells.name, to_state)

    @contextmanager
    def on_damage(self) -> Iterator[None]:
        """Guard a library's reading of an archive, a workbook or Parquet, where damage can raise almost anything."""
        try:
            yield
        except (Exception, pl.exceptions.PanicException) as error:
            is_our_disk = is_out_of_space(error) or (isinstance(error, OSError) and error.errno == errno.EIO)
            if isinstance(error, StopReading) or is_our_disk:
                raise
            self.stop(f"the file is damaged, cut short or encrypted: {shown(error)}")

    def warn(self, cause: str, line: int = 0, column: str = "", to_state: ToState = None, advice: str = "") -> None:
        """A warning that says how to mend the reading is a caution."""
        problem = self.problem(cause, line, column, to_state, advice)
        self.add_warning(replace(problem, caution="MISREAD") if advice or to_state else problem)

    def caution(self, kind: str, cause: str, profile_name: str = "", advice: str = "", line: int = 0) -> None:
        self.add_warning(replace(self.problem(cause, line, "", None, advice), caution=kind, profile_name=profile_name))

    def add_warning(self, problem: Problem) -> None:
        """Cautions have a limit for each kind, so that no number of other warnings can crowd one out."""
        alike = [known for known in self.warnings if known.caution == problem.caution]
        is_said = any((known.file_name, known.cause) == (problem.file_name, problem.cause) for known in alike)
        if len(alike) < self.limit and not is_said:
            self.warnings.append(problem)

    def copy(self) -> "Problems":
        lists: dict[str, Any] = {name: list(value) for name, value in vars(self).items() if isinstance(value, list)}
        return replace(self, **lists)


def shown(cell: object) -> str:
    """Return a cell as it is quoted in a message."""
    text = str(cell or "").strip()
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
