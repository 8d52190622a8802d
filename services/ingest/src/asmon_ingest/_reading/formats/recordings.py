"""A COMTRADE recording (IEEE C37.111) as a column for the time and each channel. It runs in the decoder's process.

The `comtrade` library is not used: it refuses blank lines and blank values, misses a padded code for a missing value,
and mistimes a recording with several rates.
"""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from asmon_ingest._reading.cells.units import unit_of
from asmon_ingest._reading.formats.last_line import is_cut_short
from asmon_ingest._reading.formats.sheets import Unreadable
from asmon_kit.data.series import Floats

_SECTION = re.compile(rb"(?i)--- file type: (CFG|INF|HDR|DAT)[^\n]*\n")
_START = re.compile(r"([0-9]{1,2})[/.-]([0-9]{1,2})[/.-]([0-9]{4}|[0-9]{2}) ([0-9]+):([0-9]+):([0-9]+)(?:\.([0-9]*))?")
_TIME_CODE = re.compile(r"([+-]?)([0-9]{1,2})(?:[h:]([0-9]{2}))?")
_BINARY_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
_MISSING_CODES = {"ASCII": (99999, 999999), "BINARY": (-0x8000,), "BINARY32": (-0x8000_0000,), "FLOAT32": ()}
"""Recorders keep to an earlier edition's code, so each counts in every edition. A blank is missing too."""

_MISSING_IN_1991, _NO_STAMP, _LARGEST_FLOAT = -1, 0xFFFF_FFFF, 1e38
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_IN_FULL = {"A": "amps", "V": "volts"}
_DIGITS = 7
"""A value's digits: as many as a recorder's own float holds."""


@dataclass(frozen=True)
class _Analog:
    name: str
    """With its unit."""
    factor: float
    offset: float
    """A count times the factor, plus the offset, is the primary value."""
    least_count: float


@dataclass(frozen=True)
class _Configuration:
    is_of_1991: bool
    analogs: list[_Analog]
    status_names: list[str]
    rates: list[tuple[float, int]]
    """Each rate in samples a second, with the number of the last sample at it. A rate of 0 leaves it to the stamps."""
    start: datetime
    """As the recorder's clock read."""
    is_day_first: bool
    kind: str
    stamp_s: float
    """What one unit of a sample's stamp is."""
    offset_from_utc: timedelta | None


def recording_in(path: Path) -> tuple[dict[str, Any], pl.DataFrame]:
    """`path` is a configuration file beside its data file, or else one file that holds both."""
    text, data = (
        (path.read_bytes(), path.with_suffix(".dat").read_bytes()) if path.suffix == ".cfg" else _sections(path)
    )
    configuration, warnings = _configuration_in(text), list[str]()
    read = _ascii_samples if configuration.kind == "ASCII" else _binary_samples
    numbers, stamps, *channels = _as_counted(read(data, configuration, warnings), configuration, warnings)
    start_us = (configuration.start - (configuration.offset_from_utc or timedelta()) - _EPOCH) // timedelta(
        microseconds=1
    )
    time_ms = np.rint((start_us + np.rint(_seconds(numbers, stamps, configuration) * 1e6)) / 1000).astype(np.int64)
    times = pl.Series(time_ms).cast(pl.Datetime("ms", None if configuration.offset_from_utc is None else "UTC"))
    analog = [_primary_values(*each, configuration) for each in zip(configuration.analogs, channels, strict=False)]
    status = [pl.Series(states, nan_to_null=True).cast(pl.Int8, strict=False) for states in channels[len(analog) :]]
    rows = pl.DataFrame([column.alias(str(n)) for n, column in enumerate([times, *analog, *status])])
    if not (is_first := rows["0"].is_first_distinct()).all():
        rows = rows.filter(is_first)
        warnings.append("it has several samples a millisecond, of which the first is kept")
    if configuration.is_day_first == configuration.is_of_1991:
        warnings.append(f"its date can only be {configuration.start.date()}, though its edition has the other order")
    return {
        "names": ["TIMESTAMP", *(each.name for each in configuration.analogs), *configuration.status_names],
        "warnings": warnings,
        "first_day": configuration.start.date().isoformat(),
        "is_day_first": configuration.is_day_first,
    }, rows


def _sections(path: Path) -> tuple[bytes, bytes]:
    """Return the configuration and the data of a file that holds both. The data comes last."""
    content, found = path.read_bytes(), dict[bytes, bytes]()
    while b"DAT" not in found and (mark := _SECTION.search(content)):
        content, kind = content[mark.end() :], mark[1].upper()
        found[kind] = content if kind == b"DAT" else _SECTION.split(content, maxsplit=1)[0]
    if b"DAT" not in found:
        raise Unreadable("the recording has no section of data")
    return found.get(b"CFG", b""), found[b"DAT"]


def _configuration_in(content: bytes) -> _Configuration:
    try:
        text = content.decode("utf-8-sig")
    except UnicodeError:
        text = content.decode("latin-1")
    line_number = 0

    def lines() -> Iterator[list[str]]:
        nonlocal line_number
        for number, line in enumerate(re.split(r"\r*\n|\r", text.replace("\x1a", "")), 1):
            if line.strip():
                line_number = number
                yield [cell.strip() for cell in line.split(",")]

    try:
        return _parsed(lines())
    except (ValueError, IndexError, StopIteration, ZeroDivisionError) as error:
        cause = "ends too soon, after" if isinstance(error, StopIteration) else "cannot be read at"
        raise Unreadable(f"its COMTRADE configuration {cause} line {line_number}") from None


def _parsed(lines: Iterator[list[str]]) -> _Configuration:
    is_of_1991 = not any(re.fullmatch("1999|20[0-9]{2}", cell) for cell in next(lines)[2:])
    analog_count, status_count = (int(cell.upper().rstrip("AD")) for cell in next(lines)[1:3])
    analogs = [_analog(next(lines)) for _ in range(analog_count)]
    status_names = [next(lines)[1] for _ in range(status_count)]
    # The grid's frequency may be blank. The line before the first rate says how many there are.
    lone_numbers = []
    while not any((line := next(lines))[1:]):
        lone_numbers.append(line[0])
    rate_lines = [line, *[next(lines) for _ in range(int(lone_numbers[-1]) - 1)]]
    rates = [(float(each[0] or 0) * bool(int(lone_numbers[-1])), int(each[1])) for each in rate_lines]
    start, is_day_first, has_nanoseconds = _start(next(lines), is_of_1991)
    next(lines)  # The trigger's time.
    if (kind := next(lines)[0].upper()) not in _MISSING_CODES:
        raise ValueError
    stamp_s = float(next(lines, [""])[0] or 1) * (1e-9 if has_nanoseconds else 1e-6)
    offset = _offset_from_utc(next(lines, [""])[0])
    return _Configuration(is_of_1991, analogs, status_names, rates, start, is_day_first, kind, stamp_s, offset)


def _analog(cells: Sequence[str]) -> _Analog:
    name, unit, factor, offset = cells[1], unit_of(cells[4]), float(cells[5]), float(cells[6] or 0)
    primary, secondary, side = [*cells[10:13], "", "", ""][:3]
    ratio = float(primary) / float(secondary) if side.upper() == "S" and float(secondary or 0) else 1
    least = "".join(cells[8:9])
    least_count = float(least) if re.fullmatch(r"[+-]?[0-9]+(\.[0-9]*)?", least) else -math.inf
    with_its_unit = f"{name} ({_IN_FULL.get(unit, unit)})" if unit else name
    return _Analog(with_its_unit, factor * ratio, offset * ratio, least_count)


def _start(cells: Sequence[str], is_of_1991: bool) -> tuple[datetime, bool, bool]:
    """Return the start, whether its date is day first, and whether it is given in nanoseconds.

    The edition of 1991 has the month first, and later ones the day. A date that can only be the other way is read so.
    """
    if not (match := _START.fullmatch(" ".join(cells[:2]))):
        raise ValueError
    first, second, year, hours, minutes, seconds = map(int, match.groups()[:6])
    fraction, year = match[7] or "", year + 2000 * (year < 100)
    clock = timedelta(hours=hours, minutes=minutes, seconds=seconds, microseconds=int(fraction.ljust(6, "0")[:6]))
    for is_day_first in (not is_of_1991, is_of_1991):
        with suppress(ValueError):
            day = date(year, second, first) if is_day_first else date(year, first, second)
            return datetime(day.year, day.month, day.day, tzinfo=UTC) + clock, is_day_first, len(fraction) > 6
    raise ValueError


def _offset_from_utc(time_code: str) -> timedelta | None:
    """Only the edition of 2013 gives one."""
    if time_code.upper() in ("UTC", "GMT", "Z"):
        return timedelta()
    if not (match := _TIME_CODE.fullmatch(time_code.upper().removeprefix("UTC").lower())):
        return None
    return timedelta(hours=int(match[2]), minutes=int(match[3] or 0)) * (-1 if match[1] == "-" else 1)


def _ascii_samples(data: bytes, configuration: _Configuration, warnings: list[str]) -> list[Floats]:
    """Return the samples' numbers, their stamps, and each channel's counts. A blank is NaN."""
    text = data.decode("latin-1").removeprefix("\xef\xbb\xbf").rstrip("\x1a\0")
    numbered = [(n, line) for n, line in enumerate(re.split(r"\r*\n|\r", text), 1) if line.strip(", \t\x1a")]
    lines, width = [line for _, line in numbered], 2 + len(configuration.analogs) + len(configuration.status_names)
    if lines and not text.endswith(("\n", "\r")):
        is_among_others = len(lines) < configuration.rates[-1][1]
        if is_among_others or lines[-1].count(",") < width - 1 or is_cut_short(lines[-20:-1], lines[-1], ",", False):
            warnings.append("the last line of its data is cut short, and is not used")
            lines.pop()
    cells = pl.Series(lines, dtype=pl.String).str.split_exact(",", width).struct.unnest()
    *texts, beyond = (column.str.strip_chars(" \t\x1a") for column in cells.iter_columns())
    columns = [each.cast(pl.Float64, strict=False) for each in texts]
    is_wrong = texts[-1].is_null() | (beyond.fill_null("") != "")
    for written, numbers in zip(texts, columns, strict=True):
        is_wrong |= numbers.is_null() & (written.fill_null("") != "")
    for row in is_wrong.arg_true().head(1):
        raise Unreadable(f"line {numbered[row][0]:,} of its data does not hold the {width} numbers of a sample")
    return [column.to_numpy() for column in columns]


def _binary_samples(data: bytes, configuration: _Configuration, warnings: list[str]) -> list[Floats]:
    """Return the same from binary data, in which sixteen statuses share a word."""
    status_count = len(configuration.status_names)
    record = np.dtype(
        [
            ("number", "<u4"),
            ("stamp", "<u4"),
            ("analogs", _BINARY_TYPES[configuration.kind], (len(configuration.analogs),)),
            ("statuses", "<u2", (math.ceil(status_count / 16),)),
        ]
    )
    count, rest = divmod(len(data), record.itemsize)
    if rest and data[-rest:].strip(b"\r\n\x1a\0"):
        warnings.append("the last sample of its data is cut short, and is not used")
    samples = np.frombuffer(data, record, count)
    statuses = (samples["statuses"][:, n // 16] >> (n % 16) & 1 for n in range(status_count))
    stamps = np.where(samples["stamp"] == _NO_STAMP, np.nan, samples["stamp"])
    return [column.astype(float) for column in (samples["number"], stamps, *samples["analogs"].T, *statuses)]


def _as_counted(columns: list[Floats], configuration: _Configuration, warnings: list[str]) -> list[Floats]:
    """Return no more samples than the configuration counts."""
    found, counted = len(columns[0]), configuration.rates[-1][1] or len(columns[0])
    if found > counted:
        warnings.append(
            f"its data has {found:,} samples, and only the {counted:,} that its configuration counts are read"
        )
    elif found < counted:
        warnings.append(f"its data ends after sample {found:,}, of the {counted:,} that its configuration counts")
    return [column[:counted] for column in columns]


def _seconds(numbers: Floats, stamps: Floats, configuration: _Configuration) -> Floats:
    """Return each sample's time after the start: by its number where every rate is given, or else by its stamp."""
    if all(rate > 0 for rate, _ in configuration.rates) and len(numbers):
        # The start is that of the first sample, whatever its number.
        steps, seconds, steps_before = numbers - numbers[0], np.zeros(len(numbers)), 0
        for rate, last_sample in configuration.rates[:-1]:
            seconds += np.clip(steps - steps_before, 0, last_sample - 1 - steps_before) / rate
            steps_before = last_sample - 1
        seconds += np.clip(steps - steps_before, 0, None) / configuration.rates[-1][0]
    else:
        seconds = stamps * configuration.stamp_s
    for row in np.flatnonzero(~(np.diff(seconds, prepend=-np.inf) > 0))[:1]:
        raise Unreadable(f"the time of sample {row + 1:,} is missing, or goes back")
    return seconds


def _primary_values(channel: _Analog, counts: Floats, configuration: _Configuration) -> pl.Series:
    codes = [
        *_MISSING_CODES[configuration.kind],
        *[_MISSING_IN_1991] * (configuration.is_of_1991 and configuration.kind == "BINARY"),
    ]
    # Another kind of file's code could be a value, unless the channel's own range leaves it out.
    codes += [code for code in (_MISSING_IN_1991, *_MISSING_CODES["BINARY"]) if code < channel.least_count]
    is_missing = np.isin(counts, codes) | ~(np.abs(counts) < _LARGEST_FLOAT)
    values = np.where(is_missing, np.nan, counts * channel.factor + channel.offset)
    return pl.Series(values, nan_to_null=True).round_sig_figs(_DIGITS)
