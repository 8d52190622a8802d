"""Timestamps, however they are written, to Unix milliseconds."""

import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from zoneinfo import available_timezones

import polars as pl

from asmon_ingest._datasets.problems import DAY_FIRST, STATE_THE_DATE_ORDER, Problem, Problems, shown
from asmon_ingest._reading.cells.repeats import Stamps
from asmon_kit.market.time import DAY_MS, HOUR_MS, MINUTE_MS, MONTHS, OFFSET_MS, SECOND_MS, YEARS

_COMMON_FORMATS = (
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S",
    "%Y-%m-%d %H:%M:%S%.f",
    "%Y-%m-%dT%H:%M:%S%.f",
    "%Y-%m-%dT%H:%M:%S+08:00",
    "%Y-%m-%dT%H:%M:%S%.f+08:00",
    "%Y-%m-%dT%H:%M:%SZ",
    "%Y-%m-%dT%H:%M:%S%.fZ",
)
_CLOCKS = ("%H:%M:%S", "%H:%M:%S%.f", "%I:%M:%S %p", "%I:%M:%S%.f %p")
_OTHER_FORMATS = {
    is_day_first: [
        f"{day} {clock}"
        for day in (f"{order}/%y", f"{order}/%Y", "%d-%b-%y", "%d-%b-%Y", "%Y/%m/%d", *["%d.%m.%Y"] * is_day_first)
        for clock in _CLOCKS
    ]
    for is_day_first, order in ((False, "%m/%d"), (True, "%d/%m"))
}
"""A quick way to what the pattern below would give. That still reads one stamp a day, and settles the order."""

_FIXED_ZONE = re.compile(r"(?i)(?:UTC|GMT|Z)|(?:UTC|GMT)?([+-])([01]?[0-9])(?::?([0-5][0-9]))?")
_UNIX_SECONDS, _UNIX_MILLISECONDS = r"^[0-9]{10}([.,][0-9]+)?$", r"^[0-9]{13}([.,][0-9]+)?$"
_UNIX_NANOSECONDS = r"^[0-9]{19}$"
_PATTERN = (
    r"^(?:[A-Z]{3,9}DAY,? |(?:MON|TUE|WED|THU|FRI|SAT|SUN),? )?(?:"
    r"(?P<y1>[0-9]{4})[-/.](?P<m1>[0-9]{1,2})[-/.](?P<d1>[0-9]{1,2})"
    r"|(?P<y2>[0-9]{4})(?P<m2>[0-9]{2})(?P<d2>[0-9]{2})"
    r"|(?P<a>[0-9]{1,2})(?P<mark>[-/.])(?P<b>[0-9]{1,2})[-/.](?P<y3>[0-9]{4}|[0-9]{2})"
    r"|(?P<d4>[0-9]{1,2})[- /]?(?P<m4>[A-Z]{3,9})\.?,?[- /]?(?P<y4>[0-9]{4}|[0-9]{2})"
    r"|(?P<m5>[A-Z]{3,9})\.? (?P<d5>[0-9]{1,2}),? (?P<y5>[0-9]{4})"
    r")(?:(?:T|,? )(?P<hour>[0-9]{1,2}):(?P<minute>[0-5][0-9])"
    r"(?::(?P<second>[0-5]?[0-9])(?:[.,](?P<fraction>[0-9]+))?)?"
    r" ?(?:(?P<half>[AP])\.?M\.?)?"
    r" ?(?P<zone>Z|UTC|GMT|PHT|(?:UTC|GMT)?(?P<sign>[+-])"
    r"(?P<zone_hour>[01]?[0-9])(?::?(?P<zone_minute>[0-5][0-9]))?)?)?$"
)
_COMPACT = r"^([0-9]{8})[T _-]?([0-9]{2})([0-5][0-9])([0-5][0-9])(?:[.,_]([0-9]+)|([0-9]{3}))?( ?(?:[ZUGP+-].*)?)$"
_COMPACT_MINUTES = r"^([0-9]{8})[T _-]?([0-9]{2})([0-5][0-9])( ?(?:[ZUGP+-].*)?)$"
_MONTH_NUMBERS = {name[:length].upper(): n for n, name in enumerate(MONTHS, 1) for length in (3, 4, 9)}
_EXCEL_SERIAL = r"^[3-7][0-9]{4}([.,][0-9]+)?$"
_EXCEL_EPOCH_DAYS = 25569
EARLIEST_MS, LATEST_MS = ((year - 1970) * 365 * DAY_MS for year in (YEARS.start + 1, YEARS.stop))


def require_zone(name: str) -> str:
    if not _FIXED_ZONE.fullmatch(name) and name not in available_timezones():
        raise ValueError("it must be UTC, an offset such as +08:00, or a zone's name such as Asia/Manila")
    return name


def require_time_format(form: str) -> str:
    """A format is written as for strftime, and must give back the minute that it wrote."""
    sample = pl.Series([datetime(2024, 9, 27, 14, 35, tzinfo=UTC)])
    try:
        is_whole = (
            _wall_ms(sample.dt.to_string(_as_polars_has_it(form)), _as_polars_has_it(form))[0]
            == sample.dt.epoch("ms")[0]
        )
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        is_whole = False
    if not is_whole:
        raise ValueError("it must give the year, the day and the time of day, as %d.%m.%Y %H:%M:%S does")
    return form


def _as_polars_has_it(form: str) -> str:
    """Python's `.%f` is a fraction of any length, which polars writes as `%.f`."""
    return form.replace(".%f", "%.f").replace(",%f", ",%3f").replace(":%f", ":%3f")


def _spelt_out(text: pl.Expr) -> pl.Expr:
    """Put the separators into a compact time, such as 20240929T095900.000."""
    with_seconds = text.str.replace(_COMPACT, "${1}T${2}:${3}:${4}.${5}${6}0${7}")
    return with_seconds.str.replace(_COMPACT_MINUTES, "${1}T${2}:${3}${4}")


def _from_zone(wall_ms: pl.Expr, zone: str) -> pl.Expr:
    """Return unix milliseconds of a clock's reading. Null for one that a change of the clocks skips or repeats."""
    if not zone:
        return wall_ms - OFFSET_MS
    if fixed := _FIXED_ZONE.fullmatch(zone):
        sign, hours, minutes = fixed.groups()
        return wall_ms - (-1 if sign == "-" else 1) * (int(hours or 0) * HOUR_MS + int(minutes or 0) * MINUTE_MS)
    return (
        wall_ms.cast(pl.Datetime("ms")).dt.replace_time_zone(zone, ambiguous="null", non_existent="null").dt.epoch("ms")
    )


def _wall_ms(cells: pl.Series, form: str) -> pl.Series:
    return cells.str.to_datetime(form, strict=False, time_unit="ms", cache=False).to_physical()


def _are_in_range(times: pl.Series) -> bool:
    first, last = times.min(), times.max()
    return isinstance(first, int) and isinstance(last, int) and first >= EARLIEST_MS and last <= LATEST_MS


class DayFirstProved(Exception):
    """The file has shown itself to be day first, so it must be read again from its start."""


@dataclass
class TimeReader:
    """Reads the timestamps of one file, and remembers what they have shown about its order of day and month."""

    problems: Problems
    stated_day_first: bool | None = None
    day_first_proof: tuple[int, str] | None = None
    month_first_proof: tuple[int, str] | None = None
    unproved: tuple[int, str, str] | None = None
    has_seconds: bool = False
    has_assumed: bool = False
    """Whether a date has been read as month first with no proof."""

    zone: str = ""
    """The zone of stamps with no offset. It is empty for market time."""
    offset_ms: int = 0
    is_month_first_by_rule: bool = False
    """So are IEMOP's layouts, even where their dates are not slashed."""
    stated_format: str = ""
    has_open_order: bool = False
    _assumed: tuple[int, str, str] | None = None
    _agrees_with_day_first: bool = False
    """Whether a date can only be day first, as it was stated to be."""
    _stamps: Stamps = field(default_factory=Stamps)
    _last_form: str = ""
    _agreed_days: set[tuple[str, int]] = field(default_factory=set)

    @property
    def may_yet_prove_day_first(self) -> bool:
        return (
            self.has_open_order
            and self.stated_day_first is None
            and not (self.month_first_proof or self.day_first_proof)
        )

    def read(self, cells: pl.Series, lines: pl.Series, is_day: bool = False) -> pl.Series:
        """Read times.

        The time is null for an empty cell, and for one that is reported as wrong. No zone or offset moves a day.
        """
        if is_day:
            return self._read(cells, lines, "")
        parse = self._read_as_stated if self.stated_format else partial(self._read, zone=self.zone)
        times = self._stamps.read(cells, lines, parse)
        return times + self.offset_ms if self.offset_ms else times

    def _read_as_stated(self, cells: pl.Series, lines: pl.Series) -> pl.Series:
        form, texts = self.stated_format, cells.str.strip_chars()
        wall_ms = pl.lit(_wall_ms(texts, _as_polars_has_it(form)))
        instant = (
            wall_ms
            if re.search("%[:#]*z|%s|%[+]", form)
            else _from_zone(wall_ms, "UTC" if re.search("(?<!%)Z$|UTC|GMT", form) else self.zone)
        )
        times = pl.select(pl.when(instant.is_between(EARLIEST_MS, LATEST_MS)).then(instant)).to_series()
        wrong = times.is_null() & (texts != "")
        self.problems.reject(cells, lines, wrong, lambda cell: f"{cell} is not a time in the stated format, {form}")
        self.has_seconds |= bool(re.search("%[STXcs+]", form))
        if re.match(r"%d.%m", form):
            self._agrees_with_day_first |= bool((texts.str.extract("^([0-9]{1,2})").cast(pl.Int64) > 12).any())
        return times

    def _read(self, cells: pl.Series, lines: pl.Series, zone: str) -> pl.Series:
        times = self._read_common(cells, lines, zone)
        if times.null_count() == cells.null_count():
            return times
        rest = pl.DataFrame({"cell": cells, "line": lines}).filter(times.is_null() & cells.is_not_null())
        parsed = self._read_any(rest.unique("cell", keep="first", maintain_order=True), cells.name, zone)
        times = times.fill_null(
            cells.replace_strict(parsed["cell"], parsed["time"], default=None, return_dtype=pl.Int64)
        )
        wrong = times.is_null() & (cells.str.strip_chars() != "")
        or_in_zone = f", or is not one time in {zone}" * ("/" in zone)
        self.problems.reject(
            cells, lines, wrong, lambda cell: f"{cell} is not a time, such as 2024-09-10 14:05:00{or_in_zone}"
        )
        return times

    def finish(self) -> None:
        """Say what the dates have shown, and note what the files beside this one need to know of them."""
        if self.day_first_proof or self._agrees_with_day_first:
            self.problems.day_first_proof = self.problems.day_first_proof or self.problems.file_name
        if self.day_first_proof:
            line, cell = self.day_first_proof
            self.problems.warn(f"{cell} shows that dates are day first, so all are read that way", line)
        elif self.unproved and not self.month_first_proof:
            line, column, cell = self.unproved
            if self.is_month_first_by_rule:
                self.problems.warn(f"{cell} is read month first, as IEMOP's dates are", line, column)
            else:
                cause = f"{cell} could be day first or month first"
                self.problems.error(cause, line, column, DAY_FIRST, STATE_THE_DATE_ORDER)
        elif self._assumed and not (self.month_first_proof or self.is_month_first_by_rule):
            self.problems.open_dates.append(Problem(self.problems.file_name, *self._assumed))

    def _read_common(self, cells: pl.Series, lines: pl.Series, zone: str) -> pl.Series:
        """Read the stamps that have the same common form as the first. The rest are null."""
        is_day_first = bool(self.day_first_proof) if self.stated_day_first is None else self.stated_day_first
        if form := self._form_of(cells.head(100).drop_nulls().head(1), is_day_first):
            wall_ms = _wall_ms(cells, form)
            own_zone = "UTC" if form.endswith("Z") else "" if form.endswith("+08:00") else zone
            times = pl.select(_from_zone(pl.lit(wall_ms), own_zone)).to_series() if own_zone else wall_ms - OFFSET_MS
            if _are_in_range(times) and (form in _COMMON_FORMATS or self._agrees(form, cells, lines, wall_ms)):
                self.has_seconds = True
                return times
        if _are_in_range(times := _whole_unix_times(cells)):
            self.has_seconds = True
            return times
        return pl.repeat(None, len(cells), dtype=pl.Int64, eager=True)

    def _form_of(self, cell: pl.Series, is_day_first: bool) -> str:
        """The last one that served is tried first."""
        text = cell[0] if len(cell) else ""
        forms = (
            _COMMON_FORMATS if re.match("[0-9]{4}-", text) else _OTHER_FORMATS[is_day_first] * (text.count(":") == 2)
        )
        for form in sorted(forms, key=lambda form: form != self._last_form):
            if _are_in_range(_wall_ms(cell, form)):
                self._last_form = form
                return form
        return ""

    def _agrees(self, form: str, cells: pl.Series, lines: pl.Series, wall_ms: pl.Series) -> bool:
        """Tell whether the pattern reads the first stamp of each new day as a form did."""
        days = wall_ms // DAY_MS
        firsts = [
            row for row in days.arg_unique() if days[row] is not None and (form, days[row]) not in self._agreed_days
        ]
        if firsts:
            read = self._read_any(pl.DataFrame({"cell": cells[firsts], "line": lines[firsts]}), cells.name, "UTC")
            if not read["time"].equals(wall_ms[firsts]):
                return False
            self._agreed_days.update((form, day) for day in days[firsts])
        return True

    def _read_any(self, rows: pl.DataFrame, column: str, zone: str) -> pl.DataFrame:
        text = pl.col("cell").str.to_uppercase().str.replace_all(r"\s+", " ").str.strip_chars(" '")
        rows = rows.with_columns(text=text, parts=_spelt_out(text).str.extract_groups(_PATTERN)).unnest("parts")
        rows = rows.with_columns(
            pl.col("a", "b", "hour", "minute", "second", "zone_hour", "zone_minute").cast(pl.Int64)
        )
        day_first = self._is_day_first(rows, column)
        year = pl.coalesce("y1", "y2", "y3", "y4", "y5").str.replace("^..$", "20$0")
        named_month = pl.coalesce("m4", "m5").replace_strict(_MONTH_NUMBERS, default=None, return_dtype=pl.Int64)
        date = pl.format(
            "{}-{}-{}",
            year,
            pl.coalesce(pl.coalesce("m1", "m2").cast(pl.Int64), "b" if day_first else "a", named_month),
            pl.coalesce(pl.coalesce("d1", "d2", "d4", "d5").cast(pl.Int64), "a" if day_first else "b"),
        ).str.to_date("%Y-%m-%d", strict=False)
        hour, half = pl.col("hour").fill_null(0), pl.col("half")
        clock = (
            pl.when(half.is_null()).then(hour).when(hour <= 12).then(hour % 12 + 12 * (half == "P")) * HOUR_MS
            + pl.col("minute").fill_null(0) * MINUTE_MS
            + pl.col("second").fill_null(0) * SECOND_MS
            + pl.col("fraction").fill_null("").str.pad_end(3, "0").str.head(3).cast(pl.Int64)
        )
        offset = (
            pl.when(pl.col("zone") == "PHT")
            .then(OFFSET_MS)
            .otherwise(
                (pl.col("zone_hour").fill_null(0) * HOUR_MS + pl.col("zone_minute").fill_null(0) * MINUTE_MS)
                * pl.when(pl.col("sign") == "-").then(-1).otherwise(1)
            )
        )
        written = pl.when(clock <= DAY_MS).then(date.cast(pl.Int64) * DAY_MS + clock)
        wall_ms = pl.coalesce(written, _excel_serial(pl.col("text")))
        instant = pl.when(pl.col("zone").is_null()).then(_from_zone(wall_ms, zone)).otherwise(wall_ms - offset)
        rows = rows.with_columns(time=pl.coalesce(instant, _unix_time(pl.col("text"))))
        is_a_number = rows["text"].str.contains(
            "|".join((_EXCEL_SERIAL, _UNIX_SECONDS, _UNIX_MILLISECONDS, _UNIX_NANOSECONDS))
        )
        self.has_seconds |= bool((rows["second"].is_not_null() | is_a_number).any())
        return rows.filter(pl.col("time").is_between(EARLIEST_MS, LATEST_MS))

    def _is_day_first(self, rows: pl.DataFrame, column: str) -> bool:
        self.has_open_order |= rows["a"].is_not_null().any()
        if self.stated_day_first is not None:
            self._agrees_with_day_first |= self.stated_day_first and bool((rows["a"] > 12).any())
            return self.stated_day_first

        def first(condition: pl.Expr) -> tuple[int, str] | None:
            found = rows.filter(condition)
            return (found["line"][0], shown(found["cell"][0])) if len(found) else None

        a, b = pl.col("a"), pl.col("b")
        self.month_first_proof = self.month_first_proof or first((a <= 12) & b.is_between(13, 31))
        proof = self.day_first_proof or first(a.is_between(13, 31) & (b <= 12))
        if proof and self.month_first_proof:
            line, cell = self.month_first_proof
            self.problems.stop(f"{proof[1]} is day first, but {cell} on line {line} is month first", proof[0], column)
        if proof and not self.day_first_proof:
            self.day_first_proof = proof
            if self.has_assumed:
                self._stamps = Stamps()
                raise DayFirstProved
        if not (proof or self.month_first_proof or self.has_assumed) and (either := first(a != b)):
            self.has_assumed, self._assumed = True, (either[0], column, either[1])
        # Only slashed dates are month first by convention.
        if not self.unproved and (doubt := first((pl.col("mark") != "/") & (a != b))):
            self.unproved = doubt[0], column, doubt[1]
        return proof is not None


def _whole_unix_times(cells: pl.Series) -> pl.Series:
    """Read whole Unix times, where the first cell shows whether they are seconds or milliseconds.

    Otherwise it gives none.
    """
    first = cells.head(1).drop_nulls()
    if not (len(first) and first[0].isdigit() and len(first[0]) in (10, 13)):
        return pl.Series(dtype=pl.Int64)
    numbers = cells.cast(pl.Int64, strict=False)
    return numbers.clip(0, LATEST_MS) * SECOND_MS if len(first[0]) == 10 else numbers


def _unix_time(text: pl.Expr) -> pl.Expr:
    number = text.str.replace(",", ".").cast(pl.Float64, strict=False)
    in_ms = (
        pl.when(text.str.contains(_UNIX_SECONDS))
        .then(number * SECOND_MS)
        .when(text.str.contains(_UNIX_MILLISECONDS))
        .then(number)
        .when(text.str.contains(_UNIX_NANOSECONDS))
        .then(number / 1e6)
    )
    return in_ms.round().cast(pl.Int64)


def _excel_serial(text: pl.Expr) -> pl.Expr:
    """Return days since 1900, as a spreadsheet shows a date that has lost its format.

    It is the nearest whole second where its decimals cannot tell the two apart. With too few decimals to fix the
    second, only a time that they give exactly is accepted.
    """
    days = pl.when(text.str.contains(_EXCEL_SERIAL)).then(text.str.replace(",", ".").cast(pl.Float64, strict=False))
    exact_ms = (days - _EXCEL_EPOCH_DAYS) * DAY_MS
    places = (text.str.len_chars().cast(pl.Int64) - 6).clip(0, 9)
    doubt_ms = pl.when(places < 5).then(0.5).otherwise(0.5 + DAY_MS / 2 / pl.lit(10.0).pow(places))
    second_ms = (exact_ms / SECOND_MS).round() * SECOND_MS
    nearest = pl.when((exact_ms - second_ms).abs() <= doubt_ms).then(second_ms).when(places >= 5).then(exact_ms.round())
    return nearest.cast(pl.Int64)
