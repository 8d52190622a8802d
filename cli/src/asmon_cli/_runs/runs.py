"""Starts runs, waits for them, and writes their results as files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import grpc
import polars as pl

from asmon.compliance.v1 import assessment_pb2 as pb
from asmon.ingest.v1 import ingest_pb2
from asmon.notices.v1 import notices_pb2
from asmon.schemas import schema_in
from asmon.settlement.v1 import settlement_pb2
from asmon_cli._output import tables, terminal
from asmon_cli._report.builder import Report
from asmon_kit.calling.client import LONG_DEADLINE_S, all_pages, refusal_of
from asmon_kit.data.spreadsheet import to_csv
from asmon_kit.data.tables import read_table
from asmon_kit.market.time import days_between, iso, parse_days
from asmon_kit.messages.wire import millis
from asmon_kit.party.client import Client, Failure, new_id, wait_for
from asmon_kit.party.companions import read_text

_LONGEST_RUN_S = 24 * 3600


def rulebook_named(rulebook: str) -> dict[str, Any]:
    """Return the field of a request for a built-in rulebook's name, or for a file's path."""
    if not (rulebook.endswith((".toml", ".json")) or (rulebook and Path(rulebook).is_file())):
        return {"rulebook": rulebook} if rulebook else {}
    if not (text := read_text(Path(rulebook))):
        raise Failure(f"{rulebook}: the file is empty; a rulebook needs at least a name.")
    return {"rulebook_json" if rulebook.endswith(".json") else "rulebook_toml": text}


@contextmanager
def naming_the_file(rulebook: str) -> Iterator[None]:
    """Say in which file a rulebook's faults are."""
    try:
        yield
    except grpc.RpcError as error:
        reason, details = refusal_of(error)
        if reason == "BAD_RULEBOOK" and Path(rulebook).is_file():
            lines = (f"{rulebook}, {place}: {cause}" for place, cause in details)
            raise Failure("\n".join(lines) or f"{rulebook}: {error.details()}") from None
        raise


def create_run(client: Client, rulebook: str = "", **fields: Any) -> pb.Run:
    """`rulebook` is a built-in one's name or a file's path."""
    with naming_the_file(rulebook):
        request = pb.CreateRunRequest(request_id=new_id(), **(rulebook_named(rulebook) | fields))
        return client.assessment.CreateRun(request).run


def await_run(client: Client, run: pb.Run) -> pb.Run:
    days = run.first_day + f" to {run.last_day}" * (run.last_day != run.first_day)
    with terminal.progress(f"Assessing {days}") as update:

        def ended() -> pb.Run | None:
            client.require_alive()
            now = client.assessment.GetRun(pb.GetRunRequest(run_id=run.run_id)).run
            update(total=now.task_count or None, completed=now.done_task_count)
            if now.parked_job_id:
                raise Failure(
                    f"{run.run_id} cannot go on, as its job {now.parked_job_id} is parked. "
                    "See `asmon job list`, and then retry the job or cancel the run."
                )
            return now if now.state != pb.Run.STATE_RUNNING else None

        run = wait_for(run.run_id, ended, _LONGEST_RUN_S)
    if run.state == pb.Run.STATE_FAILED:
        raise Failure(f"{run.run_id} failed. {run.error}")
    return run


def verdict_days(
    client: Client, run: pb.Run, provider: str = "", standings: Sequence[Any] = ()
) -> Iterator[tuple[str, pl.DataFrame]]:
    for day in client.assessment.ExportVerdicts(
        pb.ExportVerdictsRequest(run_id=run.run_id, provider=provider, standings=standings)
    ):
        yield day.trading_day, tables.with_doubt_columns(read_table(day.parquet, schema_in(pb.ExportVerdictsResponse)))


def write_verdicts(client: Client, run: pb.Run, out: Path, provider: str = "", standings: Sequence[Any] = ()) -> Report:
    """Write verdicts.csv a day at a time, and gather what the report needs on the way."""
    report = Report(run, provider)
    if standings:
        report.banner = "This report counts only the intervals of the standings that were asked for."
    columns = tables.VERDICT_COLUMNS | (tables.STANDING_COLUMNS if run.standing_period else {})
    with tables.CsvFile(out / "verdicts.csv", columns) as file:
        for day, verdicts in verdict_days(client, run, provider, standings):
            file.write(verdicts)
            report.add_day(day, verdicts)
    return report


def write_differences(client: Client, run: pb.Run, out: Path) -> int:
    rows = [
        (found.resource_name, iso(millis(found.time)), found.subject, found.stated, found.used)
        for day in days_between(*parse_days(run.first_day, run.last_day))
        for found in all_pages(
            client.data.ListDifferences, ingest_pb2.ListDifferencesRequest(trading_day=str(day), revision=run.revision)
        )
    ]
    (out / "differences.csv").write_bytes(to_csv(["RESOURCE_NAME", "TIME", "SUBJECT", "STATED", "USED"], rows))
    return len(rows)


def draft_statements(client: Client, run: pb.Run) -> list[settlement_pb2.Statement]:
    request = pb.DraftStatementsRequest(request_id=new_id(), run_id=run.run_id)
    drafted = client.assessment.DraftStatements(request, timeout=LONG_DEADLINE_S).statement_ids
    return [
        client.settlement.GetStatement(settlement_pb2.GetStatementRequest(statement_id=name)).statement
        for name in drafted
    ]


def await_documents(client: Client, statement: settlement_pb2.Statement) -> list[notices_pb2.Document]:
    found: list[notices_pb2.Document] = []

    def are_all_there() -> bool:
        client.require_alive()
        request = notices_pb2.ListDocumentsRequest(statement_id=statement.statement_id, drafts=statement.draft)
        found[:] = all_pages(client.notices.ListDocuments, request)
        return len(found) >= statement.document_count

    wait_for(f"the documents of {statement.statement_id}", are_all_there)
    return found
