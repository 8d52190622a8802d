from datetime import date

import pytest

from asmon_compliance._runs.run_days import choose_days
from asmon_kit.errors import Invalid

USUAL = ["2024-09-10", "2024-09-12"]


@pytest.mark.parametrize(
    ("first", "last", "scheduled", "today", "chosen", "left_out"),
    [
        ("", "", USUAL, "2024-10-01", USUAL, ""),
        ("", "", [*USUAL, "2042-09-10"], "2024-10-01", USUAL, "of 2042-09-10."),
        ("", "", [*USUAL, "2042-09-10"], "2024-09-10", USUAL, "of 2042-09-10."),
        ("", "", [*USUAL, "2042-09-10"], "2024-01-01", USUAL, "of 2042-09-10."),
        ("", "", ["2002-09-10", *USUAL], "2024-10-01", USUAL, "of 2002-09-10."),
        ("2024-09-11", "", [*USUAL, "2042-09-10"], "2024-10-01", ["2024-09-11", "2024-09-12"], "of 2042-09-10."),
        ("", "2024-09-11", ["2002-09-10", *USUAL], "2024-10-01", ["2024-09-10", "2024-09-11"], "of 2002-09-10."),
        # 2024 is a leap year, so 400 days that end on 3 February 2025 begin on 1 January 2024.
        (
            "",
            "",
            ["2023-12-31", "2024-01-01", "2025-02-03"],
            "2025-03-01",
            ["2024-01-01", "2025-02-03"],
            "of 2023-12-31.",
        ),
    ],
)
def test_a_run_without_days_keeps_to_the_latest_that_it_can_span(first, last, scheduled, today, chosen, left_out):
    *days, note = choose_days(first, last, scheduled, date.fromisoformat(today))
    assert list(map(str, days)) == chosen
    assert left_out in note and bool(left_out) == bool(note)


def test_days_that_are_named_are_never_cut():
    with pytest.raises(Invalid):
        choose_days("2024-09-10", "2042-09-10", USUAL, date(2024, 10, 1))
