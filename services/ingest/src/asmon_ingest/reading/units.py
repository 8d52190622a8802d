"""Units in a header, in a row under it, or in each cell."""

import re

import numpy as np
import polars as pl

from asmon_ingest.problems import Problems
from asmon_kit.series import Floats

_TO_MW = {"MW": 1.0, "KW": 1e-3, "W": 1e-6, "GW": 1e3}
_FACTORS = {"OUTPUT": _TO_MW, "SETPOINT": _TO_MW, "FREQUENCY": {"HZ": 1.0}}
_OTHERS = ("MVAR", "KVAR", "MVA", "KVA", "MWH", "KWH", "KV", "V", "KA", "A", "%", "PU", "RPM")
_KNOWN = {*_TO_MW, "HZ", *_OTHERS}
_IN_HEADER = re.compile(r"(?i)(.+?)(?:\s*[(\[]\s*([a-z%]{1,4})\s*[)\]]|[\s,]+([kmg]w|hz))\s*")
_IN_CELL = rf"(?i)^(.*[0-9.,)])\s*({'|'.join(sorted(_KNOWN))})\s*$"
_CELLS_LOOKED_AT = 100


def unit_of(cell: str) -> str:
    """Empty unless the cell is a unit and nothing else."""
    word = cell.strip(" ()[]").upper()
    return word if word in _KNOWN else ""


def split_header(header: str) -> tuple[str, str]:
    """
    >>> split_header("RIVER_G1 (kW)"), split_header("RIVER (G1)")
    (('RIVER_G1', 'KW'), ('RIVER (G1)', ''))
    """
    match = _IN_HEADER.fullmatch(header)
    unit = unit_of(match[2] or match[3]) if match else ""
    # `UNIT (A)` more likely names one of several units than amperes.
    return (match[1], unit) if match and unit not in ("", "A", "V") else (header, "")


def factor_of(unit: str, dataset: str) -> float | None:
    """What turns it into MW or Hz. None where it measures something else."""
    return _FACTORS.get(dataset, {}).get(unit) if unit else 1.0


def complaint(unit: str, dataset: str) -> str:
    return f"{unit} is no unit of {'frequency' if dataset == 'FREQUENCY' else 'real power'}"


def split_cells(
    cells: pl.Series, lines: pl.Series, dataset: str, problems: Problems
) -> tuple[pl.Series, Floats | None]:
    """The cells without their units, and each one's factor, which is NaN where it has no unit.

    Only some are looked at first, for speed. A unit among the rest is then refused, as not a number.
    """
    some = cells.drop_nulls()
    if not some.gather_every(len(some) // _CELLS_LOOKED_AT + 1).str.contains(_IN_CELL).any():
        return cells, None
    number, unit = cells.str.extract_groups(_IN_CELL).struct.unnest().get_columns()
    factors = unit.str.to_uppercase().replace_strict(_FACTORS[dataset], default=None, return_dtype=pl.Float64)
    problems.reject(
        cells, lines, unit.is_not_null() & factors.is_null(), lambda cell: complaint(f"that of {cell}", dataset)
    )
    return number.fill_null(cells).alias(cells.name), factors.to_numpy()


def converted(values: Floats, factors: Floats | float) -> Floats:
    """Rounded, so that 23440 kW is the very number that 23.44 MW is."""
    return values if isinstance(factors, float) and factors == 1 else np.round(values * factors, 9)
