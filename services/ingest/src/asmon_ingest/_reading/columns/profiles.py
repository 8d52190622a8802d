"""Source profiles: what a file cannot say about itself."""

import re
import tomllib
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from asmon_ingest._datasets.layouts import KNOWN_HEADERS, STATE_VALUES, squash
from asmon_ingest._datasets.problems import Problems
from asmon_ingest._reading.cells.times import require_time_format, require_zone
from asmon_kit.data.companion_files import matches
from asmon_kit.market.time import SECOND_MS
from asmon_kit.messages.toml_text import read_toml

_Options = TypeVar("_Options", bound=Any)

MAX_PROFILE_BYTES = 1 << 20
"""With the files that it names, as all of it is stored."""

_DAY_S = 86_400
_OUR_HEADERS = {*map(squash, KNOWN_HEADERS), "", "TAG", "VALUE", "DATE"}


def _not_zero(number: float) -> float:
    if not number:
        raise ValueError("it must not be 0")
    return number


def _a_state(word: str) -> str:
    if word.upper() not in STATE_VALUES:
        raise ValueError(f"it must be one of {', '.join(STATE_VALUES)}")
    return word.upper()


_Lower = BeforeValidator(lambda word: word.lower().replace("set-point", "setpoint") if isinstance(word, str) else word)


def _a_header(header: str) -> str:
    if squash(header) not in _OUR_HEADERS:
        raise ValueError(f"no dataset has a column {header!r}")
    return header


class StatedTag(BaseModel):
    """What a tag stands for. One with no name is left out."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    name: str = ""
    dataset: Annotated[Literal["", "output", "setpoint", "frequency", "mode", "status"], _Lower] = ""
    turn_sign: bool = False


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    match: str = "*"
    time_zone: Annotated[str, AfterValidator(require_zone)] = ""
    date_order: Annotated[Literal["day-first", "month-first"], _Lower] = "month-first"
    decimal_mark: Annotated[Literal["point", "comma"], _Lower] = "point"
    clock_offset_s: float = Field(default=0, ge=-400 * _DAY_S, le=400 * _DAY_S)
    scale: Annotated[float, AfterValidator(_not_zero)] = 1
    hold_s: int = Field(default=0, ge=0, le=_DAY_S)
    quality_column: str = ""
    good_quality: list[str | int] = []
    states: dict[str, Annotated[str, AfterValidator(_a_state)]] = {}
    wide: Annotated[Literal["output", "setpoint", "mode", "status"], _Lower] = "output"
    mapping: str = ""
    time_column: str = ""
    tag_column: str = ""
    value_column: str = ""
    columns: dict[str, Annotated[str, AfterValidator(_a_header)]] = {}
    time_format: Annotated[str, Field(max_length=100), AfterValidator(require_time_format)] = ""
    turn_sign: bool = False
    tags: dict[str, StatedTag] = {}

    def stated(self, mapping_file: bytes) -> dict[str, Any]:
        """Return the options that it gives, by their names in ReadOptions."""
        meanings = {
            "date_order": ("day_first", self.date_order == "day-first"),
            "decimal_mark": ("decimal_mark", "," if self.decimal_mark == "comma" else "."),
            "clock_offset_s": ("clock_offset_ms", round(self.clock_offset_s * SECOND_MS)),
            "good_quality": ("good_quality_codes", list(map(str, self.good_quality))),
            "wide": ("wide_dataset", self.wide.upper()),
            "mapping": ("mapping_file", mapping_file),
        }
        return dict(meanings.get(key) or (key, getattr(self, key)) for key in self.model_fields_set - {"match"})


class _Document(BaseModel):
    model_config = ConfigDict(extra="forbid")

    files: list[_Table] = []


@dataclass
class SourceProfile:
    file_name: str
    text: str
    tables: Sequence[_Table]
    named_files: dict[str, bytes]
    matched_patterns: set[str] = field(default_factory=set)
    saved_name: str = ""
    """Set where it is one of its party's saved profiles."""
    patterns_used_elsewhere: Collection[str] = ()
    """Those that its sender knows to match files that it has not sent."""

    def applied(self, options: _Options, file_names: Sequence[str]) -> _Options:
        """Return the ReadOptions with what this profile states for a file.

        Every table that matches one of the names applies, and a later key wins.
        """
        for table in self.tables:
            if matches(table.match, file_names):
                self.matched_patterns.add(table.match)
                options = replace(options, **table.stated(self.named_files.get(table.mapping, b"")))
        return options

    @property
    def patterns(self) -> list[str]:
        return list(dict.fromkeys(table.match for table in self.tables))

    @property
    def size_bytes(self) -> int:
        return len(self.text.encode()) + sum(map(len, self.named_files.values()))

    @property
    def used_files(self) -> dict[str, bytes]:
        used = (table.mapping for table in self.tables if table.mapping and table.match in self.matched_patterns)
        return {name: self.named_files[name] for name in used}


def read_profile(text: str, fetch: Callable[[str], bytes | None], problems: Problems) -> SourceProfile:
    """`fetch` gives a file that it names. Its faults are recorded under the name that `problems` has."""
    try:
        tables = _Document.model_validate(read_toml(text)).files
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        problems.stop(f"this is not TOML: {error}", int(found[1]) if found else text.count("\n") + 1)
    except ValidationError as error:
        problems.stop(*_first_fault(error, text))
    named_files = {}
    for number, table in enumerate(tables):
        if table.mapping and table.mapping not in named_files:
            if not (content := fetch(table.mapping)):
                problems.stop(
                    f"the mapping file {table.mapping!r} is missing or empty", _line_of(text, number, "mapping")
                )
            named_files[table.mapping] = content
    profile = SourceProfile(problems.file_name, text, tables, named_files)
    if profile.size_bytes > MAX_PROFILE_BYTES:
        problems.stop(f"with its mapping files, it is larger than {MAX_PROFILE_BYTES:,} bytes")
    return profile


def _first_fault(error: ValidationError, text: str) -> tuple[str, int]:
    fault = error.errors()[0]
    match fault["loc"]:
        case ("files", int(number), str(key)) if fault["type"] == "extra_forbidden":
            return f"there is no key {key!r}; the keys are {', '.join(_Table.model_fields)}", _line_of(
                text, number, key
            )
        case ("files", int(number), str(key), *_):
            cause = fault["msg"].removeprefix("Value error, ")
            return f"{key} is wrong: {cause[0].lower()}{cause[1:]}", _line_of(text, number, key)
    return "a profile has only tables that each begin with [[files]]", 1


def _line_of(text: str, table_number: int, key: str) -> int:
    tables_begun = 0
    for number, line in enumerate(text.splitlines(), 1):
        tables_begun += bool(re.match(r"\s*\[\[", line))
        if tables_begun > table_number and re.match(rf"\s*[\"']?{re.escape(key)}\b", line):
            return number
    return 1
