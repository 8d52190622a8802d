"""A period's findings in groups of one cause, and the ECO's queue of those that await its word."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from flask import Blueprint, redirect, request
from flask.typing import ResponseReturnValue

from asmon.compliance.v1 import overview_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page, php
from asmon_console._visits.visit import every, me, services
from asmon_kit.market.money import parse_php
from asmon_kit.messages.texts import counted

pages = Blueprint("findings", __name__, url_prefix="/periods/<period>")
Groups = Sequence[pb.FindingGroup]


def groups_of(period: str, with_ranges: bool = False, **filters: Any) -> Groups:
    asked = pb.ListFindingGroupsRequest(billing_period=period, without_ranges=not with_ranges, **filters)
    return every(services().overview.ListFindingGroups, asked)


def _evidence(group: pb.FindingGroup) -> str:
    """A provider cannot open the intervals that are no longer its own. They have no amount, and are in no breach."""
    is_lost = not group.amount_php and words.code(group, "standing") in ("CLEARED", "LIFTED", "REPAID", "VOID")
    return "" if is_lost and me().is_provider else links.group(group)


def _what(with_provider: bool) -> list[Column]:
    return [
        Column("Resource", "resource_name", link=_evidence),
        *[Column("Provider", "provider")] * with_provider,
        Column("Reserve", words.labelled("reserve_type")),
        Column("When", words.days),
        Column("Intervals", "interval_count", "count"),
        php("Amount", "amount_php"),
    ]


def groups_table(groups: Groups, title: str, with_provider: bool = False, extra: Sequence[Column] = ()) -> Table:
    columns = [
        *_what(with_provider),
        Column("Cause", "cause", "words"),
        Column("Standing", words.labelled("standing"), "badge"),
        *extra,
    ]
    note = "The costliest come first. Open one to see its evidence and its calculation."
    return Table("findings", title, groups, columns, "No interval is in breach or under review.", note)


@pages.get("/findings")
def index(period: str) -> ResponseReturnValue:
    groups = groups_of(period)
    chosen = {name: request.args.get(name, "") for name in ("provider", "standing")}
    matching = [
        group
        for group in groups
        if chosen["provider"] in ("", group.provider) and chosen["standing"] in ("", words.label(group, "standing"))
    ]
    choices = {
        "provider": [] if me().is_provider else sorted({group.provider for group in groups}),
        "standing": sorted({words.label(group, "standing") for group in groups}),
    }
    answered = Column("Answer", lambda group: "Answered" * group.answered, "badge")
    table = groups_table(matching, "Breaches and reviews", not me().is_provider, [answered])
    return page("findings.html", period=period, table=table, choices=choices, chosen=chosen)


def _by_cause(groups: Groups) -> list[tuple[str, str, Groups]]:
    """Return each cause with its pesos and its groups, the costliest cause first."""
    alike: dict[str, list[pb.FindingGroup]] = defaultdict(list)
    for group in groups:
        alike[f"{words.question(group)} · {group.cause}"].append(group)
    causes = [(cause, words.added(group.amount_php for group in own), own) for cause, own in alike.items()]
    return sorted(causes, key=lambda cause: -parse_php(cause[1] or "0"))


@pages.get("/queue")
def queue(period: str) -> ResponseReturnValue:
    groups = groups_of(period, with_a_question=True)
    tables = [
        Table(
            f"cause-{place}",
            cause,
            own,
            [*_what(with_provider=True), Column("For example", "reason", "words")],
            note=f"{words.pesos(total)} in {counted(sum(group.interval_count for group in own), 'interval')}",
            rows_a_page=15,
        )
        for place, (cause, total, own) in enumerate(_by_cause(groups), 1)
    ]
    asked = pb.ListFindingGroupsRequest(billing_period=period, page_size=1, without_ranges=True)
    return page(
        "queue.html",
        period=period,
        tables=tables,
        whole=groups_table(groups, "", True, [Column("Awaits", words.question), Column("For example", "reason")]),
        total=words.added(group.amount_php for group in groups),
        interval_count=sum(group.interval_count for group in groups),
        remarks=services().overview.ListFindingGroups(asked).remarks,
    )


@pages.get("/queue/next")
def next_in_queue(period: str) -> ResponseReturnValue:
    """Return the item after the one at an address. With none named, what is left of a resource's, or else the first."""
    ordered = [group for *_, own in _by_cause(groups_of(period, with_a_question=True)) for group in own]
    addresses = [links.group(group) for group in ordered]
    if (after := request.args.get("after")) in addresses:
        addresses = addresses[addresses.index(after) + 1 :]
    elif own := [group for group in ordered if group.resource_name == request.args.get("resource")]:
        addresses = [links.group(own[0])]
    return redirect(addresses[0] if addresses else links.to("findings.queue", period=period))
