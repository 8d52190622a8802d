"""A COMTRADE recording (IEEE C37.111) as a column for the time and each channel. It runs in the decoder's process."""

import math
import re
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from typing import Any

import comtrade
import numpy as np
import polars as pl

from asmon_ingest._reading.cells.units import unit_of
from asmon_ingest._reading.formats.sheets import Unreadable

_TIME_CODE = re.compile(r"([+-]?)([0-9]{1,2})(?:h([0-9]{2}))?")
_DATA_SECTION = re.compile(rb"(?i)--- file type: DAT[^\n]*\n")
_VALUE_BYTES = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}
_NUMBER_AND_TIME_BYTES = 8
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_IN_FULL = {"A": "amps", "V": "volts"}
_DIGITS = 7
"""A value's digits: as many as a recorder's own float holds."""


def recording_in(path: Path) -> tuple[dict[str, Any], pl.DataFrame]:
    """`path` is a configuration file beside its data file, or else one file that holds both."""
    if path.suffix != ".cfg":
        path.with_suffix(".cff").unlink(missing_ok=True)
        path.with_suffix(".cff").hardlink_to(path)
        path = path.with_suffix(".cff")
    recording = comtrade.load(
        str(path), use_numpy_arrays=True, use_double_precision=True, ignore_warnings=True, encoding="latin-1"
    )
    seconds = np.asarray(recording.time, float)
    if len(cut := np.flatnonzero(np.diff(seconds) <= 0)):
        raise Unreadable(f"the data ends, or its time goes back, after sample {cut[0] + 1:,}")
    if len(seconds) and not recording.cfg.timestamp_critical:
        # The start is that of the first sample, which the library takes to be numbered 1.
        seconds = seconds - seconds[0]
    start = recording.start_timestamp
    if start.year < 100:
        start = start.replace(year=start.year + 2000)
    offset = _offset_from_utc(recording)
    start_us = (start.replace(tzinfo=timezone(offset or timedelta())) - _EPOCH) // timedelta(microseconds=1)
    micros = start_us + np.rint(seconds * 1e6)
    time_ms = np.rint(micros / 1000).astype(np.int64)
    times = pl.Series(time_ms).cast(pl.Datetime("ms", "UTC" if offset is not None else None))
    channels = recording.cfg.analog_channels
    analog = [_primary_values(channel, values) for channel, values in zip(channels, recording.analog, strict=True)]
    status = [pl.Series(np.asarray(values, np.int8)) for values in recording.status]
    rows = pl.DataFrame([column.alias(str(n)) for n, column in enumerate([times, *analog, *status])])
    names = [_with_unit(channel) for channel in channels]
    warnings = []
    if (count := _samples_in_data(path, recording.cfg)) > len(rows):
        warnings.append(
            f"its data has {count:,} samples, and only the {len(rows):,} that its configuration counts are read"
        )
    if (is_repeat := rows["0"].is_duplicated() & ~rows["0"].is_first_distinct()).any():
        rows = rows.filter(~is_repeat)
        warnings.append("it has several samples a millisecond, of which the first is kept")
    return {
        "names": ["TIMESTAMP", *names, *recording.status_channel_ids],
        "warnings": warnings,
        "first_day": start.date().isoformat(),
        "is_day_first": recording.rev_year != comtrade.REV_1991,
    }, rows


def _samples_in_data(path: Path, configuration: comtrade.Cfg) -> int:
    """The library passes over those beyond the configuration's count."""
    if path.suffix == ".cfg":
        data = path.with_suffix(".dat").read_bytes()
    else:
        data = _DATA_SECTION.split(path.read_bytes(), maxsplit=1)[-1]
    if not (value_bytes := _VALUE_BYTES.get(configuration.ft.strip().upper())):
        return sum(b"," in line for line in data.splitlines())
    status_bytes = 2 * math.ceil(configuration.status_count / 16)
    return len(data) // (_NUMBER_AND_TIME_BYTES + value_bytes * int(configuration.analog_count) + int(status_bytes))


def _with_unit(channel: comtrade.AnalogChannel) -> str:
    unit = unit_of(channel.uu)
    return f"{channel.name.strip()} ({_IN_FULL.get(unit, unit)})" if unit else str(channel.name)


def _offset_from_utc(recording: comtrade.Comtrade) -> timedelta | None:
    """Only the edition of 2013 gives one, and the library keeps it to itself."""
    code = recording.cfg._time_code
    if not (isinstance(code, str) and (match := _TIME_CODE.fullmatch(code.strip()))):
        return None
    return timedelta(hours=int(match[2]), minutes=int(match[3] or 0)) * (-1 if match[1] == "-" else 1)


def _primary_values(channel: comtrade.AnalogChannel, values: Any) -> pl.Series:
    ratio = channel.primary / channel.secondary if channel.pors.strip().upper() == "S" and channel.secondary else 1
    return pl.Series(np.asarray(values, float) * ratio, nan_to_null=True).round_sig_figs(_DIGITS)
