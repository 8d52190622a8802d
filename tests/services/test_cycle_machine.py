"""Random orders of actions never unbalance a statement or change an issued document."""

import hashlib
import random
from collections import Counter
from decimal import Decimal

import grpc

from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_kit.client import refusal_of
from asmon_kit.market_time import DAY_MS, day_end, iso
from tests.support.month import ALL, Month

SEEDS, STEPS = range(3), 120


class Machine:
    """Takes any action at any time. Most are refused, as they should be."""

    def __init__(self, world, seed):
        self.world, self.chance, self.month = world, random.Random(seed), Month(world).load()
        self.month.assess()
        self.days, self.statements, self.documents = 2, [], {}

    def step(self):
        month, choose = self.month, self.chance.choice
        provider = choose(["ALPHA", "BETA"])
        some = choose([ALL, ALL, month.pick(f"{provider}_1", "01:05")])
        actions = {
            "furnish": (2, month.furnish),
            "feedback": (2, month.feedback),
            "consolidate": (3, month.consolidate),
            "decide": (0.5, lambda: month.decide(month.pick("ALPHA_2", "01:05"), choose(["BREACH", "COMPLIANT"]))),
            **{kind: (3, lambda kind=kind: month.issue_now(kind)) for kind in ("PRELIMINARY", "ADJUSTMENT", "FINAL")},
            "file": (3, lambda: month.file(provider, some)),
            "accept": (0.5, lambda: month.accept(provider)),
            "admit": (1, lambda: month.admit(provider)),
            "rule": (4, lambda: month.rule(provider, choose(["STANDS", "LIFTED"]), some)),
            "report": (3, lambda: month.report(provider)),
            "correct": (0.4, self.correct),
            "wait": (0.6, self.wait),
        }
        (name,) = self.chance.choices(list(actions), [weight for weight, _ in actions.values()])
        try:
            actions[name][1]()
        except IndexError:
            return "no case yet"
        except grpc.RpcError as error:
            assert refusal_of(error)[0] in ("OUT_OF_ORDER", "NOTHING_SELECTED", "DEADLINE_PASSED"), error
            return "refused"
        return name

    def correct(self):
        self.month.correct_status(
            self.chance.choice(["ALPHA_1", "BETA_1", "BETA_2"]), "01:15", self.chance.choice(["ONLINE", "OFFLINE"])
        )
        self.month.assess()

    def wait(self):
        self.days += self.chance.choice([1, 12])
        self.world.move_to(iso(day_end(self.month.period.last_day) + self.days * DAY_MS))

    def check_statements(self):
        request = settlement_pb2.ListStatementsRequest(billing_period=self.month.name)
        now = list(self.month.mo.settlement.ListStatements(request).statements)
        assert now[: len(self.statements)] == self.statements
        self.statements, paid = now, 0
        for statement in now:
            for part in (statement, *statement.providers):
                assert Decimal(part.amounts.gross_php) == Decimal(part.amounts.paid_php) + Decimal(
                    part.amounts.withheld_php
                )
            paid += Decimal(statement.change.paid_php or statement.amounts.paid_php)
            assert (
                paid
                == Decimal(statement.amounts.paid_php)
                == sum(Decimal(part.amounts.paid_php) for part in statement.providers)
            )
            assert statement.amounts.gross_php == "12000.00"
            assert statement.kind != statement.KIND_FINAL or statement.change.paid_php == "0.00"

    def check_documents(self):
        now = {d.document_id: (d.pdf_sha256, d.annex_sha256, d.issue_time) for d in self.month.documents()}
        assert now.items() >= self.documents.items()
        self.documents = now

    def check_contents(self):
        for number, (sha256, *_) in self.documents.items():
            chunks = self.month.eco.notices.DownloadDocument(notices_pb2.DownloadDocumentRequest(document_id=number))
            assert hashlib.sha256(b"".join(response.chunk for response in chunks)).hexdigest() == sha256


def test_random_orders_of_actions(world):
    taken = Counter()
    for seed in SEEDS:
        machine = Machine(world, seed)
        for _ in range(STEPS):
            taken[machine.step()] += 1
            machine.check_statements()
            machine.check_documents()
        machine.check_contents()
    assert taken.keys() >= {"refused", "correct", "PRELIMINARY", "rule", "report", "ADJUSTMENT"}, taken
