"""Two periods, lived in random order by two officers and the other parties, with corrections and old pages.

Billings, claims and their corrections come in between. After every step the ledger is held against a model.
Every step that is tried must succeed just if it was offered, and
must do just what its preview showed.
"""

import os

import pytest

from tests.support.browsing import ConsoleWorld
from tests.support.machine import Machine

STEPS = int(os.environ.get("ASMON_TEST_STEPS", "120"))


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    with ConsoleWorld(tmp_path_factory.mktemp("stack")) as running:
        yield running


@pytest.mark.extended
@pytest.mark.parametrize("seed", range(int(os.environ.get("ASMON_TEST_SEEDS", "1"))))
def test_any_order_of_steps_and_corrections_agrees_with_the_model(world, seed):
    machine = Machine(world, seed)
    for _ in range(STEPS):
        machine.step()
        machine.check_documents()
    for lived in machine.months:
        machine.finish(lived)
        machine.money.bill(lived)
        for step in (machine.money.correct_a_reading, machine.money.correct_a_cost, machine.money.adjust_a_claim):
            step(lived)
            machine.money.check()
    machine.check()
    machine.check_contents()
    print(machine.seen)
    assert len(machine.seen) >= 15 and machine.seen["an old page was refused"], machine.seen
    assert machine.seen["approve a claim"] and machine.seen["correct a rate"], machine.seen
    assert all(lived.money.recovered for lived in machine.months)
