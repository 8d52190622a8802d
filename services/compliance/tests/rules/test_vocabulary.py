"""The vocabulary: what a row of the SO's log means, however it is spelt."""

import csv
import random
from collections import Counter
from dataclasses import replace
from string import ascii_uppercase

import pytest

from asmon_compliance._rules import rulebook
from asmon_compliance._rules.log.orders import with_meaning
from asmon_compliance._rules.model import Meaning
from services.compliance.tests.rules.days import DR, TROUBLE, row, rules
from tests.support.commands import ROOT

PUBLISHED = ROOT.parent / "shared/logs/wordings.csv"
RULES = rules()
needs_the_published_wordings = pytest.mark.skipif(not PUBLISHED.exists(), reason="they are kept outside the project")


def meaning(wording, category=DR, under=RULES):
    return with_meaning(row(0, 0, 5, category, wording), under).meaning


def published():
    with PUBLISHED.open() as file:
        return [(each["INSTRUCTION"], each["CATEGORY"], each["MEANING"]) for each in csv.DictReader(file)]


@pytest.mark.parametrize(
    ("wording", "category", "expected"),
    [
        ("ADVISE TO CUT-IN", DR, "START"),
        ("advice to  cutin.", DR, "START"),
        ("ADVSIE TO STRAT", DR, "START"),
        ("ADVISE NOT TO CUT-IN", DR, "STOP"),
        ("ADVISE TO CUT-OUT", DR, "STOP"),
        ("UNABLE TO CUT IN", TROUBLE, "TROUBLE"),
        ("HOLD LOAD", "MARKET INTERVENTION", "LOAD"),
        ("FOLOW RTD", DR, "RELEASE"),
        ("ONLINE AS DR", DR, "ONLINE"),
        ("SHUTDOWN", "GENERATOR SHUTDOWN", "OFFLINE"),
        ("DERATED", TROUBLE, "DERATED"),
        ("RAISE LOAD", "NON COMPLIANT", "REFUSAL"),
        ("DECLARED AVAILABLE", TROUBLE, "RESTORED"),
        ("PAKIHINAAN PO", "MOT LOWER", "UNKNOWN"),
        ("CANCEL THAT ADVISE TO START", DR, "UNKNOWN"),
        ("ENABLE AGC", DR, "UNKNOWN"),
        ("CHANGE LOAD", DR, "UNKNOWN"),
        ("POWER OFF", DR, "UNKNOWN"),
        ("DE-ENERGIZED", DR, "UNKNOWN"),
        ("UNSYNCHRONIZED", DR, "UNKNOWN"),
        ("", DR, "UNKNOWN"),
    ],
)
def test_a_wording_is_understood_only_where_every_word_is(wording, category, expected):
    assert meaning(wording, category) == expected


@pytest.mark.parametrize(
    ("wording", "to_mw"), [("MANUAL CHARGE", -5), ("CHARGING", -5), ("MANUAL DISCHARGE", 5), ("LOAD CHANGE", 5)]
)
def test_charging_is_negative_whatever_its_sign(wording, to_mw):
    signs = (5, -5) if to_mw < 0 else (5,)
    assert {with_meaning(row(0, 0, mw, "MOT LOWER", wording), RULES).to_mw for mw in signs} == {to_mw}


def test_the_ecos_word_outranks_the_vocabulary():
    assert with_meaning(replace(row(0, 0, 5, DR, "FOLLOW RTD"), meaning=Meaning.LOAD), RULES).meaning == "LOAD"


@needs_the_published_wordings
@pytest.mark.parametrize("name", [rulebook.AMENDED, "asmm-1.1"])
def test_every_published_wording_has_its_meaning(name):
    under = rules(name)
    assert [each for each in published() if meaning(*each[:2], under) != each[2]] == []


@needs_the_published_wordings
def test_one_more_slip_of_the_keys_is_mostly_forgiven_and_never_gives_another_meaning():
    luck, found = random.Random(7), Counter()
    for wording, category, expected in (each for each in published() if len(each[0]) > 1):
        for _ in range(3):
            n, key = luck.randrange(len(wording) - 1), luck.choice(ascii_uppercase)
            head, (this, following), tail = wording[:n], wording[n : n + 2], wording[n + 2 :]
            slip = luck.choice([following, this + this + following, following + this, key + following])
            got = meaning(head + slip + tail, category)
            found["right" if got == expected else "unknown" if got == "UNKNOWN" else head + slip + tail] += 1
    print(found)
    assert found.keys() <= {"right", "unknown"}
    assert found["right"] >= 0.9 * found.total()
