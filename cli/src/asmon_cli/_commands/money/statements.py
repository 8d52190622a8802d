"""asmon statement and asmon penalty"""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated

import grpc
import typer

from asmon.compliance.v1 import cycle_pb2
from asmon.schemas import schema_in
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_cli._commands.base import UNSEEN, AnyPeriod, Call, OutFile, Period, Plan, Reason, command, group
from asmon_cli._commands.monitoring.cases import CaseId
from asmon_cli._output import tables, terminal
from asmon_cli._runs import runs
from asmon_kit.calling.client import LONG_DEADLINE_S, all_pages
from asmon_kit.data.tables import read_table
from asmon_kit.messages.wire import Names
from asmon_kit.party.client import Failure, new_id, wait_for
from asmon_kit.party.penalty_schedule import read_penalty_schedule

app = group("Issue and read settlement statements.")
penalty_app = group("Supply the penalty schedule, and list penalties.")

StatementId = Annotated[str, typer.Argument(help="The statement, such as ST-2024-09-01.")]
_HANDOVER_S = 15
_AMOUNTS = "amounts.gross_php", "amounts.withheld_php", "amounts.paid_php", "change.paid_php"


def _show(call: Call, statement: pb.Statement) -> None:
    call.show(statement, ["providers"])
    if not call.json:
        terminal.say()
        terminal.messages(statement.providers, "provider", "breach_count", *_AMOUNTS, "contracted_breach_mwh")


def show_planned(call: Call, preview: pb.PreviewStatementResponse) -> None:
    _show(call, preview.statement)
    if corrections := [entry for entry in preview.entries if preview.statement.previous_statement_id]:
        terminal.say()
        terminal.messages(corrections, "payee", "kind", "amount_php", "interval_count", "cause")


def _await_handover(call: Call, period: str, kind: int) -> None:
    """The ECO's last step may still be on its way to settlement. If none is, a refusal says what must come first."""

    def is_settled() -> bool:
        standing = pb.GetPeriodRequest(billing_period=period)
        if call.client.settlement.GetPeriod(standing).next_kind == kind != pb.Statement.KIND_FINAL:
            return True
        cycle = call.client.cycle.GetCycle(cycle_pb2.GetCycleRequest(billing_period=period)).cycle
        return not (cycle.handing_over or call.client.settlement.GetPeriod(standing).serving)

    with suppress(Failure, grpc.RpcError):
        wait_for("the ECO's step", is_settled, _HANDOVER_S)


@command(app, "issue")
def issue(
    call: Call,
    period: Period,
    kind: Annotated[str, typer.Argument(help="preliminary, adjustment or final.")],
    plan: Plan = UNSEEN,
) -> None:
    """Issue a statement, and serve it with any Notices of Breach (MO)."""
    request = pb.IssueStatementRequest(
        request_id=new_id(),
        billing_period=period,
        kind=Names(pb.Statement.Kind).number(kind),
        preview_token=plan.as_previewed,
    )
    _await_handover(call, period, request.kind)
    if plan.preview:
        asked = pb.PreviewStatementRequest(billing_period=period, kind=request.kind)
        preview = call.client.settlement.PreviewStatement(asked, timeout=LONG_DEADLINE_S)
        return call.show_plan(preview, partial(show_planned, call, preview))
    statement = call.client.settlement.IssueStatement(request, timeout=LONG_DEADLINE_S).statement
    _show(call, statement)
    with terminal.progress("Serving its documents"):
        runs.await_documents(call.client, statement)


@command(app, "list")
def list_statements(call: Call, period: AnyPeriod = "") -> None:
    """List the statements."""
    found = all_pages(call.client.settlement.ListStatements, pb.ListStatementsRequest(billing_period=period))
    call.list(found, "statement_id", "kind", "issue_time", *_AMOUNTS)


@command(app, "show")
def show(call: Call, statement: StatementId) -> None:
    """Show a statement, provider by provider."""
    _show(call, call.client.settlement.GetStatement(pb.GetStatementRequest(statement_id=statement)).statement)


@command(app, "lines")
def lines(call: Call, statement: StatementId, out: OutFile) -> None:
    """Write a statement's lines as CSV: one for each resource, commodity and interval."""
    with tables.CsvFile(out, tables.LINE_COLUMNS) as file:
        for day in call.client.settlement.ExportLines(pb.ExportLinesRequest(statement_id=statement)):
            file.write(read_table(day.parquet, schema_in(pb.ExportLinesResponse)))
    call.wrote(out)


@command(app, "withholdings")
def withholdings(call: Call, period: Period, out: OutFile) -> None:
    """Write each interval that a period's statements have withheld as CSV, with what was repaid (MO, ECO)."""
    asked = pb.ReadWithholdingsRequest(billing_period=period, as_tables=True)
    with tables.CsvFile(out, tables.WITHHOLDING_COLUMNS) as file:
        for day in call.client.findings.ReadWithholdings(asked, timeout=LONG_DEADLINE_S):
            file.write(read_table(day.parquet, schema_in(pb.ReadWithholdingsResponse)))
    call.wrote(out)


def _show_tiers(schedule: pb.PenaltySchedule) -> None:
    serves = f"from {schedule.effective_from}" if schedule.effective_from else "for every period"
    terminal.say(f"{schedule.name}, {serves}" + ", illustrative" * schedule.illustrative)
    terminal.messages(
        schedule.tiers, "min_breach_count", "min_earlier_periods", "reprimand", "fixed_php", "withheld_multiple"
    )
    terminal.say()


def show_penalties(preview: pb.PreviewPenaltiesResponse) -> None:
    if preview.HasField("schedule"):
        _show_tiers(preview.schedule)
    terminal.messages(preview.penalties, "case_id", "provider", "breach_count", "penalty_php", "basis")


def _preview_penalties(call: Call, request: pb.PreviewPenaltiesRequest) -> None:
    preview = call.client.settlement.PreviewPenalties(request)
    call.show_plan(preview, partial(show_penalties, preview))


@command(penalty_app, "schedules")
def schedules(call: Call) -> None:
    """Show the penalty schedules that are in force. With --json, also those that have been replaced."""
    found = list(all_pages(call.client.settlement.ListPenaltySchedules, pb.ListPenaltySchedulesRequest()))
    if call.json or not found:
        return call.list(found)
    for each in found:
        if not each.replaced:
            _show_tiers(each.schedule)


@command(penalty_app, "set-schedule")
def set_schedule(
    call: Call,
    file: Annotated[Path, typer.Argument(help="The schedule, in TOML.")],
    plan: Plan = UNSEEN,
    reason: Reason = "",
) -> None:
    """Adopt a penalty schedule, tell every party, and issue the penalty notices that wait for one (ECO)."""
    request = pb.SetPenaltyScheduleRequest(
        request_id=new_id(), schedule=read_penalty_schedule(file), reason=reason, preview_token=plan.as_previewed
    )
    if plan.preview:
        return _preview_penalties(call, pb.PreviewPenaltiesRequest(set_schedule=request))
    call.show(call.client.settlement.SetPenaltySchedule(request))


@command(penalty_app, "list")
def list_penalties(call: Call, period: AnyPeriod = "") -> None:
    """List the penalties, issued or waiting (MO, ECO, provider)."""
    found = all_pages(call.client.settlement.ListPenalties, pb.ListPenaltiesRequest(billing_period=period))
    call.list(
        found,
        "case_id",
        "provider",
        "breach_count",
        "penalty_php",
        "basis",
        "illustrative",
        "waiting_reason",
        "review_reason",
    )


def _answer_penalty(call: Call, case: str, reason: str, uphold: bool, plan: Plan) -> None:
    request = pb.SupersedePenaltyRequest(
        request_id=new_id(), case_id=case, reason=reason, uphold=uphold, preview_token=plan.as_previewed
    )
    if plan.preview:
        return _preview_penalties(call, pb.PreviewPenaltiesRequest(supersede=request))
    call.show(call.client.settlement.SupersedePenalty(request).penalty)


@command(penalty_app, "supersede")
def supersede(call: Call, case: CaseId, reason: Reason, plan: Plan = UNSEEN) -> None:
    """Issue a case's penalty anew, on the breaches that still stand and under the period's schedule (ECO)."""
    _answer_penalty(call, case, reason, uphold=False, plan=plan)


@command(penalty_app, "uphold")
def uphold(call: Call, case: CaseId, reason: Reason, plan: Plan = UNSEEN) -> None:
    """Let a penalty stand, though its breaches have changed (ECO)."""
    _answer_penalty(call, case, reason, uphold=True, plan=plan)
