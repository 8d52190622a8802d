"""Picks intervals by name or by filter."""

from collections.abc import Collection, Iterable, Mapping

from asmon.common.v1 import common_pb2
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_kit.errors import Invalid, bad_field
from asmon_kit.market.time import FOREVER_MS, stamp
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.messages.wire import DOUBT_CODE, RESERVE_TYPE, Key, millis

_LISTED = 12


def asks_for_doubts(selection: pb.Selection) -> bool:
    return selection.doubted or bool(selection.doubt_codes)


def doubts_of(breaches: Iterable[common_pb2.Breach]) -> dict[Key, list[str]]:
    return {Key.of(b.key): [DOUBT_CODE.label(doubt.code) for doubt in b.doubts] for b in breaches if b.doubts}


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
    first_ms, last_ms = (
        millis(selection.first_interval_end_time),
        millis(selection.last_interval_end_time) or FOREVER_MS,
    )
    return sorted(
        key
        for key in keys
        if resource in ("", key.resource_name)
        and reserve_type in ("", key.reserve_type)
        and first_ms <= key.interval_end_time <= last_ms
    )


def describe(keys: Collection[Key]) -> str:
    """Intervals in a few words, for the audit trail and for errors."""
    groups: dict[tuple[str, str], list[int]] = {}
    for key in sorted(keys):
        groups.setdefault(key[:2], []).append(key.interval_end_time)
    parts = [
        f"{resource} {kind} {stamp(ends[0])[:-3]}"
        + (f" to {stamp(ends[-1])[:-3]} ({len(ends)} intervals)" if len(ends) > 1 else "")
        for (resource, kind), ends in groups.items()
    ]
    return "; ".join(parts[:_LISTED]) + f"; and {len(parts) - _LISTED} more" * (len(parts) > _LISTED)
