"""Commands that start services on this machine: run, check, up and demo."""

import json
from pathlib import Path
from typing import Annotated

import typer

from asmon.compliance.v1 import assessment_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_cli._commands.base import (
    DEFAULT_DATA,
    AsJson,
    DataFolder,
    OutFolder,
    Paths,
    Reading,
    Rulebook,
    as_json,
    command,
)
from asmon_cli._commands.console import ConsolePort, serve_until_stopped
from asmon_cli._demo.story import play
from asmon_cli._local_stack.local_console import StackWithConsole
from asmon_cli._local_stack.stack import private_stack
from asmon_cli._output import terminal
from asmon_cli._report.builder import Report
from asmon_cli._runs import runs
from asmon_cli._runs.summary import summarise
from asmon_cli._transfers import check_display, documents, files
from asmon_kit.market.money import parse_php
from asmon_kit.messages.texts import counted
from asmon_kit.party import comparison, file_uploads
from asmon_kit.party.client import Client, Failure

app = typer.Typer()


@command(app, "run")
def run(paths: Paths, out: OutFolder, reading: Reading, rulebook: Rulebook = "") -> None:
    """Assess files, and write verdicts, draft notices and a report. Nothing else is kept."""
    found = files.find_files(paths, [out, reading.mapping, Path(rulebook) if rulebook else None], reading.profile)
    header = reading.header()
    out.mkdir(parents=True, exist_ok=True)
    with private_stack(forks=True) as stack:
        client = stack.client()
        stored = files.submit_all(client, found, header, reading.profile)
        warnings = file_uploads.warnings_of(stored) + files.unused_tables(stored, paths, reading.profile)
        report, written = write_drafts(client, runs.await_run(client, runs.create_run(client, rulebook)), out, warnings)
    summarise(report)
    drafts = counted(written, "draft document")
    terminal.say(f"\nWrote {out}/verdicts.csv, {out}/report.html and {drafts} in {out}/notices/")


def write_drafts(client: Client, assessed: assessment_pb2.Run, out: Path, warnings: list[str]) -> tuple[Report, int]:
    with terminal.progress("Writing statements, notices and the report"):
        statements = runs.draft_statements(client, assessed)
        report = runs.write_verdicts(client, assessed, out)
        _require_agreement(report, statements)
        if count := runs.write_differences(client, assessed, out):
            warnings.append(
                f"{out}/differences.csv lists {counted(count, 'difference')} between what is stated and what is used"
            )
        report.banner = "Draft results. Nothing here has been issued or served."
        report.warnings = [*warnings, *(warning for statement in statements for warning in statement.warnings)]
        report.write(client, out / "report.html")
        documents.clear(out / "notices", "DRAFT-*")
        drafts = [document for statement in statements for document in runs.await_documents(client, statement)]
        for document in drafts:
            documents.download(client, document, out / "notices")
    return report, len(drafts)


def _require_agreement(report: Report, statements: list[settlement_pb2.Statement]) -> None:
    """The verdicts' amounts and the statements' are summed apart, so a fault in either shows here."""
    for name in ("gross", "withheld"):
        if report.total(name) != sum(parse_php(getattr(statement.amounts, f"{name}_php")) for statement in statements):
            raise Failure(
                f"The {name} amounts of the verdicts and of the statements disagree. Do not use these results."
            )


@command(app, "check")
def check(paths: Paths, reading: Reading, in_json: AsJson = False) -> None:
    """Say what each file is, how it is read and what is wrong with it. Nothing is stored. Exits 0 if all are usable."""
    found, header = files.find_files(paths, [reading.mapping], reading.profile), reading.header()
    with private_stack(services=["ingest"]) as stack:
        client = stack.client()
        answers = {file: files.check(client, file, header, reading.profile) for file in found}
    unusable = sum(bool(answer.errors) for answer in answers.values())
    comparison.add_warnings(list(answers.values()))
    if in_json:
        print(json.dumps([as_json(answer) for answer in answers.values()], indent=2))
    else:
        check_display.show(answers, reading.profile)
        for warning in [] if unusable else files.unused_tables(list(answers.values()), paths, reading.profile):
            terminal.say(f"warning: {warning}")
        terminal.say(f"{len(found) - unusable} of {counted(len(found), 'file')} usable")
    raise typer.Exit(1 if unusable else 0)


@command(app, "up")
def up(
    data: DataFolder = DEFAULT_DATA,
    port: Annotated[
        int, typer.Option(min=0, max=65532, help="The first of four ports in a row. By default, any that are free.")
    ] = 0,
    console_port: ConsolePort = 0,
) -> None:
    """Run the four services and the console on this machine, with lasting data, until Ctrl-C."""
    with StackWithConsole(data, first_port=port, console_port=console_port) as stack:
        terminal.table(
            ["service", "address"],
            ((name, address.replace("127.0.0.1", "localhost")) for name, address in stack.addresses.items()),
        )
        terminal.say(
            f"\nThe console is at {stack.console_url}/. `asmon console link --as ECO` prints a link that signs in."
        )
        terminal.say(f"Ready. Data, logs and certificates are in {data}/. Ctrl-C stops the services.")
        serve_until_stopped(stack)


@command(app, "demo")
def demo(out: OutFolder) -> None:
    """Play a simulated billing period through the whole cycle."""
    play(out)
