"""Units in a header, in a row under it, or in each cell."""

import re
from unicodedata import normalize

import numpy as np
import polars as pl

from asmon_ingest._datasets.problems import Problems
from asmon_kit.data.series import Floats

_TO_MW = {"MW": 1.0, "KW": 1e-3, "W": 1e-6, "GW": 1e3}
_FACTORS = {"OUTPUT": _TO_MW, "SETPOINT": _TO_MW, "FREQUENCY": {"HZ": 1.0}}
_OF_ENERGY = ("WH", "KWH", "MWH", "GWH", "KVARH", "MVARH", "KVAH", "MVAH")
_OTHERS = ("MVAR", "KVAR", "VAR", "MVA", "KVA", "VA", *_OF_ENERGY, "KV", "V", "KA", "A", "%", "PU", "RPM")
_UNIT_OF = {
    **{unit: unit for unit in (*_TO_MW, "HZ", *_OTHERS)},
    **{f"{prefix}WATT{s}": unit for prefix, unit in (("", "W"), ("KILO", "KW"), ("MEGA", "MW")) for s in ("", "S")},
    **{"MWE": "MW", "KWE": "KW", "KILOWH": "KWH", "MEGAWH": "MWH", "HERTZ": "HZ", "VOLTS": "V", "AMPS": "A"},
    **{"P.U.": "PU", "P.U": "PU", "PERUNIT": "PU", "PERCENT": "%", "PCT": "%", "MVARS": "MVAR", "KVARS": "KVAR"},
}
SPELLINGS = sorted(_UNIT_OF)
_IN_HEADER = re.compile(r"(?i)(.+?)(?:\s*[(\[]\s*([a-z% ]{1,12}?)\s*[)\]]|[\s,]+([kmg]we?|hz|[km]va?r?|[km]wh))\s*")
_IN_CELL = rf"(?i)^(.*[0-9.,)])\s*({'|'.join(map(re.escape, SPELLINGS))})\s*$"
_PLAIN_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_CELLS_LOOKED_AT = 100


def unit_of(cell: str) -> str:
    """Return the unit that a cell holds. It is empty unless the cell is a unit and nothing else."""
    return _UNIT_OF.get(normalize("NFKC", cell).strip(" ()[]").replace(" ", "").upper(), "")


def units_in(text: str) -> set[str]:
    """Return the units that a text names. A lone letter is more likely a plant's unit A than amperes.

    >>> sorted(units_in("PHP/kWh")), sorted(units_in("Unit A, in kilowatt-hours"))
    (['KWH'], ['KWH'])
    """
    with_hours_joined = re.sub(r"(?i)(?<=w)(?:att)?[\s.\u00b7-]?h(?:ou)?r?s?\b", "h", normalize("NFKC", text))
    return {unit_of(word) for word in re.findall(r"[^\W\d_]{2,}", with_hours_joined)} - {""}


def stated_in(cell: str) -> set[str]:
    """Return the units of measure in a column's cell. One with a digit names a plant's unit, such as `Unit 1 230kV`."""
    return set() if re.search("[0-9]", cell) else units_in(cell) | ({unit_of(cell)} & {"W"})


def split_header(header: str) -> tuple[str, str]:
    """
    >>> split_header("RIVER_G1 (kW)"), split_header("RIVER (G1)")
    (('RIVER_G1', 'KW'), ('RIVER (G1)', ''))
    """
    match = _IN_HEADER.fullmatch(header.translate(_PLAIN_BRACKETS))
    written = (match[2] or match[3]) if match else ""
    # `UNIT (A)` more likely names one of several units than amperes.
    if match and unit_of(written) and written.upper() not in ("A", "V"):
        return match[1], unit_of(written)
    return header, "KW" if header.strip().upper().endswith(("_KW", ".KW")) else ""


def factor_of(unit: str, dataset: str) -> float | None:
    """Return what turns it into MW or Hz. None where it measures something else."""
    return _FACTORS.get(dataset, {}).get(unit) if unit else 1.0


def complaint(unit: str, dataset: str) -> str:
    return f"{unit} is no unit of {'frequency' if dataset == 'FREQUENCY' else 'real power'}"


def split_cells(
    cells: pl.Series, lines: pl.Series, dataset: str, problems: Problems
) -> tuple[pl.Series, Floats | None]:
    """Return the cells without their units, and each one's factor, which is NaN where it has no unit.

    Only some are looked at first, for speed. A unit among the rest is then refused, as not a number.
    """
    some = cells.drop_nulls()
    if not some.gather_every(len(some) // _CELLS_LOOKED_AT + 1).str.contains(_IN_CELL).any():
        return cells, None
    number, unit = cells.str.extract_groups(_IN_CELL).struct.unnest().get_columns()
    # A dashboard that picks each cell's prefix means milliwatts by mW, and a person means megawatts.
    meant = unit.replace("mW", "?").str.to_uppercase().replace(_UNIT_OF)
    factors = meant.replace_strict(_FACTORS[dataset], default=None, return_dtype=pl.Float64)
    problems.reject(
        cells, lines, unit.is_not_null() & factors.is_null(), lambda cell: complaint(f"that of {cell}", dataset)
    )
    return number.fill_null(cells).alias(cells.name), factors.to_numpy()


def converted(values: Floats, factors: Floats | float) -> Floats:
    """Convert and round values, so that 23440 kW is the very number that 23.44 MW is."""
    return values if isinstance(factors, float) and factors == 1 else np.round(values * factors, 9)
