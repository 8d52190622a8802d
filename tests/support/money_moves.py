"""Billings, claims and their corrections in some lived months, and the ledger held against the model."""

from collections import Counter
from decimal import Decimal

from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import ledger_pb2
from asmon.settlement.v1 import recovery_pb2 as pb
from asmon_kit.market.time import INTERVAL_MS, day_end, day_start, parse_day, parse_time, stamp
from asmon_kit.messages.wire import ROLE, timestamp
from asmon_kit.party.client import new_id
from tests.support.ledger import document, entries, kind_of, worked_out_again
from tests.support.model import TIMES
from tests.support.money_model import METERS, Claim
from tests.support.month import csv
from tests.support.moves import unless_refused

METERING = "TIME_INTERVAL,RESOURCE_NAME,METERED_MWH,BCQ_MWH,ASIE_MWH"


def _ordered_by(content):
    """The pesos that a document orders, by its own figures and not by its list of entries."""
    if content.HasField("statement"):
        return Decimal(content.statement.change.paid_php or content.statement.amounts.paid_php)
    if content.HasField("bill"):
        assert sum(map(worked_out_again, content.bill.lines)) == Decimal(content.bill.share_php)
        return Decimal(content.bill.charge_php)
    return Decimal(content.claim.amount_php or 0) - Decimal(content.claim.previous_amount_php or 0)


class MoneyMoves:
    def __init__(self, world, months, chance):
        self.world, self.months, self.chance = world, months, chance
        self.mo, self.so, self.claimant = (world.party(name) for name in ("MO", "SO", "GENCO"))
        self.first_entry_id, self.known, self.contents = len(entries(world)), [], {}

    def load(self, lived):
        day, upload = lived.month.day, self.world.upload
        for meter in METERS:
            self._register(lived, meter)
            self._read(lived, meter)
        self._state_the_contract(lived)
        header = "RESOURCE_NAME,PARTICIPANT,GRID,DISPATCH_CLASS,AVAILABILITY,PMIN_MW,EFFECTIVE_FROM"
        upload(csv(header, [f"GEN,GENCO,LUZON,SCHEDULED,OFFERS,,{day}"]))
        header = "TIME_INTERVAL,REGION,RESOURCE_NAME,SO_MW_INSTRUCTION,CATEGORY,MO_REMARKS"
        upload(csv(header, [f"{day} 01:05,CLUZ,OTHER,96,MOT RAISE,"]))
        header = "TIME_INTERVAL,REGION_NAME,RESOURCE_NAME,PRICING_FLAG,LMP,SCHED_MW"
        upload(csv(header, [f"{day} {time},LUZON,GEN,SEC,4000,72" for time in TIMES]))
        upload(csv(METERING, [f"{day} {time},GEN,10,1,0.5" for time in TIMES]))

    def _register(self, lived, meter):
        (grid, side), day = METERS[meter], lived.month.day
        row = f"{meter},{lived.money.customers[meter]},{grid},{'GENERATOR' if side > 0 else 'LOAD'},,{day},{day}"
        self.world.upload(csv("RESOURCE_NAME,CUSTOMER,GRID,CUSTOMER_TYPE,HOST,EFFECTIVE_FROM,EFFECTIVE_TO", [row]))

    def _read(self, lived, meter):
        day, mwh = parse_day(lived.month.day), lived.money.mwh[meter] * METERS[meter][1]
        ends = range(day_start(day) + INTERVAL_MS, day_end(day) + 1, INTERVAL_MS)
        self.world.upload(csv(METERING, (f"{stamp(end)},{meter},{mwh},," for end in ends)))

    def _state_the_contract(self, lived):
        row = f"{lived.month.day},LUZON,REACTIVE_POWER,{lived.money.contract_pesos}"
        self.world.upload(csv("TRADING_DAY,GRID,SERVICE,COST_PHP", [row]))

    def correct_a_reading(self, lived):
        lived.money.mwh[meter := self.chance.choice([*METERS])] = self.chance.choice([1, 3, 7, 2000])
        self._read(lived, meter)
        return True

    def correct_a_point(self, lived):
        meter = self.chance.choice([*METERS])
        lived.money.customers[meter] = self.chance.choice(
            ["NORTHCO", "MILL"] if METERS[meter][1] > 0 else ["CITY", "TOWN"]
        )
        self._register(lived, meter)
        return True

    def correct_a_cost(self, lived):
        lived.money.contract_pesos = self.chance.choice([0, 101, 5000])
        self._state_the_contract(lived)
        return True

    def bill(self, lived):
        """A billing also settles the other period, if that has been billed."""
        if not lived.statements:
            return False
        asked = pb.IssueBillingRequest(request_id=new_id(), billing_period=lived.month.name)
        is_billed = bool(unless_refused(lambda: self.so.recovery.IssueBilling(asked)))
        assert is_billed == (lived.money.recovered is None)
        for each in self.months if is_billed else ():
            if each is lived or each.money.recovered is not None:
                each.money.bill()
        return is_billed

    def file_a_claim(self, lived):
        time, claims = self.chance.choice(TIMES), lived.money.claims
        end = timestamp(parse_time(f"{lived.month.day}T{time}"))
        fields = {"first_interval_end_time": end, "last_interval_end_time": end, "claimed_php_per_mwh": "7000"}
        asked = pb.FileClaimRequest(
            request_id=new_id(), resource_name="GEN", category="CATEGORY_PRICE_CAP", grounds="Fuel", **fields
        )
        answer = unless_refused(lambda: self.claimant.claims.FileClaim(asked))
        assert bool(answer) != any(
            each.time == time and each.state in ("FILED", "APPROVED") for each in claims.values()
        )
        if answer:
            claims[answer.claim.claim_id] = Claim(time, 7000)
        return bool(answer)

    def _on_a_claim(self, lived, client, name, state, **fields):
        """Take a step on a claim, mostly one whose turn it is. Return the claim if the step went through."""
        claims = lived.money.claims
        in_turn = [claim_id for claim_id, claim in claims.items() if claim.state == state]
        if not claims:
            return None
        claim_id = self.chance.choice(in_turn if in_turn and self.chance.random() < 0.8 else [*claims])
        asked = getattr(pb, f"{name}ClaimRequest")(request_id=new_id(), claim_id=claim_id, reason="Seen", **fields)
        claim, is_taken = claims[claim_id], bool(unless_refused(lambda: getattr(client.claims, f"{name}Claim")(asked)))
        is_idle = name == "Adjust" and not fields and lived.money.shares_at(claim.rate) == claim.shares
        assert is_taken == (claim.state == state and not is_idle)
        return claim if is_taken else None

    def _new_rate(self):
        return self.chance.randrange(3000, 70_000)

    def amend_a_claim(self, lived):
        return bool(self._on_a_claim(lived, self.claimant, "Amend", "FILED", claimed_php_per_mwh=str(self._new_rate())))

    def withdraw_a_claim(self, lived):
        if claim := self._on_a_claim(lived, self.claimant, "Withdraw", "FILED"):
            claim.state = "WITHDRAWN"
        return bool(claim)

    def reject_a_claim(self, lived):
        if claim := self._on_a_claim(lived, self.mo, "Decide", "FILED", approve=False):
            claim.state = "REJECTED"
        return bool(claim)

    def approve_a_claim(self, lived):
        fields = {"approve": True, "approved_php_per_mwh": str(rate := self._new_rate()), "deviation_mw": "12"}
        if claim := self._on_a_claim(lived, self.mo, "Decide", "FILED", **fields):
            claim.state, claim.rate, claim.shares = "APPROVED", rate, lived.money.shares_at(rate)
        return bool(claim)

    def correct_a_rate(self, lived):
        if claim := self._on_a_claim(
            lived, self.mo, "Adjust", "APPROVED", approved_php_per_mwh=str(rate := self._new_rate())
        ):
            claim.rate, claim.shares = rate, lived.money.shares_at(rate)
        return bool(claim)

    def adjust_a_claim(self, lived):
        if claim := self._on_a_claim(lived, self.mo, "Adjust", "APPROVED"):
            claim.shares = lived.money.shares_at(claim.rate)
        return bool(claim)

    def revoke_a_claim(self, lived):
        if claim := self._on_a_claim(lived, self.mo, "Adjust", "APPROVED", revoke=True):
            claim.state, claim.shares = "REJECTED", None
        return bool(claim)

    WEIGHTS = (
        *((correct_a_reading, 3), (correct_a_point, 1), (correct_a_cost, 1), (bill, 2), (file_a_claim, 4)),
        *((amend_a_claim, 1), (withdraw_a_claim, 0.7), (reject_a_claim, 0.5), (approve_a_claim, 3)),
        *((correct_a_rate, 2), (adjust_a_claim, 2), (revoke_a_claim, 0.5)),
    )

    def any_step(self, lived):
        """Return its name if it went through."""
        (step,) = self.chance.choices(*zip(*self.WEIGHTS, strict=True))
        print("  ", step.__name__)
        return step.__name__.replace("_", " ") if step(self, lived) else "refused"

    def check(self):
        """Entries are only added. Each party's add up to the model's figure, to its account and to its documents."""
        found = entries(self.world, after_entry_id=self.first_entry_id)
        for lived in self.months:
            lived.check_penalties()
        if found != entries(self.world, after_entry_id=self.first_entry_id):
            return self.check()  # A penalty that waited has just been issued.
        assert found[: len(self.known)] == self.known
        assert [each.entry_id - self.first_entry_id for each in found] == list(range(1, len(found) + 1))
        for lived in self.months:
            entered = Counter()
            for each in (each for each in found if each.billing_period == lived.month.name):
                kind = "RESERVE" if kind_of(each) in ("WITHHELD", "REPAID") else kind_of(each)
                entered[kind, each.payer, each.payee] += int(Decimal(each.amount_php) * 100)
            assert {key: centavos for key, centavos in entered.items() if centavos} == lived.money.owed()
        if found != self.known:
            self._check_documents(found)
            self._check_accounts()
        self.known = found

    def _check_documents(self, found):
        for lived in self.months:
            for cover in lived.month.documents():
                if (
                    cover.document_id[:3] in ("PSS", "ADJ", "FSS", "NSP", "BIL", "DEC", "ACB")
                    and cover.document_id not in self.contents
                ):
                    self.contents[cover.document_id] = document(self.world, cover.document_id)
        by_document = Counter()
        for each in found:
            by_document[each.document_id] += Decimal(each.amount_php)
            served = self.contents[each.document_id]
            assert served.provider in (each.payer, each.payee)
            assert each.cause or not each.corrects_entry_id
        assert all(Decimal(each.amount_php) < 0 for each in found if kind_of(each) == "WITHHELD")
        for number in by_document:
            served = self.contents[number]
            if served.kind == notices_pb2.KIND_SPECIFIED_PENALTY:
                replaced = sum(Decimal(self.contents[old].content.penalty.penalty_php) for old in served.supersedes)
                assert by_document[number] == Decimal(served.content.penalty.penalty_php) - replaced
            else:
                assert by_document[number] == _ordered_by(served.content), number

    def _check_accounts(self):
        due = Counter()
        for lived in self.months:
            for (_, payer, payee), centavos in lived.money.owed().items():
                due.update({payer: -centavos, payee: centavos})
        periods = {"first_period": self.months[0].month.name, "last_period": self.months[-1].month.name}
        for each in self.mo.ledger.ListAccounts(ledger_pb2.ListAccountsRequest(**periods)).accounts:
            assert Decimal(each.total.net_php) * 100 == due[each.holder.party or ROLE.name(each.holder.office)]
