"""The MO's monthly report on the Market Network Model, for the DOE, the ERC and the PEM Board (MNM 4.5.7)."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

from sqlmodel import Session

from asmon.compliance.v1 import advisory_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon_compliance._advisory.market_checks import network_steps
from asmon_compliance._platform import Platform
from asmon_compliance._records import documents
from asmon_compliance._records.periods import Act
from asmon_compliance._rules.advisory import network_model
from asmon_compliance._runs.in_force import editions_in_force
from asmon_compliance._tables import DocumentRow
from asmon_kit.data.stored_data import StoredData
from asmon_kit.errors import NotNow, out_of_order, required
from asmon_kit.market.time import BillingPeriod, day_end, day_of, deadline_text, long_date, stamp
from asmon_kit.market.vocabulary import spoken
from asmon_kit.messages.texts import capitalised, counted
from asmon_kit.messages.wire import millis

KIND = notices_pb2.KIND_NETWORK_MODEL_REPORT
_NIL_REPORTS_LISTED = 3
"""Of the periods that have ended with no update, only the last few are listed as due."""


@dataclass(frozen=True)
class Report:
    period: BillingPeriod
    steps: Sequence[pb.NetworkStep]
    due_ms: int

    @property
    def digest(self) -> str:
        """It leaves out what only the clock changes."""
        facts = [
            (each.update_name, each.description, each.deployment_day, each.urgent, each.step, millis(each.done_time))
            for each in self.steps
        ]
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]

    def last_order(self, session: Session) -> DocumentRow | None:
        return documents.last_order(session, str(self.period), KIND)

    def obstacle(self, session: Session, now_ms: int) -> str:
        """Return why it cannot be published now."""
        if now_ms < day_end(self.period.last_day):
            return f"The billing period must first end, at 24:00 on {long_date(self.period.last_day)}."
        last = self.last_order(session)
        return "It is published, and its updates have not changed since." if last and last.digest == self.digest else ""


def _period_of(step: pb.NetworkStep) -> BillingPeriod:
    return BillingPeriod.of(date.fromisoformat(step.deployment_day))


def report_on(platform: Platform, session: Session, data: StoredData, period: BillingPeriod) -> Report:
    holidays = editions_in_force(platform, session).for_cycle(period).extra_holidays
    steps = [step for step in network_steps(data, platform.clock(), holidays) if _period_of(step) == period]
    return Report(period, steps, network_model.report_due(period, holidays))


def reports_due(platform: Platform, session: Session) -> Iterator[Report]:
    """Yield those that are unpublished or out of date. None is due before the first update that the MO has recorded."""
    data, editions = StoredData.latest(platform.data), editions_in_force(platform, session)
    today, by_period = day_of(platform.clock()), dict[BillingPeriod, list[pb.NetworkStep]]()
    for step in network_steps(data, platform.clock(), editions.on(today).rules.extra_holidays) if data.revision else ():
        by_period.setdefault(_period_of(step), []).append(step)
    recent = {BillingPeriod.of(today).plus(-back) for back in range(1, _NIL_REPORTS_LISTED + 1)}
    for period in sorted({*by_period, *recent}) if by_period else ():
        due_ms = network_model.report_due(period, editions.for_cycle(period).extra_holidays)
        report = Report(period, by_period.get(period, ()), due_ms)
        if period >= min(by_period) and not report.obstacle(session, platform.clock()):
            yield report


def _tables(report: Report) -> Iterator[notices_pb2.PrintedTable]:
    updates = {step.update_name: step for step in report.steps}
    summary = notices_pb2.PrintedTable(
        heading="Summary of the updates", columns=["Update", "Deployment", "Description"]
    )
    for name, update in updates.items():
        day = long_date(date.fromisoformat(update.deployment_day))
        summary.rows.add(cells=[name + " (urgent)" * update.urgent, day, update.description])
    yield from [summary] if updates else ()
    for name in updates:
        timetable = notices_pb2.PrintedTable(heading=f"Timetable of {name}", columns=["Step", "By", "Due", "Done"])
        for step in (each for each in report.steps if each.update_name == name):
            done = stamp(done_ms)[:-3] if (done_ms := millis(step.done_time)) else "Not recorded"
            due = deadline_text(millis(step.due_time))
            timetable.rows.add(
                cells=[capitalised(spoken(step.step)), step.responsible_party, due, done + " (late)" * step.late]
            )
        yield timetable


def publish(platform: Platform, act: Act, report: Report, request: pb.PublishNetworkReportRequest) -> DocumentRow:
    if obstacle := report.obstacle(act.session, act.now_ms):
        raise out_of_order(obstacle)
    if request.preview_token not in ("", report.digest):
        raise NotNow("OUTDATED", "The period's updates have been revised since you were shown them. Look again.")
    is_first = report.last_order(act.session) is None
    reason = request.reason.strip() if is_first else required("reason", request.reason)
    count = counted(len({step.update_name for step in report.steps}), "update")
    content = notices_pb2.Content(
        remarks=[f"The Market Operator has recorded {count} to the Market Network Model for this billing period."],
        tables=_tables(report),
        notes=[
            "The manual also asks for the latest bus-oriented single line diagram, which is not part of this document."
        ],
    )
    document = notices_pb2.Document(kind=KIND, content=content, person=act.person, supersede_reason=reason)
    act.audit("NETWORK_REPORT_PUBLISHED", f"With {count}", reason, report.due_ms if is_first else None)
    return documents.order_anew(act, platform.jobs, document, report.digest)
