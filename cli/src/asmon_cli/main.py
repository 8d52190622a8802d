"""The asmon command."""

import gc
import io
import os
import signal
import sys
from typing import Annotated

import grpc
import typer
from opentelemetry import trace

import asmon_cli
from asmon_cli._commands import (
    console,
    data,
    discrepancies,
    history,
    identity,
    jobs,
    local,
    mail,
    notices,
    parties,
    profiles,
    proposals,
)
from asmon_cli._commands.money import ledger, recovery, statements
from asmon_cli._commands.monitoring import (
    advisory,
    assessment,
    cases,
    cycle,
    evidence,
    market,
    proof,
    rulebooks,
    wordings,
)
from asmon_cli._output import terminal
from asmon_kit.calling.client import absent_service, refusal_of
from asmon_kit.errors import Refusal
from asmon_kit.observability import start_observing
from asmon_kit.party.client import Failure

_STOP_SIGNALS = ("SIGTERM", "SIGHUP", "SIGBREAK")
"""Each ends a command as Ctrl-C does. Windows lacks the second, and only Windows has the third."""

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.add_typer(local.app)
for name, group in {
    "data": data.app,
    "profile": profiles.app,
    "assessment": assessment.app,
    "verdict": assessment.verdict_app,
    "evidence": proof.app,
    "doubt": evidence.doubt_app,
    "fingerprint": evidence.fingerprint_app,
    "rulebook": rulebooks.app,
    "wording": wordings.app,
    "cycle": cycle.app,
    "case": cases.app,
    "statement": statements.app,
    "penalty": statements.penalty_app,
    "notice": notices.app,
    "party": parties.app,
    "mail": mail.app,
    "proposal": proposals.app,
    "discrepancy": discrepancies.app,
    "dispatch": advisory.app,
    "regulation": advisory.regulation_app,
    "billing": recovery.app,
    "claim": recovery.claim_app,
    "ledger": ledger.app,
    "market": market.app,
    "job": jobs.app,
    "history": history.app,
    "identity": identity.app,
    "console": console.app,
}.items():
    app.add_typer(group, name=name, rich_help_panel="With a running stack")


def _print_version(asked: bool) -> None:
    if asked:
        terminal.say(f"asmon {asmon_cli.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Checks whether Philippine power plants delivered the reserves they were paid for."""


def _explain(error: Exception) -> list[str]:
    if isinstance(error, grpc.RpcError):
        reason, details = refusal_of(error)
        message = error.details() or error.code().name
        if not reason and error.code() == grpc.StatusCode.UNAVAILABLE:
            return [
                f"The {absent_service(error)} service cannot be reached, or did not accept your certificate ({message})"
            ]
        if reason == "NEEDS_SECOND_PERSON":
            return [
                message,
                f"A colleague can take the step with: asmon proposal approve {dict(details)['proposal_id']}",
            ]
        return [message, *(f"{subject}: {text}" for subject, text in details if subject not in message)]
    if isinstance(error, UnicodeEncodeError):
        return [f"{error.object!r} is not valid text. Check the encoding of your terminal."]
    if isinstance(error, OSError) and error.filename:
        return [f"{error.filename}: {error.strerror}"]
    return str(error).splitlines()


def main() -> None:
    gc.freeze()  # Collecting what has been imported would take a fifth of a short command's time.
    for number in signal.Signals:
        if number.name in _STOP_SIGNALS:
            signal.signal(number, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Windows writes to a pipe or a file in its code page, which may lack a letter of a name.
        sys.stdout.reconfigure(errors="backslashreplace")
    stop_observing = start_observing("cli", asmon_cli.__version__, os.environ.get("ASMON_OTLP_ENDPOINT", ""))
    try:
        with trace.get_tracer(__name__).start_as_current_span(f"asmon {''.join(sys.argv[1:2])}"):
            app(prog_name="asmon")
    except (Failure, Refusal, OSError, UnicodeEncodeError, grpc.RpcError) as error:
        for line in _explain(error):
            terminal.tell(f"error: {line}")
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        stop_observing()
