"""DiscrepancyService carries a generator's objection to a Dispatch Instruction Report through its steps."""

import re
from collections.abc import Callable
from datetime import date

from sqlmodel import Session, select

from asmon.ingest.v1 import discrepancies_pb2 as pb
from asmon.ingest.v1 import discrepancies_pb2_grpc
from asmon_ingest._reading.cells.times import EARLIEST_MS, LATEST_MS
from asmon_ingest._revisions import reports
from asmon_ingest._revisions.storage import Snapshot
from asmon_ingest._rules import discrepancies as rules
from asmon_ingest._tables import DiscrepancyRow, ReportRow
from asmon_ingest.settings import IngestSettings
from asmon_kit.errors import NotFound, NotNow, bad_field, out_of_order, required
from asmon_kit.market.time import day_of, deadline_text, parse_day, parse_days
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.messages.paging import Page
from asmon_kit.messages.wire import GRID, millis, timestamp
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context, Service

State = pb.Discrepancy


class DiscrepancyService(discrepancies_pb2_grpc.DiscrepancyServiceServicer):
    def __init__(self, service: Service[IngestSettings]) -> None:
        self._database, self._clock, self._settings = service.database, service.clock, service.settings

    def ListInstructionReports(
        self, request: pb.ListInstructionReportsRequest, context: Context
    ) -> pb.ListInstructionReportsResponse:
        with self._database.read() as session:
            page, token = Page(request).slice(reports.weekly_reports(session))
        return pb.ListInstructionReportsResponse(reports=page, next_page_token=token)

    def ListInstructions(self, request: pb.ListInstructionsRequest, context: Context) -> pb.ListInstructionsResponse:
        first, last = parse_days(request.first_day, request.last_day or request.first_day)
        with self._database.read() as session:
            found = reports.instructions(Snapshot(session), first, last, canonical_name(request.resource_name))
        page, token = Page(request).slice(found)
        return pb.ListInstructionsResponse(instructions=page, next_page_token=token)

    def PublishInstructionReport(
        self, request: pb.PublishInstructionReportRequest, context: Context
    ) -> pb.PublishInstructionReportResponse:
        grid, day = required("grid", GRID.name(request.grid)), parse_day(request.trading_day)

        def find(session: Session) -> pb.InstructionReport:
            for report in reports.weekly_reports(session):
                if report.grid == request.grid and report.first_day <= str(day) <= report.last_day:
                    return report
            raise out_of_order(f"The SO must first submit a weekly report for {grid} that covers {day}.")

        def act(session: Session) -> pb.PublishInstructionReportResponse:
            if (report := find(session)).HasField("publish_time"):
                raise out_of_order("That report has been published already.")
            days = {name: date.fromisoformat(getattr(report, name)) for name in ("first_day", "last_day")}
            session.add(ReportRow(grid=grid, publish_ms=self._clock(), party=caller().party, **days))
            return pb.PublishInstructionReportResponse(report=find(session))

        return self._database.once(request, pb.PublishInstructionReportResponse, act)

    def ReportDiscrepancy(self, request: pb.ReportDiscrepancyRequest, context: Context) -> pb.ReportDiscrepancyResponse:
        grid, resource = required("grid", GRID.name(request.grid)), canonical_name(request.resource_name)
        times = [millis(request.wrong_time)] * request.HasField("wrong_time") + [
            millis(request.right_row.time)
        ] * request.HasField("right_row")
        if not all(EARLIEST_MS < time < LATEST_MS for time in times) or len(days := set(map(day_of, times))) != 1:
            raise bad_field("wrong_time", "or right_row must give a time, and both must be on one day")
        (day,) = days

        def act(session: Session) -> pb.ReportDiscrepancyResponse:
            now_ms = self._clock()
            if Snapshot(session).owners(day).get(resource) != caller().provider:
                raise NotFound(f"resource {resource!r} of yours on {day}")
            if not (report := reports.publication(session, grid, day)):
                raise out_of_order(f"The MO must first publish the weekly report for {grid} that covers {day}.")
            if now_ms >= (final_ms := rules.final_time(report.publish_ms)):
                raise NotNow(
                    "DEADLINE_PASSED", f"A discrepancy was due by {deadline_text(final_ms)}, and the report is final."
                )
            session.add(row := DiscrepancyRow(provider=caller().party, resource_name=resource, message=b""))
            session.flush()
            discrepancy = pb.Discrepancy(
                discrepancy_id=f"DISC-{row.id}",
                state=State.STATE_FILED,
                provider=row.provider,
                grid=request.grid,
                resource_name=resource,
                trading_day=str(day),
                wrong_time=request.wrong_time if request.HasField("wrong_time") else None,
                right_row=request.right_row if request.HasField("right_row") else None,
                grounds=required("grounds", request.grounds),
                file_time=timestamp(now_ms),
                refer_due_time=timestamp(rules.refer_due(now_ms, self._settings.extra_holidays)),
            )
            if discrepancy.HasField("right_row"):
                discrepancy.right_row.resource_name = resource
            reports.corrected(session, discrepancy, self._settings)
            row.message = discrepancy.SerializeToString()
            return pb.ReportDiscrepancyResponse(discrepancy=discrepancy)

        return self._database.once(request, pb.ReportDiscrepancyResponse, act)

    def ReferDiscrepancy(self, request: pb.ReferDiscrepancyRequest, context: Context) -> pb.ReferDiscrepancyResponse:
        def refer(_session: Session, discrepancy: pb.Discrepancy, now_ms: int) -> None:
            if discrepancy.state != State.STATE_FILED:
                raise out_of_order(f"{discrepancy.discrepancy_id} has been referred already.")
            discrepancy.state, discrepancy.referred_late = (
                State.STATE_REFERRED,
                now_ms >= millis(discrepancy.refer_due_time),
            )
            discrepancy.refer_time.FromMilliseconds(now_ms)
            discrepancy.answer_due_time.FromMilliseconds(rules.answer_due(now_ms))

        response = pb.ReferDiscrepancyResponse
        return self._database.once(
            request,
            response,
            lambda session: response(discrepancy=self._change(session, request.discrepancy_id, refer)),
        )

    def ValidateDiscrepancy(
        self, request: pb.ValidateDiscrepancyRequest, context: Context
    ) -> pb.ValidateDiscrepancyResponse:
        def validate(session: Session, discrepancy: pb.Discrepancy, now_ms: int) -> None:
            if discrepancy.state == State.STATE_UNANSWERED:
                raise NotNow(
                    "DEADLINE_PASSED",
                    f"The answer was due by {deadline_text(millis(discrepancy.answer_due_time))}, "
                    "and the published data stands.",
                )
            if discrepancy.state != State.STATE_REFERRED:
                raise out_of_order(
                    "The MO must first refer it."
                    if discrepancy.state == State.STATE_FILED
                    else "It has been answered already."
                )
            if not request.HasField("valid"):
                raise bad_field("valid", "is required")
            discrepancy.state = State.STATE_VALID if request.valid else State.STATE_REJECTED
            discrepancy.answer = required("reason", request.reason)
            discrepancy.answer_time.FromMilliseconds(now_ms)
            if request.valid:
                discrepancy.revision = reports.store_correction(session, discrepancy, self._settings)

        response = pb.ValidateDiscrepancyResponse
        return self._database.once(
            request,
            response,
            lambda session: response(discrepancy=self._change(session, request.discrepancy_id, validate)),
        )

    def ListDiscrepancies(self, request: pb.ListDiscrepanciesRequest, context: Context) -> pb.ListDiscrepanciesResponse:
        filters = {"provider": caller().provider, "resource_name": canonical_name(request.resource_name)}
        query = select(DiscrepancyRow).filter_by(**{name: value for name, value in filters.items() if value})
        with self._database.read() as session:
            rows, token = Page(request).fetch(session, query, DiscrepancyRow.id)
        return pb.ListDiscrepanciesResponse(discrepancies=map(self._as_it_stands, rows), next_page_token=token)

    def _as_it_stands(self, row: DiscrepancyRow) -> pb.Discrepancy:
        discrepancy = pb.Discrepancy.FromString(row.message)
        if discrepancy.state == State.STATE_REFERRED and self._clock() >= millis(discrepancy.answer_due_time):
            discrepancy.state = State.STATE_UNANSWERED
        return discrepancy

    def _change(
        self, session: Session, discrepancy_id: str, step: Callable[[Session, pb.Discrepancy, int], None]
    ) -> pb.Discrepancy:
        match = re.fullmatch("DISC-([0-9]{1,9})", discrepancy_id)
        if not match or not (row := session.get(DiscrepancyRow, int(match[1]))):
            raise NotFound(f"discrepancy {discrepancy_id!r}")
        step(session, discrepancy := self._as_it_stands(row), self._clock())
        row.message = discrepancy.SerializeToString()
        return discrepancy
