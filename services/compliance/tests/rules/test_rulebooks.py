from dataclasses import replace
from datetime import date

import pytest

from asmon_compliance._rules import rulebook, verdicts
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.process import cycle
from asmon_kit.errors import Invalid
from asmon_kit.market.time import BillingPeriod, deadline_text
from asmon_kit.market.vocabulary import AGC
from services.compliance.tests.rules.days import by_label, certified, findings, held, judge, make_day, rules, sampled

OLD = rules(rulebook.EARLIER)


def test_the_trading_day_picks_the_rulebook():
    editions = rulebook.by_date()
    assert [editions.on(date(2024, 8, day)).name for day in (29, 30)] == ["asmm-1.1", "asmm-2024-08"]
    assert not editions.notes(date(2025, 2, 28))
    assert "28 February 2025" in editions.notes(date(2025, 3, 1))[0]


@pytest.mark.parametrize("name", rulebook.BUILT_IN)
def test_every_parameter_has_a_value_and_a_clause(name):
    parameters = rulebook.built_in(name).parameters
    assert parameters.keys() == Rules.model_fields.keys()
    assert all(parameter.clause for parameter in parameters.values())


def test_a_users_file_changes_values_from_their_dates():
    editions = rulebook.from_toml(
        'name = "mine"\n[parameters]\nband_pct = 2\nmin_accuracy_pct = { value = 85, effective = 2025-01-01 }'
    )
    days = date(2024, 8, 29), date(2024, 12, 31), date(2025, 1, 1)
    assert [(r.band_pct, r.min_accuracy_pct, r.averaging) for r in (editions.on(day).rules for day in days)] == [
        (2, 80, "billing_period"),
        (2, 80, "hour"),
        (2, 85, "hour"),
    ]
    stored = rulebook.Editions.model_validate_json(editions.model_dump_json())
    assert [stored.on(day).rules for day in days] == [editions.on(day).rules for day in days]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('name = "x"\n[parameters]\nmin_acuracy_pct = 85', "line 3, min_acuracy_pct: there is no such"),
        ('name = "x"\n[parameters]\nband_pct = "two"', "line 3, band_pct"),
        ('name = "x"\n[parameters]\nsync_deadline_min = 999', "less than or equal to 60"),
        ('name = "x"\nextends = "asmm-9"', "no rulebook named"),
        ('name = "asmm-2024-08"', "built-in"),
        ("name = \n", "line 1"),
    ],
)
def test_a_broken_rulebook_is_named(text, words):
    with pytest.raises(Invalid, match=words):
        rulebook.from_toml(text)


def test_issue_1_1_takes_the_gain_from_the_schedule_and_averages_the_period_without_a_cap():
    # 30 MW scheduled at 5% is 10 MW/Hz, so 59.7 Hz asks for 2 MW: 0.6 MW is 30% and 2.6 MW is 130%.
    day = make_day({"RU": [("00:05", "00:05", 30)]}, frequency=sampled({0: 60, 100: 59.7, 130: 60}))
    weak, strong, less = (replace(day, output=sampled({0: 30, 101: mw})) for mw in (30.6, 32.6, 32.59))
    (first,), (second,) = verdicts.assess([weak, strong], OLD)
    assert [round(by_label(each)["00:05"].accuracy_pct, 6) for each in (first, second)] == [30, 130]
    assert not findings(by_label(first))
    assert findings(by_label(verdicts.assess([weak, less], OLD)[0][0])) == {"00:05": "BREACH 5.6.1"}


@pytest.mark.parametrize(
    ("control", "output", "expected"),
    [
        (1, {35: 109}, "COMPLIANT"),
        (1, {36: 109}, "BREACH 5.7.3"),
        (1, {35: 108.9}, "BREACH 5.7.1"),
        (None, {35: 109}, "NO_DATA"),
    ],
)
def test_issue_1_1_tests_agc_against_the_control_deadband(control, output, expected):
    day = {"mode": held({-60: AGC}), "setpoint": held({-60: 100, 10: 110}), "output": sampled({0: 100} | output)}
    assert judge(OLD, certifications=[certified(control=control)], **day)["00:05"].short == expected


def test_issue_1_1_holds_settings_on_agc_and_has_no_battery_limit():
    on_agc = {"mode": held({-60: AGC}), "setpoint": held({-60: 30})}
    assert judge(OLD, certifications=[certified(droop_pct=6, control=1)], **on_agc)["00:05"].short == "BREACH 5.3.3"
    assert not findings(judge(OLD, certifications=[certified(droop_pct=4, technology="BESS")]))
    assert (
        judge(
            OLD, schedules={"FR": [("00:05", "00:05", 5)]}, certifications=[certified("CONTINGENCY", deadband_hz=0.3)]
        )["00:05"].short
        == "REVIEW"
    )


def test_working_days_leave_out_weekends_holidays_and_the_operators_days():
    # Monday 26 August 2024 was National Heroes Day, so the 25th working day is Monday 30 September.
    assert (
        deadline_text(cycle.results_due(BillingPeriod(2024, 8), rules(business_days="working")))
        == "24:00 on 30 September 2024"
    )
    typhoon = rules(business_days="working", extra_holidays=(date(2024, 9, 2),))
    assert deadline_text(cycle.results_due(BillingPeriod(2024, 8), typhoon)) == "24:00 on 1 October 2024"
