"""Assesses one resource again as a run did, and stores nothing."""

from datetime import date

from asmon_compliance._inputs.inputs import Batch
from asmon_compliance._inputs.wordings import Definitions
from asmon_compliance._rules import verdicts
from asmon_compliance._rules.model import ResourceDay
from asmon_compliance._runs.planning import days_to_read
from asmon_compliance._runs.runs import editions_of
from asmon_compliance._tables import RunRow
from asmon_kit.data.stored_data import StoredData

Assessed = dict[date, tuple[ResourceDay, list[verdicts.Assessment]]]


def assess_again(data: StoredData, run: RunRow, definitions: Definitions, resource: str, day: date) -> Assessed:
    """Return that day and, where the rules average over a billing period, the others that share its average."""
    editions = editions_of(run)
    rules = editions.on(day).rules
    batch = Batch(data, [resource], *days_to_read(editions, day, day), rules, definitions, run.ended_by_ms)
    days = [each.day for each in batch.inputs(resource)]
    return {each.day: (each, own) for each, own in zip(days, verdicts.assess(days, rules), strict=True)}
