"""What the SO told a generator, for a claim to be constrained on. Times are minutes, and the interval is 60 to 65."""

from fractions import Fraction

import pytest

from asmon_kit.market.time import DAY_MS, MINUTE_MS
from asmon_settlement._rules.compensation import partly_instructed
from asmon_settlement._rules.instructions import Correction, Listed, ReportRow, corrected, instruction, reported_as

RAISE, END_MS, DAY = "MOT RAISE", 65 * MINUTE_MS, 24 * 60
LISTED = [Listed(Fraction(70), RAISE, False)]


def row(minute, mw, category=RAISE):
    return ReportRow(round(minute * MINUTE_MS), Fraction(mw), category)


def told(rows=(), listed=(), corrections=(), own=(RAISE,)):
    """The mean MW, and the share of the interval that it holds for."""
    found = instruction(listed, corrected(rows, corrections), corrections, own, END_MS, DAY_MS)
    return found and (found.mean_mw, found.share)


@pytest.mark.parametrize(
    ("claim", "categories"),
    [
        ("MUST_RUN", ["VOLTAGE"]),
        ("CONSTRAIN_ON", [RAISE]),
        ("INTERVENTION", ["MARKET INTERVENTION/SUSPENSION"]),
        ("PRICE_CAP", []),
    ],
)
def test_each_kind_of_claim_has_its_own_categories_in_the_report(claim, categories):
    assert reported_as(claim, ["VOLTAGE"]) == categories


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([row(0, 50)], (50, 1)),
        ([row(0, 50, "Mot-raise")], (50, 1)),
        ([row(0, 50, "MOT LOWER")], None),
        ([row(0, 50), row(60, 20, "RTD")], None),
        ([row(0, 50), row(61, 20, "RTD")], (50, Fraction(1, 5))),
        ([row(0, 50), row(61, 100), row(70, 10)], (90, 1)),
        ([row(63, 50)], (50, Fraction(2, 5))),
        ([row(65 - 1 / MINUTE_MS, 50)], (50, Fraction(1, 300_000))),
        ([row(65, 50)], None),
        ([row(62 - DAY, 50)], (50, Fraction(2, 5))),
        ([row(60 - DAY, 50)], None),
    ],
)
def test_the_reports_latest_row_counts_by_time_while_it_is_the_claims_own_and_under_a_day_old(rows, expected):
    assert told(rows) == expected


def test_the_lists_latest_row_outranks_the_report_and_a_discrepancy_outranks_later_rows():
    later = Listed(Fraction(80), RAISE, False)
    assert told([row(0, 50)], [*LISTED, *LISTED, later]) == (80, 1)
    assert told([row(0, 50)], [*LISTED, Listed(Fraction(75), RAISE, True), later]) == (75, 1)


def test_an_instruction_names_the_categories_that_it_came_under():
    assert instruction(LISTED, [], [], [], END_MS, DAY_MS).categories == [RAISE]
    rows = [row(0, 40), row(60, 50, "Mot raise")]
    assert instruction([], rows, [], [RAISE], END_MS, DAY_MS).categories == ["Mot raise"]


def test_a_correction_replaces_its_row_once_whatever_was_sent_again():
    correction = Correction([row(10, 50)], row(5, 55))
    assert corrected([row(0, 40), row(5, 55), row(10, 51), row(20, 60)], [correction]) == [
        row(0, 40),
        row(5, 55),
        row(20, 60),
    ]
    assert corrected([row(0, 40), row(10, 50)], [Correction([row(10, 50)], None)]) == [row(0, 40)]


@pytest.mark.parametrize(
    ("rows", "correction", "expected"),
    [
        ([row(10, 50)], Correction([row(10, 50)], row(10, 55)), (55, 1)),
        ([row(10, 50)], Correction([row(10, 50)], None), None),
        ([row(10, 50)], Correction([row(10, 50)], row(10, 50, "RTD")), None),
        ([], Correction([], row(64, 55)), (55, Fraction(1, 5))),
        ([row(61, 0, "RTD")], Correction([], row(10, 55)), (55, Fraction(1, 5))),
        ([], Correction([], row(61 - DAY, 55)), (55, Fraction(1, 5))),
        ([row(62, 50)], Correction([row(62, 50)], row(70, 50)), None),
        # These do not reach the interval, or are about another kind of instruction.
        ([], Correction([], row(65, 55)), (70, 1)),
        ([row(60, 50)], Correction([], row(10, 55)), (70, 1)),
        ([], Correction([], row(60 - DAY, 55)), (70, 1)),
        ([], Correction([], row(10, 55, "RTD")), (70, 1)),
    ],
)
def test_a_validated_discrepancy_outranks_the_lists_until_the_reports_next_row(rows, correction, expected):
    assert told(rows, LISTED, [correction]) == expected


def test_a_discrepancy_counts_in_the_listed_category_where_the_claim_has_none_of_its_own():
    assert told([], LISTED, [Correction([], row(10, 55))], own=[]) == (55, 1)


def test_the_rest_of_a_partly_instructed_interval_counts_at_its_schedule():
    """A quarter at 8 and the rest at 4."""
    assert partly_instructed(Fraction(8), Fraction(1, 4), Fraction(4), Fraction(12)) == 5
