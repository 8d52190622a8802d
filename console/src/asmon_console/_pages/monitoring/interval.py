"""One interval: its evidence beside what each party has said, and may say, of it or of its group."""

from typing import Any

from flask import Blueprint, Response, redirect, request
from flask.typing import ResponseReturnValue

from asmon.compliance.v1 import assessment_pb2, overview_pb2, verdicts_pb2
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_console._display import links, picks, words
from asmon_console._display.tables import Column, Table, page, php
from asmon_console._visits import forms, offers
from asmon_console._visits.visit import services, unless_away
from asmon_kit.market.time import INTERVAL_MS, interval_end, parse_time
from asmon_kit.messages.texts import counted
from asmon_kit.messages.wire import Key, Names, millis
from asmon_kit.party.plot_data import plot_data

pages = Blueprint("interval", __name__, url_prefix="/periods/<period>")

_PLACE = "/intervals/<name:resource>/<reserve>/<end>"
_OUTCOME: "Names[verdicts_pb2.Outcome.ValueType]" = Names(verdicts_pb2.Outcome)


def key_at(resource: str, reserve: str, end: str) -> Key:
    return Key.of(Key(resource, reserve, parse_time(end)).message())


def _neighbours(key: Key, known: overview_pb2.GetIntervalResponse) -> dict[str, Any]:
    """Return the links to the intervals before and after it: within its group, or else in time."""
    around, place = [millis(known.previous_interval_end_time), millis(known.next_interval_end_time)], 0
    if known.HasField("group"):
        ends_ms = [0, *picks.ends_in(known.group), 0]
        place = ends_ms.index(key.interval_end_time)
        around = [ends_ms[place - 1], ends_ms[place + 1]]
    previous, following = (links.interval(key._replace(interval_end_time=each)) if each else "" for each in around)
    return {"previous": previous, "next": following, "place": place}


def _ranges(group: overview_pb2.FindingGroup) -> Table:
    columns = [
        Column("Intervals ending", words.ends, link=lambda span: links.group(group, span.first_interval_end_time)),
        Column(
            "Intervals",
            lambda span: (
                (millis(span.last_interval_end_time) - millis(span.first_interval_end_time)) // INTERVAL_MS + 1
            ),
            "count",
        ),
        php("Amount", "amount_php"),
    ]
    return Table("ranges", "This group", group.ranges, columns, note=group.cause, rows_a_page=12)


@pages.get(_PLACE)
def show(period: str, resource: str, reserve: str, end: str) -> ResponseReturnValue:
    key = key_at(resource, reserve, end)
    known = services().overview.GetInterval(overview_pb2.GetIntervalRequest(billing_period=period, key=key.message()))
    asked = assessment_pb2.ExplainVerdictsRequest(run_id=known.run_id, keys=[key.message()], whole_hour=True)
    (explanation,) = (answer.explanation for answer in services().assessment.ExplainVerdicts(asked))
    group, traces = known.group if known.HasField("group") else None, dict[str, int]()
    plot, verdict = plot_data(explanation, traces), explanation.verdict
    actions, feedback_run_id = offers.named(known.actions), ""
    if "GIVE_FEEDBACK" in actions:
        with unless_away():
            cycle = services().cycle.GetCycle(pb.GetCycleRequest(billing_period=period)).cycle
            feedback_run_id = cycle.run_id if cycle.round else cycle.furnished_run_id
    return page(
        "interval.html",
        period=period,
        key=key,
        known=known,
        actions=actions,
        group_actions=offers.named(known.group_actions),
        group=group,
        verdict=verdict,
        outcome=words.code(verdict.decision if verdict.HasField("decision") else verdict, "outcome"),
        explanation=explanation,
        plot={
            "plot": plot,
            "traces": list(traces),
            "interval": [key.interval_end_time - INTERVAL_MS, key.interval_end_time],
        },
        around=_neighbours(key, known),
        ranges=_ranges(group) if group else None,
        this_one=picks.of_key(key),
        whole_group=picks.of_group(group) if group else "",
        feedback_run_id=feedback_run_id,
    )


@pages.get("/intervals")
def look_up(period: str) -> ResponseReturnValue:
    end_ms = interval_end(parse_time(request.args.get("time", "")) - 1)
    return redirect(links.interval(Key(request.args["resource"], request.args["reserve"], end_ms)))


def _asked(period: str) -> dict[str, Any]:
    seen = {"selection": picks.picked(), "seen_token": forms.text("seen_token")}
    return {"request_id": forms.request_id(), "billing_period": period, **seen}


@pages.post(f"{_PLACE}/decide")
def decide(period: str, resource: str, reserve: str, end: str) -> Response:
    outcome = forms.text("outcome").upper()
    answer = services().cycle.DecideReviews(
        pb.DecideReviewsRequest(
            **_asked(period),
            outcome=_OUTCOME.number(outcome),
            clauses=forms.clauses() if outcome == "BREACH" else (),
            reason=forms.text("reason"),
            seen_run_id=forms.text("run_id"),
            seen_decision_number=None if forms.text("seen_token") else request.form.get("decision_number", 0, int),
            holds_for_the_certification={"hold": True, "end": False}.get(forms.text("lasting")),
        )
    )
    said = f"{counted(answer.decided_count, 'interval')} of {resource} decided as {outcome.lower()}."
    said += " Money moves once you consolidate again." * answer.needs_consolidation
    return forms.done(said, links.to("findings.next_in_queue", period=period, resource=resource))


@pages.post(f"{_PLACE}/answer")
def answer(period: str, resource: str, reserve: str, end: str) -> Response:
    asked = pb.AnswerFlagRequest(**_asked(period), text=forms.text("text"), attachments=forms.attachments())
    given = services().cycle.AnswerFlag(asked).answer
    said = f"Your answer {given.answer_id}, on {counted(len(given.keys), 'interval')}, is before the ECO."
    return forms.done(said, links.interval(key_at(resource, reserve, end)))


@pages.post(f"{_PLACE}/feedback")
def feedback(period: str, resource: str, reserve: str, end: str) -> Response:
    confirms = forms.text("view") == "confirm"
    asked = pb.SubmitFeedbackRequest(
        **_asked(period),
        confirms=confirms,
        comment=forms.text("comment"),
        seen_run_id=forms.text("run_id"),
        attachments=forms.attachments(),
    )
    services().cycle.SubmitFeedback(asked)
    said = f"You have {'confirmed' if confirms else 'disputed'} {counted(len(asked.selection.keys), 'interval')}."
    return forms.done(said, links.interval(key_at(resource, reserve, end)))


@pages.post(f"{_PLACE}/report")
def report(period: str, resource: str, reserve: str, end: str) -> Response:
    services().cycle.ReportBreach(
        pb.ReportBreachRequest(**_asked(period), clauses=forms.clauses(), reason=forms.text("reason"))
    )
    return forms.done("Your report is before the ECO.", links.interval(key_at(resource, reserve, end)))


@pages.get("/answers/<name:answer_id>/<sha256>")
def attachment(period: str, answer_id: str, sha256: str) -> Response:
    asked = pb.GetAnswerAttachmentRequest(answer_id=answer_id, sha256=sha256, file_name=forms.file_name_asked_for())
    return forms.download_attachment(lambda: services().cycle.GetAnswerAttachment(asked).attachment)
