"""Intervals as a form names them. It lists them outright, so that a step takes just what the page showed."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from urllib.parse import quote, unquote

from flask import request
from werkzeug.datastructures import MultiDict

from asmon.compliance.v1 import cycle_pb2, overview_pb2
from asmon_kit.market.time import FOREVER_MS, INTERVAL_MS, parse_time
from asmon_kit.messages.wire import RESERVE_TYPE, Key, millis
from asmon_kit.party.client import Failure

GROUP = "group:"
_MOST = 200_000


def _pick(resource: str, reserve_type: str, first_ms: int, last_ms: int) -> str:
    return f"{quote(resource, safe='')}|{reserve_type}|{first_ms}|{last_ms}"


def of_key(key: Key) -> str:
    return _pick(*key, key.interval_end_time)


def of_range(group: overview_pb2.FindingGroup, span: overview_pb2.FindingGroup.Range) -> str:
    ends_ms = millis(span.first_interval_end_time), millis(span.last_interval_end_time)
    return _pick(group.resource_name, RESERVE_TYPE.label(group.reserve_type), *ends_ms)


def of_group(group: overview_pb2.FindingGroup) -> str:
    return " ".join(of_range(group, span) for span in group.ranges)


def of_whole_group(group: overview_pb2.FindingGroup) -> str:
    """Name a group by one of its intervals, where it has too many ranges to list. `spelled_out` reads that."""
    end_ms = millis(group.first_interval_end_time)
    return GROUP + _pick(group.resource_name, RESERVE_TYPE.label(group.reserve_type), end_ms, end_ms)


def spelled_out(picks: Sequence[str], groups: Callable[[], Iterable[overview_pb2.FindingGroup]]) -> list[str]:
    """Put each group's ranges in the place of its name. `groups` is called only if one is named."""
    outright = [pick for pick in picks if not pick.startswith(GROUP)]
    if not (named := set(keys_in(pick.removeprefix(GROUP) for pick in picks if pick.startswith(GROUP)))):
        return outright
    return outright + [of_group(group) for group in groups() if any(_holds(group, key) for key in named)]


def _ends_of(span: overview_pb2.FindingGroup.Range) -> range:
    return range(millis(span.first_interval_end_time), millis(span.last_interval_end_time) + 1, INTERVAL_MS)


def ends_in(group: overview_pb2.FindingGroup) -> list[int]:
    return [end_ms for span in group.ranges for end_ms in _ends_of(span)]


def _holds(group: overview_pb2.FindingGroup, key: Key) -> bool:
    is_alike = (group.resource_name, RESERVE_TYPE.label(group.reserve_type)) == key[:2]
    return is_alike and any(key.interval_end_time in _ends_of(span) for span in group.ranges)


def keys_in(picks: Iterable[str]) -> Iterator[Key]:
    count = 0
    for pick in " ".join(picks).split():
        try:
            resource, reserve_type, first, last = pick.split("|")
            ends_ms = range(int(first), int(last) + 1, INTERVAL_MS)
            is_sound = 0 < ends_ms[0] <= ends_ms[-1] < 10**13 and (count := count + len(ends_ms)) <= _MOST
        except (ValueError, IndexError, OverflowError):
            is_sound = False
        if not is_sound:
            raise Failure(f"The choice of intervals cannot be read, or has more than {_MOST:,}.")
        yield from (Key(unquote(resource), reserve_type, end_ms) for end_ms in ends_ms)


def selection_of(picks: Iterable[str], first_ms: int = 0, last_ms: int = FOREVER_MS) -> cycle_pb2.Selection:
    """Return the picked intervals, of those that end from `first_ms` to `last_ms`."""
    if not (keys := [key.message() for key in keys_in(picks) if first_ms <= key.interval_end_time <= last_ms]):
        is_narrowed = (first_ms, last_ms) != (0, FOREVER_MS)
        raise Failure(f"Choose at least one interval{' that ends within those times' * is_narrowed}.")
    return cycle_pb2.Selection(keys=keys)


def picked() -> cycle_pb2.Selection:
    return selection_of(request.form.getlist("pick"))


def ticked(
    values: "MultiDict[str, str]", groups: Callable[[], Iterable[overview_pb2.FindingGroup]]
) -> cycle_pb2.Selection:
    """Return the intervals and groups that a form or an address ticks, within its two times where it gives them."""
    first, last = values.get("first_end", "").strip(), values.get("last_end", "").strip()
    picks = spelled_out(values.getlist("pick"), groups)
    return selection_of(picks, parse_time(first) if first else 0, parse_time(last) if last else FOREVER_MS)


def of_selection(selection: cycle_pb2.Selection) -> str:
    runs: list[tuple[Key, int]] = []
    for key in sorted(map(Key.of, selection.keys)):
        if runs and (*runs[-1][0][:2], runs[-1][1] + INTERVAL_MS) == key:
            runs[-1] = runs[-1][0], key.interval_end_time
        else:
            runs.append((key, key.interval_end_time))
    return " ".join(_pick(*first, last_ms) for first, last_ms in runs)
