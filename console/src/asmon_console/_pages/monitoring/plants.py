"""Each plant's standing and pesos, its fingerprint over time, and how it met the grid's worst events."""

import time
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import grpc
from flask import Blueprint, abort, request
from flask.typing import ResponseReturnValue

from asmon.compliance.v1 import assessment_pb2, verdicts_pb2
from asmon.compliance.v1 import overview_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page, php
from asmon_console._pages.monitoring.findings import groups_of, groups_table
from asmon_console._visits.visit import every, me, services
from asmon_kit.market.time import BillingPeriod, day_of
from asmon_kit.market.vocabulary import RESERVE_TYPES
from asmon_kit.messages.wire import millis

pages = Blueprint("plants", __name__, url_prefix="/periods/<period>")

_MONTHS_SHOWN = 12
_PATIENCE_S = 0.2
_Fit = assessment_pb2.FitFingerprintsRequest


def plants_of(period: str) -> list[pb.PlantStanding]:
    return every(services().overview.ListPlantStandings, pb.ListPlantStandingsRequest(billing_period=period))


def standings_of(period: str, resource: str) -> list[pb.PlantStanding]:
    """Return a plant's standing with each of its owners. Another provider's plant has no page."""
    if not (own := [plant for plant in plants_of(period) if plant.resource_name == resource]):
        abort(404, f"There is no verdict for {resource} in {words.period_title(period)}.")
    return own


def plants_table(period: str, plants: Sequence[pb.PlantStanding], title: str) -> Table:
    columns = [
        Column("Resource", "resource_name", link=lambda plant: links.plant(period, plant.resource_name)),
        *[Column("Provider", "provider")] * (not me().is_provider),
        Column("Intervals", "interval_count", "count"),
        Column("In breach", "in_breach_count", "count"),
        Column("Undecided", "undecided_count", "count"),
        Column("No data", "no_data_count", "count"),
        php("Gross", "gross_php"),
        php("In breach", "in_breach_php"),
        php("Withheld", "withheld_php"),
        php("Repaid", "repaid_php"),
    ]
    note = "In breach is today's standing. Withheld and repaid are as of the latest statement."
    return Table("plants", title, plants, columns, "No reserve was scheduled.", note)


@pages.get("/plants")
def index(period: str) -> ResponseReturnValue:
    table = plants_table(period, plants_of(period), "Standing and pesos")
    total = (
        services().overview.ListPlantStandings(pb.ListPlantStandingsRequest(billing_period=period, page_size=1)).total
    )
    title = "Your plants" if me().is_provider else "Plants"
    return page("tables.html", title=title, period=period, total=total, tables=[table])


@pages.get("/plants/<name:resource>")
def show(period: str, resource: str) -> ResponseReturnValue:
    own, groups = standings_of(period, resource), groups_of(period, resource_name=resource)
    return page(
        "plant.html",
        period=period,
        days=BillingPeriod.parse(period),
        resource=resource,
        standings=own,
        reserve_types=sorted(
            RESERVE_TYPES, key=lambda kind: all(words.code(g, "reserve_type") != kind for g in groups)
        ),
        table=groups_table(groups, "Why its intervals failed"),
    )


class Fitted(NamedTuple):
    when: str
    short: str
    fingerprint: verdicts_pb2.Fingerprint

    @property
    def control(self) -> str:
        own = self.fingerprint
        if own.control == own.CONTROL_GCM:
            return f"Governor, {words.label(own, 'reserve_type').lower()}, certified droop {own.certified_droop_pct:g}%"
        return "AGC" if own.control else ""

    def figure(self, name: str, times: int = 1) -> float | None:
        return getattr(self.fingerprint, name) * times if self.fingerprint.HasField(name) else None  # type: ignore[arg-type]


def _fitted(resource: str, cycle: Any, by_day: bool) -> list[Fitted]:
    period = BillingPeriod.parse(cycle.billing_period)
    asked = _Fit(
        resource_name=resource,
        first_day=str(period.first_day),
        last_day=cycle.last_assessed_day or str(period.last_day),
        grouping=_Fit.GROUPING_DAY if by_day else _Fit.GROUPING_PERIOD,
        revision=cycle.revision,
    )
    try:
        found = [each for answer in services().assessment.FitFingerprints(asked) for each in answer.fingerprints]
    except grpc.RpcError as error:
        if error.code() != grpc.StatusCode.NOT_FOUND:
            raise
        return []
    if by_day:
        return [Fitted(str(day := day_of(millis(each.start_time))), str(day.day), each) for each in found]
    return [Fitted(period.title, period.title[:3], each) for each in found]


def _fingerprints_table(name: str, title: str, fitted: Sequence[Fitted]) -> Table:
    columns = [
        Column("When", "when"),
        Column("Following", "control", "words"),
        Column("Strength (%)", lambda each: each.figure("strength", 100), "figure", places=0),
        Column("Droop (%)", lambda each: each.figure("droop_pct"), "figure"),
        Column("Delay (s)", lambda each: each.figure("delay_s"), "figure"),
        Column("Explained (%)", lambda each: each.figure("explained", 100), "figure", places=0),
        Column("In words", lambda each: each.fingerprint.summary, "words"),
    ]
    return Table(name, title, fitted, columns, "There is nothing to fit.", rows_a_page=12)


def _newest_months(resource: str, cycles: Sequence[Any]) -> list[list[Fitted]]:
    """A period that is not stored takes seconds, so the page shows those that it has, and then asks for more."""
    at_least = len(cycles) if "csv" in request.args else request.args.get("periods", 1, int)
    until, months = time.monotonic() + _PATIENCE_S, list[list[Fitted]]()
    for cycle in cycles:
        if any(months) and len(months) >= at_least and time.monotonic() > until:
            break
        months.append(_fitted(resource, cycle, by_day=False))
    return months


@pages.get("/plants/<name:resource>/fingerprint")
def fingerprint(period: str, resource: str) -> ResponseReturnValue:
    cycles = every(services().overview.ListCycles, pb.ListCyclesRequest())
    recent = list(islice((each for each in cycles if each.billing_period <= period), _MONTHS_SHOWN))
    fitted = _newest_months(resource, recent)
    if not (months := [each for own in reversed(fitted) for each in own]):
        abort(404, f"There is no fingerprint of {resource} up to {words.period_title(period)}.")
    days = [each for each in _fitted(resource, recent[0], by_day=True) if each.control]
    tables = [
        _fingerprints_table("months", "Month by month", months),
        _fingerprints_table("days", f"Day by day in {words.period_title(recent[0].billing_period)}", days),
    ]
    more = f"?periods={len(fitted) + 1}" if len(fitted) < len(recent) else ""
    return page("fingerprint.html", period=period, resource=resource, tables=tables, more=more)


def _events(period: str) -> list[pb.GridEvent]:
    return every(services().overview.ListGridEvents, pb.ListGridEventsRequest(billing_period=period))


@pages.get("/events")
def events(period: str) -> ResponseReturnValue:
    def address(event: pb.GridEvent) -> str:
        return links.to(
            "plants.event", period=period, grid=words.code(event, "grid").lower(), time_ms=millis(event.extreme_time)
        )

    def weakest(event: pb.GridEvent) -> str:
        return "".join(f"{each.key.resource_name}, {each.accuracy_pct:.0f}%" for each in event.responses[:1])

    columns = [
        Column("When", lambda event: words.second(event.extreme_time), link=address),
        Column("Grid", words.labelled("grid")),
        Column("Frequency (Hz)", "extreme_hz", "figure", places=3),
        Column("Governors assessed", lambda event: len(event.responses), "count"),
        Column("Response expected (MW)", lambda event: sum(each.expected_mw for each in event.responses), "figure"),
        Column("Response given (MW)", lambda event: sum(each.actual_mw for each in event.responses), "figure"),
        Column("Weakest response", weakest),
    ]
    table = Table(
        "events",
        "The furthest from nominal",
        _events(period),
        columns,
        "No frequency is stored.",
        "Open one to see who responded.",
    )
    return page("tables.html", title="Frequency events", period=period, tables=[table])


@pages.get("/events/<grid>/<int:time_ms>")
def event(period: str, grid: str, time_ms: int) -> ResponseReturnValue:
    by_place = {(words.code(each, "grid").lower(), millis(each.extreme_time)): each for each in _events(period)}
    found = by_place.get((grid, time_ms)) or abort(404, "That is not among the period's worst events.")
    columns = [
        Column("Resource", lambda each: each.key.resource_name, link=lambda each: links.verdict(each.key)),
        Column("Provider", "provider"),
        Column("Reserve", lambda each: words.label(each.key, "reserve_type")),
        Column("Expected (MW)", "expected_mw", "figure", places=2),
        Column("Given (MW)", "actual_mw", "figure", places=2),
        Column("Accuracy (%)", "accuracy_pct", "figure"),
        Column("Response time (s)", "response_time_s", "figure"),
    ]
    note = "Only governors that owed a response, and whose telemetry covers it. AGC is judged by its set-points."
    title = f"{grid.title()} at {found.extreme_hz:.3f} Hz, {words.second(found.extreme_time)}"
    return page(
        "tables.html",
        title=title,
        period=period,
        tables=[Table("responses", "Who responded", found.responses, columns, note=note)],
    )
