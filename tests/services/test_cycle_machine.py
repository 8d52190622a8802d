"""Two periods on two grids, lived in random order with corrections, and held against a model after every step."""

import hashlib
import os
import random
from collections import Counter
from functools import partial

import grpc
import pytest

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon_kit.calling.client import all_pages, refusal_of
from asmon_kit.market.time import DAY_MS, BillingPeriod, day_end, iso
from tests.support.lived_month import REGIONS, LivedMonth
from tests.support.model import GRIDS, ON_MANUAL, TIMES
from tests.support.month import ALL

STEPS, STEPS_TO_FINISH = 110, 80
OWNERS = ("NORTHCO", "SOUTHCO", "NEWCO")


def is_taken(action):
    try:
        action()
    except grpc.RpcError as error:
        assert refusal_of(error)[0] in ("OUT_OF_ORDER", "NOTHING_SELECTED", "DEADLINE_PASSED", "NOT_FOUND"), error
        print("  ", error.details())
        return False
    return True


class Machine:
    """Takes any action at any time. Many are refused, as they should be."""

    def __init__(self, world, seed):
        self.world, self.chance, first = world, random.Random(seed), BillingPeriod(2030 + seed, 1)
        self.months = [LivedMonth(world, str(period)) for period in (first, first.plus(1))]
        self.now_ms, self.documents = day_end(first.plus(1).last_day), {}
        self.wait()
        for lived in self.months:
            lived.load()
        self.months[0].month.set_penalties(withheld_multiple="1")
        for lived in self.months:
            lived.assess()
        self.check()

    def wait(self):
        self.now_ms += self.chance.choice([1, 4, 12]) * DAY_MS
        self.world.move_to(iso(self.now_ms))

    def step(self):
        lived, choose = self.chance.choice(self.months), self.chance.choice
        plant, time = choose([name for name in GRIDS if name != ON_MANUAL]), choose(TIMES)
        actions = {
            "do what is due": (12, partial(self.do_what_is_due, lived)),
            "correct telemetry": (2, partial(lived.correct, ("status", plant, time), choose(["ONLINE", "OFFLINE"]))),
            "correct a price": (0.5, partial(lived.correct, ("price", choose([*REGIONS]), time), choose([300, 2400]))),
            "correct an owner": (1.2, partial(lived.correct, ("owner", choose([*GRIDS])), choose(OWNERS))),
            "decide": (0.7, partial(lived.decide, time, choose(["BREACH", "COMPLIANT"]))),
            "consolidate": (1, lived.consolidate),
            "issue": (1.5, partial(lived.issue, choose(["PRELIMINARY", "ADJUSTMENT", "FINAL"]))),
            "wait": (0.7, self.wait),
        }
        if lived.corrections:
            actions["withdraw data"] = 1, partial(lived.withdraw_data, choose(lived.corrections))
        if cases := [name for name, case in lived.model.cases.items() if case.holds]:
            case_id = choose(cases)
            interval = choose(sorted(lived.model.cases[case_id].holds))
            actions |= {
                "file": (1, partial(lived.file, case_id, choose([None, interval]))),
                "withdraw the request": (0.5, partial(lived.withdraw_request, case_id)),
                "admit": (0.5, partial(lived.in_case, "AdmitRequest", case_id, as_eco=True, reason="A typhoon")),
                "rule": (1, partial(lived.rule, case_id, interval, choose(["STANDS", "LIFTED", "LIFTED"]))),
                "report": (1, partial(lived.report, case_id)),
                "supersede": (1.5, partial(lived.supersede, case_id, interval)),
                "supersede the penalty": (0.5, partial(lived.supersede_penalty, case_id)),
            }
        (name,) = self.chance.choices(list(actions), [weight for weight, _ in actions.values()])
        print(lived.month.name, name)
        return name if is_taken(actions[name][1]) else "refused"

    def do_what_is_due(self, lived):
        """Takes one of the steps that the last check found open. It must not be refused."""
        if lived.is_stale:
            return lived.assess()
        if not lived.open_steps:
            return True
        deadline = self.chance.choice(lived.open_steps)
        assert any(is_taken(way) for way in self.ways_to_meet(lived, deadline)), deadline
        return False

    def ways_to_meet(self, lived, deadline):
        case_id, ruling = deadline.case_id, {"selection": ALL, "ruling": "RULING_STANDS", "reason": "Weighed"}
        accept, file = partial(lived.in_case, "AcceptNotice", case_id), partial(lived.file, case_id)
        case = lived.model.cases.get(case_id)
        unruled = sorted(case.holds - case.rulings.keys()) if case and self.chance.random() < 0.6 else []
        lift_one = [partial(lived.rule, case_id, interval, "LIFTED") for interval in unruled[:1]]
        ways = {
            "Decide the reviews and furnish": [lived.month.furnish],
            "Confirm or dispute": [lived.month.feedback],
            "Consolidate": [lived.consolidate, lived.month.furnish],
            "Issue the preliminary": [partial(lived.issue, "PRELIMINARY")],
            "Issue the adjustment": [partial(lived.issue, "ADJUSTMENT")],
            "Issue the final": [partial(lived.issue, "FINAL")],
            "File a request": [self.chance.choice([accept, file, file])],
            "Decide the request": [*lift_one, partial(lived.in_case, "DecideRequest", case_id, as_eco=True, **ruling)],
            "Issue the report": [partial(lived.report, case_id)],
            "Supersede or uphold": [partial(lived.supersede_penalty, case_id)],
        }
        (found,) = (own for words, own in ways.items() if deadline.step.startswith(words))
        return found

    def check_periods(self, *months):
        for lived in months:
            lived.check()
        providers = {case.provider for lived in months for case in lived.model.cases.values() if not case.is_reported}
        lists = (self.world.party(party).cycle.ListDeadlines for party in ["OPERATORS", *sorted(providers)])
        deadlines = [each for method in lists for each in all_pages(method, pb.ListDeadlinesRequest())]
        for lived in months:
            lived.check_that_it_can_go_on(deadlines)

    def check(self):
        self.check_periods(*self.months)
        documents = (document for lived in self.months for document in lived.month.documents())
        now = {each.document_id: (each.pdf_sha256, each.annex_sha256, each.issue_time) for each in documents}
        assert now.items() >= self.documents.items()
        self.documents = now

    def finish(self, lived):
        for _ in range(STEPS_TO_FINISH):
            self.check_periods(lived)
            if self.do_what_is_due(lived):
                break
        assert lived.cycle.state == pb.Cycle.STATE_CLOSED
        assert lived.model.withheld == lived.model.owed_today()
        assert all((case.fined or set()) == case.standing for case in lived.model.cases.values())

    def check_contents(self):
        notices = self.world.party("ECO").notices
        for number, (sha256, *_) in self.documents.items():
            chunks = notices.DownloadDocument(notices_pb2.DownloadDocumentRequest(document_id=number))
            assert hashlib.sha256(b"".join(response.chunk for response in chunks)).hexdigest() == sha256


@pytest.mark.extended
@pytest.mark.parametrize("seed", range(int(os.environ.get("ASMON_TEST_SEEDS", "1"))))
def test_any_order_of_steps_and_corrections_agrees_with_the_model(world, seed):
    machine, taken = Machine(world, seed), Counter()
    for _ in range(STEPS):
        taken[machine.step()] += 1
        machine.check()
    for lived in machine.months:
        machine.finish(lived)
    machine.check()
    machine.check_contents()
    print(taken)
    assert len(taken) >= 8, taken
