from datetime import date
from math import inf

import numpy as np
import pytest

from asmon_compliance.rules import network_model
from asmon_compliance.rules.dispatch_conduct import Episode, command_mode, episodes, follows_droop_line, misconduct
from asmon_compliance.rules.merit_order import Unit, merit_order, skipped_block
from asmon_kit.market_time import BillingPeriod, day_end
from asmon_kit.series import Series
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
        ({"EN": 0, "DR": 30}, ("MANUAL", 0, 30)),
        ({"RU": 5, "FR": 5}, None),
    ],
)
def test_command_modes(schedules, expected):
    mode = command_mode({"EN": 100, "RU": 0, "RD": 0, "FR": 0, "DR": 0} | schedules, 100, 20)
    assert (mode and tuple(vars(mode).values())) == expected


def test_the_merit_order_and_an_instruction_that_passes_over_it():
    table = merit_order(
        [
            Unit("COAL", [(2000, 100), (3000, 50), (0, -5)], 120, 10),
            Unit("OIL", [(9000, 40)], 0, 0),
            Unit("BIOMASS", [], 5, 0, "PRIORITY"),
            Unit("WIND", [], 30, 0, "MUST_DISPATCH"),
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


def test_the_network_model_timetable_for_friday_19_july_2024():
    def due(is_urgent):
        return {step.name: step.due_ms for step in network_model.timetable(date(2024, 7, 19), is_urgent, ())}

    for step, day in (("DISTRIBUTION_NOTICE", 10), ("GRID_NOTICE", 12), ("ADVISORY", 23), ("MONITORING", 26)):
        assert due(False)[step] == day_end(date(2024, 7, day))
    assert due(True)["URGENT_REQUIREMENTS"] == day_end(date(2024, 7, 17))
    assert "GRID_NOTICE" not in due(True)
    assert network_model.report_due(BillingPeriod(2024, 7), ()) == day_end(date(2024, 8, 8))
