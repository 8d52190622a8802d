"""A period's findings and history as releases gave them, each read whole. `_records` does the work."""

from collections.abc import Collection, Iterable, Iterator

import polars as pl
from sqlmodel import Session, col, select

from asmon.common.v1.common_pb2 import Breach
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._records import feedback, today
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.today import Findings
from asmon_compliance._rules.process import standing
from asmon_compliance._rules.process.standing import Interval
from asmon_compliance._runs.resource_days import ResourceDay, days_of, days_with_findings
from asmon_compliance._runs.results import Whose
from asmon_compliance._tables import FeedbackRow, RunRow
from asmon_compliance._verdicts import findings
from asmon_kit.data.breaches import doubt_codes, doubts_text, in_order_of_days, joined, to_messages
from asmon_kit.market.time import BillingPeriod
from asmon_kit.messages.wire import Key


class History(standing.History[Interval]):
    def recalling(self, number: int) -> "History[Interval]":
        return History(self._rounds, (each for own in self._of.values() for each in own), {*self._recalled, number})

    @property
    def intervals(self) -> set[Interval]:
        return {interval for _, interval in self.notified}

    @property
    def charges(self) -> Collection[tuple[str, Interval]]:
        return self.notified


def history_of(session: Session, billing_period: str) -> History[Key]:
    stored, history = PeriodHistory(session, billing_period), History[Key]({}, ())
    vars(history).update(vars(stored.on(stored.intervals.days())))
    return history


def findings_by_key(session: Session, run: RunRow, provider: Whose = None) -> Findings:
    return today.findings_on(session, run, days_with_findings(session, run, provider))


def verdicts_on(session: Session, run: RunRow, units: Collection[ResourceDay]) -> Findings:
    return today.rows_by_key(findings.verdicts_on(session, run, units))


def units_of(keys: Collection[Key]) -> set[ResourceDay]:
    return days_of(keys)


def feedback_of(session: Session, billing_period: str) -> list[pb.Feedback]:
    rows = session.exec(select(FeedbackRow).filter_by(billing_period=billing_period).order_by(col(FeedbackRow.id)))
    return [pb.Feedback.FromString(row.message) for row in rows]


def reported_by_the_so(session: Session, billing_period: str) -> dict[Key, list[str]]:
    days = feedback.days_with_feedback(session, billing_period)
    return feedback.reported_breaches(feedback.feedback_on(session, billing_period, days))


def with_reported(session: Session, run: RunRow, found: Findings) -> Findings:
    reported = reported_by_the_so(session, run.billing_period)
    rows = today.findings_on(session, run, days_of(reported), with_reported=True)
    return found | {key: rows[key] for key in reported if key in rows and key not in found}


def doubts_of(breaches: Iterable[Breach]) -> dict[Key, list[str]]:
    return {Key.of(each.key): doubt_codes(doubts_text(each.doubts)) for each in breaches if each.doubts}


def breaches(verdicts: pl.DataFrame) -> Iterator[Breach]:
    return to_messages(findings.breaches_among(verdicts))


def findings_of(session: Session, run: RunRow, period: BillingPeriod) -> settlement_pb2.Findings:
    whole = findings.findings_header(session, run, period)
    whole.breaches.extend(to_messages(in_order_of_days(joined(findings.breaches_of(session, run, period)))))
    return whole
