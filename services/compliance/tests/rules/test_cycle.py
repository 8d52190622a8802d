"""Section 7: the order of the cycle's steps, and their deadlines. Times are on 10 September 2024."""

from datetime import date

import pytest

from asmon_compliance._rules.process import cycle
from asmon_compliance._rules.process.cycle import CASE, CYCLE
from asmon_kit.errors import Refusal
from asmon_kit.market.time import BillingPeriod, day_end
from services.compliance.tests.rules.days import at, rules

LAST_STEPS = ["note the statement", "note the last report", "note the final statement"]


def walk(machine, state, steps):
    for step in steps:
        state = machine.after(state, step)
    return state


@pytest.mark.parametrize("feedback", ["give feedback", "let feedback lapse"])
def test_a_period_closes_with_or_without_feedback_and_a_correction_opens_it_again(feedback):
    steps = ["flag breaches", "furnish the results", feedback, "consolidate", *LAST_STEPS]
    assert walk(CYCLE, "FLAGGING", steps) == "CLOSED"
    assert walk(CYCLE, "CLOSED", ["consolidate", *LAST_STEPS]) == "CLOSED"


@pytest.mark.parametrize(
    "steps",
    [
        ["accept the notice"],
        ["let the time to file lapse"],
        ["let the time to file lapse", "file a request"],
        ["file a request", "decide the request", "note the last decision"],
        ["let the time to file lapse", "file a request", "admit a late request", "note the last decision"],
    ],
)
def test_every_case_ends_in_a_report_even_where_no_request_came(steps):
    assert walk(CASE, "AWAITING_NOTICE", ["serve the notice", *steps, "issue the report"]) == "REPORTED"


@pytest.mark.parametrize(
    ("machine", "state", "step", "words"),
    [
        (CYCLE, "FLAGGING", "give feedback", "furnish the results"),
        (CYCLE, "FURNISHED", "consolidate", "feedback must come first"),
        (CYCLE, "FEEDBACK_GIVEN", "note the statement", "must first consolidate"),
        (CYCLE, "CONSOLIDATED", "give feedback", "are consolidated"),
        (CYCLE, "NOTIFIED", "note the final statement", "are consolidated"),
        (CASE, "AWAITING_NOTICE", "file a request", "must first serve"),
        (CASE, "OPEN", "issue the report", "time to file must pass"),
        (CASE, "LATE_REQUEST", "decide the request", "must first admit"),
        (CASE, "REQUESTED", "issue the report", "must first decide"),
        (CASE, "REPORTED", "file a request", "has been issued"),
    ],
)
def test_a_step_out_of_turn_is_refused_with_what_must_come_first(machine, state, step, words):
    assert not machine.allows(state, step)
    with pytest.raises(Refusal, match=f"Cannot {step} now: .*{words}"):
        machine.after(state, step)


@pytest.mark.parametrize(
    ("opened", "received"), [([], "34:00"), (["12:00", "11:00"], "11:00"), (["34:00:01"], "34:00")]
)
def test_a_notice_is_received_when_first_opened_or_a_day_after_it_was_served(opened, received):
    assert cycle.receipt(at("10:00"), [at(time) for time in opened], rules()) == at(received)


@pytest.mark.parametrize("time", ["00:00", "23:59:59.999"])
def test_a_request_has_10_days_and_its_decision_15_each_to_the_end_of_the_day(time):
    assert cycle.request_due(at(time), rules()) == day_end(date(2024, 9, 20))
    assert cycle.decision_due(at(time), rules()) == day_end(date(2024, 9, 25))


def test_the_statement_has_a_deadline_only_where_the_operator_sets_one():
    assert cycle.statement_due(at("10:00"), rules()) is None
    assert cycle.statement_due(at("10:00"), rules(statement_due_days=3)) == day_end(date(2024, 9, 13))


def test_decembers_deadlines_fall_in_the_next_year():
    dues = cycle.results_due, cycle.consolidation_due, cycle.report_due
    assert [due(BillingPeriod(2024, 12), rules()) for due in dues] == [
        day_end(day) for day in (date(2025, 1, 19), date(2025, 1, 25), date(2025, 3, 1))
    ]


@pytest.mark.parametrize(("furnished", "due"), [("10:00", (9, 25, 24)), ("370:00", (9, 30, 10))])
def test_feedback_lapses_with_consolidation_but_no_sooner_than_5_days_after_the_results(furnished, due):
    month, day, hour = due
    expected = day_end(date(2024, month, day)) - (24 - hour) * 3_600_000
    assert cycle.feedback_due(BillingPeriod(2024, 8), at(furnished), rules()) == expected
