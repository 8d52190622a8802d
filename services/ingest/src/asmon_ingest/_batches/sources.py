"""Who may submit what."""

import polars as pl

from asmon_ingest._datasets.layouts import LAYOUTS
from asmon_ingest._datasets.parts import Part
from asmon_ingest._revisions import submissions
from asmon_ingest._revisions.storage import Snapshot, rows_in
from asmon_kit.errors import Denied
from asmon_kit.market.time import days_between, stamp
from asmon_kit.market.vocabulary import SOURCE_OF, sources_of, spoken
from asmon_kit.security.identity import caller


def source_of(dataset: str) -> str:
    """Return the role in which the caller submits a dataset. For one that may not, it is the role that owes it."""
    sources = sources_of(dataset)
    return next((role for role in sources if role in caller().roles), sources[0])


def require_source(dataset: str, file_name: str) -> None:
    if (source := source_of(dataset)) not in caller().roles:
        raise Denied("WRONG_SOURCE", f"{file_name} holds {spoken(dataset)}, which only the {source} may submit.")


def admit_any(dataset: str, file_name: str) -> None:
    """Let a file be read whatever it holds, for a caller who only checks it."""


def require_own(data: Snapshot, part: Part) -> None:
    """A provider speaks only for its own resources."""
    if not (caller().provider and part.days):
        return
    own = {
        (span.resource_name, day)
        for span in data.register(part.days[0], part.days[-1])
        if span.provider == caller().provider
        for day in days_between(span.first_day, span.last_day)
    }
    for touch in part.touches:
        if touch.name and (touch.name, touch.day) not in own:
            raise Denied(
                "WRONG_SOURCE", f"{part.file_name} names {touch.name}, which is not registered to you on {touch.day}."
            )


def require_no_others_row_changed(data: Snapshot, part: Part) -> None:
    """Where the SO and a provider both submit a dataset, the provider cannot revise what the SO has recorded."""
    if not (caller().provider and part.days and SOURCE_OF[part.dataset] != "ASP"):
        return
    stored, new = data.table(part.dataset, part.days[0], part.days[-1]), rows_in(part)
    others = stored.filter(~pl.col("revision").is_in(submissions.of_the_caller(data.session)))
    revised = others.join(new, list(LAYOUTS[part.dataset].key), "semi", nulls_equal=True)
    for row in revised.join(new, new.columns, "anti", nulls_equal=True).head(1).iter_rows(named=True):
        raise Denied(
            "WRONG_SOURCE",
            f"{part.file_name} would change the row of {row['resource_name']} at {stamp(row['time'])} that the "
            f"{SOURCE_OF[part.dataset]} submitted. Give your own declaration its own time.",
        )
