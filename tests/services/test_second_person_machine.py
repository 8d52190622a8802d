"""The stateful test, with a sum set. Everyone tries each step alone first, and tries to approve their own proposals.

What each lone step moves is measured by the model and the ledger, and not by what asmon counted.
"""

import os
import random
from collections import Counter
from decimal import Decimal
from functools import cache, partial

import grpc
import pytest

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_kit.calling.client import refusal_of
from asmon_kit.market.time import time_of_day
from asmon_kit.messages.wire import millis
from asmon_kit.party.client import new_id
from tests.support.approvals import approve, proposal, reject
from tests.support.browsing import ConsoleWorld
from tests.support.ledger import entries
from tests.support.machine import Machine
from tests.support.people import Person
from tests.support.world import refused

LIMIT = 2500
IN_THE_LEDGER = ("IssueStatement", "IssueBilling", "DecideClaim", "AdjustClaim", "SupersedePenalty", "IssueReport")
ALWAYS_WAIT = ("SetPenaltySchedule",)
IN_THE_MODEL = ("DecideReviews", "Consolidate", "DecideRequest", "SupersedeReport")


class Through:
    """Stands for a client or one of its stubs, and hands each step that moves pesos to `take`."""

    def __init__(self, inner, take):
        self._inner, self._take = inner, take

    def __getattr__(self, name):
        found = getattr(self._inner, name)
        if name in (*IN_THE_LEDGER, *IN_THE_MODEL, *ALWAYS_WAIT):
            return partial(self._take, name, found)
        return Through(found, self._take) if name in ("cycle", "cases", "settlement", "recovery", "claims") else found


class Watch:
    def __init__(self, world, seed):
        self.world, self.chance, self.alone, self.seen = world, random.Random(seed), Counter(), Counter()
        self.months, plain = [], world.party
        world.party = cache(lambda name: self.over(plain(name), name) if name in ("MO", "SO", "ECO") else plain(name))

    def over(self, client, office):
        return Through(client, partial(self.take, client, office))

    def lived(self, request):
        about = getattr(request, "billing_period", "") or getattr(request, "case_id", "")
        return next((each for each in self.months if each.month.name in about), None)

    def by_the_model(self, rpc, request):
        """Return the pesos that a step of the ECO would move."""
        model = self.lived(request).model
        if rpc == "Consolidate":
            lifted = {each for case in model.cases.values() for each in case.lifted}
            before, after = {k: v for k, v in model.withheld.items() if k not in lifted}, model.owed_today()
            return sum((before | after)[each][1] for each in before.keys() ^ after.keys())
        keys = [(key.resource_name, time_of_day(millis(key.interval_end_time))[:5]) for key in request.selection.keys]
        if not keys:
            case = model.cases[request.case_id]
            found = self.world.party("ECO").cases.GetCase(pb.GetCaseRequest(case_id=request.case_id)).case.intervals
            awaiting = [each.breach.key for each in found if each.claimed and not each.ruling]
            keys = case.holds & {(k.resource_name, time_of_day(millis(k.interval_end_time))[:5]) for k in awaiting}
        priced = model.lines() if rpc == "DecideReviews" else model.lines() | model.withheld
        return sum(priced[each][1] for each in keys)

    def take(self, client, office, rpc, method, request):
        foreseen, before = self.by_the_model(rpc, request) if rpc in IN_THE_MODEL else 0, len(entries(self.world))
        try:
            answer = method(request)
        except grpc.RpcError as error:
            reason, details = refusal_of(error)
            if reason != "NEEDS_SECOND_PERSON":
                raise
            assert len(entries(self.world)) == before
            return self.with_a_second_person(client, office, rpc, method, request, dict(details)["proposal_id"])
        assert rpc not in ALWAYS_WAIT
        if lived := self.lived(request):
            lived.month.settled()
        new = entries(self.world)[before:] if rpc in IN_THE_LEDGER else []
        # A claim is entered twice: what its claimant is paid, and what the customers pay.
        entered = sum(abs(Decimal(each.amount_php)) for each in new) / (2 if "Claim" in rpc else 1)
        period = lived.month.name if lived else new[0].billing_period if new else ""
        whose = office, getattr(client, "name", ""), period
        self.alone[whose] += foreseen + Decimal(entered)
        assert self.alone[whose] <= LIMIT, (rpc, whose)
        self.seen[f"{rpc} alone"] += 1
        return answer

    def with_a_second_person(self, client, office, rpc, method, request, name):
        with refused("SAME_PERSON"):
            approve(client, name)
        colleague = Person(self.world, office, "Checker")
        if self.chance.random() < 0.2:
            reject(self.chance.choice([client, colleague]), name)
            with refused("OUTDATED"):
                approve(colleague, name)
            request.request_id = new_id()
            return self.take(client, office, rpc, method, request)
        assert proposal(colleague, name).HasField("preview")
        approve(colleague, name)
        self.seen[f"{rpc} approved"] += 1
        return method(request)


@pytest.mark.extended
@pytest.mark.parametrize("seed", range(int(os.environ.get("ASMON_TEST_SEEDS", "1"))))
def test_no_order_of_steps_takes_one_person_past_the_sum(tmp_path, seed):
    with ConsoleWorld(tmp_path, {"APPROVAL_ABOVE_PHP": str(LIMIT)}) as world:
        watch = Watch(world, seed)
        machine = Machine(world, seed + 10)
        watch.months, machine.officers = machine.months, [watch.over(each, "ECO") for each in machine.officers]
        for _ in range(int(os.environ.get("ASMON_TEST_STEPS", "70"))):
            machine.step()
        for lived in machine.months:
            machine.finish(lived)
            machine.money.bill(lived)
            machine.money.adjust_a_claim(lived)
        machine.check()
    print(watch.seen, watch.alone)
    approved = {name.split()[0] for name in watch.seen if name.endswith("approved")}
    assert approved >= {"Consolidate", "IssueStatement", "IssueBilling"} and len(approved) >= 5, watch.seen
    assert any(pesos > LIMIT / 2 for pesos in watch.alone.values()), watch.alone
