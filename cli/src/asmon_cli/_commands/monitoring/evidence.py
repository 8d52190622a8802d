"""asmon doubt and asmon fingerprint"""

from typing import Annotated

import typer

from asmon.compliance.v1 import assessment_pb2 as pb
from asmon.compliance.v1 import verdicts_pb2
from asmon_cli._commands.base import Call, Day, Resource, RunId, Standings, command, doubt_codes, group, standing_states
from asmon_cli._commands.monitoring.assessment import Provider, run_id
from asmon_cli._output import terminal
from asmon_cli._runs.summary import list_doubted
from asmon_kit.errors import bad_field
from asmon_kit.market.time import BillingPeriod, parse_day
from asmon_kit.messages.texts import counted
from asmon_kit.messages.wire import Names

doubt_app = group("See which verdicts rest on evidence that is in doubt.")
fingerprint_app = group("See how a resource really behaved on governor control and on AGC.")


@command(doubt_app, "list")
def list_doubts(
    call: Call,
    run: RunId,
    outcome: Annotated[str, typer.Option(help="Only breach, review, no-data or compliant.")] = "",
    resource: Annotated[str, typer.Option(help="Only this resource.")] = "",
    provider: Provider = "",
    doubt: Annotated[list[str] | None, typer.Option(help="Only this doubt, such as clock. May be repeated.")] = None,
    undecided: Annotated[bool, typer.Option("--undecided", help="Only those that the ECO has not decided.")] = False,
    standing: Standings = None,
) -> None:
    """List a run's verdicts that are in doubt, with their amounts."""
    request = pb.ReadDoubtsRequest(
        run_id=run_id(call, run),
        outcome=Names(verdicts_pb2.Outcome).number(outcome),
        resource_name=resource,
        provider=provider,
        codes=doubt_codes(doubt),
        undecided=undecided,
        standings=standing_states(standing),
    )
    found = [each for response in call.client.assessment.ReadDoubts(request) for each in response.doubted_verdicts]
    if call.json:
        call.list(found)
    else:
        list_doubted(found)


@command(fingerprint_app, "show")
def show_fingerprints(
    call: Call,
    resource: Resource,
    day: Day,
    last_day: Annotated[str, typer.Option(help="The last trading day, for more than one.")] = "",
    by: Annotated[str, typer.Option(help="hour, day or period; without --last-day, the day's whole period.")] = "day",
    revision: Annotated[int, typer.Option(min=0, help="Read the data as of this revision; 0 for the latest.")] = 0,
) -> None:
    """Fit a resource's strength, droop and delay from all of its samples. A provider may see its own."""
    if by.lower() not in ("hour", "day", "period"):
        raise bad_field("--by", f"must be hour, day or period, not {by!r}")
    first = parse_day(day, "DAY")
    last = parse_day(last_day, "--last-day") if last_day else first
    if by.lower() == "period" and not last_day:
        first, last = BillingPeriod.of(first).first_day, BillingPeriod.of(first).last_day
    request = pb.FitFingerprintsRequest(
        resource_name=resource,
        first_day=str(first),
        last_day=str(last),
        grouping=Names(pb.FitFingerprintsRequest.Grouping).number(by),
        revision=revision,
    )
    found = [each for response in call.client.assessment.FitFingerprints(request) for each in response.fingerprints]
    if call.json:
        call.list(found)
        return
    # Rows with nothing to fit are counted, unless there are no others.
    shown = [each for each in found if each.HasField("strength")] or found
    figures = "strength", "droop_pct", "delay_s", "explained"
    terminal.messages(shown, "start_time", "end_time", "control", "reserve_type", *figures, "summary")
    if len(shown) < len(found):
        terminal.say(
            f"\nIn {counted(len(found) - len(shown), 'more row')}, too little was asked or seen to give a fingerprint."
        )
