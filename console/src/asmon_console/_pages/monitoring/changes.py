"""A period's runs, and what a correction or another rulebook changed between two of them."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from flask import Blueprint, Response, request
from flask.typing import ResponseReturnValue

from asmon.compliance.v1 import assessment_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page, php
from asmon_console._pages.monitoring.period import cycle_of
from asmon_console._visits import forms
from asmon_console._visits.visit import every, me, services
from asmon_kit.market.money import parse_php
from asmon_kit.market.money import php as as_php
from asmon_kit.market.time import BillingPeriod
from asmon_kit.party.client import Failure

pages = Blueprint("changes", __name__, url_prefix="/periods/<period>")

_CHANGES_LISTED = 50_000


def _purpose(run: pb.Run) -> str:
    return "The cycle's" if run.billing_period else "What-if"


@pages.get("/changes")
def index(period: str) -> ResponseReturnValue:
    runs = every(services().assessment.ListRuns, pb.ListRunsRequest(billing_period=str(BillingPeriod.parse(period))))
    columns = [
        Column("Run", "run_id", link=lambda run: links.to("changes.run", period=period, run_id=run.run_id)),
        Column("Started", lambda run: words.moment(run.create_time)),
        Column("Purpose", _purpose),
        Column("Through", "last_day"),
        Column("Data revision", "revision", "count"),
        Column("Rulebook", lambda run: ", ".join(run.rulebooks), "words"),
        Column("State", words.labelled("state"), "badge"),
    ]
    return page(
        "changes.html",
        period=period,
        is_consolidated=bool(cycle_of(period).round),
        table=Table("runs", "Runs", runs, columns, "The period has not been assessed."),
        finished=[(run, _purpose(run)) for run in runs if run.state == run.STATE_SUCCEEDED],
        rulebooks=every(services().assessment.ListRulebooks, pb.ListRulebooksRequest()) if me().role == "ECO" else [],
    )


@pages.post("/what-if")
def what_if(period: str) -> Response:
    """Start a what-if on the days and the data of an earlier run, so that only the rulebook differs."""
    base = services().assessment.GetRun(pb.GetRunRequest(run_id=forms.text("run_id"))).run
    asked = pb.CreateRunRequest(
        request_id=forms.request_id(),
        first_day=base.first_day,
        last_day=base.last_day,
        revision=base.revision,
        rulebook=forms.text("rulebook"),
    )
    for file in forms.attachments():
        try:
            asked.rulebook_toml = file["content"].decode("utf-8-sig") or " "
        except UnicodeError:
            raise Failure(f"The file {file['file_name']} is not text in UTF-8.") from None
    started = services().assessment.CreateRun(asked).run
    return forms.done("", links.to("changes.run", period=period, run_id=started.run_id, against=base.run_id))


@pages.get("/runs/<run_id>")
def run(period: str, run_id: str) -> ResponseReturnValue:
    found = services().assessment.GetRun(pb.GetRunRequest(run_id=run_id)).run
    return page("run.html", period=period, run=found, against=request.args.get("against", ""))


@dataclass
class _Sum:
    """The sum of one side of some changes, in centavos. It is None once a price is missing."""

    breach_count: int = 0
    gross: int | None = 0
    withheld: int | None = 0

    def add(self, side: pb.VerdictChange.Side) -> None:
        if side.outcome:
            self.breach_count += words.code(side, "outcome") == "BREACH"
            self.gross, self.withheld = _plus(self.gross, side.amount_php), _plus(self.withheld, side.withheld_php)


def _plus(centavos: int | None, amount_php: str) -> int | None:
    return centavos + parse_php(amount_php) if centavos is not None and amount_php else None


@dataclass
class Difference:
    interval_count: int = 0
    before: _Sum = field(default_factory=_Sum)
    after: _Sum = field(default_factory=_Sum)
    revisions: set[int] = field(default_factory=set)

    def add(self, change: pb.VerdictChange) -> None:
        self.interval_count += 1
        self.before.add(change.before)
        self.after.add(change.after)
        self.revisions.update(change.cause_revisions)

    @property
    def breach_change(self) -> int:
        return self.after.breach_count - self.before.breach_count

    def change_php(self, name: str) -> str:
        before, after = getattr(self.before, name), getattr(self.after, name)
        return "" if None in (before, after) else as_php(after - before)


def _revisions(numbers: Iterable[int]) -> str:
    return " ".join(map(str, sorted(numbers)))


def _side(side: pb.VerdictChange.Side) -> str:
    return f"{words.label(side, 'outcome')} {' '.join(side.clauses)}".strip() or "No verdict"


@pages.get("/compare")
def compare(period: str) -> ResponseReturnValue:
    asked = pb.CompareRunsRequest(
        before_run_id=request.args.get("before", ""), after_run_id=request.args.get("after", "")
    )
    if not (asked.before_run_id or asked.after_run_id):
        asked.billing_period = period
    total, by_plant, listed = Difference(), defaultdict[tuple[str, str], Difference](Difference), []
    for change in (change for answer in services().assessment.CompareRuns(asked) for change in answer.changes):
        total.add(change)
        by_plant[change.key.resource_name, change.provider].add(change)
        listed += [change] if total.interval_count <= _CHANGES_LISTED else []
    plants = [
        Column("Resource", lambda row: row[0][0]),
        Column("Provider", lambda row: row[0][1]),
        Column("Intervals changed", lambda row: row[1].interval_count, "count"),
        Column("Change in breaches", lambda row: row[1].breach_change, "count"),
        php("Change in gross", lambda row: row[1].change_php("gross")),
        php("Change in withheld", lambda row: row[1].change_php("withheld")),
        Column("From data revisions", lambda row: _revisions(row[1].revisions), "words"),
    ]
    intervals = [
        Column("Resource", lambda each: each.key.resource_name),
        Column(
            "Interval ending",
            lambda each: words.ending(each.key.interval_end_time),
            link=lambda each: links.verdict(each.key) if each.after.outcome else "",
        ),
        Column("Before", lambda each: _side(each.before)),
        Column("After", lambda each: _side(each.after)),
        php("Gross before", lambda each: each.before.amount_php if each.before.outcome else None),
        php("Gross after", lambda each: each.after.amount_php if each.after.outcome else None),
        php("Withheld before", lambda each: each.before.withheld_php if each.before.outcome else None),
        php("Withheld after", lambda each: each.after.withheld_php if each.after.outcome else None),
    ]
    costliest = sorted(by_plant.items(), key=lambda row: -abs(parse_php(row[1].change_php("withheld") or "0")))
    cut = f"Only the first {_CHANGES_LISTED:,} are listed. The sums count all." * (
        total.interval_count > _CHANGES_LISTED
    )
    listed.sort(
        key=lambda each: -abs(parse_php(each.after.withheld_php or "0") - parse_php(each.before.withheld_php or "0"))
    )
    run_ids = () if asked.billing_period else (asked.before_run_id, asked.after_run_id)
    runs = [services().assessment.GetRun(pb.GetRunRequest(run_id=run_id)).run for run_id in run_ids]
    tables = [
        Table("plants", "By plant", costliest, plants, "No verdict and no amount differs."),
        Table("intervals", "By interval", listed, intervals, note=f"{cut} A link opens the period's latest run."),
    ]
    return page("compare.html", period=period, asked=asked, runs=runs, total=total, tables=tables)
