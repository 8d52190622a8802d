"""Reserve amounts and their deductions (ASMM 7.3)."""

import polars as pl

from asmon_kit.market.time import INTERVALS_PER_HOUR
from asmon_kit.market.vocabulary import RESERVE_TYPE_OF

KEY = ["resource_name", "reserve_type", "interval_end_time"]
DECIMAL = pl.Decimal(24, 9)

_LINE = ["resource_name", "commodity", "interval_end_time"]
_REGION = ["grid", "commodity", "interval_end_time"]
_UNITS_PER_CENTAVO = 10 ** (2 * DECIMAL.scale - 2) * INTERVALS_PER_HOUR
AT_STAKE = pl.col("amount_centavos").clip(lower_bound=0)
"""What a breach withholds of a line. A negative line is never withheld, so that a breach cannot pay better."""


def amount_centavos(quantity_mw: pl.Expr, price_php_per_mwh: pl.Expr) -> pl.Expr:
    """Return MW x price / 12, rounded half up once. It is worked in 128-bit whole numbers, so nothing else is rounded.

    >>> from decimal import Decimal
    >>> pl.select(amount_centavos(pl.lit(Decimal("6")), pl.lit(Decimal("10.01")))).item()
    501
    """
    units = quantity_mw.cast(DECIMAL).to_physical() * price_php_per_mwh.cast(DECIMAL).to_physical()
    centavos = ((units.abs() + _UNITS_PER_CENTAVO // 2) // _UNITS_PER_CENTAVO).cast(pl.Int64)
    return pl.when(units < 0).then(-centavos).otherwise(centavos)


def price_lines(schedules: pl.DataFrame, prices: pl.DataFrame | None, bcq: pl.DataFrame | None) -> pl.DataFrame:
    """Return a line for each reserve schedule above 0 MW. Its amount is null where it has no price.

    The market pays for what the SO has not contracted. A schedule's own price comes before the region's.
    """
    lines = schedules.filter((pl.col("commodity") != "EN") & (pl.col("scheduled_mw") > 0)).rename(
        {"revision": "schedule_revision"}
    )
    nothing, no_revision = pl.lit(None, DECIMAL), pl.lit(None, pl.Int64)
    if prices is None:
        lines = lines.with_columns(regional=nothing, price_revision=no_revision)
    else:
        lines = lines.join(
            prices.select(*_REGION, regional="price_php_per_mwh", price_revision="revision"), _REGION, "left"
        )
    if bcq is None:
        lines = lines.with_columns(bcq_mw=nothing, bcq_revision=no_revision)
    else:
        lines = lines.join(bcq.select(*_LINE, bcq_mw="quantity_mw", bcq_revision="revision"), _LINE, "left")
    lines = lines.with_columns(
        reserve_type=pl.col("commodity").replace_strict(RESERVE_TYPE_OF, return_dtype=pl.String),
        bcq_mw=pl.col("bcq_mw").fill_null(0).cast(DECIMAL),
        price_php_per_mwh=pl.coalesce("price_php_per_mwh", "regional"),
        price_revision=pl.when(pl.col("price_php_per_mwh").is_null()).then("price_revision"),
    )
    market_mw = pl.col("scheduled_mw") - pl.min_horizontal("bcq_mw", "scheduled_mw")
    return lines.with_columns(amount_centavos=amount_centavos(market_mw, pl.col("price_php_per_mwh"))).drop("regional")


def deduct(lines: pl.DataFrame, breached: pl.DataFrame) -> pl.DataFrame:
    """A breach withholds its interval's lines of that reserve type, once, however many clauses it fails."""
    marked = lines.join(breached.select(KEY).unique().with_columns(breached=True), KEY, "left")
    return marked.with_columns(
        breached=pl.col("breached").fill_null(False),
        withheld_centavos=pl.when("breached").then(AT_STAKE).otherwise(0),
    )


def by_interval(lines: pl.DataFrame) -> pl.DataFrame:
    """Return each verdict's amount and what a breach would withhold of it. Both are null if a line has no price."""
    amount = pl.col("amount_centavos")
    sums = lines.group_by(KEY).agg(
        amount.sum(), pl.col("^.*_revision$").max(), at_stake_centavos=AT_STAKE.sum(), unpriced=amount.null_count()
    )
    if_priced = pl.when(pl.col("unpriced") == 0).then(pl.col("amount_centavos", "at_stake_centavos"))
    return sums.with_columns(if_priced).drop("unpriced")
