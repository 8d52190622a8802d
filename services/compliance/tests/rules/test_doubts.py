"""Each doubt on a plant made to show it, and what must not raise one."""

from dataclasses import replace

import numpy as np
import pytest

from asmon.common.v1 import common_pb2
from asmon_compliance._rules import verdicts
from asmon_compliance._rules.doubts.inquiry import SETTLED_BY
from asmon_kit.data.series import Series
from asmon_kit.market.vocabulary import AGC, GCM, OFFLINE, ONLINE
from services.compliance.tests.rules import plants
from services.compliance.tests.rules.days import by_label, certified, held, make_day, row, rules, sampled

SECONDS = np.arange(3600)
GOVERNOR, REGULATOR = plants.known(GCM), plants.known(AGC)


def assessed(day, under=None):
    ((assessment,),) = verdicts.assess([day], under or rules())
    intervals = (np.flatnonzero(day.reserve_mw(assessment.reserve_type) > 0)).tolist()
    judged = by_label(assessment)
    for interval, verdict in zip(intervals, judged.values(), strict=True):
        verdict.doubts = {doubt.code: doubt.reason for doubt in assessment.doubts.get(interval, ())}
    return judged


def with_output(hour, output_mw):
    return plants.day_of(replace(hour, output_mw=output_mw))


def raising_only(day):
    return replace(day, schedules=day.schedules | {"RD": day.schedules["EN"]})


def standing(values, first, last):
    return np.where((first <= SECONDS) & (last >= SECONDS), values[first], values)


def test_the_contracts_name_the_same_codes():
    assert {f"DOUBT_CODE_{code}" for code in ("UNSPECIFIED", *SETTLED_BY)} == set(common_pb2.DoubtCode.keys())


@pytest.mark.parametrize(
    ("day", "outcome", "code", "words"),
    [
        (plants.day_of(replace(GOVERNOR, early_s=10)), "BREACH", "CLOCK", "10 s before frequency"),
        (
            plants.day_of(replace(GOVERNOR, early_s=-18)),
            "BREACH",
            "CLOCK",
            "cannot tell a late clock from a slow plant",
        ),
        (plants.day_of(replace(GOVERNOR, early_s=300)), "BREACH", "CLOCK", "300 s before frequency"),
        (plants.day_of(replace(REGULATOR, early_s=-60)), "BREACH", "CLOCK", "follows the set-point at 100%"),
        (with_output(GOVERNOR, standing(GOVERNOR.output_mw, 600, 2400)), "BREACH", "FROZEN", "02:10:00 to 02:40:00"),
        (with_output(REGULATOR, standing(REGULATOR.output_mw, 600, 2400)), "BREACH", "FROZEN", "02:10:00 to 02:40:00"),
        (
            plants.day_of(replace(REGULATOR, cause=standing(REGULATOR.cause, 600, 3000))),
            "REVIEW",
            "FROZEN",
            "set-point stays",
        ),
        (with_output(GOVERNOR, np.repeat(GOVERNOR.output_mw[::20], 20)), "BREACH", "HELD", "only every 20 s"),
        (with_output(GOVERNOR, -GOVERNOR.output_mw), "BREACH", "SIGN", "mirrors"),
        (with_output(GOVERNOR, 144 - GOVERNOR.output_mw), "BREACH", "SIGN", "mirrors"),
        (with_output(REGULATOR, -REGULATOR.output_mw), "BREACH", "SIGN", "mirrors"),
        (with_output(GOVERNOR, 1000 * GOVERNOR.output_mw), "NO_DATA", "SCALE", "beyond 240 MW"),
        (
            raising_only(with_output(GOVERNOR, GOVERNOR.output_mw + 90 - SECONDS / 24)),
            "BREACH",
            "RAMP",
            "load was falling",
        ),
        (plants.day_of(replace(GOVERNOR, scan_s=10)), "NO_DATA", "SPARSE", "usual gap is 10 s"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_sound_plant_with_a_faulty_signal_gets_that_doubt_and_no_other_verdict(day, outcome, code, words):
    judged = assessed(day)
    found = [verdict for verdict in judged.values() if verdict.outcome == outcome]
    assert found
    assert [set(verdict.doubts) for verdict in found] == [{code}] * len(found)
    assert words in found[0].doubts[code]
    unexamined = assessed(day, rules(examine_evidence=False))
    assert [(v.short, v.evidence_digest) for v in unexamined.values()] == [
        (v.short, v.evidence_digest) for v in judged.values()
    ]


@pytest.mark.parametrize(
    "day",
    [
        plants.day_of(GOVERNOR),
        plants.day_of(REGULATOR),
        plants.day_of(plants.known(GCM, strength=0.5)),
        plants.day_of(plants.known(GCM, strength=0.5, dead_s=15)),
        plants.day_of(plants.known(AGC, strength=0.5)),
        plants.day_of(plants.known(AGC, lag_s=60)),
        with_output(GOVERNOR, np.full(3600, 72.0)),
        with_output(GOVERNOR, plants.known(GCM, strength=0).output_mw.round(1) + 0.1 * (SECONDS % 500 < 7)),
        with_output(GOVERNOR, plants.known(GCM, strength=0).output_mw + 60 - SECONDS / 30),
        with_output(GOVERNOR, np.interp(SECONDS, [600, 900, 1500, 1800, 2400, 2700], [72, 82, 82, 72, 72, 82])),
    ],
    ids="sound sound-agc weak weak-and-late weak-agc sluggish-agc flat flickering dead-ramping dead-stepping".split(),  # noqa: SIM905
)
def test_a_plant_on_honest_telemetry_has_no_doubt(day):
    assert [verdict.doubts for verdict in assessed(day).values() if verdict.doubts] == []


def test_a_lone_sample_is_in_doubt_only_where_the_verdict_rests_on_it():
    def on_agc(output):
        return assessed(
            make_day(mode=held({0: AGC}), setpoint=held({-60: 30, 10: 40}), output=sampled({0: 30} | output))
        )

    dropout = on_agc({15: 40, 200: 0, 201: 40})["00:05"]
    assert (dropout.outcome, list(dropout.doubts)) == ("BREACH", ["SPIKE"])
    assert "00:03:20 reads 0 MW, between 40 and 40" in dropout.doubts["SPIKE"]
    assert on_agc({60: 40, 200: 0, 201: 40})["00:05"].doubts == {}

    dip = sampled({0: 60, 100: 59.7, 130: 60})
    cleared = assessed(make_day(frequency=dip, output=sampled({0: 30, 101: 31, 110: 50, 111: 31})))["00:05"]
    assert (cleared.outcome, "would be BREACH" in cleared.doubts["SPIKE"]) == ("COMPLIANT", True)
    deep = sampled({0: 60, 100: 59.7, 110: 59.4, 111: 59.7, 130: 60})
    accused = assessed(make_day(frequency=deep, output=sampled({0: 30, 101: 34})))["00:05"]
    assert (accused.outcome, "59.4 Hz" in accused.doubts["SPIKE"]) == ("BREACH", True)


def test_a_lone_sample_that_frequency_asked_for_is_no_spike():
    """The plant answers a dip of one scan, and that answer is the peak of the weak event before it."""
    frequency = sampled({0: 60, 100: 59.7, 112: 60, 116: 59.7, 120: 60}, step=4)
    verdict = assessed(
        make_day(frequency=frequency, output=sampled({0: 30, 100: 31, 112: 30, 116: 34, 120: 30}, step=4))
    )
    assert (verdict["00:05"].outcome, verdict["00:05"].doubts) == ("COMPLIANT", {})


def test_a_dropout_during_a_dispatchable_call_is_in_doubt():
    day = make_day(
        {"DR": [("00:20", "00:30", 8)]},
        instructions=[row(0, 0, 8, words="ADVISE TO CUT-IN")],
        output=sampled({0: 8, "00:22": 0, "00:22:01": 8}),
    )
    assert {label: (v.short, *v.doubts) for label, v in assessed(day).items() if v.doubts} == {
        "00:25": ("BREACH 5.5.3", "SPIKE")
    }


def test_frozen_frequency_puts_compliant_intervals_in_doubt():
    hour = replace(GOVERNOR, cause=np.where((SECONDS >= 600) & (SECONDS < 1500), 60, GOVERNOR.cause))
    doubted = {label: (v.outcome, *v.doubts) for label, v in assessed(plants.day_of(hour)).items() if v.doubts}
    assert doubted == dict.fromkeys(["02:15", "02:20", "02:25"], ("COMPLIANT", "FROZEN"))


def test_frequency_must_be_frozen_for_half_of_a_compliant_interval_to_put_it_in_doubt():
    hour = replace(GOVERNOR, cause=np.where((SECONDS >= 800) & (SECONDS < 1400), 60, GOVERNOR.cause))
    assert [label for label, v in assessed(plants.day_of(hour)).items() if v.doubts] == ["02:20", "02:25"]


def test_negative_output_is_in_doubt_without_a_fingerprint_unless_it_is_a_batterys():
    def codes(technology):
        day = make_day(
            certifications=[certified(technology=technology, droop_pct=1, rated_mw=20)],
            frequency=sampled({0: 60, 100: 59.8, 130: 60}),
            output=sampled({0: -10, 101: -13.3}),
        )
        return list(assessed(day, rules(fingerprint_min_excitation=10_000))["00:05"].doubts)

    assert (codes("HYDRO"), codes("BESS")) == (["SIGN"], [])


@pytest.mark.parametrize(("time", "to_mw", "codes"), [(-500, 20, ["RAMP"]), (-501, 20, []), (0, 40, []), (200, 20, [])])
def test_a_row_that_had_just_sent_the_plant_the_other_way(time, to_mw, codes):
    day = make_day(frequency=sampled({0: 60, 100: 59.7, 130: 60}), instructions=[row(time, 30, to_mw, "RTD")])
    verdict = assessed(day)["00:05"]
    assert (verdict.outcome, list(verdict.doubts)) == ("BREACH", codes)


def test_a_signal_stored_on_change_is_sparse_and_an_outage_is_not():
    changes = sampled(
        {0: 30} | {time: 30 + time % 7 / 10 for time in (100, 101, 102, 103, 200, 201, 202, 500)}
    ).changes()
    assert "stored only when it changes" in assessed(make_day(output=changes))["00:05"].doubts["SPARSE"]
    day = plants.day_of(GOVERNOR)
    outage = assessed(replace(day, output=Series.join([day.output[:600], day.output[1500:]])))["02:20"]
    assert (outage.outcome, outage.doubts) == ("NO_DATA", {})


def test_no_fault_of_telemetry_puts_in_doubt_a_breach_that_records_uphold():
    day = plants.day_of(replace(GOVERNOR, early_s=10))
    assert any(verdict.doubts for verdict in assessed(day).values())
    steep = replace(day, certifications=[certified(rated_mw=120, deadband_hz=0.03, droop_pct=5.1)])
    offline = replace(day, status=held({0: ONLINE, "01:00": OFFLINE}))
    assert not any(verdict.doubts for verdict in assessed(steep).values())
    assert {code for verdict in assessed(offline).values() for code in verdict.doubts} == {"STATUS"}


def test_a_doubt_reaches_a_breach_whose_hour_it_alone_flags():
    """Of three events, one is answered in full, one at 75%, and one not at all after a row sent the plant down."""
    day = make_day(
        frequency=sampled({0: 60, 100: 59.7, 130: 60, 400: 59.7, 430: 60, 2000: 59.7, 2030: 60}),
        output=sampled({0: 30, 101: 34, 131: 30, 401: 33, 431: 30}),
        instructions=[row(1900, 30, 20, "RTD")],
    )
    verdict = assessed(day)["00:10"]
    assert (verdict.short, "rests on intervals in doubt" in verdict.doubts["RAMP"]) == ("BREACH 5.6.1", True)
    assert "the one from 00:30. At 00:31:40 the report sent it from 30 to 20 MW" in verdict.doubts["RAMP"]


def test_a_doubt_does_not_reach_a_breach_whose_hour_is_flagged_without_it():
    """The events get 100%, 25% and nothing. With the doubted third at 100%, the hour would still be at 75%."""
    day = make_day(
        frequency=sampled({0: 60, 100: 59.7, 130: 60, 400: 59.7, 430: 60, 2000: 59.7, 2030: 60}),
        output=sampled({0: 30, 101: 34, 131: 30, 401: 31, 431: 30}),
        instructions=[row(1900, 30, 20, "RTD")],
    )
    judged = assessed(day)
    assert (judged["00:10"].short, judged["00:10"].doubts) == ("BREACH 5.6.1", {})
    assert list(judged["00:35"].doubts) == ["RAMP"]
