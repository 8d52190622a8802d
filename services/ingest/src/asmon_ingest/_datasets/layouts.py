"""Every dataset's columns: their names in files and in messages, their kinds, and what identifies a row."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto

from asmon import codes
from asmon.schemas import batch_field_of
from asmon_kit.market import vocabulary


class Kind(Enum):
    NAME = auto()
    TEXT = auto()
    WORDS = auto()  # Text whose letter case and spacing mean nothing.
    CODE = auto()
    TIME = auto()
    INTERVAL = auto()  # A time that must be the end of an interval.
    DAY = auto()
    NUMBER = auto()
    DECIMAL = auto()


def squash(text: str) -> str:
    """Return text without the letter case, spaces and punctuation in which headers and codes vary."""
    return re.sub(r"[\W_]", "", text).upper()


@dataclass(frozen=True)
class Column:
    field: str
    header: str
    kind: Kind
    may_be_empty: bool = False
    may_be_absent: bool = False
    codes: Mapping[str, str] = dataclasses.field(default_factory=dict)
    usual_max: float = float("inf")
    """A value above this is not plausible, which can settle whether 24,360 has a decimal comma."""
    limit: float = 1e7
    """A value this large is refused."""


@dataclass(frozen=True)
class Layout:
    dataset: str
    batch_field: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    day_field: str = ""
    """The column that puts a row in a day. Without one, rows belong to no day."""
    is_series: bool = False
    not_with: tuple[str, ...] = ()
    """Headers that show a file to be something else, though it has this layout's columns."""

    @property
    def required(self) -> set[str]:
        return {column.header for column in self.columns if not column.may_be_absent}

    @property
    def name_field(self) -> str:
        """Return the column that says whom or what a row is about: the resource, or else the grid, or else its key's
        first.
        """
        fields = [column.field for column in self.columns]
        candidates = "resource_name", "grid", *self.key
        return next(field for field in candidates if field in fields and field != self.day_field)


def _codes(*words: str, **aliases: str) -> dict[str, str]:
    return {squash(word): word for word in words} | aliases


def _optional(name: str, header: str, kind: Kind, codes: Mapping[str, str] | None = None) -> Column:
    return Column(name, header, kind, may_be_empty=True, may_be_absent=True, codes=codes or {})


def _mw(name: str, header: str, kind: Kind = Kind.DECIMAL, may_be_empty: bool = False) -> Column:
    return Column(name, header, kind, may_be_empty, usual_max=USUAL_MAX_MW)


def _grid(header: str) -> Column:
    return Column("grid", header, Kind.CODE, codes=GRID_CODES)


def _code(name: str, header: str, *words: str) -> Column:
    return Column(name, header, Kind.CODE, codes=_codes(*words))


def _series(dataset: str, name: Column, value: Column, *not_with: str) -> Layout:
    return Layout(dataset, batch_field_of(dataset), (TIME, name, value, QUALITY), (), "time", True, not_with)


def _rows(
    dataset: str,
    columns: tuple[Column, ...],
    key: tuple[str, ...] = (),
    day_field: str = "",
    not_with: tuple[str, ...] = (),
) -> Layout:
    return Layout(dataset, batch_field_of(dataset), columns, key, day_field, not_with=not_with)


def _by_interval(dataset: str, key: tuple[Column, ...], *rest: Column, not_with: tuple[str, ...] = ()) -> Layout:
    fields = ("interval_end_time", *(column.field for column in key))
    return _rows(dataset, (INTERVAL, *key, *rest), fields, INTERVAL.field, not_with)


USUAL_MAX_MW = 3000
GRID_CODES = _codes(*vocabulary.GRIDS, CLUZ="LUZON", CVIS="VISAYAS", CMIN="MINDANAO")
STATE_VALUES = codes.MODE | codes.STATUS
HELD_DATASETS = ("MODE", "STATUS", "SETPOINT")
"""Their values hold until the next row, and are unknown from one that is marked bad."""

_MODES = _codes(*codes.MODE)
_RESERVE_TYPES = _codes(*vocabulary.RESERVE_TYPES)

TIME = Column("time", "TIMESTAMP", Kind.TIME)
INTERVAL = Column("interval_end_time", "TIME_INTERVAL", Kind.INTERVAL)
RESOURCE = Column("resource_name", "RESOURCE_NAME", Kind.NAME)
QUALITY = _optional("quality", "QUALITY", Kind.WORDS)
COMMODITY = Column("commodity", "COMMODITY_TYPE", Kind.CODE, codes=_codes(*vocabulary.COMMODITIES))
_DAY = Column("trading_day", "TRADING_DAY", Kind.DAY)
_SINCE = Column("start_time", "EFFECTIVE_FROM", Kind.TIME)
_DEADBAND = Column("deadband_hz", "DEADBAND_HZ", Kind.NUMBER, may_be_empty=True, usual_max=10)
_DROOP = Column("droop_pct", "DROOP_PCT", Kind.NUMBER, may_be_empty=True, usual_max=100)
_PRICE = Column("price_php_per_mwh", "PRICE", Kind.DECIMAL, may_be_empty=True, usual_max=100_000)
_REQUIRED = Column("required_mw", "MKT_REQT", Kind.NUMBER, usual_max=10 * USUAL_MAX_MW)

# These two are checked and not stored. Another market run's rows must never be taken for real-time ones.
MARKET = _optional("", "MKT_TYPE", Kind.CODE, _codes("RTD"))
RUN_TIME = _optional("", "RUN_TIME", Kind.TIME)

_LAYOUTS = [
    _series("MODE", RESOURCE, Column("mode", "MODE", Kind.CODE, True, codes=_MODES), "DEADBAND_HZ"),
    _series(
        "STATUS",
        RESOURCE,
        Column("status", "STATUS", Kind.CODE, True, codes=_codes(*codes.STATUS, CLOSED="ONLINE", OPEN="OFFLINE")),
    ),
    _series("FREQUENCY", _grid("GRID"), Column("value", "FREQUENCY_HZ", Kind.NUMBER, True, usual_max=100)),
    _series("OUTPUT", RESOURCE, _mw("value", "ACTUAL_MW", Kind.NUMBER, True)),
    _series("SETPOINT", RESOURCE, _mw("value", "DESIRED_MW", Kind.NUMBER, True)),
    _rows(
        "CERTIFICATION",
        (
            RESOURCE,
            Column("provider", "PARTICIPANT", Kind.NAME),
            _grid("GRID"),
            Column("technology", "TECHNOLOGY", Kind.WORDS),
            _mw("rated_mw", "RATED_MW", Kind.NUMBER),
            Column("reserve_type", "RESERVE_TYPE", Kind.CODE, codes=_RESERVE_TYPES),
            _mw("certified_mw", "CERTIFIED_MW", Kind.NUMBER),
            _DEADBAND,
            _DROOP,
            _SINCE,
            _optional("end_time", "EFFECTIVE_TO", Kind.TIME),
            _optional("control_deadband_mw", "CONTROL_DEADBAND_MW", Kind.NUMBER),
        ),
        ("resource_name", "reserve_type", "start_time"),
    ),
    _rows(
        "OUTAGES",
        (RESOURCE, Column("start_time", "START_TIME", Kind.TIME), Column("end_time", "END_TIME", Kind.TIME, True)),
        ("resource_name", "start_time"),
        not_with=("RUN_TIME", "PARAMETER_TYPE"),
    ),
    _by_interval("BCQ", (RESOURCE, COMMODITY), _mw("quantity_mw", "BCQ_MW")),
    _by_interval("DAASS", (RESOURCE, COMMODITY), _mw("quantity_mw", "DAASS_MW")),
    _rows(
        "DISPATCH_INSTRUCTIONS",
        (
            Column("resource_name", "UNIT", Kind.NAME),
            Column("instruction", "INSTRUCTION", Kind.TEXT, True),
            Column("time", "INSTRUCTION_TIME", Kind.TIME),
            _mw("from_mw", "MW_FROM", Kind.NUMBER),
            _mw("to_mw", "MW_TO", Kind.NUMBER),
            Column("category", "CATEGORY", Kind.WORDS),
            Column("remarks", "REMARKS", Kind.TEXT, True),
        ),
        day_field="time",
    ),
    _by_interval(
        "SCHEDULES",
        (RESOURCE, COMMODITY),
        _grid("REGION_NAME"),
        _mw("scheduled_mw", "SCHED_MW"),
        _PRICE,
        MARKET,
        RUN_TIME,
    ),
    _rows(
        "REGISTERED_CAPACITY",
        (
            Column("trading_day", "TRADING_DAY_ID", Kind.DAY),
            Column("provider", "TP_NAME", Kind.NAME),
            RESOURCE,
            Column("commodity", "PRODUCT_TYPE", Kind.CODE, codes=COMMODITY.codes),
            _mw("capacity_mw", "MAX_CAPACITY", Kind.NUMBER),
        ),
        ("trading_day", "resource_name", "commodity"),
        "trading_day",
    ),
    _rows(
        "OUTAGES_IN_FORCE",
        (
            Column("interval_end_time", "RUN_TIME", Kind.INTERVAL),
            RESOURCE,
            Column("start_time", "START_TIME", Kind.TIME),
            Column("forecast_end_time", "END_TIME", Kind.TIME, True),
            Column("status", "STATUS", Kind.WORDS),
        ),
        ("interval_end_time", "resource_name", "start_time"),
        "interval_end_time",
    ),
    _by_interval(
        "RESERVE_PRICES",
        (_grid("REGION_NAME"), COMMODITY),
        _PRICE,
        MARKET,
        RUN_TIME,
        not_with=("RESOURCE_NAME", "RESOURCE_TYPE", "SCHED_MW"),
    ),
    _by_interval(
        "ENERGY_RESULTS",
        (RESOURCE,),
        _grid("REGION_NAME"),
        Column("pricing_flag", "PRICING_FLAG", Kind.WORDS, True),
        Column("price_php_per_mwh", "LMP", Kind.DECIMAL, True, usual_max=_PRICE.usual_max),
        _mw("scheduled_mw", "SCHED_MW"),
    ),
    _by_interval(
        "REDISPATCH",
        (RESOURCE, Column("category", "CATEGORY", Kind.WORDS), Column("remarks", "MO_REMARKS", Kind.WORDS, True)),
        _grid("REGION"),
        _mw("instructed_mw", "SO_MW_INSTRUCTION"),
    ),
    _rows(
        "DECLARED_SETTINGS",
        (
            TIME,
            RESOURCE,
            _optional("reserve_type", "RESERVE_TYPE", Kind.CODE, _RESERVE_TYPES),
            _DEADBAND,
            _DROOP,
            _optional("mode", "MODE", Kind.CODE, _MODES),
        ),
        ("time", "resource_name", "reserve_type"),
        "time",
    ),
    _by_interval(
        "METERING",
        (RESOURCE,),
        _mw("metered_mwh", "METERED_MWH"),
        _optional("bilateral_mwh", "BCQ_MWH", Kind.DECIMAL),
        _optional("incidental_mwh", "ASIE_MWH", Kind.DECIMAL),
    ),
    _rows(
        "METERING_POINTS",
        (
            RESOURCE,
            Column("customer", "CUSTOMER", Kind.NAME),
            _grid("GRID"),
            _code("customer_type", "CUSTOMER_TYPE", *codes.METERING_POINT_CUSTOMER_TYPE),
            _optional("host", "HOST", Kind.NAME),
            _SINCE,
            _optional("end_time", "EFFECTIVE_TO", Kind.TIME),
        ),
        ("resource_name", "start_time"),
    ),
    _rows(
        "CONTRACT_COSTS",
        (
            _DAY,
            _grid("GRID"),
            _code("service", "SERVICE", *codes.CONTRACT_COST_SERVICE),
            Column("cost_php", "COST_PHP", Kind.DECIMAL, limit=1e12),
        ),
        ("trading_day", "grid", "service"),
        "trading_day",
    ),
    _by_interval(
        "OFFERS",
        (RESOURCE, COMMODITY, Column("block", "BLOCK", Kind.NUMBER)),
        _grid("REGION_NAME"),
        _mw("offered_mw", "OFFER_MW", Kind.NUMBER),
        replace(_PRICE, may_be_empty=False),
    ),
    _rows(
        "RESOURCE_PROFILES",
        (
            RESOURCE,
            Column("provider", "PARTICIPANT", Kind.NAME),
            _grid("GRID"),
            _code("dispatch_class", "DISPATCH_CLASS", *codes.RESOURCE_PROFILE_DISPATCH_CLASS),
            _code("availability", "AVAILABILITY", *codes.RESOURCE_PROFILE_AVAILABILITY),
            _mw("minimum_mw", "PMIN_MW", Kind.NUMBER, True),
            _SINCE,
            _optional("ramp_mw_per_min", "RAMP_MW_PER_MIN", Kind.NUMBER),
        ),
        ("resource_name", "start_time"),
    ),
    _by_interval("TEST_PROFILES", (RESOURCE,), _mw("target_mw", "TEST_MW", Kind.NUMBER)),
    _by_interval("NOMINATIONS", (RESOURCE,), _mw("target_mw", "NOMINATED_MW", Kind.NUMBER)),
    _rows(
        "NETWORK_UPDATES",
        (
            Column("update_name", "UPDATE_NAME", Kind.NAME),
            Column("deployment_day", "DEPLOYMENT_DAY", Kind.DAY),
            _code("urgency", "URGENCY", *codes.NETWORK_UPDATE_URGENCY),
            Column("description", "DESCRIPTION", Kind.TEXT, True),
            _optional("step", "STEP", Kind.CODE, _codes(*codes.NETWORK_UPDATE_STEP)),
            _optional("done_time", "DONE_TIME", Kind.TIME),
        ),
        ("update_name", "step"),
    ),
    _rows(
        "REGULATION_OFFERS",
        (
            _DAY,
            RESOURCE,
            _code("signal", "SIGNAL", *codes.REGULATION_OFFER_SIGNAL),
            _mw("capability_mw", "CAPABILITY_MW"),
            *(
                Column(f"{part}_php_per_mw", f"{part.upper()}_PRICE", Kind.DECIMAL, usual_max=_PRICE.usual_max)
                for part in ("capability", "performance", "lost_opportunity")
            ),
        ),
        ("trading_day", "resource_name"),
        "trading_day",
    ),
    _rows(
        "REGULATION_TESTS",
        (
            RESOURCE,
            Column("start_time", "TEST_START", Kind.TIME),
            _mw("assigned_mw", "ASSIGNED_MW", Kind.NUMBER),
            _code("first_move", "FIRST_MOVE", *codes.REGULATION_TEST_FIRST_MOVE),
        ),
        ("resource_name", "start_time"),
    ),
    _by_interval(
        "RESERVE_REQUIREMENTS",
        (_grid("REGION_NAME"), COMMODITY),
        _REQUIRED,
        replace(_optional("scheduled_mw", "GENERATION", Kind.NUMBER), usual_max=_REQUIRED.usual_max),
        MARKET,
        RUN_TIME,
    ),
]

LAYOUTS = {layout.dataset: layout for layout in _LAYOUTS}

RTD_RESULTS = replace(
    LAYOUTS["SCHEDULES"],
    columns=(
        replace(INTERVAL, header="END_TIME"),
        replace(RESOURCE, header="REFERENCE_NAME"),
        replace(COMMODITY, may_be_absent=True),
        _optional("grid", "REGION_NAME", Kind.CODE, GRID_CODES),
        _mw("scheduled_mw", "MW"),
        replace(_PRICE, may_be_absent=True),
    ),
)
"""Schedules in the layout of the Dispatch Protocol's Appendix D, whose name joins the resource and the product."""

MARKET_REQUIREMENTS = replace(
    LAYOUTS["RESERVE_REQUIREMENTS"],
    columns=(
        replace(INTERVAL, header="END_TIME"),
        _grid("REGION_ID"),
        replace(COMMODITY, header="MKT_PRODUCT"),
        replace(_REQUIRED, header="REQ_MW"),
        _optional("scheduled_mw", "GENERATION", Kind.NUMBER),
        replace(MARKET, header="RUN_TYPE"),
    ),
)
"""Requirements in the layout of the same appendix."""

FILE_LAYOUTS = [*_LAYOUTS, RTD_RESULTS, MARKET_REQUIREMENTS]
KNOWN_HEADERS = sorted({column.header for layout in FILE_LAYOUTS for column in layout.columns})

IEMOP_DATASETS = frozenset(
    (
        "SCHEDULES",
        "DISPATCH_INSTRUCTIONS",
        "REGISTERED_CAPACITY",
        "OUTAGES_IN_FORCE",
        "RESERVE_PRICES",
        "ENERGY_RESULTS",
        "REDISPATCH",
        "RESERVE_REQUIREMENTS",
    )
)
"""The datasets that IEMOP publishes. Their dates are month first, whatever is stated, unless a file disproves it."""
