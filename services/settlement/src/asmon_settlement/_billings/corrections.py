"""Finds the billed periods whose shares may have changed since, and says why."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date
from typing import NamedTuple

from sqlmodel import Session, col, select

from asmon.settlement.v1 import recovery_pb2 as pb
from asmon.settlement.v1.settlement_pb2 import Statement
from asmon_kit.data.stored_data import StoredData
from asmon_kit.market.time import INTERVAL_MS, BillingPeriod, day_end, day_start
from asmon_settlement._ledger.causes import in_revisions, ranges_of
from asmon_settlement._ledger.posting import Cause
from asmon_settlement._periods import storage
from asmon_settlement._rules import metering
from asmon_settlement._tables import BillingRow, ChangesRow, StatementRow

_DAILY = {"METERING": "Meter readings", "CONTRACT_COSTS": "Contract costs"}
_OF_AN_EARLIER_RELEASE = (
    "The period was billed before corrections were settled customer by customer, and is worked out again on the data "
    "as of revision {}."
)


class _Reason(NamedTuple):
    billing_period: str
    text: str
    days: Collection[date]


def _restated(session: Session, after_row: int) -> Iterator[_Reason]:
    later = select(StatementRow).where(col(StatementRow.id) > after_row, ~col(StatementRow.draft))
    for row in session.exec(later.order_by(col(StatementRow.id))):
        if not (previous_id := Statement.FromString(row.message).previous_statement_id):
            continue
        # A cost can move to another grid or service, and leave every provider's entries as they were.
        then, now = (storage.paid_by(session, name, "grid", "commodity") for name in (previous_id, row.statement_id))
        if then != now:
            days = session.exec(select(col(ChangesRow.day)).filter_by(statement_id=row.statement_id)).all()
            text = f"The statement {row.statement_id} changed the cost of reserves."
            yield _Reason(row.billing_period, text, days or storage.line_days(session, row.statement_id))


def _revised(data: StoredData, after: int) -> Iterator[_Reason]:
    found = defaultdict(list)
    for change in data.changes(_DAILY, after):
        found[str(BillingPeriod.of(change.day)), change.dataset].append(change)
    for (period, dataset), own in sorted(found.items()):
        text = f"{_DAILY[dataset]} were revised {in_revisions(each.revision for each in own)}."
        yield _Reason(period, text, {each.day for each in own})


def _registered_otherwise(data: StoredData, after: int, periods: Collection[str]) -> Iterator[_Reason]:
    """A metering point belongs to no day, so each day's points are held against what they were."""
    if not (changes := data.changes(["METERING_POINTS"], after)):
        return
    then, now = (each.undated("METERING_POINTS") for each in (StoredData(data.stub, after), data))
    text = f"Metering points were revised {in_revisions(each.revision for each in changes)}."
    for period in periods:
        days = BillingPeriod.parse(period).days
        points = {day: [set(metering.points_on(each, day).rows()) for each in (then, now)] for day in days}
        if changed := [day for day, (before, after_it) in points.items() if before != after_it]:
            yield _Reason(period, text, changed)


def _intervals_of(days: Collection[date]) -> Iterator[int]:
    return (end for day in days for end in range(day_start(day) + INTERVAL_MS, day_end(day) + 1, INTERVAL_MS))


class Correction(NamedTuple):
    billing_period: BillingPeriod
    is_split: bool
    """As the period's own billing was."""
    cause: Cause


def corrections(session: Session, data: StoredData) -> Iterator[Correction]:
    """Each billing settles every billed period, so only what has come since the last one counts."""
    billed = session.exec(select(col(BillingRow.billing_period)).order_by(col(BillingRow.billing_period))).all()
    numbered = select(BillingRow).where(col(BillingRow.number).is_not(None))
    if last := session.exec(numbered.order_by(col(BillingRow.number).desc()).limit(1)).first():
        reasons = [
            *_restated(session, last.last_statement_row or 0),
            *_revised(data, last.revision or 0),
            *_registered_otherwise(data, last.revision or 0, billed),
        ]
    else:
        text = _OF_AN_EARLIER_RELEASE.format(data.revision)
        reasons = [_Reason(period, text, BillingPeriod.parse(period).days) for period in billed]
    for period in billed:
        if own := [each for each in reasons if each.billing_period == period]:
            ranges = [span for each in own for span in ranges_of(_intervals_of(each.days), cause=each.text)]
            count = len(list(_intervals_of({day for each in own for day in each.days})))
            cause = Cause(" ".join(each.text for each in own), ranges, count, len(ranges))
            is_split = pb.Billing.FromString(session.get_one(BillingRow, period).message).split_raise_and_lower
            yield Correction(BillingPeriod.parse(period), is_split, cause)
