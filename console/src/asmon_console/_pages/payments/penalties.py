"""Penalties, and the ECO's two steps on them: supplying the schedule, and looking at one again. Each is previewed."""

import base64
import tempfile
from collections.abc import Sequence
from pathlib import Path

from flask import Blueprint, Response, request
from flask.typing import ResponseReturnValue
from google.protobuf.message import DecodeError

from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page, php
from asmon_console._visits import forms
from asmon_console._visits.visit import services
from asmon_kit.party.client import Failure
from asmon_kit.party.penalty_schedule import read_penalty_schedule

pages = Blueprint("penalties", __name__)


def penalties_table(title: str, penalties: Sequence[pb.Penalty], empty: str = "None.") -> Table:
    columns = [
        Column("Case", "case_id", link=lambda each: links.case(each.case_id)),
        Column("Provider", "provider"),
        Column("Breaches", "breach_count", "count"),
        php("Penalty", lambda each: each.penalty_php or None),
        Column(
            "Basis",
            lambda each: (
                each.waiting_reason
                or f"{each.basis}{', under an illustrative schedule' * each.illustrative}. {each.review_reason}"
            ),
            "words",
        ),
    ]
    return Table("penalties", title, penalties, columns, empty)


def tiers_table(name: str, schedule: pb.PenaltySchedule) -> Table:
    tiers = [
        Column("From this many breaches", "min_breach_count", "count"),
        Column(
            "After breaches in so many of the 12 periods before", lambda tier: tier.min_earlier_periods or None, "count"
        ),
        Column("Reprimand", lambda tier: "Yes" * tier.reprimand),
        php("Fixed sum", lambda tier: tier.fixed_php or None),
        Column("Times the amount withheld", "withheld_multiple"),
    ]
    serves = (
        f"It serves {f'the periods that begin from {day}' if (day := schedule.effective_from) else 'every period'}."
    )
    return Table(
        name, schedule.name + ", which is illustrative" * schedule.illustrative, schedule.tiers, tiers, note=serves
    )


def preview_of(case_id: str, view: str) -> pb.PreviewPenaltiesResponse:
    step = pb.SupersedePenaltyRequest(case_id=case_id, uphold=view == "uphold")
    return services().settlement.PreviewPenalties(pb.PreviewPenaltiesRequest(supersede=step))


@pages.get("/cases/<case_id>/penalty/preview")
def reviewing(case_id: str) -> ResponseReturnValue:
    preview = preview_of(case_id, view := request.args.get("view", ""))
    button = "Let the penalty stand" if view == "uphold" else "Issue the penalty anew"
    return page(
        "penalties.html",
        period=preview.penalties[0].billing_period,
        title=f"{button}, in {case_id}",
        tables=[penalties_table("Stands" if view == "uphold" else "To be issued and served", preview.penalties)],
        step={
            "button": button,
            "back": links.case(case_id),
            "token": preview.preview_token,
            "reason": True,
            "view": view,
        },
    )


@pages.post("/cases/<case_id>/penalty")
def review(case_id: str) -> Response:
    asked = pb.SupersedePenaltyRequest(
        request_id=forms.request_id(),
        case_id=case_id,
        reason=forms.text("reason"),
        uphold=forms.text("view") == "uphold",
        preview_token=forms.text("preview_token"),
    )
    penalty = services().settlement.SupersedePenalty(asked).penalty
    said = f"The penalty is {'still' if asked.uphold else 'now'} {words.pesos(penalty.penalty_php)}."
    return forms.done(said, links.case(case_id))


def _dropped_schedule() -> pb.PenaltySchedule:
    if len(files := forms.attachments()) != 1:
        raise Failure("Choose the schedule's file.")
    with tempfile.TemporaryDirectory(prefix="asmon-") as folder:
        (path := Path(folder, "schedule")).write_bytes(files[0]["content"])
        try:
            return read_penalty_schedule(path)
        except Failure as error:
            raise Failure(str(error).replace(str(path), f"In {files[0]['file_name']}")) from None


def _carried_schedule(text: str) -> pb.PenaltySchedule:
    """The console stores nothing, so a schedule travels in the address of its preview."""
    try:
        return pb.PenaltySchedule.FromString(base64.urlsafe_b64decode(text))
    except (ValueError, DecodeError):
        raise Failure("That schedule cannot be read. Choose its file again.") from None


def _preview_under(schedule: pb.PenaltySchedule) -> pb.PreviewPenaltiesResponse:
    step = pb.SetPenaltyScheduleRequest(schedule=schedule)
    return services().settlement.PreviewPenalties(pb.PreviewPenaltiesRequest(set_schedule=step))


@pages.post("/periods/<period>/penalty-schedule/preview")
def read_schedule(period: str) -> Response:
    _preview_under(schedule := _dropped_schedule())
    carried = base64.urlsafe_b64encode(schedule.SerializeToString()).decode()
    return forms.done("", links.to("penalties.setting_schedule", period=period, schedule=carried))


@pages.get("/periods/<period>/penalty-schedule/preview")
def setting_schedule(period: str) -> ResponseReturnValue:
    schedule = _carried_schedule(carried := request.args.get("schedule", ""))
    preview, back = _preview_under(schedule), links.to("money.show", period=period)
    return page(
        "penalties.html",
        period=period,
        title="Supply the penalty schedule",
        tables=[
            tiers_table("tiers", schedule),
            penalties_table("To be issued and served at once", preview.penalties, "No penalty waits for a schedule."),
        ],
        step={"button": "Store the schedule", "back": back, "token": preview.preview_token, "schedule": carried},
    )


@pages.post("/periods/<period>/penalty-schedule")
def set_schedule(period: str) -> Response:
    schedule = _carried_schedule(carried) if (carried := forms.text("schedule")) else _dropped_schedule()
    asked = pb.SetPenaltyScheduleRequest(
        request_id=forms.request_id(),
        schedule=schedule,
        reason=forms.text("reason"),
        preview_token=forms.text("preview_token"),
    )
    released = services().settlement.SetPenaltySchedule(asked).released_count
    said = f"The schedule is stored and published. Penalties that waited for it, and are now issued: {released:,}."
    return forms.done(said, links.to("money.show", period=period))
