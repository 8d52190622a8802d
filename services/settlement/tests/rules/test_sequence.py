"""The order of a billing period's statements."""

import pytest

from asmon_kit.errors import Refusal
from asmon_settlement._rules.sequence import ADJUSTMENT, FINAL, PRELIMINARY, PeriodProgress


def standing(last_kind="", rounds=1, stated_round=1, unpaid_lifts=False, unreported_cases=0):
    return PeriodProgress(rounds, stated_round if last_kind else 0, last_kind, unpaid_lifts, unreported_cases)


@pytest.mark.parametrize(
    ("period", "next_kind", "is_closed"),
    [
        (standing(rounds=0), "", False),
        (standing(), PRELIMINARY, False),
        (standing(rounds=2), PRELIMINARY, False),
        (standing(PRELIMINARY), FINAL, False),
        (standing(PRELIMINARY, unreported_cases=1), "", False),
        (standing(PRELIMINARY, unpaid_lifts=True, unreported_cases=1), ADJUSTMENT, False),
        (standing(PRELIMINARY, rounds=2), ADJUSTMENT, False),
        (standing(ADJUSTMENT, rounds=2, stated_round=2), FINAL, False),
        (standing(FINAL), "", True),
        (standing(FINAL, rounds=2), ADJUSTMENT, False),
        (standing(FINAL, unpaid_lifts=True), ADJUSTMENT, False),
    ],
)
def test_the_final_statement_follows_every_report_and_adjustment_and_closes_the_period(period, next_kind, is_closed):
    assert (period.next_kind, period.is_closed) == (next_kind, is_closed)
    if next_kind:
        period.require(next_kind)


@pytest.mark.parametrize(
    ("period", "kind", "cause"),
    [
        (standing(rounds=0), PRELIMINARY, "must first consolidate"),
        (standing(PRELIMINARY), PRELIMINARY, "never changes"),
        (standing(), FINAL, "the preliminary statement must come first"),
        (standing(), ADJUSTMENT, "the preliminary statement must come first"),
        (standing(PRELIMINARY, unpaid_lifts=True), FINAL, "the adjustment statement must come first"),
        (standing(PRELIMINARY), ADJUSTMENT, "a report that lifts a breach"),
        (standing(PRELIMINARY, unreported_cases=2), FINAL, "2 are open"),
        (standing(FINAL), FINAL, "nothing has come since"),
    ],
)
def test_a_statement_out_of_turn_is_refused_with_what_must_come_first(period, kind, cause):
    with pytest.raises(Refusal, match=f"Cannot issue the {kind.lower()} statement now: .*{cause}") as refused:
        period.require(kind)
    assert refused.value.reason == "OUT_OF_ORDER"
