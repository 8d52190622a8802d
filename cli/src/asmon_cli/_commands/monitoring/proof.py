"""asmon evidence"""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from asmon.compliance.v1 import cycle_pb2
from asmon.compliance.v1 import evidence_pb2 as pb
from asmon.ingest.v1 import batches_pb2, ingest_pb2
from asmon_cli._commands.base import Call, Interval, OutFolder, Resource, command, group
from asmon_cli._commands.monitoring.assessment import run_id
from asmon_cli._output import terminal
from asmon_cli._report.second_opinion import write_second_opinion
from asmon_cli._transfers import attachments, evidence
from asmon_kit.calling.client import LONG_DEADLINE_S
from asmon_kit.errors import bad_field
from asmon_kit.market.time import parse_time
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.messages.texts import listed
from asmon_kit.messages.wire import Key, Names
from asmon_kit.party import second_opinions
from asmon_kit.party.client import Failure, new_id

app = group("Prove a verdict, or disprove it: bundles, workbooks and second opinions.")

_READING = "Reading the recording"
AnyRun = Annotated[
    str,
    typer.Option(help="Another run than the one that it rests on, such as run-1, or a billing period for its latest."),
]


@command(app, "bundle")
def bundle(
    call: Call,
    subject: Annotated[str, typer.Argument(help="A case, a flag's number, a resource, or a whole billing period.")],
    out: OutFolder,
    day: Annotated[str, typer.Argument(help="For a resource: the trading day, such as 2024-09-10.")] = "",
    provider: Annotated[str, typer.Option(help="For a billing period: whose verdicts (ECO).")] = "",
    run: AnyRun = "",
) -> None:
    """Download one zip with all that some verdicts rest on, for `asmon verify`. That is no receipt of its documents."""
    asked: dict[str, Any]
    if day:
        asked = {"plant_day": {"resource_name": subject, "trading_day": day}}
    elif (kind := subject.upper().partition("-")[0]) in ("CASE", "FLAG"):
        asked = {f"{kind.lower()}_id": subject.upper()}
    elif kind.isdigit():
        asked, run = {"provider": provider}, run or subject
    else:
        raise bad_field("DAY", f"is required, as {subject} is no case, flag or billing period")
    with terminal.progress("Gathering the evidence"):
        path = evidence.download_bundle(call.client, out, run_id=run and run_id(call, run), **asked)
    call.wrote(path)


@command(app, "workbook")
def workbook(
    call: Call,
    resource: Resource,
    reserve: Annotated[str, typer.Argument(help="regulating, contingency or dispatchable.")],
    interval: Interval,
    out: OutFolder,
    run: AnyRun = "",
) -> None:
    """Download a workbook that works out one verdict from its hour's samples, in live formulas."""
    key = Key(resource, reserve, parse_time(interval, "interval")).message()
    asked = pb.ExportWorkbookRequest(run_id=run and run_id(call, run), key=key)
    call.wrote(evidence.download(call.client.evidence.ExportWorkbook(asked), out)[0])


def _named(on_record: Sequence[pb.Recording.Attached], name: str) -> pb.Recording.Attached:
    found = {each.sha256: each for each in on_record if name in (each.file_name, each.sha256)}
    if len(found) > 1:
        raise Failure(f"Several attachments are named {name}. Give the SHA-256 of one: {listed(list(found))}.")
    if not found:
        names = sorted({each.file_name for each in on_record})
        raise Failure(f"There is no attachment {name!r}." + f" There are {listed(names)}." * bool(names))
    return found.popitem()[1]


@command(app, "second-opinion")
def second_opinion(
    call: Call,
    about: Annotated[str, typer.Argument(help="A billing period or a case.")],
    resource: Resource,
    files: Annotated[
        list[Path] | None, typer.Argument(help="The plant's own recording. Its folder's profile goes with it.")
    ] = None,
    attachment: Annotated[
        list[str] | None,
        typer.Option(help="A file that is on record in that case or period, by its name. May be repeated."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for its table, and a page with both outputs on one plot.")
    ] = None,
    enter: Annotated[
        bool, typer.Option("--enter", help="Enter it in the case, so that a ruling can cite it (ECO).")
    ] = False,
    profile: Annotated[
        Path | None, typer.Option(help="A source profile, in the place of the folder's.", rich_help_panel=_READING)
    ] = None,
    tag: Annotated[
        str, typer.Option(help="The tag, column or name that holds the plant's output.", rich_help_panel=_READING)
    ] = "",
    time_zone: Annotated[
        str, typer.Option(help="Of times with no offset, such as UTC.", rich_help_panel=_READING)
    ] = "",
    scale: Annotated[
        float, typer.Option(help="Such as 0.001 for kW.", show_default=False, rich_help_panel=_READING)
    ] = 0,
    clock_offset_s: Annotated[float, typer.Option(help="Added to every time.", rich_help_panel=_READING)] = 0,
    date_order: Annotated[str, typer.Option(help="month-first or day-first.", rich_help_panel=_READING)] = "",
    decimal_mark: Annotated[str, typer.Option(help="point or comma.", rich_help_panel=_READING)] = "",
    good_quality: Annotated[
        list[str] | None,
        typer.Option(help="The source's own code for good quality. May be repeated.", rich_help_panel=_READING),
    ] = None,
) -> None:
    """Judge a plant on its own recording, beside the verdicts on the SO's data. It moves no money."""
    case_id = about.upper() if about.upper().startswith("CASE-") else ""
    if case_id:
        asked = cycle_pb2.GetCaseRequest(case_id=case_id, without_intervals=True)
        about = call.client.cases.GetCase(asked).case.billing_period
    elif enter:
        raise bad_field("--enter", "needs a case")
    on_record = second_opinions.on_record(call.client, about, canonical_name(resource), case_id) if attachment else []
    recording = pb.Recording(
        resource_name=resource,
        files=attachments.of_a_recording(files or [], profile),
        attached=[_named(on_record, name) for name in attachment or ()],
        options=batches_pb2.RecordingOptions(
            tag=tag,
            time_zone=time_zone,
            scale=scale,
            clock_offset_s=clock_offset_s,
            date_order=Names(ingest_pb2.ReadOptions.DateOrder).number(date_order),
            decimal_mark=Names(ingest_pb2.ReadOptions.DecimalMark).number(decimal_mark),
            good_quality_codes=good_quality,
        ),
    )
    request = pb.GetSecondOpinionRequest(run_id=run_id(call, about), recording=recording)
    opinion = call.client.evidence.GetSecondOpinion(request, timeout=LONG_DEADLINE_S).second_opinion
    _show(call, opinion)
    for path in write_second_opinion(opinion, out) if out else ():
        terminal.tell(f"Wrote {path}")
    if enter:
        entering = pb.EnterSecondOpinionRequest(request_id=new_id(), case_id=case_id, recording=recording)
        number = call.client.evidence.EnterSecondOpinion(entering, timeout=LONG_DEADLINE_S).entry.number
        terminal.tell(f"It is entry {number} of {case_id}. A ruling cites it with --cite {number}.")


def _show(call: Call, opinion: pb.SecondOpinion) -> None:
    if call.json:
        return call.show(opinion)
    sides = (f"{side}.{name}" for side in ("official", "recorded") for name in ("outcome", "clauses", "withheld_php"))
    on_each_side = ["on the SO's data", "clauses", "withheld", "on the recording", "clauses", "withheld"]
    if cells := _cells(opinion, ["key.interval_end_time", "key.reserve_type", *sides]):
        terminal.table(["interval ending", "reserve", *on_each_side], cells)
    terminal.say("\n".join(["", opinion.summary, opinion.alignment.summary]).rstrip())
    for warning in opinion.warnings:
        terminal.tell(f"warning: {warning}")


def _cells(opinion: pb.SecondOpinion, paths: Sequence[str]) -> list[list[str]]:
    return [[terminal.field_text(each, path) for path in paths] for each in opinion.intervals]
