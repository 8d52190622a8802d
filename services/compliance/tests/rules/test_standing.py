"""An interval's standing, from rounds and cases. The interval is always "x"."""

import pytest

from asmon_compliance._rules.process.standing import Changes, History, Notification, Pesos, Today

BREACH, CLEAR, REVIEW = Today(is_breach=True), Today(), Today(awaits_decision=True)
WITHHELD, REPAID = Pesos(True, 50_000), Pesos(False, 0, 50_000, "ST-2")
LIFTED = {"notice_id": "NOB-1", "is_claimed": True, "ruling": "LIFTED", "reason": "Weighed"}


def notified(provider="OLD", number=1, **fields):
    return Notification(provider, "x", f"CASE-{number}", number, **fields)


def rounds(*owners):
    return {number: {"x": owner} if owner else {} for number, owner in enumerate(owners, 1)}


@pytest.mark.parametrize(("today", "state"), [(CLEAR, "PAID"), (REVIEW, "UNDECIDED"), (BREACH, "FLAGGED")])
def test_before_any_round_it_follows_the_verdict(today, state):
    assert History({}, []).state("OLD", "x", today, Pesos()) == state


@pytest.mark.parametrize(
    ("fields", "today", "pesos", "state", "is_breach"),
    [
        ({}, BREACH, Pesos(), "CONSOLIDATED", True),
        ({"notice_id": "NOB-1"}, BREACH, WITHHELD, "NOTIFIED", True),
        (LIFTED, BREACH, WITHHELD, "CONTESTED", True),
        (LIFTED | {"ruling": "STANDS", "is_reported": True}, BREACH, WITHHELD, "CONFIRMED", True),
        (LIFTED | {"is_reported": True}, BREACH, WITHHELD, "LIFTED", False),
        (LIFTED | {"is_reported": True}, BREACH, None, "LIFTED", False),
        (LIFTED | {"is_reported": True}, BREACH, REPAID, "REPAID", False),
        ({"notice_id": "NOB-1", "is_reported": True}, CLEAR, WITHHELD, "CLEARED", False),
        ({"notice_id": "NOB-1", "is_reported": True, "is_reinstated": True}, BREACH, REPAID, "FLAGGED", True),
    ],
)
def test_in_a_case_it_follows_the_notice_and_the_report(fields, today, pesos, state, is_breach):
    found = History(rounds("OLD"), [notified(**fields)]).state("OLD", "x", today, pesos)
    assert (found, found.is_breach) == (state, is_breach)


@pytest.mark.parametrize(
    ("today", "pesos", "state"),
    [
        (CLEAR, WITHHELD, "CLEARED"),
        (CLEAR, REPAID, "REPAID"),
        (REVIEW, REPAID, "UNDECIDED"),
        (BREACH, REPAID, "FLAGGED"),
    ],
)
def test_once_a_round_has_cleared_it_its_case_says_nothing(today, pesos, state):
    assert History(rounds("OLD", None), [notified(notice_id="NOB-1")]).state("OLD", "x", today, pesos) == state


def test_a_breach_needs_a_new_notice_unless_every_round_since_has_found_it():
    first = notified()
    assert History(rounds("OLD", "OLD"), [first]).changes({"x": "OLD"}) == Changes({}, [])
    assert History(rounds("OLD", "OLD"), [first]).changes({}) == Changes({}, [first])
    interrupted = History(rounds("OLD", None), [first])
    assert interrupted.changes({"x": "OLD"}) == Changes({"x": "OLD"}, [])
    assert History(rounds("OLD", None), [first], recalled={2}).changes({"x": "OLD"}) == Changes({"x": "OLD"}, [])


def test_a_lift_is_its_own_providers():
    history = History(rounds("OLD"), [notified(**LIFTED, is_reported=True)])
    assert history.changes({"x": "OLD"}) == history.changes({}) == Changes({}, [])
    assert history.changes({"x": "NEW"}) == Changes({"x": "NEW"}, [])


def test_each_owner_is_told_its_own_story():
    history = History(rounds("OLD", "NEW"), [notified(**LIFTED, is_reported=True), notified("NEW", 2)])
    assert history.story("OLD", "x", CLEAR, REPAID) == [
        "Consolidated in round 1, and served in NOB-1 (CASE-1).",
        "The provider asked for its reassessment.",
        "The ECO lifted it: Weighed",
        "The register was corrected, and round 2 names another owner.",
        "PHP 500.00 was repaid, last in ST-2.",
    ]
    assert history.story("NEW", "x", BREACH, Pesos()) == ["Consolidated in round 2, and not yet served (CASE-2)."]


def test_a_round_that_was_taken_back_notifies_nobody():
    history = History(rounds("OLD", None), [notified()], recalled={1})
    assert (history.first_round, set(history.notified), history.in_case("CASE-1")) == (2, set(), ())
