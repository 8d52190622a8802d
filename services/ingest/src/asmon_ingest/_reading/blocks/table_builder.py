"""Gathers a dataset of rows into one block for each day, checking what no single cell shows."""

from collections.abc import Mapping
from datetime import date

import polars as pl

from asmon_ingest._datasets.layouts import MARKET_REQUIREMENTS, RTD_RESULTS, RUN_TIME, USUAL_MAX_MW, Kind, Layout
from asmon_ingest._datasets.limits import Limits
from asmon_ingest._datasets.parts import NO_DAY, NewBlock, Part, Touch, interval_bits
from asmon_ingest._datasets.problems import Problems
from asmon_ingest._reading.cells.kinds import DTYPES, CellReader
from asmon_ingest._reading.columns.headers import Coverage
from asmon_ingest._reading.formats.allowance import Allowance
from asmon_ingest._reading.formats.sheets import LINE
from asmon_kit.data.frames import to_parquet
from asmon_kit.market.time import DAY_MS, FOREVER_MS, HOUR_MS, INTERVAL_MS, OFFSET_MS, day_end, day_start, days_between
from asmon_kit.market.vocabulary import SOURCE_OF

_reserve = pl.col("commodity") != "EN"
_KINDS_OF_PLANT = (
    r"BESS|BATTERY|^LOAD$|HYDRO|RIVER|PUMP|COAL|GAS|LNG|DIESEL|OIL|BUNKER|THERMAL|GEO|BIO|WASTE|SOLAR|WIND|NUCLEAR"
    r"|STEAM|TURBINE|ENGINE|CYCLE|\b(CCGT|OCGT|GT|PV|CFB)\b"
)
_ERRORS: dict[str, list[tuple[pl.Expr, str, str]]] = {
    "CERTIFICATION": [
        (pl.col("rated_mw") <= 0, "RATED_MW", "must be above 0"),
        (pl.col("certified_mw") < 0, "CERTIFIED_MW", "must not be negative"),
        (
            (pl.col("droop_pct") <= 0) & (pl.col("reserve_type") != "DISPATCHABLE"),
            "DROOP_PCT",
            "must be above 0, or empty",
        ),
        (pl.col("control_deadband_mw") < 0, "CONTROL_DEADBAND_MW", "must not be negative"),
        (pl.col("end_time") < pl.col("start_time"), "EFFECTIVE_TO", "is before EFFECTIVE_FROM"),
    ],
    "OUTAGES": [(pl.col("end_time") < pl.col("start_time"), "END_TIME", "is before START_TIME")],
    "SCHEDULES": [(_reserve & (pl.col("scheduled_mw") < 0), "SCHED_MW", "must not be negative for a reserve")],
    "METERING_POINTS": [
        (
            (pl.col("customer_type") == "EMBEDDED") & pl.col("host").is_null(),
            "HOST",
            "must name an embedded generator's host load",
        )
    ],
    "CONTRACT_COSTS": [(pl.col("cost_php") != pl.col("cost_php").round(2), "COST_PHP", "must be whole centavos")],
    "NETWORK_UPDATES": [(pl.col("step").is_null() != pl.col("done_time").is_null(), "DONE_TIME", "goes with a STEP")],
    "REGULATION_OFFERS": [(pl.col("capability_mw") <= 0, "CAPABILITY_MW", "must be above 0")],
    "REGULATION_TESTS": [(pl.col("assigned_mw") <= 0, "ASSIGNED_MW", "must be above 0")],
    "RESERVE_REQUIREMENTS": [(_reserve & (pl.col("required_mw") < 0), "", "of the requirement must not be negative")],
    "RESOURCE_PROFILES": [(pl.col("ramp_mw_per_min") <= 0, "RAMP_MW_PER_MIN", "must be above 0, or empty")],
    "BCQ": [(pl.col("quantity_mw") < 0, "BCQ_MW", "must not be negative")],
    "DAASS": [(pl.col("quantity_mw") < 0, "DAASS_MW", "must not be negative")],
}
_WARNINGS: dict[str, list[tuple[pl.Expr, str, str]]] = {
    "CERTIFICATION": [
        (
            pl.col("droop_pct").is_between(0, 0.2, "none"),
            "DROOP_PCT",
            "looks like a fraction, but is read as per cent: write 5, not 0.05",
        ),
        (pl.col("deadband_hz").abs() > 1, "DEADBAND_HZ", "is above 1 Hz, so it does not look like Hz from 60"),
        (pl.col("rated_mw") > USUAL_MAX_MW, "RATED_MW", "looks like kW"),
        (
            ~pl.col("technology").str.contains(_KINDS_OF_PLANT),
            "TECHNOLOGY",
            "names no known kind of plant, so it is judged as a generator; "
            "write BESS or BATTERY for a battery, and LOAD for an interruptible load",
        ),
    ],
    "SCHEDULES": [(_reserve & (pl.col("scheduled_mw") > USUAL_MAX_MW), "SCHED_MW", "looks like kW")],
    "OUTAGES_IN_FORCE": [(pl.col("status") != "OUT", "STATUS", "is not OUT, so the row is not taken as an outage")],
}
_REFERENCE = r"^\s*(.+?)[\s_.:-]*(EN|RU|RD|FR|DR|FL|SR|SL|DL)\s*$"
_LABELS_ARE_STARTS = "so the labels look like starts; an interval is read as the five minutes that end at its label"


def schema_of(layout: Layout) -> dict[str, pl.DataType]:
    return {column.field: DTYPES[column.kind] for column in layout.columns if column.field}


def _day(time_ms: pl.Expr) -> pl.Expr:
    return ((time_ms + OFFSET_MS) // DAY_MS).cast(pl.Date)


def _size_of(rows: pl.DataFrame) -> int:
    """polars counts a text's letters, and not the 16 bytes that each cell takes besides."""
    return int(rows.estimated_size()) + 16 * len(rows) * rows.dtypes.count(pl.String())


class TableBuilder:
    def __init__(self, layout: Layout, problems: Problems, limits: Limits, allowance: Allowance | None = None) -> None:
        self._layout, self._problems, self._limits, self._allowance = layout, problems, limits, allowance
        self._batches = [pl.DataFrame(schema=schema_of(layout) | {LINE: pl.Int64()})]
        self._count = 0

    def add(self, cells: Mapping[str, pl.Series], lines: pl.Series, reader: CellReader) -> None:
        """Take a batch of text columns, by header."""
        if self._layout is RTD_RESULTS:
            cells, lines = self._split_references(cells, lines)
        if self._layout is MARKET_REQUIREMENTS:
            cells, lines = self._traded(cells, lines, cells["MKT_PRODUCT"].str.strip_chars().str.to_uppercase())
        self._count += len(lines)
        if self._count > self._limits.max_table_rows:
            self._problems.stop(f"the file has more than {self._limits.max_table_rows:,} rows", lines[-1])
        blank = pl.repeat(None, len(lines), dtype=pl.String, eager=True)
        values = {
            column.field or column.header: reader.column(
                column, cells.get(column.header, blank).alias(column.header), lines
            )
            for column in self._layout.columns
        }
        rows = pl.DataFrame(values | {LINE: lines})
        for wrong, header, cause in _ERRORS.get(self._layout.dataset, ()):
            for line in rows.filter(wrong)[LINE].head(self._problems.limit):
                self._problems.error(f"the value {cause}", line, header)
        for odd, header, cause in _WARNINGS.get(self._layout.dataset, ()):
            for line in rows.filter(odd)[LINE].head(1):
                self._problems.warn(f"the value {cause}", line, header)
        if RUN_TIME in self._layout.columns:
            for line in rows.filter(pl.col(RUN_TIME.header) == pl.col("interval_end_time"))[LINE].head(1):
                self._problems.warn(f"TIME_INTERVAL equals RUN_TIME, {_LABELS_ARE_STARTS}", line)
        self._batches.append(rows.select(self._batches[0].columns))
        if self._allowance and len(rows):
            self._allowance.hold(_size_of(self._batches[-1]), lines[-1])

    def finish(self, coverage: Coverage | None) -> Part:
        layout, rows = self._layout, pl.concat(self._batches)
        self._batches.clear()
        rows = rows.with_columns(day=self._day_of_rows(rows, coverage))
        self._check_size(rows)
        declared = days_between(coverage.first_day, coverage.last_day) if coverage else []
        grid = coverage.grid if coverage and layout.dataset == "DISPATCH_INSTRUCTIONS" else ""
        by_day: dict[date, pl.DataFrame] = dict.fromkeys(declared if layout.day_field else (), rows.clear())
        by_day |= {key[0]: part for key, part in rows.partition_by("day", as_dict=True).items()}
        part = Part(self._problems.file_name, layout.dataset, resources=self._resources(rows))
        part.blocks = blocks = list[NewBlock]()
        for day, of_day in sorted(by_day.items()):
            of_day = self._deduplicated(of_day)
            part.row_count += len(of_day)
            blocks.append(NewBlock(grid, day, to_parquet(of_day.drop(LINE, "day")), len(declared) if grid else 1))
            part.touches += [Touch(grid, day, day_start(day), day_end(day) - 1)] if grid else self._touches(of_day, day)
        days = {*by_day, *declared} - {NO_DAY}
        if layout.dataset == "OUTAGES" and not declared:
            days = set(rows.select(_day(pl.col("start_time"))).to_series())
        part.touches += [Touch("", day) for day in sorted(days)]
        self._suspect_labels(rows)
        self._suspect_prices(rows)
        return part

    def _split_references(
        self, cells: Mapping[str, pl.Series], lines: pl.Series
    ) -> tuple[dict[str, pl.Series], pl.Series]:
        names = cells["REFERENCE_NAME"]
        name, product = names.str.to_uppercase().str.extract_groups(_REFERENCE).struct.unnest().get_columns()
        self._problems.reject(
            names, lines, product.is_null(), lambda cell: f"{cell} does not end in a product, such as _EN or _RU"
        )
        split, has_product = {**cells, "REFERENCE_NAME": name, "COMMODITY_TYPE": product}, product.is_not_null()
        split = {header: column.filter(has_product) for header, column in split.items()}
        return self._traded(split, lines.filter(has_product), split["COMMODITY_TYPE"])

    def _traded(
        self, cells: Mapping[str, pl.Series], lines: pl.Series, product: pl.Series
    ) -> tuple[dict[str, pl.Series], pl.Series]:
        """Appendix D has products that the market does not."""
        is_kept = ~product.is_in(["FL", "SR", "SL", "DL"]).fill_null(False)
        for line in lines.filter(~is_kept).head(1):
            self._problems.warn("the reserve market does not trade FL, SR, SL or DL, so their rows are left out", line)
        return {header: column.filter(is_kept) for header, column in cells.items()}, lines.filter(is_kept)

    def _day_of_rows(self, rows: pl.DataFrame, coverage: Coverage | None) -> pl.Expr:
        if not self._layout.day_field:
            return pl.lit(NO_DAY)
        column = next(column for column in self._layout.columns if column.field == self._layout.day_field)
        if column.kind is Kind.DAY:
            return pl.col(column.field).str.to_date("%Y-%m-%d")
        time = pl.col(column.field) - (column.kind is Kind.INTERVAL)
        if self._layout.dataset != "DISPATCH_INSTRUCTIONS" or coverage is None:
            return _day(time)
        start, end = day_start(coverage.first_day), day_end(coverage.last_day)
        cause = f"the time is outside the report's days, {coverage.first_day} to {coverage.last_day}"
        for line in rows.filter(~time.is_between(start - DAY_MS, end + DAY_MS))[LINE].head(self._problems.limit):
            self._problems.error(cause, line, column.header)
        for line in rows.filter(~time.is_between(start, end))[LINE].head(1):
            self._problems.warn(f"{cause}; the row is kept with its own time", line, column.header)
        return _day(time.clip(start, end - 1))

    def _check_size(self, rows: pl.DataFrame) -> None:
        days = rows["day"].to_physical()
        if len(rows) and days[days.arg_max() or 0] - days[days.arg_min() or 0] >= self._limits.max_span_days:
            far = (days - days.median()).abs().arg_max() or 0
            cause = f"{rows['day'][far]} makes the file span more than {self._limits.max_span_days} days"
            self._problems.stop(cause, rows[LINE][far])
        if rows[self._layout.name_field].n_unique() > self._limits.max_names:
            self._problems.stop(f"the file names more than {self._limits.max_names:,} resources")

    def _deduplicated(self, rows: pl.DataFrame) -> pl.DataFrame:
        key = list(self._layout.key)
        if key and rows.n_unique(key) == len(rows):
            return rows
        rows = rows.unique(list(schema_of(self._layout)), keep="first", maintain_order=True)
        if key:
            headers = ", ".join(column.header for column in self._layout.columns if column.field in key)
            clashes = rows.select(LINE, first=pl.col(LINE).first().over(key)).filter(pl.col(LINE) != pl.col("first"))
            for line, first in clashes.head(self._problems.limit).iter_rows():
                self._problems.error(f"this row and line {first} have the same {headers}, and different values", line)
        return rows

    def _touches(self, rows: pl.DataFrame, day: date) -> list[Touch]:
        """Return from when to when each name's results could be changed by these rows."""
        if self._layout.dataset == "REGISTERED_CAPACITY":
            first, last = pl.lit(day_start(day)), pl.lit(FOREVER_MS)
        elif self._layout.day_field == "trading_day":
            first, last = pl.lit(day_start(day)), pl.lit(day_end(day) - 1)
        elif not self._layout.day_field:
            first, last = pl.col("start_time").min() if "start_time" in rows else pl.lit(0), pl.lit(FOREVER_MS)
        elif SOURCE_OF[self._layout.dataset] == "ASP":
            starts = {
                key[0]: own["interval_end_time"].sort().to_numpy() - INTERVAL_MS
                for key, own in rows.group_by("resource_name")
            }
            return [
                Touch(name, day, int(own[0]), int(own[-1]), interval_bits(own, day))
                for name, own in sorted(starts.items())
            ]
        else:
            is_label = self._layout.day_field == "interval_end_time"
            time = pl.col(self._layout.day_field)
            first, last = time.min() - INTERVAL_MS * is_label, time.max() - is_label
        spans = rows.group_by(self._layout.name_field).agg(first.alias("first"), last.alias("last"))
        return [
            Touch(name, day, first_ms, last_ms)
            for name, first_ms, last_ms in spans.sort(self._layout.name_field).iter_rows()
        ]

    def _resources(self, rows: pl.DataFrame) -> set[str]:
        if self._layout.dataset == "SCHEDULES":
            rows = rows.filter(pl.col("commodity").is_in(["RU", "RD", "FR"]) & (pl.col("scheduled_mw") > 0))
        return set(rows["resource_name"].unique()) if self._layout.dataset in ("CERTIFICATION", "SCHEDULES") else set()

    def _suspect_prices(self, rows: pl.DataFrame) -> None:
        """The price of energy is often negative. That of a reserve makes its provider pay."""
        if self._layout.dataset in ("SCHEDULES", "RESERVE_PRICES"):
            negative = rows.filter(pl.col("price_php_per_mwh") < 0, pl.col("commodity") != "EN")
            if len(negative):
                cause = f"a reserve's price is negative, so its provider would pay; such rows: {len(negative):,}"
                self._problems.warn(cause, negative[LINE][0])

    def _suspect_labels(self, rows: pl.DataFrame) -> None:
        if self._layout.day_field == "interval_end_time" and len(rows):
            times = rows["interval_end_time"]
            first, last = times.arg_min() or 0, times.arg_max() or 0
            if times[first] % HOUR_MS == 0 and (times[last] + INTERVAL_MS) % HOUR_MS == 0:
                self._problems.warn(
                    f"the intervals run from a whole hour to five minutes before one, {_LABELS_ARE_STARTS}",
                    rows[LINE][first],
                )
