"""Enters a decided claim in the ledger: a decision for its claimant, and a bill for each customer that pays it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import chain

from sqlalchemy import String, cast, literal
from sqlmodel import Session, col, select

from asmon.common.v1.money_pb2 import BillLine
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import recovery_pb2 as pb
from asmon_kit.market.money import parse_php
from asmon_kit.market.vocabulary import spoken
from asmon_kit.messages.wire import millis
from asmon_settlement._claims.claim_changes import Working, amounts_of
from asmon_settlement._claims.claims import CATEGORY, SharedInterval
from asmon_settlement._claims.storage import period_of
from asmon_settlement._ledger.accounts import Account, balances
from asmon_settlement._ledger.bills import bill, bill_line, for_the_record
from asmon_settlement._ledger.causes import ranges_of
from asmon_settlement._ledger.posting import Cause, Due, Ledger, Posting
from asmon_settlement._outbox import Order
from asmon_settlement._tables import ClaimRow, ClaimVersionRow, PostedRow

_AS_IN_THE_DECISION = (
    *("claim_id", "resource_name", "first_interval_end_time", "last_interval_end_time", "reason"),
    *("claimed_php_per_mwh", "approved_php_per_mwh", "deviation_mw", "amount_php"),
)
_AS_IN_ITS_LINES = ("interval_end_time", "quantity_mwh", "price_php_per_mwh", "amount_php", "note")


def _decision(claim: pb.Claim, cover: notices_pb2.Document, is_a_correction: bool) -> Order:
    content = notices_pb2.ClaimContent(
        **{name: getattr(claim, name) for name in _AS_IN_THE_DECISION},
        category=spoken(CATEGORY.name(claim.category)),
        approved=claim.state == pb.Claim.STATE_APPROVED,
    )
    for line in claim.lines:
        content.lines.add(**{name: getattr(line, name) for name in _AS_IN_ITS_LINES})
    if is_a_correction:
        last = claim.adjustments[-1]
        content.reason, content.previous_amount_php = last.reason, last.previous_amount_php
    request = notices_pb2.IssueDocumentRequest(document=cover)
    request.document.kind, request.document.provider = notices_pb2.KIND_CLAIM_DECISION, claim.provider
    request.document.content.claim.CopyFrom(content)
    return Order(request)


def _lines_by_customer(shared: Sequence[SharedInterval]) -> Mapping[str, list[bytes]]:
    """A long claim has a line for each interval and customer, so they are held serialized."""
    lines = defaultdict(list)
    for interval in shared:
        of_all = sum(interval.drawn_mwh.values(), Decimal(0))
        for customer, share in interval.shares.items():
            line = bill_line(interval.drawn_mwh[customer], of_all, interval.centavos, share)
            line.interval_end_time.FromMilliseconds(interval.end_ms)
            lines[customer].append(line.SerializeToString())
    return lines


class ClaimPostings:
    """A step's documents and sums. Making it is slow, so hold no lock."""

    def __init__(self, before: pb.Claim, working: Working, cover: notices_pb2.Document) -> None:
        """`cover` has the documents' signer, and any remarks."""
        claim = self._claim = working.claim
        self._cover, self._lines = cover, _lines_by_customer(working.shared)
        self._cover.billing_period = period_of(claim)
        self._is_a_correction = before.state == pb.Claim.STATE_APPROVED
        self._cause = claim.adjustments[-1].cause if self._is_a_correction else ""
        self._cause_for_customers = working.cause_for_customers
        then, now = amounts_of(before), amounts_of(claim)
        self._changed = [end_ms for end_ms in then.keys() | now.keys() if then.get(end_ms) != now.get(end_ms)]
        self._shared = then.keys() | now.keys()

    def _account(self, party: str, role: str) -> Account:
        return Account(self._cover.billing_period, "COMPENSATION", party, role, self._claim.claim_id)

    def _to_the_claimant(self) -> Posting:
        claim = self._claim
        cause = Cause.of(self._cause, list(ranges_of(self._changed, claim.resource_name)))
        due = Due(self._account(claim.provider, "ASP"), parse_php(claim.amount_php or "0"), cause)
        return Posting(_decision(claim, self._cover, self._is_a_correction), [due])

    def _to_the_customers(self, session: Session) -> Iterator[Posting]:
        """A customer's share can change with another's reading, in any interval that has an amount."""
        claim, cause = self._claim, Cause.of(self._cause_for_customers, list(ranges_of(self._shared)))
        billed = balances(session, kind="COMPENSATION", party_role="CUSTOMER", subject=claim.claim_id)
        shares = {self._account(each.customer, "CUSTOMER"): each.amount_php for each in claim.recoveries}
        for account in sorted(shares.keys() | billed.keys()):
            share = parse_php(shares.get(account, "0"))
            if share != billed.get(account, 0):
                # Earlier releases kept a customer's sum, and not its working.
                worked = [BillLine.FromString(line) for line in self._lines.get(account.party, ())]
                lines = worked or ([BillLine(share_php=shares[account])] if share else [])
                cover = notices_pb2.Document(kind=notices_pb2.KIND_COMPENSATION_BILL, provider=account.party)
                cover.MergeFrom(self._cover)
                order = bill(cover, claim.claim_id, lines, billed.get(account, 0))
                yield Posting(order, [Due(account, share, cause)])

    def enter(self, session: Session, ledger: Ledger, time_ms: int) -> None:
        postings = chain([self._to_the_claimant()], self._to_the_customers(session))
        ledger.post(session, self._claim.claim_id, time_ms, postings)


def unposted_claims(session: Session) -> list[pb.Claim]:
    """Return the claims that an earlier release approved. Since then, a decision has been a claim's later version."""
    of_its_own = select(col(ClaimRow.message)).where(
        col(ClaimRow.id).not_in(select(col(ClaimVersionRow.claim_number))),
        literal("CLAIM-").concat(cast(col(ClaimRow.id), String)).not_in(select(col(PostedRow.step))),
    )
    claims = map(pb.Claim.FromString, session.exec(of_its_own.order_by(col(ClaimRow.id))))
    return [claim for claim in claims if claim.state == pb.Claim.STATE_APPROVED]


def carry_claims_over(session: Session, ledger: Ledger) -> None:
    """Enter each claim of an earlier release as it stands, with the documents that it lacks."""
    for claim in unposted_claims(session):
        time_ms = millis(claim.adjustments[-1].time if claim.adjustments else claim.decide_time)
        cover = notices_pb2.Document(person=claim.decide_person, content=for_the_record(time_ms))
        ClaimPostings(pb.Claim(), Working(claim), cover).enter(session, ledger.of_the_past, time_ms)
