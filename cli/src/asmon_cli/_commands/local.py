"""Commands that start services on this machine: run, check, verify, up and demo."""

import os
import shutil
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
    command,
)
from asmon_cli._commands.console import ConsolePort, serve_until_stopped
from asmon_cli._commands.data import show_check
from asmon_cli._demo.story import play
from asmon_cli._local_stack.local_console import StackWithConsole
from asmon_cli._local_stack.stack import private_stack
from asmon_cli._output import terminal
from asmon_cli._report.builder import Report
from asmon_cli._runs import runs
from asmon_cli._runs.summary import summarise
from asmon_cli._transfers import documents, evidence, files
from asmon_kit.errors import bad_field
from asmon_kit.market.money import parse_php
from asmon_kit.messages.texts import counted
from asmon_kit.party import file_uploads
from asmon_kit.party.client import Client, Failure

app = typer.Typer()

_BYTES_FOR_A_SECOND_REPLICA = 200_000_000
"""One interpreter assesses on one core. With less input than this, another does not repay its start."""


@command(app, "run")
def run(
    paths: Paths,
    out: OutFolder,
    reading: Reading,
    rulebook: Rulebook = "",
    with_evidence: Annotated[
        bool, typer.Option("--evidence", help="Also write an evidence bundle for each provider.")
    ] = False,
) -> None:
    """Assess files, and write verdicts, draft notices and a report. Nothing else is kept."""
    found = files.find_files(paths, [out, reading.mapping, Path(rulebook) if rulebook else None], reading.profile)
    header = reading.header()
    out.mkdir(parents=True, exist_ok=True)
    with private_stack(forks=True) as stack:
        if (os.cpu_count() or 1) > 1 and sum(path.stat().st_size for path in found) >= _BYTES_FOR_A_SECOND_REPLICA:
            stack.add_replica("compliance")
        client = stack.client()
        stored = files.submit_all(client, found, header, reading.profile)
        warnings = file_uploads.warnings_of(stored)
        assessed = runs.await_run(client, runs.create_run(client, rulebook))
        report, written = write_drafts(client, assessed, out, warnings)
        shutil.copyfile(stack.folder.authority.certificate_file, out / "authority.crt")
        if with_evidence:
            _write_bundles(client, assessed, out / "evidence")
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


def _write_bundles(client: Client, assessed: assessment_pb2.Run, folder: Path) -> None:
    with terminal.progress(f"Writing evidence bundles to {folder}/"):
        days = runs.verdict_days(client, assessed)
        for provider in {each or "" for _, verdicts in days for each in verdicts["provider"].unique()}:
            evidence.download_bundle(client, folder, run_id=assessed.run_id, provider=provider)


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
        answers = files.check_together(stack.client(), found, header, reading.profile)
    show_check(answers, reading.profile, in_json)


@command(app, "verify")
def verify(
    file: Annotated[Path, typer.Argument(help="A document's PDF, or an evidence bundle.")],
    authority: Annotated[
        Path | None, typer.Option(help="The certificate of the authority that certifies the operator's signing key.")
    ] = None,
    time_authority: Annotated[
        Path | None, typer.Option(help="That of the time stamp's authority, if it is another.")
    ] = None,
    allow_unsigned: Annotated[
        bool, typer.Option("--allow-unsigned", help="Recompute a bundle that has no signature.")
    ] = False,
) -> None:
    """Check a signature, and recompute a bundle. It needs no account and no network. Exits 0 if it holds."""
    # pyHanko would slow every other command's start.
    from asmon_cli._verifying import signatures
    from asmon_cli._verifying.verify import verify

    if not (authority or allow_unsigned):
        raise bad_field("--authority", "is required: it is the certificate that the operator publishes")
    signers = signatures.read_authorities(authority) if authority else []
    verify(
        file,
        signatures.Trust(signers, signatures.read_authorities(time_authority) if time_authority else signers),
        allow_unsigned,
    )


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
        if stack.mail_catcher:
            terminal.say(f"Mail is caught on this machine: see the console's page Mail, or {data}/mail/.")
        terminal.say(f"Ready. Data, logs and certificates are in {data}/. Ctrl-C stops the services.")
        serve_until_stopped(stack)


@command(app, "demo")
def demo(out: OutFolder) -> None:
    """Play a simulated billing period through the whole cycle."""
    play(out)
