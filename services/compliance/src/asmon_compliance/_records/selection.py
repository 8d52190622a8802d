"""Picks intervals by name or by filter."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import groupby

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance._runs.resource_days import ResourceDay, days_of
from asmon_kit.errors import Invalid, bad_field
from asmon_kit.market.time import FOREVER_MS, INTERVAL_MS, day_end, day_start, stamp
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.messages.wire import DOUBT_CODE, RESERVE_TYPE, Key, millis

_LISTED, _RUNS_LISTED = 12, 3


def asks_for_doubts(selection: pb.Selection) -> bool:
    return selection.doubted or bool(selection.doubt_codes)


def selected_days(selection: pb.Selection, available: Callable[[], Collection[ResourceDay]]) -> set[ResourceDay]:
    """Return the resource-days that a selection may pick from. Only a filter needs to know those `available`."""
    if selection.keys:
        return days_of(map(Key.of, selection.keys))
    resource, (first_ms, last_ms) = canonical_name(selection.resource_name), _span_of(selection)
    return {
        (name, day)
        for name, day in available()
        if resource in ("", name) and day_start(day) < last_ms and first_ms <= day_end(day)
    }


def _span_of(selection: pb.Selection) -> tuple[int, int]:
    return millis(selection.first_interval_end_time), millis(selection.last_interval_end_time) or FOREVER_MS


def pick(
    selection: pb.Selection,
    by_filter: Collection[Key],
    by_name: Collection[Key],
    what: str,
    doubts: Mapping[Key, Collection[str]] | None = None,
    decided: Collection[Key] = (),
) -> list[Key]:
    """Filters choose among `by_filter`, and keys must be in `by_name`. `what` describes those, for errors.

    `doubts` gives the codes of each breach that is in doubt. `decided` are those that a filter passes over only
    because they have been decided.
    """
    if selection.keys:
        keys = sorted(set(map(Key.of, selection.keys)))
        if unknown := [describe([key]) for key in keys if key not in by_name]:
            raise Invalid(
                "NOTHING_SELECTED", f"{unknown[0]} is not {what}.", [(name, f"is not {what}") for name in unknown]
            )
        return keys
    if not selection.ListFields():
        raise bad_field("selection", "must name intervals, give a filter, or ask for all")
    if keys := _matching(selection, by_filter, doubts or {}):
        return keys
    if passed_over := _matching(selection, decided, doubts or {}):
        raise Invalid(
            "NOTHING_SELECTED",
            f"A filter picks only what is undecided, and {describe(passed_over)} has been decided. "
            "To change that, name each interval: with keys, or with --resource, --reserve and --at.",
        )
    kind = "breach in doubt" if asks_for_doubts(selection) else "interval"
    raise Invalid("NOTHING_SELECTED", f"No {kind} that matches is {what}.")


def _matching(selection: pb.Selection, keys: Collection[Key], doubts: Mapping[Key, Collection[str]]) -> list[Key]:
    if asks_for_doubts(selection):
        codes = {DOUBT_CODE.name(code) for code in selection.doubt_codes}
        keys = [key for key in keys if key in doubts and (not codes or codes & set(doubts[key]))]
    resource, reserve_type = canonical_name(selection.resource_name), RESERVE_TYPE.name(selection.reserve_type)
    first_ms, last_ms = _span_of(selection)
    return sorted(
        key
        for key in keys
        if resource in ("", key.resource_name)
        and reserve_type in ("", key.reserve_type)
        and first_ms <= key.interval_end_time <= last_ms
    )


def unbroken_runs(keys: Collection[Key]) -> list[tuple[Key, int]]:
    """Return the first interval and the length of each run of consecutive ones, in order."""
    places = groupby(enumerate(sorted(keys)), lambda at: (at[1][:2], at[1].interval_end_time - at[0] * INTERVAL_MS))
    return [(run[0][1], len(run)) for run in (list(own) for _, own in places)]


def describe(keys: Collection[Key]) -> str:
    """Name intervals in a few words, for the audit trail and for errors. "A to B" is always an unbroken run."""
    parts = [
        f"{resource} {kind} {_when([(first.interval_end_time, count) for first, count in own])}"
        for (resource, kind), own in groupby(unbroken_runs(keys), lambda run: run[0][:2])
    ]
    return "; ".join(parts[:_LISTED]) + f"; and {len(parts) - _LISTED} more" * (len(parts) > _LISTED)


def _when(runs: Sequence[tuple[int, int]]) -> str:
    def end(first_ms: int, count: int = 1) -> str:
        return stamp(first_ms + (count - 1) * INTERVAL_MS)[:-3]

    if len(runs) > _RUNS_LISTED:
        scattered = f"{sum(count for _, count in runs):,} intervals in {len(runs):,} separate runs"
        return f"in {scattered}, the first ending {end(runs[0][0])} and the last {end(*runs[-1])}"
    return ", ".join(end(first) + f" to {end(first, count)} ({count} intervals)" * (count > 1) for first, count in runs)


def by_provider(owners: Mapping[Key, str]) -> list[tuple[str, list[Key]]]:
    """Return each provider with its intervals, in the order of their names."""
    keys_of = defaultdict(list)
    for key, provider in owners.items():
        keys_of[provider].append(key)
    return sorted(keys_of.items())
