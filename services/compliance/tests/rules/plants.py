"""Simulated plants for an hour, and the faults that their telemetry can have. Nothing here uses the product's rules."""

import csv
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from asmon_compliance._rules import verdicts
from asmon_kit.data.series import Series
from asmon_kit.market.vocabulary import AGC, GCM
from services.compliance.tests.rules.days import at, certified, held, make_day, rules
from tests.support.commands import ROOT

SIGNALS = ROOT.parent / "shared/signals"
START_S, HOUR_S, DEADBAND_HZ = 7200, 3600, 0.03
KINDS = ("sound", "half", "dead", "slow")
HONEST = ("1 s", "2 s", "4 s", "1 s, noisy", "2 s, noisy", "4 s, noisy")
FAULTS = {
    "early": "CLOCK",
    "late": "CLOCK",
    "early for a while": "CLOCK",
    "frozen": "FROZEN",
    "frozen cause": "FROZEN",
    "padded": "HELD",
    "spikes": "SPIKE",
    "frequency spikes": "SPIKE",
    "sign": "SIGN",
    "kW": "SCALE",
    "ramp": "RAMP",
    "slow scan": "SPARSE",
}
GOVERNOR_ONLY = ("frequency spikes", "ramp")


def lagged(values, seconds):
    out, share = np.array(values, float), 1 - np.exp(-1 / seconds) if seconds else 1
    for n in range(1, len(out)):
        out[n] = out[n - 1] + share * (out[n] - out[n - 1])
    return out


def delayed(values, seconds):
    return values[np.clip(np.arange(len(values)) - seconds, 0, len(values) - 1)]


def _columns(name):
    with (SIGNALS / name).open(newline="") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, zip(*rows, strict=True), strict=True))


@cache
def recorded_frequencies():
    """Every site that is outside the deadband for at least a twentieth of its hour."""
    sites = _columns("frequency-15-sites-1s.csv")
    hz = {name: np.array(mhz, float) / 1000 for name, mhz in sites.items() if name not in ("", "TIME")}
    return {name: 60 + own for name, own in hz.items() if (np.abs(own) > DEADBAND_HZ).mean() >= 0.05}


@cache
def recorded_regulation():
    """Hours of PJM's signal, and a thermal unit's set-point, each from -1 to 1."""
    pjm = np.array(_columns("pjm-rega-2017-08.csv")["8/1/2017"][:7200], float)
    thermal = np.array(_columns("thermal-unit-agc-1s.csv")["agc_mw"][:HOUR_S], float)
    hours = {f"RegA {n}": np.repeat(hour, 2) for n, hour in enumerate(pjm.reshape(4, -1))}
    hours["RegA, every 90 s"] = np.repeat(hours["RegA 0"][::90], 90)
    return hours | {"thermal": 2 * (thermal - thermal.min()) / np.ptp(thermal) - 1}


def made_up_frequency(seed):
    swings = lagged(lagged(np.random.default_rng(seed).standard_normal(HOUR_S), 25), 3)
    return 60 + 0.06 * swings / swings.std()


def made_up_regulation(seed):
    swings = lagged(lagged(np.random.default_rng(seed).standard_normal(HOUR_S), 80), 15)
    return np.clip(swings / swings.std() / 2, -1, 1)


@dataclass(frozen=True)
class Hour:
    """A value for each second. The cause is frequency on GCM, and the set-point on AGC."""

    mode: int
    rated_mw: float
    cause: np.ndarray
    output_mw: np.ndarray
    scan_s: int = 1
    early_s: int = 0


def play(mode, signal, kind, random):
    rated_mw = float(random.choice([60, 120, 200, 300]))
    if mode == GCM:
        cause, error_hz = signal.round(3), 60 - signal
        asked_mw = rated_mw / (0.05 * 60) * (error_hz - np.clip(error_hz, -DEADBAND_HZ, DEADBAND_HZ))
        lag_s, slow_s = random.uniform(0.5, 2.5), random.integers(8, 20)
    else:
        every_s = random.choice([2, 4])
        asked_mw = np.repeat(signal[::every_s] * rated_mw / 10, every_s).round(2)
        cause, lag_s, slow_s = 0.6 * rated_mw + asked_mw, random.uniform(1, 6), random.integers(35, 70)
    strength = {"half": 0.5, "dead": 0}.get(kind, random.uniform(0.98, 1.05) if mode == GCM else 1)
    response_mw = lagged(delayed(asked_mw, random.integers(0, 2)), lag_s)
    if kind == "slow":
        response_mw = delayed(response_mw, slow_s) if random.random() < 0.5 else lagged(response_mw, slow_s)
    noise_mw = random.choice([0, 0.01, 0.03]) * random.standard_normal(HOUR_S)
    return Hour(mode, rated_mw, cause, 0.6 * rated_mw + strength * response_mw + noise_mw)


def _stand_still(values, random):
    values, start = values.copy(), random.integers(300, 2400)
    values[start : start + random.choice([60, 240, 900, HOUR_S])] = values[start]
    return values


def _with_spikes(values, jumps, random):
    values = values.copy()
    values[np.arange(50, HOUR_S - 100, 100) + random.integers(0, 90, 35)] += jumps
    return values


def recorded_as(hour, how, random):
    mw, ups_and_downs = hour.output_mw, random.choice([-1, 1], 35)
    match how:
        case "early":
            return replace(hour, early_s=int(random.choice([2, 3, 4, 6, 10, 30])))
        case "late":
            return replace(hour, early_s=-int(random.choice([4, 6, 18, 40, 75])))
        case "early for a while":
            start = random.integers(0, 2400)
            is_faulty = (np.arange(HOUR_S) >= start) & (np.arange(HOUR_S) < start + 1200)
            return replace(hour, output_mw=np.where(is_faulty, delayed(mw, -random.choice([6, 10, 30])), mw))
        case "frozen":
            return replace(hour, output_mw=_stand_still(mw, random))
        case "frozen cause":
            return replace(hour, cause=_stand_still(hour.cause, random))
        case "padded":
            every_s = random.choice([8, 10, 15, 30, 60])
            return replace(hour, output_mw=np.repeat(mw[::every_s], every_s)[:HOUR_S])
        case "spikes":
            return replace(
                hour, output_mw=_with_spikes(mw, ups_and_downs * hour.rated_mw * random.uniform(0.1, 0.6), random)
            )
        case "frequency spikes":
            return replace(hour, cause=_with_spikes(hour.cause, ups_and_downs * random.uniform(0.15, 0.6), random))
        case "sign":
            return replace(hour, output_mw=-mw)
        case "kW":
            return replace(hour, output_mw=1000 * mw)
        case "ramp":
            mw_a_minute = np.repeat(random.choice([-1, 0, 1], 12), 300) * random.choice([1, 2, 4]) * hour.rated_mw / 120
            return replace(
                hour, output_mw=mw + np.cumsum(mw_a_minute / 60).clip(-0.4 * hour.rated_mw, 0.3 * hour.rated_mw)
            )
        case "slow scan":
            return replace(hour, scan_s=10)
    noise_mw = 0.002 * hour.rated_mw * how.endswith("noisy") * random.standard_normal(HOUR_S)
    return replace(hour, output_mw=mw + noise_mw, scan_s=int(how[0]))


def day_of(hour):
    time_ms, scan = at(START_S) + np.arange(HOUR_S) * 1000, slice(None, None, hour.scan_s)
    cause = Series(time_ms, hour.cause)[scan]
    blocks = [("02:05", "03:00", hour.rated_mw / (4 if hour.mode == GCM else 10))]
    return make_day(
        {"RU": blocks, "RD": blocks},
        certifications=[certified(rated_mw=hour.rated_mw, deadband_hz=DEADBAND_HZ)],
        mode=held({0: hour.mode}),
        output=Series(time_ms - 1000 * hour.early_s, hour.output_mw.round(3))[scan],
        **{"setpoint" if hour.mode == AGC else "frequency": cause},
    )


def outcomes(hour):
    """Each interval's verdict, with the codes of its doubts."""
    ((assessment,),) = verdicts.assess([day_of(hour)], rules())
    return [
        (outcome, {doubt.code for doubt in assessment.doubts.get(START_S // 300 + n, ())})
        for n, outcome in enumerate(assessment.verdicts["outcome"])
    ]


def known(mode, strength=1, dead_s=0, lag_s=1):
    """A 120 MW plant with 5% droop, or 12 MW of regulation, on made-up signals."""
    if mode == GCM:
        cause = made_up_frequency(1).round(3)
        asked_mw = 40 * (60 - cause - np.clip(60 - cause, -DEADBAND_HZ, DEADBAND_HZ))
    else:
        asked_mw = np.repeat(12 * made_up_regulation(1)[::4], 4).round(2)
        cause = 72 + asked_mw
    noise_mw = np.random.default_rng(99).normal(0, 0.01, HOUR_S)
    return Hour(mode, 120, cause, 72 + strength * lagged(delayed(asked_mw, dead_s), lag_s) + noise_mw)
