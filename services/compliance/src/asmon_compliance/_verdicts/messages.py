"""Runs, verdicts and rulebooks as the contracts give them."""

import json
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from cachetools import LRUCache, cached
from sqlalchemy import func
from sqlmodel import Session, col
from sqlmodel.sql.expression import SelectOfScalar

from asmon.compliance.v1 import assessment_pb2 as pb
from asmon.compliance.v1 import verdicts_pb2
from asmon_compliance._rules.rulebook import Rulebook
from asmon_compliance._runs.builds import UNRECORDED_BUILD
from asmon_compliance._runs.results import KEY, Whose, builds_of, results_of
from asmon_compliance._runs.runs import cut_short_at, editions_of
from asmon_compliance._tables import ResultRow, ResultWordingRow, RunRow
from asmon_kit.data.breaches import doubt_messages
from asmon_kit.market.time import stamp
from asmon_kit.market.vocabulary import SOURCE_OF
from asmon_kit.messages.wire import DATASET, ROLE, Key, Names, timestamp
from asmon_kit.storage.database import fetch

OUTCOME: "Names[verdicts_pb2.Outcome.ValueType]" = Names(verdicts_pb2.Outcome)

_WORDINGS_LISTED = 200
_MIXED = "The service was upgraded during this run, so two builds share its results. A new run has one build's alone."


def run_message(run: RunRow) -> pb.Run:
    editions, cut_ms = editions_of(run), cut_short_at(run)
    unended = cut_ms and f"The intervals after {stamp(cut_ms)[:-3]} had not ended, so they have no verdict."
    return pb.Run(
        run_id=run.run_id,
        state=pb.Run.State.Value(f"STATE_{run.state}"),
        first_day=str(run.first_day),
        last_day=str(run.last_day),
        revision=run.revision,
        rulebooks=editions.names(run.first_day, run.last_day),
        billing_period=run.billing_period,
        standing_period=run.standing_period,
        create_time=timestamp(run.create_ms),
        task_count=run.task_count or 0,
        done_task_count=len(run.done_tasks),
        error=run.error,
        cancelled=run.is_cancelled,
        notes=[*editions.notes(run.last_day), *filter(None, [run.left_out, unended or ""])],
        ended_by_time=timestamp(cut_ms),
    )


@cached(LRUCache(256), lambda _, run, provider: (run.number, provider), lock=threading.Lock())
def run_summary(session: Session, run: RunRow, provider: Whose) -> pb.Run:
    """Return what a finished run's results add to `run_message`: the counts, doubts, data gaps and builds."""
    query, names = (
        results_of(run.number, provider).order_by(None),
        [field.name for field in pb.Counts.DESCRIPTOR.fields],
    )
    sums = query.with_only_columns(*(func.coalesce(func.sum(getattr(ResultRow, name)), 0) for name in names))
    intervals, resources = Counter[str](), defaultdict(set)
    with_gaps = query.where(ResultRow.no_data > 0).with_only_columns(col(ResultRow.resource_name), col(ResultRow.gaps))
    for resource, gaps in fetch(session, with_gaps):
        intervals.update(gaps)
        for dataset in gaps:
            resources[dataset].add(resource)
    doubted = query.with_only_columns(func.coalesce(func.sum(ResultRow.doubted_breach), 0))
    unreported = query.where(ResultRow.lacks_report).with_only_columns(col(ResultRow.grid), col(ResultRow.day))
    builds = [build or UNRECORDED_BUILD for build in builds_of(session, run.number)]
    return pb.Run(
        computed_by=builds,
        unknown_wordings=_unknown_wordings(session, query),
        notes=[_MIXED] if len(builds) > 1 else [],
        doubted_breach_count=fetch(session, doubted).scalar_one(),
        unreported_grid_day_count=len(fetch(session, unreported.distinct()).all()),
        counts=pb.Counts(**dict(zip(names, fetch(session, sums).one(), strict=True))),
        data_gaps=[
            pb.DataGap(
                dataset=DATASET.number(dataset),
                owed_by=ROLE.number(SOURCE_OF[dataset]),
                interval_count=count,
                resource_count=len(resources[dataset]),
            )
            for dataset, count in sorted(intervals.items(), key=lambda item: (-item[1], item[0]))
        ],
    )


def _unknown_wordings(session: Session, results: SelectOfScalar[ResultRow]) -> Iterator[pb.UnknownWording]:
    rows, wording = func.sum(ResultWordingRow.row_count), col(ResultWordingRow.wording)
    query = (
        results.join(ResultWordingRow, col(ResultWordingRow.result_id) == ResultRow.id)
        .where(ResultWordingRow.is_unknown)
        .group_by(wording, col(ResultWordingRow.category_key))
        .with_only_columns(
            wording,
            func.min(ResultWordingRow.category),
            rows,
            func.count(col(ResultRow.resource_name).distinct()),
            func.min(ResultWordingRow.first_ms),
        )
    )
    commonest = query.order_by(rows.desc(), wording, col(ResultWordingRow.category_key)).limit(_WORDINGS_LISTED)
    for text, category, row_count, resource_count, first_ms in fetch(session, commonest):
        yield pb.UnknownWording(
            wording=text,
            category=category,
            row_count=row_count,
            resource_count=resource_count,
            first_time=timestamp(first_ms),
        )


def key_of(row: Mapping[str, Any]) -> Key:
    return Key(*(row[name] for name in KEY))


def verdict_message(row: Mapping[str, Any]) -> verdicts_pb2.Verdict:
    verdict = verdicts_pb2.Verdict(
        key=key_of(row).message(),
        outcome=OUTCOME.number(row["outcome"]),
        clauses=row["clauses"].split(),
        doubts=doubt_messages(row.get("doubt_details", "")),
        **{
            name: row[name]
            for name in ("provider", "accuracy_pct", "response_time_s", "agc_compliance_pct", "reason", "rulebook")
        },
    )
    if row.get("standing_message"):
        verdict.standing.ParseFromString(row["standing_message"])
    if row["decision"]:
        verdict.decision.MergeFrom(
            verdicts_pb2.Decision(
                outcome=OUTCOME.number(row["decision"]),
                clauses=row["decision_clauses"].split(),
                reason=row["decision_reason"],
                party=row["decision_party"],
                person=row.get("decision_person", ""),
                decide_time=timestamp(row["decide_ms"]),
            )
        )
    return verdict


def rulebook_message(rulebook: Rulebook) -> pb.Rulebook:
    parameters = [
        pb.Parameter(
            name=name,
            value=json.dumps(parameter.value, default=str),
            unit=parameter.unit,
            clause=parameter.clause,
            effective_day=str(parameter.effective or ""),
            reading=parameter.reading,
        )
        for name, parameter in rulebook.parameters.items()
    ]
    return pb.Rulebook(name=rulebook.name, title=rulebook.title, parameters=parameters)
