"""asmon wording"""

from typing import Annotated

import typer

from asmon.compliance.v1 import assessment_pb2, verdicts_pb2
from asmon.compliance.v1 import wordings_pb2 as pb
from asmon_cli._commands.base import Call, Reason, RunId, command, group
from asmon_cli._commands.monitoring.assessment import run_id
from asmon_cli._output import terminal
from asmon_cli._runs.summary import UNKNOWN_WORDING_COLUMNS
from asmon_kit.calling.client import all_pages
from asmon_kit.messages.wire import Names
from asmon_kit.party.client import new_id

app = group("See the wordings of the SO's log that the vocabulary does not know, and say what they mean.")


@command(app, "unknown")
def unknown(call: Call, run: RunId) -> None:
    """List the wordings that a run did not know, the commonest first."""
    found = call.client.assessment.GetRun(assessment_pb2.GetRunRequest(run_id=run_id(call, run))).run
    call.list(found.unknown_wordings, *UNKNOWN_WORDING_COLUMNS)


@command(app, "define")
def define(
    call: Call,
    wording: Annotated[str, typer.Argument(help="The wording, in quotes. Letter case and punctuation do not matter.")],
    meaning: Annotated[
        str,
        typer.Argument(
            help="start, load, stop, release, online, offline, trouble, derated, refusal, restored or note. "
            "With unknown, your earlier word is taken back."
        ),
    ],
    reason: Reason,
    category: Annotated[str, typer.Option(help="Only under this category.")] = "",
) -> None:
    """Say what a wording means, in every period (ECO). It is assessed like a correction of the data."""
    request = pb.DefineWordingRequest(
        request_id=new_id(),
        wording=wording,
        category=category,
        meaning=Names(verdicts_pb2.Meaning).number(meaning),
        reason=reason,
    )
    defined = call.client.wordings.DefineWording(request)
    call.show(defined, [] if call.json else ["billing_periods"])
    for period in () if call.json else defined.billing_periods:
        terminal.say(f"\n{period} has read it. Unless that happens by itself: asmon cycle assess {period}")


@command(app, "list")
def list_definitions(call: Call) -> None:
    """List what the ECO has said of wordings, newest first. Its latest word on a wording counts."""
    found = all_pages(call.client.wordings.ListDefinitions, pb.ListDefinitionsRequest())
    call.list(found, "create_time", "wording", "category", "meaning", "person", "reason")
