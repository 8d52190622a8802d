"""Plants of a known strength, dead time and lag must give those figures back."""

from dataclasses import replace

import numpy as np
import pytest

from asmon_compliance._rules import verdicts
from asmon_compliance._rules.behaviour import fingerprint
from asmon_compliance._rules.behaviour.behaviour import Behaviour, Observed
from asmon_kit.market.vocabulary import AGC, GCM
from services.compliance.tests.rules import plants
from services.compliance.tests.rules.days import at, certified, held, judge, rules, sampled

HOUR = at("02:00"), at("03:00")


def behaviour_of(hour):
    day = plants.day_of(hour)
    return Behaviour(Observed(day, rules()), day.certifications[0] if hour.mode == GCM else None)


@pytest.mark.parametrize("mode", [GCM, AGC])
@pytest.mark.parametrize("scan_s", [1, 4])
@pytest.mark.parametrize(
    ("strength", "dead_s", "lag_s"), [(1, 0, 2), (0.5, 0, 2), (-1, 0, 2), (1, 12, 2), (1, -8, 2), (1, 0, 15)]
)
def test_strength_and_delay_come_back(mode, scan_s, strength, dead_s, lag_s):
    hour = replace(plants.known(mode, strength, dead_s, lag_s), scan_s=scan_s)
    fitted = behaviour_of(hour).fingerprint(*HOUR)
    assert fitted.strength == pytest.approx(strength, abs=0.06)
    assert fitted.delay_s == pytest.approx(dead_s + lag_s, abs=1.6)
    assert (fitted.explained > 0.9, fitted.is_early) == (True, dead_s < 0)


def test_a_ramp_and_a_frozen_stretch_leave_it_as_it_was():
    hour = plants.known(GCM)
    output_mw = hour.output_mw + np.arange(3600) / 120
    output_mw[1000:1600] = output_mw[1000]
    fitted = behaviour_of(replace(hour, output_mw=output_mw)).fingerprint(*HOUR)
    assert (fitted.strength, fitted.seconds) == (pytest.approx(1, abs=0.03), pytest.approx(3000, abs=2))


def test_a_dead_plant_does_not_follow_and_a_quiet_hour_gives_none():
    dead = behaviour_of(plants.known(GCM, strength=0)).fingerprint(*HOUR)
    assert (dead.follows, dead.droop_pct(5), dead.strength) == (False, None, pytest.approx(0, abs=0.01))
    quiet = replace(plants.known(GCM, strength=0), cause=np.full(3600, 60.01))
    assert behaviour_of(quiet).fingerprint(*HOUR) is None


def test_output_that_never_moves_follows_nothing_whatever_the_rulebook_allows():
    day = plants.day_of(replace(plants.known(GCM), output_mw=np.full(3600, 72.0)))
    lax = rules(fingerprint_min_explained_pct=0, fingerprint_follows_chi2=0)
    assert not Behaviour(Observed(day, lax), day.certifications[0]).fingerprint(*HOUR).follows


def test_a_small_response_shows_through_plain_noise():
    hour = plants.known(GCM, dead_s=20)
    noisy = replace(hour, output_mw=hour.output_mw + np.random.default_rng(2).normal(0, 4, 3600))
    fitted = behaviour_of(noisy).fingerprint(*HOUR)
    assert (fitted.explained < 0.1, fitted.follows, fitted.delay_s) == (True, True, pytest.approx(21, abs=3))


def test_the_sums_of_two_halves_fit_as_the_whole_does():
    behaviour, middle = behaviour_of(plants.known(GCM, strength=0.5)), at("02:30")
    halves = fingerprint.fit(behaviour.sums(HOUR[0], middle) + behaviour.sums(middle, HOUR[1]), rules())
    assert (halves.strength, halves.seconds) == (pytest.approx(behaviour.fingerprint(*HOUR).strength, abs=1e-3), 3600)


@pytest.mark.parametrize(
    ("mode", "arguments", "words"),
    [
        (GCM, {"strength": 0.45}, "acts as 11% droop where 5% is certified"),
        (GCM, {"strength": 0}, "does not follow frequency"),
        (GCM, {"dead_s": 13, "lag_s": 0}, "13 s after frequency moves"),
        (AGC, {"strength": 0.5}, "gives 50% of the set-point's moves"),
        (AGC, {"strength": -1}, "moves the wrong way"),
    ],
)
def test_every_breach_says_what_the_plant_did(mode, arguments, words):
    ((assessment,),) = verdicts.assess([plants.day_of(plants.known(mode, **arguments))], rules())
    columns = assessment.verdicts
    reasons = [
        reason for outcome, reason in zip(columns["outcome"], columns["reason"], strict=True) if outcome == "BREACH"
    ]
    assert reasons
    assert [reason for reason in reasons if words not in reason] == []


def test_without_a_fingerprint_the_weakest_event_speaks():
    """Appendix IV: 3.25 of 4.118 MW at 4.5% is what 5.7% would give."""
    verdict = judge(
        rules(fingerprint_min_excitation=10_000),
        certifications=[certified(rated_mw=65.4, deadband_hz=0.03, droop_pct=4.5)],
        frequency=sampled({0: 60, 100: 59.8, 130: 60}),
        output=sampled({0: 24.36, 102: 27.61}),
    )["00:05"]
    assert "acts as 5.7% droop where 4.5% is certified" in verdict.reason


def test_the_weakest_event_is_the_intervals_own():
    """The first interval's events get 3 and 1.5 MW of 4, and the second's gets 0.5."""
    verdict = judge(
        rules(fingerprint_min_excitation=10_000),
        frequency=sampled({0: 60, 50: 59.7, 80: 60, 150: 59.7, 180: 60, 400: 59.7, 430: 60}),
        output=sampled({0: 30, 51: 33, 90: 30, 151: 31.5, 190: 30, 401: 30.5}),
    )["00:05"]
    assert "gave 1.5 of the 4 MW asked, so it acts as 13.3% droop" in verdict.reason


def test_without_a_fingerprint_each_way_of_failing_a_command_is_counted():
    """In the first interval it overshoots one and is late for two. In the second it falls back from one."""
    judged = judge(
        rules(fingerprint_min_excitation=10_000),
        mode=held({-60: AGC}),
        setpoint=held({-60: 30, 10: 40, 100: 50, 200: 60, 400: 70}),
        output=sampled({0: 30, 15: 45, 20: 40, 150: 50, 250: 60, 405: 70, 500: 65, 510: 70}),
    )
    assert "it did not reach the set-point in time on 2 and overshot it on 1" in judged["00:05"].reason
    assert judged["00:10"].reason.endswith("Of the commands, it fell back from it on 1.")


def test_a_moving_mean_is_centred_on_its_sample():
    assert fingerprint.moving_mean(np.array([0, 0, 0, 0, 5.0, 0, 0, 0, 0]), 5) == pytest.approx(
        [0, 0, 1, 1, 1, 1, 1, 0, 0]
    )
