"""How often doubts are raised where they should be, and where they should not. `pytest -s` prints the figures."""

import os
import zlib
from collections import Counter, defaultdict
from itertools import product

import numpy as np
import pytest

from asmon_kit.market.vocabulary import AGC, GCM
from services.compliance.tests.rules import plants
from services.compliance.tests.rules.plants import FAULTS, GOVERNOR_ONLY, HONEST, KINDS

ANY_TELEMETRY = (*HONEST, *FAULTS)


def count(signals, seeds):
    """Counts by mode, kind of plant and telemetry."""
    counts = defaultdict(Counter)
    for (mode, name), seed, kind, how in product(signals, seeds, KINDS, ANY_TELEMETRY):
        if mode == GCM or how not in GOVERNOR_ONLY:
            random = np.random.default_rng([seed, zlib.crc32(f"{name} {kind} {how}".encode())])
            hour = plants.recorded_as(plants.play(mode, signals[mode, name], kind, random), how, random)
            for outcome, codes in plants.outcomes(hour):
                is_breach = outcome == "BREACH"
                counts[mode, kind, how].update(
                    intervals=1, doubted=bool(codes) and outcome != "REVIEW", breaches=is_breach
                )
                counts[mode, kind, how].update(others=not is_breach, doubted_others=bool(codes) and not is_breach)
                counts[mode, kind, how].update(
                    doubted_breaches=is_breach and bool(codes), right=FAULTS.get(how) in codes and outcome != "REVIEW"
                )
    return counts


def share(counts, part, whole, modes, kinds, hows):
    total = sum((counts[key] for key in product(modes, kinds, hows)), Counter())
    named = "+".join({GCM: "GCM", AGC: "AGC"}[mode] for mode in modes)
    telemetry = "honest" if hows is HONEST else "any" if hows is ANY_TELEMETRY else hows[0]
    print(f"{named}, {'+'.join(kinds)}, {telemetry}: {part} {total[part]} of {total[whole]} {whole}")
    return total[part] / max(total[whole], 1)


def check(counts):
    for mode in (GCM, AGC):
        # Every breach by a sound plant is false, whether a fault or mere noise has made it.
        assert share(counts, "doubted_breaches", "breaches", [mode], ["sound"], ANY_TELEMETRY) >= 0.98
        assert share(counts, "doubted_others", "others", [mode], ["sound"], HONEST) <= 0.02
        assert share(counts, "doubted_breaches", "breaches", [mode], ["half", "dead"], HONEST) <= 0.05
        # For the record: noise alone can put a sound plant in breach, and a slow plant looks like a late clock.
        share(counts, "breaches", "intervals", [mode], ["sound"], HONEST)
        share(counts, "doubted_breaches", "breaches", [mode], ["sound"], HONEST)
        share(counts, "doubted_breaches", "breaches", [mode], ["slow"], HONEST)
    for how in FAULTS:
        share(counts, "doubted_breaches", "breaches", [GCM, AGC], ["sound"], [how])
        own = counts[GCM, "sound", how] + counts[AGC, "sound", how]
        assert own["right"] >= 0.9 * own["doubted"], how


def test_on_made_up_signals():
    signals = {(GCM, "swings"): plants.made_up_frequency(7), (AGC, "swings"): plants.made_up_regulation(7)}
    check(count(signals, range(2)))


@pytest.mark.extended
@pytest.mark.skipif(not plants.SIGNALS.is_dir(), reason="the recorded signals are kept outside the project")
def test_on_recorded_signals():
    signals = {(GCM, name): hz for name, hz in plants.recorded_frequencies().items()}
    signals |= {(AGC, name): own for name, own in plants.recorded_regulation().items()}
    check(count(signals, range(100, 100 + int(os.environ.get("ASMON_TEST_SEEDS", "2")))))
