"""Judges a plant on its own recording, beside the verdicts that the SO's data gave. It moves no money."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from asmon.compliance.v1 import evidence_pb2 as pb
from asmon.compliance.v1 import verdicts_pb2
from asmon_compliance._evidence.recordings import Recording, WithRecording
from asmon_compliance._explanations.explanation import thinned
from asmon_compliance._inputs.sources import decode
from asmon_compliance._inputs.wordings import Definitions
from asmon_compliance._overview.intervals import total_php
from asmon_compliance._platform import Platform
from asmon_compliance._rules import rulebook
from asmon_compliance._rules.behaviour.alignment import Alignment, align
from asmon_compliance._rules.model import BREACH, COMPLIANT, NO_DATA, figure
from asmon_compliance._runs import results
from asmon_compliance._runs.one_plant import Assessed, assess_again
from asmon_compliance._runs.planning import days_to_read
from asmon_compliance._runs.results import Whose, results_of
from asmon_compliance._runs.runs import editions_of
from asmon_compliance._tables import ResultRow, RunRow
from asmon_compliance._verdicts.amounts import beside_verdicts
from asmon_compliance._verdicts.messages import OUTCOME, key_of
from asmon_kit.data.series import Series
from asmon_kit.data.stored_data import StoredData
from asmon_kit.errors import NotFound
from asmon_kit.market.money import grouped
from asmon_kit.market.time import HOUR_MS, INTERVAL_MS, ONE_DAY, day_of, stamp
from asmon_kit.market.vocabulary import spoken
from asmon_kit.messages.texts import counted, listed
from asmon_kit.messages.wire import timestamp

_INTERVALS_LISTED, _HOURS_PLOTTED, _POINTS = 1000, 6, 4000
_FIGURES = "accuracy_pct", "response_time_s", "agc_compliance_pct"
Row = Mapping[str, Any]


class Pair(NamedTuple):
    official: Row
    """It also has the interval's amount."""
    recorded: Row

    @property
    def hour_ms(self) -> int:
        return int((self.official["interval_end_time"] - INTERVAL_MS) // HOUR_MS * HOUR_MS)

    @property
    def differs(self) -> bool:
        return any(self.official[name] != self.recorded[name] for name in ("outcome", "clauses"))

    def withheld_centavos(self, side: Row) -> int | None:
        return self.official["amount_centavos"] if side["outcome"] == BREACH else 0

    def side_message(self, side: Row) -> pb.SecondOpinion.Side:
        figures = {name: side[name] for name in _FIGURES if side[name] is not None and not math.isnan(side[name])}
        return pb.SecondOpinion.Side(
            outcome=OUTCOME.number(side["outcome"]),
            clauses=side["clauses"].split(),
            reason=side["reason"],
            withheld_php=total_php([self.withheld_centavos(side)]),
            **figures,
        )


def _pairs(platform: Platform, run: RunRow, own: Sequence[ResultRow], recording: Recording) -> Iterator[Pair]:
    """Yield the intervals of the hours that were recorded, and any other whose verdict changes with them."""
    data, hours_ms = WithRecording(platform.data, run.revision, recording), set(recording.hours_ms)
    assessed: Assessed = {}
    for result in own:
        with platform.database.read() as session:
            definitions = Definitions.of(session, run)
            official = beside_verdicts(platform, session, run, result.day, results.verdicts(session, [result]))
        if result.day not in assessed:
            assessed = assess_again(data, run, definitions, result.resource_name, result.day)
        recorded = {
            (each.reserve_type, int(end_ms)): {name: column[place] for name, column in each.verdicts.items()}
            for each in assessed[result.day][1]
            for place, end_ms in enumerate(each.verdicts["interval_end_time"])
        }
        for row in official.sort("interval_end_time", "reserve_type").iter_rows(named=True):
            pair = Pair(row, recorded[row["reserve_type"], row["interval_end_time"]])
            if pair.hour_ms in hours_ms or pair.differs:
                yield pair


def _alignment_message(alignment: Alignment | None) -> pb.SecondOpinion.Alignment:
    if alignment is None:
        return pb.SecondOpinion.Alignment(summary="the two outputs cannot be aligned, as one has too few samples.")
    means = (
        f"Its mean is {figure(alignment.official_mean_mw)} MW, "
        f"and the recording's is {figure(alignment.recorded_mean_mw)} MW."
    )
    message = pb.SecondOpinion.Alignment(mean_difference_mw=alignment.official_mean_mw - alignment.recorded_mean_mw)
    if not (fitted := alignment.fitted):
        message.summary = (
            "the SO's output does not move as the recording does, or one of them hardly moves, so no offset or scale "
            f"can be given. {means} Check the recording's plant and time zone."
        )
        return message
    message.offset_s, message.scale, message.explained = fitted.delay_s, fitted.strength, fitted.explained
    when = f"{figure(abs(fitted.delay_s), places=1)} s {'later' if fitted.delay_s > 0 else 'earlier'}"
    message.summary = (
        f"the SO's output moves {fitted.strength:.3g} MW for each MW of the recording, "
        f"{when if fitted.delay_s else 'at the same time'}. "
        f"That explains {fitted.explained:.0%} of its movement. {means}"
    )
    return message


def _add_outputs(opinion: pb.SecondOpinion, data: StoredData, recorded: Series, pairs: Sequence[Pair]) -> None:
    """Plot the hours in which most changes. Only the first is aligned, as sound hours would hide its fault."""
    weights = Counter[int]()
    for pair in pairs:
        weights[pair.hour_ms] += 100 * pair.differs + (pair.official["outcome"] != COMPLIANT)
    hours_ms = [hour for hour, _ in weights.most_common() if len(recorded.between(hour, hour + HOUR_MS))]
    if not (hours_ms := hours_ms[:_HOURS_PLOTTED]):
        return
    name, days = opinion.resource_name, (day_of(min(hours_ms)), day_of(max(hours_ms)) + ONE_DAY)
    official = decode(data.blocks("OUTPUT", *days, [name])[name])
    # An earlier run's rulebook may lack the parameters of the fit.
    aligned = align(official, recorded, hours_ms[0], rulebook.built_in(rulebook.AMENDED).rules)
    opinion.alignment.CopyFrom(_alignment_message(aligned))
    opinion.alignment.summary = f"In the hour from {stamp(hours_ms[0])[:-3]}, {opinion.alignment.summary}"
    for hour_ms in hours_ms:
        shown = (thinned(each.between(hour_ms, hour_ms + HOUR_MS), _POINTS) for each in (official, recorded))
        traces = [verdicts_pb2.Trace(time_unix_ms=each.time_ms.tolist(), values=each.values.tolist()) for each in shown]
        opinion.plots.add(start_time=timestamp(hour_ms), official=traces[0], recorded=traces[1])


def _warnings(recording: Recording, pairs: Sequence[Pair], opinion: pb.SecondOpinion) -> Iterator[str]:
    yield from recording.warnings
    at_issue_ms = {pair.hour_ms for pair in pairs if pair.differs or pair.official["outcome"] == BREACH}
    if output := recording.signals.get(("OUTPUT", opinion.resource_name)):
        scheduled = [pair for pair in pairs if pair.hour_ms in at_issue_ms]
        middles_ms = np.array([pair.official["interval_end_time"] - INTERVAL_MS // 2 for pair in scheduled], np.int64)
        unrecorded = {
            pair.hour_ms for pair, is_in in zip(scheduled, output.stands.hold(middles_ms), strict=True) if not is_in
        }
        if hours := [stamp(hour_ms)[:-3] for hour_ms in sorted(unrecorded)]:
            yield (
                "An hour is judged as a whole, and the SO's output stands in for what was not recorded "
                f"of those from {listed(hours, 3)}."
            )
    if ("SETPOINT", opinion.resource_name) in recording.signals:
        yield (
            "Where its set-point begins or ends over half a MW from the SO's, that step counts as a command. "
            "Record a few minutes on either side of the hours in question."
        )
    if decided := sum(bool(pair.official["decision"]) for pair in pairs):
        yield f"The ECO has decided {decided:,} of these intervals. Both sides here are by the rules alone."


def _pesos(amount_php: str) -> str:
    return f"PHP {grouped(amount_php)}" if amount_php else "an unknown amount"


def _beside_a_gap(pairs: Sequence[Pair]) -> str:
    """A gap leaves a whole instruction or event unassessed, and the other intervals that it breached are then paid."""
    breaches = [pair for pair in pairs if pair.official["outcome"] == BREACH]
    hours_ms = {pair.hour_ms for pair in breaches if pair.recorded["outcome"] == NO_DATA}
    if not (paid := [pair for pair in breaches if pair.hour_ms in hours_ms and pair.recorded["outcome"] == COMPLIANT]):
        return ""
    amount_php = total_php(pair.withheld_centavos(pair.official) for pair in paid)
    return f" In the same hour {len(paid):,} more, for {_pesos(amount_php)}, may be compliant only through that gap."


def _summary(opinion: pb.SecondOpinion, pairs: Sequence[Pair], signals: Sequence[str]) -> str:
    def breaches(sides: Sequence[Row], amount_php: str) -> str:
        return f"{sum(side['outcome'] == BREACH for side in sides):,} in breach, for {_pesos(amount_php)}"

    official, recorded = zip(*pairs, strict=True)
    unjudged = sum(pair.official["outcome"] == BREACH and pair.recorded["outcome"] == NO_DATA for pair in pairs)
    but = (
        f" But it has too few usable samples to judge {counted(unjudged, 'breach', 'breaches')}, "
        f"for {_pesos(opinion.unjudged_php)}. That clears nothing.{_beside_a_gap(pairs)}"
    )
    first, last = (stamp(pair.official["interval_end_time"])[:-3] for pair in (pairs[0], pairs[-1]))
    return (
        f"Of {counted(len(pairs), 'interval')} of {opinion.resource_name}, ending {first} to {last}, "
        f"the SO's data puts {breaches(official, opinion.official_withheld_php)}. "
        f"With the recording's {listed(signals)} in its place, "
        f"the rules of {opinion.run_id} put {breaches(recorded, opinion.recorded_withheld_php)}.{but * bool(unjudged)}"
    )


def second_opinion(
    platform: Platform, run: RunRow, resource: str, recording: Recording, whose: Whose
) -> pb.SecondOpinion:
    """`whose` limits it to the days on which the resource is one provider's."""
    hours_ms = recording.hours_ms
    with platform.database.read() as session:
        assessed = session.exec(results_of(run.number, whose, resource)).all()
    read_days = {days_to_read(editions_of(run), day, day) for day in set(map(day_of, hours_ms))}
    own = [each for each in assessed if any(first <= each.day <= last for first, last in read_days)]
    used = {
        which: each for which, each in recording.signals.items() if which[1] in (resource, *(each.grid for each in own))
    }
    if not (used and (pairs := list(_pairs(platform, run, own, Recording(used, []))))):
        span = f"{stamp(hours_ms[0])[:-3]} to {stamp(hours_ms[-1] + HOUR_MS)[:-3]}"
        raise NotFound(
            f"verdict for {resource} in {run.run_id} from {span}, which is what was recorded. Check its time zone"
        )
    opinion = pb.SecondOpinion(
        run_id=run.run_id,
        resource_name=resource,
        interval_count=len(pairs),
        changed_count=sum(pair.differs for pair in pairs),
        official_withheld_php=total_php(pair.withheld_centavos(pair.official) for pair in pairs),
        recorded_withheld_php=total_php(pair.withheld_centavos(pair.recorded) for pair in pairs),
        unjudged_php=total_php(
            pair.withheld_centavos(pair.official) for pair in pairs if pair.recorded["outcome"] == NO_DATA
        ),
    )
    at_issue = [pair for pair in pairs if pair.differs or pair.official["outcome"] != COMPLIANT]
    for pair in at_issue[:_INTERVALS_LISTED]:
        official, recorded = map(pair.side_message, pair)
        opinion.intervals.add(key=key_of(pair.official).message(), official=official, recorded=recorded)
    if output := used.get(("OUTPUT", resource)):
        _add_outputs(opinion, StoredData(platform.data, run.revision), output.samples.good(), pairs)
    opinion.summary = _summary(opinion, pairs, sorted({spoken(dataset) for dataset, _ in used}))
    opinion.warnings.extend(_warnings(recording, pairs, opinion))
    for _, grid in sorted(recording.signals.keys() - used.keys()):
        opinion.warnings.append(f"Its frequency of {grid} is not used, as {resource} is on another grid.")
    if unlisted := len(at_issue) - len(opinion.intervals):
        opinion.warnings.append(
            f"The totals count {unlisted:,} more intervals than are listed. Send fewer days to see them."
        )
    return opinion
