"""A document's intervals: folded into ranges for reading, and listed one by one in its annex."""

from collections.abc import Sequence

from asmon.common.v1 import common_pb2
from asmon.notices.v1 import notices_pb2 as pb
from asmon_kit.data.spreadsheet import to_csv
from asmon_kit.market.money import parse_php, php
from asmon_kit.market.time import INTERVAL_MS, iso
from asmon_kit.messages.wire import DOUBT_CODE, Key

Listed = Sequence[tuple[Key, common_pb2.Breach]]
_ANNEX = [
    "RESOURCE_NAME",
    "TIME_INTERVAL",
    "RESERVE_TYPE",
    "FINDING",
    "CLAUSES",
    "WITHHELD_PHP",
    "BCQ_MW",
    "REASON",
    "DECISION_REASON",
    "DOUBTS",
    "DOUBT_REASON",
    "PROVIDER",
]


def in_order(breaches: Sequence[common_pb2.Breach]) -> Listed:
    return sorted(((Key.of(breach.key), breach) for breach in breaches), key=lambda pair: pair[0])


def _code(doubt: common_pb2.Doubt) -> str:
    """A code that a later release has added is still a doubt."""
    return DOUBT_CODE.label(doubt.code)


def doubt_codes(doubts: Sequence[common_pb2.Doubt]) -> str:
    return " ".join(map(_code, doubts))


def doubt_words(doubts: Sequence[common_pb2.Doubt]) -> str:
    return " ".join(f"Doubt {_code(doubt)}: {doubt.reason} To settle it: {doubt.settled_by}" for doubt in doubts)


def _total(breaches: Sequence[common_pb2.Breach]) -> str:
    return (
        php(sum(parse_php(breach.withheld_php) for breach in breaches)) if all(b.withheld_php for b in breaches) else ""
    )


def fold(listed: Listed) -> pb.BreachList:
    runs: list[list[common_pb2.Breach]] = []
    expected = None
    for key, breach in listed:
        kind = (
            key.resource_name,
            key.reserve_type,
            breach.provider,
            list(breach.clauses),
            breach.decision_reason,
            doubt_codes(breach.doubts),
        )
        if (kind, key.interval_end_time) != expected:
            runs.append([])
        runs[-1].append(breach)
        expected = kind, key.interval_end_time + INTERVAL_MS
    ranges = [
        pb.BreachRange(
            resource_name=run[0].key.resource_name,
            reserve_type=run[0].key.reserve_type,
            first_interval_end_time=run[0].key.interval_end_time,
            last_interval_end_time=run[-1].key.interval_end_time,
            interval_count=len(run),
            clauses=run[0].clauses,
            withheld_php=_total(run),
            reason=run[0].reason,
            decision_reason=run[0].decision_reason,
            doubts=run[0].doubts,
            provider=run[0].provider,
        )
        for run in runs
    ]
    return pb.BreachList(
        ranges=ranges, interval_count=len(listed), withheld_php=_total([b for _, b in listed]) if listed else ""
    )


def annex(breaches: Listed, lifted: Listed) -> bytes:
    rows = [
        (
            key.resource_name,
            iso(key.interval_end_time),
            key.reserve_type,
            finding,
            " ".join(b.clauses),
            b.withheld_php,
            b.contracted_mw,
            b.reason,
            b.decision_reason,
            doubt_codes(b.doubts),
            doubt_words(b.doubts),
            b.provider,
        )
        for finding, listed in (("BREACH", breaches), ("LIFTED", lifted))
        for key, b in listed
    ]
    return to_csv(_ANNEX, rows) if rows else b""
