"""asmon assessment, asmon verdict and asmon rulebook"""

from collections import Counter
from itertools import islice
from typing import Annotated

import typer

from asmon.common.v1 import common_pb2, common_pb2_grpc
from asmon.compliance.v1 import assessment_pb2 as pb
from asmon.compliance.v1 import cycle_pb2, verdicts_pb2
from asmon_cli._commands.base import (
    Call,
    Interval,
    OutFolder,
    Reason,
    Resource,
    Rulebook,
    RunId,
    Standings,
    command,
    group,
    standing_states,
)
from asmon_cli._output import terminal
from asmon_cli._report.builder import DEFAULT_PLOTS, standing_summary
from asmon_cli._runs import runs
from asmon_cli._runs.summary import UNKNOWN_WORDING_COLUMNS
from asmon_cli._transfers import documents
from asmon_kit.calling.client import all_pages
from asmon_kit.market.money import grouped, parse_php, php
from asmon_kit.market.time import parse_time
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.messages.wire import Key, Names
from asmon_kit.party.client import Failure, new_id

app = group("Start runs, compare them and write their reports. A run by itself moves no money.")
verdict_app = group("List verdicts, and see the evidence behind one.")

FirstDay = Annotated[str, typer.Option(help="The first trading day. By default, the first that has schedules.")]
LastDay = Annotated[str, typer.Option(help="The last trading day. By default, the last that has schedules.")]
Provider = Annotated[str, typer.Option(help="Only this provider's resources.")]
_KEY = "key.resource_name", "key.reserve_type", "key.interval_end_time"


def run_id(call: Call, run: str) -> str:
    """A billing period stands for the run that its cycle rests on."""
    if not run[:1].isdigit():
        return run
    if not (found := call.client.cycle.GetCycle(cycle_pb2.GetCycleRequest(billing_period=run)).cycle.run_id):
        raise Failure(f"{run} has not been assessed yet.")
    return found


def show_run(call: Call, run: pb.Run) -> None:
    if run.doubted_breach_count or run.standing_period:
        request = pb.GetRunRequest(run_id=run.run_id, price_doubts=bool(run.doubted_breach_count), count_standings=True)
        run = call.client.assessment.GetRun(request).run
    progress = ["task_count", "done_task_count"] if run.state == pb.Run.STATE_SUCCEEDED else []
    call.show(run, ["standings", "unknown_wordings", *progress])
    if call.json:
        return
    if run.unknown_wordings:
        terminal.say("\nThese wordings are unknown. The ECO can say what they mean, with `asmon wording define`.")
        terminal.messages(run.unknown_wordings, *UNKNOWN_WORDING_COLUMNS)
    if run.doubted_breach_count:
        terminal.say(f"\nThese are by the rules, before any decision. See `asmon doubt list {run.run_id}`.")
    if run.HasField("standings"):
        terminal.say(f"\n{standing_summary(run.standings)}")


@command(app, "start")
def start(call: Call, first_day: FirstDay = "", last_day: LastDay = "", rulebook: Rulebook = "") -> None:
    """Assess stored data, outside any cycle, and wait for the result (ECO)."""
    show_run(
        call,
        runs.await_run(call.client, runs.create_run(call.client, rulebook, first_day=first_day, last_day=last_day)),
    )


@command(app, "repeat")
def repeat(call: Call, run: RunId) -> None:
    """Assess a run's days afresh, from its stored revision and rulebooks (ECO)."""
    show_run(call, runs.await_run(call.client, runs.create_run(call.client, repeat_run_id=run_id(call, run))))


@command(app, "cancel")
def cancel(call: Call, run: Annotated[str, typer.Argument(help="The run, such as run-1.")], reason: Reason) -> None:
    """End a run that is still going (ECO, OPS)."""
    call.show(call.client.assessment.CancelRun(pb.CancelRunRequest(request_id=new_id(), run_id=run, reason=reason)).run)


@command(app, "list")
def list_runs(call: Call) -> None:
    """List the runs, newest first."""
    found = all_pages(call.client.assessment.ListRuns, pb.ListRunsRequest())
    call.list(
        found, "run_id", "state", "first_day", "last_day", "revision", "rulebooks", "billing_period", "create_time"
    )


@command(app, "show")
def show(call: Call, run: RunId) -> None:
    """Show a run's progress, counts, doubts, missing data and unknown wordings."""
    show_run(call, call.client.assessment.GetRun(pb.GetRunRequest(run_id=run_id(call, run))).run)


@command(app, "stale")
def stale(call: Call, run: RunId) -> None:
    """List a run's results whose data has been revised since."""
    found = all_pages(call.client.assessment.ListStaleResults, pb.ListStaleResultsRequest(run_id=run_id(call, run)))
    call.list(found, "resource_name", "trading_day", "revisions")


@command(app, "compare")
def compare(call: Call, before: RunId, after: RunId) -> None:
    """List each verdict and peso that differs between two runs, with the revisions behind it."""
    request = pb.CompareRunsRequest(before_run_id=run_id(call, before), after_run_id=run_id(call, after))
    show_changes(call, request, f"From {before} to {after}")


def show_changes(call: Call, request: pb.CompareRunsRequest, between: str) -> None:
    responses = call.client.assessment.CompareRuns(request)
    changes = [change for response in responses for change in response.changes]
    sides = (f"{side}.{name}" for name in ("outcome", "amount_php", "withheld_php") for side in ("before", "after"))
    call.list(changes, *_KEY, *sides, "cause_revisions")
    if changes and not call.json:
        moves = Counter(
            " to ".join(terminal.field_text(change, f"{side}.outcome") or "none" for side in ("before", "after"))
            for change in changes
        )
        terminal.say(
            f"\n{between}, intervals changed: {len(changes):,} "
            f"({', '.join(f'{n:,} {move}' for move, n in moves.most_common())})"
        )
        for name, title in (("amount_php", "Gross"), ("withheld_php", "Withheld")):
            is_priced = all(
                getattr(side, name) or not side.outcome for change in changes for side in (change.before, change.after)
            )
            centavos = sum(
                parse_php(getattr(c.after, name) or "0") - parse_php(getattr(c.before, name) or "0") for c in changes
            )
            terminal.say(
                f"{title} changes by "
                f"{f'PHP {grouped(php(centavos))}' if is_priced else 'an unknown amount, as a price is missing'}"
            )


@command(app, "report")
def report(
    call: Call,
    run: RunId,
    out: OutFolder,
    provider: Provider = "",
    plots: Annotated[int, typer.Option(min=0, help="The most plots to include.")] = DEFAULT_PLOTS,
    standing: Standings = None,
) -> None:
    """Write a run's verdicts.csv and report.html. A provider's hold only its own resources."""
    info = common_pb2_grpc.InfoServiceStub(call.client.connections["compliance"].channel).GetInfo(
        common_pb2.GetInfoRequest()
    )
    provider = canonical_name(provider) or (info.party if common_pb2.ROLE_ASP in info.roles else "")
    found = call.client.assessment.GetRun(
        pb.GetRunRequest(run_id=run_id(call, run), provider=provider, count_standings=True)
    ).run
    runs.write_verdicts(call.client, found, out, provider, standing_states(standing)).write(
        call.client, out / "report.html", plots
    )
    call.wrote(out / "verdicts.csv", out / "report.html")


@command(app, "draft")
def draft(call: Call, run: RunId, out: OutFolder) -> None:
    """Write a run's draft statements and draft Notices of Breach, which are served on nobody (ECO)."""
    statements = runs.draft_statements(call.client, pb.Run(run_id=run_id(call, run)))
    drafts = [document for statement in statements for document in runs.await_documents(call.client, statement)]
    call.wrote(*(path for document in drafts for path in documents.download(call.client, document, out)))


@command(verdict_app, "list")
def list_verdicts(
    call: Call,
    run: RunId,
    outcome: Annotated[str, typer.Option(help="Only breach, review, no-data or compliant.")] = "",
    resource: Annotated[str, typer.Option(help="Only this resource.")] = "",
    provider: Provider = "",
    day: Annotated[str, typer.Option(help="Only this trading day.")] = "",
    limit: Annotated[int, typer.Option(min=0, help="The most to list; 0 for all.")] = 200,
    standing: Standings = None,
) -> None:
    """List a run's verdicts, with any decision by the ECO and, in a billing period, today's standing."""
    request = pb.ListVerdictsRequest(
        run_id=run_id(call, run),
        outcome=Names(verdicts_pb2.Outcome).number(outcome),
        resource_name=resource,
        provider=provider,
        trading_day=day,
        standings=standing_states(standing),
    )
    found = all_pages(call.client.assessment.ListVerdicts, request)
    call.list(
        islice(found, limit or None),
        *_KEY,
        "outcome",
        "clauses",
        "decision.outcome",
        "reason",
        "doubts.code",
        "standing.state",
        "standing.withheld_php",
    )
    if next(found, None):
        terminal.tell(f"There are more than {limit}. Narrow the list, or use --limit 0.")


@command(verdict_app, "explain")
def explain(
    call: Call,
    run: RunId,
    resource: Resource,
    reserve: Annotated[str, typer.Argument(help="regulating, contingency or dispatchable.")],
    interval: Interval,
    whole_hour: Annotated[
        bool, typer.Option("--whole-hour", help="With --json: also the whole hour's samples.")
    ] = False,
) -> None:
    """Show the findings and the calculation behind one verdict. --json adds the samples."""
    key = Key(resource, reserve, parse_time(interval, "interval")).message()
    request = pb.ExplainVerdictsRequest(run_id=run_id(call, run), keys=[key], whole_hour=whole_hour)
    (explanation,) = (response.explanation for response in call.client.assessment.ExplainVerdicts(request))
    if call.json:
        call.show(explanation)
        return
    terminal.say(" ".join(terminal.field_text(explanation.verdict, path) for path in _KEY))
    terminal.fields(explanation.verdict, ["key", "reason", "doubts", "standing"])
    if explanation.verdict.HasField("standing"):
        standing = explanation.verdict.standing
        terminal.say(f"\nStanding: {terminal.field_text(standing, 'state')}")
        for line in standing.story:
            terminal.say(f"  {line}")
        if standing.case_penalty_php:
            terminal.say(
                f"  The penalty for the whole of {standing.case_id} is PHP {grouped(standing.case_penalty_php)}."
            )
    if explanation.HasField("fingerprint"):
        terminal.say(f"\nOver the hour: {explanation.fingerprint.summary}")
    if explanation.verdict.doubts:
        terminal.say("\nDoubts")
        terminal.messages(explanation.verdict.doubts, "code", "reason", "settled_by")
    for title, items, paths in (
        ("Findings", explanation.findings, ("outcome", "clause", "reason", "cause_time")),
        ("Calculation", explanation.steps, ("clause", "text")),
    ):
        terminal.say(f"\n{title}")
        terminal.messages(items, *paths)
    terminal.say(f"\nRevisions read: {terminal.field_text(explanation, 'revisions')}")
