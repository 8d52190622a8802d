"""What a statement changes against the one before it, interval by interval."""

import polars as pl

from asmon_settlement._rules.reserve_amounts import KEY

WHOSE = ["provider", *KEY]
FOUND, LIFTED, CLEARED = "FOUND", "LIFTED", "CLEARED"
"""What became of a breach: it is newly withheld, a report has lifted it, or a later round no longer finds it."""
REPAYS = pl.col("event").is_in([LIFTED, CLEARED])
"""An interval that was withheld is now paid, which is the repayment of clause 7.6.4."""
REVISED = ("owner", "schedule", "bcq", "price")
"""A change has a column for each of these, which says whether that was revised."""

_LINE = [*KEY, "commodity"]


def _side_by_side(before: pl.DataFrame, after: pl.DataFrame) -> pl.DataFrame:
    """Return each provider's intervals with what they earn and have withheld in both, and with what was revised."""
    both = before.join(after, ["provider", *_LINE], "full", coalesce=True, suffix="_now")
    is_in_one_only = pl.col("breached").is_null() | pl.col("breached_now").is_null()
    has_another_owner = pl.len().over(_LINE) > 1

    def differs(name: str) -> pl.Expr:
        return (pl.col(name) != pl.col(f"{name}_now")).fill_null(False)

    def growth(name: str) -> pl.Expr:
        return pl.col(f"{name}_now").sum() - pl.col(name).sum()

    lines = both.with_columns(
        owner=has_another_owner,
        schedule=differs("scheduled_mw") | (is_in_one_only & ~has_another_owner),
        bcq=differs("bcq_mw"),
        price=differs("price_php_per_mwh"),
    )
    return lines.group_by(WHOSE).agg(
        pl.col(*REVISED, "breached", "breached_now").any(),
        has_a_line_now=pl.col("breached_now").is_not_null().any(),
        more_gross=growth("amount_centavos"),
        more_withheld=growth("withheld_centavos"),
    )


def changes_between(before: pl.DataFrame | None, after: pl.DataFrame, found: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each interval and kind of entry that a day's lines change, with its centavos.

    `found` has the round's breaches with their `case_id`, also those that a report has lifted. A period's first
    statement changes nothing of the gross, and so gives only its breaches.
    """
    intervals = (
        _side_by_side(after.clear(), after.filter("breached")) if before is None else _side_by_side(before, after)
    )
    was_breached, is_breached, more_withheld = pl.col("breached"), pl.col("breached_now"), pl.col("more_withheld")
    is_now_paid = was_breached & ~is_breached & pl.col("has_a_line_now")
    event = (
        pl.when(is_breached & ~was_breached)
        .then(pl.lit(FOUND))
        .when(is_now_paid & pl.col("case_id").is_not_null())
        .then(pl.lit(LIFTED))
        .when(is_now_paid)
        .then(pl.lit(CLEARED))
        .otherwise(pl.lit(""))
    )
    withholds_more = (more_withheld > 0) | ((more_withheld == 0) & is_breached)
    of_the_withholding = (
        intervals.filter((more_withheld != 0) | (was_breached != is_breached))
        .join(found, KEY, "left")
        .select(
            *WHOSE,
            *REVISED,
            kind=pl.when(withholds_more).then(pl.lit("WITHHELD")).otherwise(pl.lit("REPAID")),
            centavos=-more_withheld,
            event=event,
            case_id=pl.col("case_id").fill_null(""),
        )
    )
    of_the_gross = intervals.filter(pl.col("more_gross") != 0, pl.lit(before is not None)).select(
        *WHOSE, *REVISED, kind=pl.lit("RESERVE"), centavos="more_gross", event=pl.lit(""), case_id=pl.lit("")
    )
    return pl.concat([of_the_gross, of_the_withholding])
