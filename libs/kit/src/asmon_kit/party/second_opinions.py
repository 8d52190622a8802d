"""The files that a second opinion can be given on, and its answer as a table and as the data of its plots."""

from typing import Any

from asmon.compliance.v1 import cycle_pb2
from asmon.compliance.v1 import evidence_pb2 as pb
from asmon_kit.calling.client import all_pages
from asmon_kit.data.spreadsheet import to_csv
from asmon_kit.market.time import iso
from asmon_kit.messages.wire import Key, millis, shown_name
from asmon_kit.party.client import Client

TABLE_NAME = "second-opinion.csv"
_FIGURES = "accuracy_pct", "response_time_s", "agc_compliance_pct"
_SIDE = "VERDICT", "CLAUSES", *map(str.upper, _FIGURES), "WITHHELD_PHP", "REASON"
COLUMNS = (
    *("RESOURCE_NAME", "TIME_INTERVAL", "RESERVE_TYPE"),
    *(f"{whose}_{name}" for whose in ("OFFICIAL", "RECORDED") for name in _SIDE),
)


def on_record(client: Client, billing_period: str, resource: str, case_id: str) -> list[pb.Recording.Attached]:
    """Return what has been attached to the answers on a resource's flags, and to a case if one is named."""
    answers = all_pages(client.cycle.ListAnswers, cycle_pb2.ListAnswersRequest(billing_period=billing_period))
    holders = [(each.answer_id, each) for each in answers if any(key.resource_name == resource for key in each.keys)]
    if case_id:
        case = client.cases.GetCase(cycle_pb2.GetCaseRequest(case_id=case_id, without_intervals=True)).case
        entries = all_pages(client.cases.ListCaseEntries, cycle_pb2.ListCaseEntriesRequest(case_id=case_id))
        holders += [(case_id, each) for each in (case, *entries)]
    owners = {(file.sha256, file.file_name): owner_id for owner_id, each in holders for file in each.attachments}
    return [
        pb.Recording.Attached(owner_id=owner_id, sha256=sha256, file_name=name)
        for (sha256, name), owner_id in owners.items()
        if name != TABLE_NAME
    ]


def _cells(side: Any) -> list[str]:
    outcome = shown_name(side.DESCRIPTOR.fields_by_name["outcome"].enum_type, side.outcome)
    figures = (f"{getattr(side, name):.2f}" if side.HasField(name) else "" for name in _FIGURES)
    return [outcome, " ".join(side.clauses), *figures, side.withheld_php, side.reason]


def rows_of(opinion: pb.SecondOpinion) -> list[list[str]]:
    rows = []
    for each in opinion.intervals:
        resource, reserve_type, end_ms = Key.of(each.key)
        rows.append([resource, iso(end_ms), reserve_type, *_cells(each.official), *_cells(each.recorded)])
    return rows


def as_csv(opinion: pb.SecondOpinion) -> bytes:
    return to_csv(COLUMNS, rows_of(opinion))


def plots_of(opinion: pb.SecondOpinion) -> list[dict[str, Any]]:
    """Return what `comparisonOf` in plots.js draws."""
    return [
        {
            "start": millis(plot.start_time),
            "official": list(zip(plot.official.time_unix_ms, plot.official.values, strict=True)),
            "recorded": list(zip(plot.recorded.time_unix_ms, plot.recorded.values, strict=True)),
        }
        for plot in opinion.plots
    ]
