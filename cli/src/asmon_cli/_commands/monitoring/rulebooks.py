"""asmon rulebook"""

from functools import partial
from typing import Annotated

import typer

from asmon.compliance.v1 import assessment_pb2
from asmon.compliance.v1 import rulebooks_pb2 as pb
from asmon_cli._commands.base import UNSEEN, AnyPeriod, Call, Plan, Yes, command, group
from asmon_cli._commands.monitoring.assessment import FirstDay, LastDay, compare
from asmon_cli._output import terminal
from asmon_cli._runs import runs
from asmon_kit.calling.client import LONG_DEADLINE_S, all_pages
from asmon_kit.errors import required
from asmon_kit.party.client import Failure, new_id, wait_for

app = group("Read the rules in force, compare two rulebooks on the same data, and adopt one.")


def _in_force(call: Call, period: str = "") -> list[pb.Edition]:
    return list(call.client.rulebooks.GetRulesInForce(pb.GetRulesInForceRequest(billing_period=period)).editions)


@command(app, "list")
def list_rulebooks(call: Call) -> None:
    """List the built-in rulebooks."""
    call.list(all_pages(call.client.assessment.ListRulebooks, assessment_pb2.ListRulebooksRequest()), "name", "title")


@command(app, "in-force")
def in_force(call: Call, period: AnyPeriod = "") -> None:
    """List which rulebook judges which days. A consolidated period may have kept another."""
    call.list(_in_force(call, period), "first_day", "last_day", "rulebook.name", "rulebook.title")


@command(app, "show")
def show_rulebook(
    call: Call,
    name: Annotated[str, typer.Argument(help="A built-in rulebook, or one that is in force.")],
    period: Annotated[str, typer.Option(help="As it judges this billing period. By default, its latest values.")] = "",
) -> None:
    """Show a rulebook's parameters, with their clauses and our readings."""
    built_in = all_pages(call.client.assessment.ListRulebooks, assessment_pb2.ListRulebooksRequest())
    rulebooks = {rulebook.name: rulebook for rulebook in built_in}
    if name not in rulebooks:
        rulebooks |= {each.rulebook.name: each.rulebook for each in _in_force(call, period)}
    if name not in rulebooks:
        raise Failure(
            f"There is no rulebook named {name!r} among those built in or in force: {', '.join(rulebooks)}. "
            "For one that a consolidated period has kept, give --period."
        )
    call.list(rulebooks[name].parameters, "name", "value", "unit", "clause", "effective_day", "reading")


@command(app, "history")
def history(call: Call) -> None:
    """List every change of the rulebook. --json adds each one's file."""
    found = all_pages(call.client.rulebooks.ListAdoptions, pb.ListAdoptionsRequest())
    call.list(found, "adopt_time", "rulebook", "first_day", "party", "person", "document_id", "reason")


def in_words(preview: pb.PreviewAdoptionResponse) -> None:
    terminal.say(f"{preview.rulebook}, from {preview.first_day}\n")
    terminal.messages(preview.changes, "name", "first_day", "before", "after", "unit", "clause")
    terminal.say()
    terminal.messages(preview.effects, "billing_period", "provider", "description", "interval_count", "amount_php")
    for warning in preview.warnings:
        terminal.tell(f"warning: {warning}")


def _preview(call: Call, request: pb.AdoptRulebookRequest) -> pb.PreviewAdoptionResponse:
    def look() -> pb.PreviewAdoptionResponse | None:
        asked = pb.PreviewAdoptionRequest(adoption=request)
        return found if (found := call.client.rulebooks.PreviewAdoption(asked, timeout=LONG_DEADLINE_S)).ready else None

    with terminal.progress("Assessing under that rulebook, as a what-if"):
        return wait_for("the what-if", look, LONG_DEADLINE_S)


@command(app, "adopt")
def adopt(
    call: Call,
    rulebook: Annotated[str, typer.Argument(help="The name of a built-in or adopted rulebook, or a file.")],
    first_day: Annotated[str, typer.Option("--from", help="The first trading day that it judges.")],
    reason: Annotated[str, typer.Option(help="Why. It is published.")] = "",
    plan: Plan = UNSEEN,
    yes: Yes = False,
) -> None:
    """Adopt a rulebook from a day, and tell every party (ECO). It shows what would change first."""
    request = pb.AdoptRulebookRequest(
        request_id=new_id(),
        first_day=first_day,
        reason=reason if plan.preview else required("--reason", reason),
        preview_token=plan.as_previewed,
        **runs.rulebook_named(rulebook),
    )
    with runs.naming_the_file(rulebook):
        if plan.preview or not plan.as_previewed:
            request.preview_token = (preview := _preview(call, request)).preview_token
            if plan.preview:
                return call.show_plan(preview, partial(in_words, preview))
            if not call.json:
                in_words(preview)
                terminal.say()
                if terminal.is_attended() and not yes and not typer.confirm("Adopt it?", err=True):
                    raise Failure("Nothing was adopted.")
        adoption = call.client.rulebooks.AdoptRulebook(request, timeout=LONG_DEADLINE_S).adoption
    call.show(adoption, ["rulebook_toml"])


@command(app, "compare")
def compare_rulebooks(
    call: Call,
    before: Annotated[str, typer.Argument(help="The name of a built-in or adopted rulebook, or a file.")],
    after: Annotated[str, typer.Argument(help="The other.")],
    first_day: FirstDay = "",
    last_day: LastDay = "",
) -> None:
    """Assess the same data under two rulebooks, and list the intervals and pesos that differ (ECO)."""
    one = runs.create_run(call.client, before, first_day=first_day, last_day=last_day)
    other = runs.create_run(call.client, after, first_day=one.first_day, last_day=one.last_day, revision=one.revision)
    compare(call, *(runs.await_run(call.client, run).run_id for run in (one, other)))
