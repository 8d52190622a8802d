"""The columns of a wide file as releases gave them. `shapes` and `channels` do the work."""

from dataclasses import dataclass

from asmon_ingest._datasets.layouts import Layout
from asmon_ingest._datasets.limits import Limits
from asmon_ingest._datasets.problems import Problems
from asmon_ingest._reading.columns.channels import channels_of
from asmon_ingest._reading.columns.options import ReadOptions
from asmon_ingest._reading.columns.tables import Table
from asmon_ingest._reading.columns.tags import Tags
from asmon_ingest._reading.formats.sheets import Row


@dataclass(frozen=True)
class WideColumn:
    layout: Layout
    name: str
    header: str
    place: str
    quality_place: str | None


def time_place(row: Row) -> str | None:
    places = Table(row, row.cells, row.line).time_places
    return places[0] if len(places) == 1 else None


def wide_columns(header: Row, tags: Tags, stated_dataset: str, problems: Problems) -> list[WideColumn]:

    table, options = Table(header, header.cells, header.line), ReadOptions(wide_dataset=stated_dataset)
    return [
        WideColumn(each.layouts[0], each.name, each.header, each.place, next((q.place for q in each.qualities), None))
        for each in channels_of(table, [], tags, options, problems, Limits())
    ]
