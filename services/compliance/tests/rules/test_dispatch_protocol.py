from datetime import date
from math import inf, nan

import numpy as np
import pytest

from asmon_compliance._rules.advisory import network_model
from asmon_compliance._rules.advisory.dispatch_conduct import (
    Episode,
    command_mode,
    episodes,
    follows_droop_line,
    misconduct,
)
from asmon_compliance._rules.advisory.merit_order import OfferingUnit, merit_order, skipped_block
from asmon_kit.data.series import Series
from asmon_kit.market.time import BillingPeriod, day_end
from services.compliance.tests.rules.days import at, certified, held, rules, sampled


def series(values):
    """A sample a minute."""
    return Series(np.arange(len(values)) * 60_000, np.array(values, dtype=float))


def test_an_episode_runs_from_the_threshold_back_to_nominal():
    found = episodes(series([60, 59.71, 59.7, 59.9, 60, 60.29, 60.3, 60.1]), rules())
    assert sorted(found, key=lambda e: e.start_ms) == [Episode(120_000, 240_000, 1), Episode(360_000, 420_000, -1)]


@pytest.mark.parametrize(
    ("output", "schedule", "words"),
    [
        ([120, 120, 110, 110, 110], 100, ""),
        ([120, 120, 110, 105, 100], 100, "by 10 MW"),
        ([80, 80, 80, 80, 80], 100, "did not carry on"),
        ([80, 80, 80, 90, 100], 100, ""),
        ([100, 100, 110, 105, 100], 100, ""),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_conduct_at_low_frequency_and_its_mirror_image(output, schedule, words, sign):
    said = misconduct(
        Episode(120_000, 240_000, sign), series([100 + sign * (mw - 100) for mw in output]), schedule, rules()
    )
    assert words in said
    assert bool(said) == bool(words)


@pytest.mark.parametrize(
    ("output", "follows"),
    [
        ({0: 30, 12: 32, 302: 35, 402: 32, 502: 30}, True),
        ({0: 30, 12: 31.7, 302: 34.2, 402: 31.7, 502: 30}, True),
        ({0: 30, 12: 32, 302: 35, 330: 30}, False),
        ({0: 40, 12: 42, 302: 45, 402: 32, 502: 30}, False),
        ({0: 30}, False),
    ],
)
def test_a_unit_on_its_droop_line_may_give_back_a_response_however_old(output, follows):
    """At 20 MW/Hz beyond 59.9 Hz, 59.8 Hz asks for 2 MW above the schedule of 30, and 59.65 Hz for 5."""
    frequency, episode = sampled({0: 60, 10: 59.8, 300: 59.65, 400: 59.8, 500: 60}), Episode(at(300), at(500), 1)
    assert follows_droop_line(episode, sampled(output), frequency, held({600: 30}), certified(), rules()) == follows


@pytest.mark.parametrize(
    ("load", "follows"),
    [
        (lambda second: np.where(second < 600, 30, 42), True),
        (lambda second: np.interp(second, [600, 900], [30, 42]), True),
        (lambda second: np.interp(second, [750, 900], [30, 42]), False),
    ],
)
def test_a_unit_on_its_droop_line_may_step_or_ramp_between_schedules(load, follows):
    seconds = np.arange(0, 1000)
    output, frequency = Series(at(0) + 1000 * seconds, load(seconds) + 4.0), sampled({0: 59.7})
    line = frequency, held({600: 30, 900: 42}), certified(), rules()
    assert follows_droop_line(Episode(at(400), at(880), 1), output, *line) == follows


@pytest.mark.parametrize(("mw", "follows"), [(32.7, True), (32.69, False), (35.3, True), (35.31, False)])
def test_the_droop_line_allows_a_fifth_of_the_response_and_half_a_megawatt(mw, follows):
    line = sampled({0: 59.7}), held({600: 30}), certified(), rules()
    assert follows_droop_line(Episode(at(100), at(200), 1), sampled({0: mw}), *line) == follows


@pytest.mark.parametrize(("output", "targets"), [(held({}), held({600: 30})), (sampled({0: 34}), held({}))])
def test_without_output_or_a_schedule_no_unit_is_on_its_droop_line(output, targets):
    assert not follows_droop_line(
        Episode(at(100), at(200), 1), output, sampled({0: 59.7}), targets, certified(), rules()
    )


@pytest.mark.parametrize(
    ("direction", "mw", "words"),
    [(1, 99.5, ""), (1, 99.4, "low, output of 100 MW fell by 0.6"), (-1, 100.6, "high, output of 100 MW rose by 0.6")],
)
def test_a_steady_unit_may_give_way_by_half_a_megawatt(direction, mw, words):
    said = misconduct(Episode(120_000, 180_000, direction), series([100, 100, 100, mw]), 100, rules())
    assert (words in said, bool(said)) == (True, bool(words))


@pytest.mark.parametrize(("end_ms", "is_wrong"), [(179_999, False), (180_000, True)])
def test_a_unit_below_its_schedule_has_a_minute_to_carry_on(end_ms, is_wrong):
    assert bool(misconduct(Episode(120_000, end_ms, 1), series([80] * 5), 100, rules())) == is_wrong


@pytest.mark.parametrize(("second", "follows"), [(120, True), (121, False)])
def test_a_unit_may_lag_its_droop_line_by_20_seconds(second, follows):
    line = sampled({0: 60, 100: 59.7}), held({600: 30}), certified(), rules()
    assert follows_droop_line(Episode(at(100), at(200), 1), sampled({0: 30, second: 34}), *line) == follows


@pytest.mark.parametrize(("mw", "follows"), [(35.62, True), (35.76, False)])
def test_noise_widens_the_droop_line_by_four_standard_errors(mw, follows):
    """A flicker of 0.1 MW has second differences of 0.4. That adds 4 x 0.4 / 1.65 / sqrt(5) = 0.43 MW to 35.3."""
    output = sampled({0: mw})
    noisy = Series(output.time_ms, output.values + np.resize([0.1, -0.1], len(output)))
    line = sampled({0: 59.7}), held({600: 30}), certified(), rules()
    assert follows_droop_line(Episode(at(100), at(200), 1), noisy, *line) == follows


@pytest.mark.parametrize(("load_mw", "follows"), [(360, True), (350, False)])
def test_noise_does_not_take_a_large_unit_off_its_droop_line(load_mw, follows):
    """600 MW at 5% is 200 MW/Hz, and the noise is 0.2% of the rating."""
    frequency, output = sampled({0: 60, 300: 59.65, 400: 59.95, 900: 60}), sampled({0: 360, 302: 410, 402: load_mw})
    noisy = Series(output.time_ms, output.values + np.random.default_rng(1).normal(0, 1.2, len(output)))
    line = frequency, held({600: 360}), certified(rated_mw=600), rules()
    assert follows_droop_line(Episode(at(300), at(900), 1), noisy, *line) == follows


@pytest.mark.parametrize(
    ("schedules", "expected"),
    [
        ({}, ("SCHED-O", -inf, inf)),
        ({"RU": 10, "RD": 5}, ("SCHED-R", 95, 110)),
        ({"EN": 90, "RU": 10}, ("AUTO-R", 90, 100)),
        ({"FR": 30}, ("SCHED-E", 100, 130)),
        ({"EN": 0, "FR": 30}, ("AUTO-E", 20, 50)),
        ({"EN": 0, "DR": 30}, ("MANUAL", -30, 30)),
        ({"RU": 5, "FR": 5}, None),
        ({"RU": 0.5, "RD": nan, "FR": nan}, ("SCHED-R", 100, 100.5)),
        ({"RD": 0.5}, ("SCHED-R", 99.5, 100)),
        ({"FR": 0.5}, ("SCHED-E", 100, 100.5)),
        ({"DR": 0.5}, ("SCHED-O", 99.5, 100.5)),
    ],
)
def test_command_modes(schedules, expected):
    mode = command_mode({"EN": 100, "RU": 0, "RD": 0, "FR": 0, "DR": 0} | schedules, 100, 20)
    assert (mode and tuple(vars(mode).values())) == expected


def test_the_merit_order_and_an_instruction_that_passes_over_it():
    table = merit_order(
        [
            OfferingUnit("COAL", [(2000, 100), (3000, 50), (0, -5)], 120, 10),
            OfferingUnit("OIL", [(9000, 40)], 0, 0),
            OfferingUnit("BIOMASS", [], 5, 0, "PRIORITY"),
            OfferingUnit("WIND", [], 30, 0, "MUST_DISPATCH"),
        ]
    )
    assert [(b.name, b.to_mw - b.from_mw, b.price, b.is_dispatched) for b in table] == [
        ("WIND", 30, None, True),
        ("BIOMASS", 5, None, True),
        ("COAL", 100, 2000, True),
        ("COAL", 20, 3000, True),
        ("COAL", 20, 3000, False),
        ("OIL", 40, 9000, False),
    ]
    assert skipped_block(table, "OIL", 10, {}) == (table[5], table[4])
    assert skipped_block(table, "OIL", 10, {"COAL": 140}) is None
    assert skipped_block(table, "COAL", 140, {}) is None


def test_blocks_stack_by_price_whatever_their_units_names():
    table = merit_order([OfferingUnit("A", [(30, 0.5), (10, 5), (20, 5)], 0, 0), OfferingUnit("B", [(15, 4)], 0, 0)])
    assert [(b.name, b.from_mw, b.to_mw) for b in table] == [("A", 0, 5), ("B", 0, 4), ("A", 5, 10), ("A", 10, 10.5)]


@pytest.mark.parametrize(("name", "to_mw", "skips"), [("A", 5, False), ("A", 5.1, True), ("C", 9, False)])
def test_only_a_block_cheaper_than_the_dearest_called_on_is_passed_over(name, to_mw, skips):
    """B's block costs the same as A's first, and C offers nothing."""
    table = merit_order([OfferingUnit("A", [(0, 5), (1, 5)], 0, 0), OfferingUnit("B", [(0, 0.5)], 0, 0)])
    assert skipped_block(table, name, to_mw, {}) == ((table[2], table[1]) if skips else None)


def test_an_urgent_update_keeps_the_steps_from_deployment_on_and_working_days_skip_holidays():
    holidays = [date(2024, 7, day) for day in (18, 22, 29)]
    steps = network_model.timetable(date(2024, 7, 19), True, holidays)
    assert [(step.name, step.owed_by, step.due_ms) for step in steps] == [
        (name, party, day_end(date(2024, 7, day)))
        for name, party, day in (
            ("URGENT_REQUIREMENTS", "SO or network service provider", 16),
            *((name, "MO", 19) for name in ("PLANNED_NOTICE", "DEPLOYMENT", "DEPLOYED_NOTICE", "UPDATE_TO_SO")),
            ("ADVISORY", "MO", 24),
            ("MONITORING", "MO", 26),
        )
    ]
    assert network_model.report_due(BillingPeriod(2024, 7), holidays) == day_end(date(2024, 8, 9))


def test_the_steps_before_the_grid_notice_are_needed_only_where_they_apply():
    steps = network_model.timetable(date(2024, 7, 19), False, ())
    assert [step.is_always_needed for step in steps] == [False] * 4 + [True] * 11
    assert steps[4].name == "GRID_NOTICE"


def test_the_network_model_timetable_for_friday_19_july_2024():
    def due(is_urgent):
        return {step.name: step.due_ms for step in network_model.timetable(date(2024, 7, 19), is_urgent, ())}

    for step, day in (("DISTRIBUTION_NOTICE", 10), ("GRID_NOTICE", 12), ("ADVISORY", 23), ("MONITORING", 26)):
        assert due(False)[step] == day_end(date(2024, 7, day))
    assert due(True)["URGENT_REQUIREMENTS"] == day_end(date(2024, 7, 17))
    assert "GRID_NOTICE" not in due(True)
    assert network_model.report_due(BillingPeriod(2024, 7), ()) == day_end(date(2024, 8, 8))
