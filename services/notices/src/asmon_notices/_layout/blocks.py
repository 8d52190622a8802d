"""The parts that documents are made of, as plain data for the page template."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from google.protobuf.timestamp_pb2 import Timestamp

from asmon.notices.v1 import notices_pb2 as pb
from asmon_kit.data.breaches import doubt_sentences, doubts_text
from asmon_kit.market.money import grouped, parse_php, php
from asmon_kit.market.time import long_date, time_of_day, trading_day
from asmon_kit.messages.wire import DOUBT_CODE, RESERVE_TYPE, millis
from asmon_notices._documents.annexes import MAX_RANGES

Block = dict[str, Any]


def paragraph(text: str, kind: str = "paragraph") -> Block:
    return {"kind": kind, "text": text}


def table(
    header: Sequence[str],
    align: str,
    rows: Sequence[Sequence[str]],
    notes: Sequence[str] = (),
    total: Sequence[str] = (),
) -> Block:
    """`align` has an l or an r for each column. A note runs under its row."""
    return {
        "kind": "table",
        "header": header,
        "align": list(align),
        "rows": rows,
        "notes": notes or [""] * len(rows),
        "total": total,
    }


def pesos(amount_php: str) -> str:
    return f"PHP\u00a0{grouped(amount_php)}"


def interval_count(count: int) -> str:
    return f"{count:,} dispatch interval{'s' * (count != 1)}"


def amount(text: str, amount_php: str) -> Block:
    return {"kind": "sum", "text": text, "amount": pesos(amount_php)}


def span(first_end: Timestamp, last_end: Timestamp) -> str:
    (first_day, first), (last_day, last) = (
        (long_date(trading_day(end)), time_of_day(end)[:5].replace("00:00", "24:00"))
        for end in (millis(first_end), millis(last_end))
    )
    ending = f" to {last}" if first_day == last_day else f" to {last_day}, {last}"
    return f"{first_day}, {first}" + ending * (first_end != last_end)


def listing(
    heading: str, breaches: pb.BreachList, amount_heading: str = "Not paid", decision_heading: str = "On reassessment"
) -> Iterator[Block]:
    width = 6 if breaches.withheld_php else 5
    shown = breaches.ranges[:MAX_RANGES]
    rows = [
        [
            r.resource_name,
            RESERVE_TYPE.name(r.reserve_type).title(),
            span(r.first_interval_end_time, r.last_interval_end_time),
            ", ".join(r.clauses),
            f"{r.interval_count:,}",
            grouped(r.withheld_php),
        ][:width]
        for r in shown
    ]
    notes = [
        f"{'First interval: ' * (r.interval_count > 1)}{r.reason}"
        + f"\n{doubt_sentences(doubts_text(r.doubts))}" * bool(r.doubts)
        + f" {decision_heading}: {r.decision_reason}" * bool(r.decision_reason)
        for r in shown
    ]
    rest = breaches.ranges[MAX_RANGES:]
    if rest:
        withheld = php(sum(parse_php(r.withheld_php or "0") for r in rest))
        rows.append(
            [
                "",
                "",
                f"{len(rest):,} more ranges, in the annex",
                "",
                f"{sum(r.interval_count for r in rest):,}",
                grouped(withheld),
            ][:width]
        )
    total = ["Total", "", "", "", f"{breaches.interval_count:,}", grouped(breaches.withheld_php)][:width]
    yield paragraph(heading, "heading")
    header = ["Resource", "Reserve", "Intervals ending", "Clauses", "Count", f"{amount_heading} (PHP)"]
    yield table(header[:width], "llllrr"[:width], rows, notes + [""] * bool(rest), total)


def in_doubt(breaches: pb.BreachList) -> Iterator[Block]:
    """Say what is in doubt above the table, which may not hold every range."""
    if doubted := [entry for entry in breaches.ranges if entry.doubts]:
        codes = sorted({DOUBT_CODE.label(doubt.code) for entry in doubted for doubt in entry.doubts} - {""})
        centavos = sum(parse_php(entry.withheld_php or "0") for entry in doubted)
        amount = f", for {pesos(php(centavos))}" * bool(breaches.withheld_php)
        yield paragraph(
            f"The evidence is in doubt ({', '.join(codes)}) in {interval_count(sum(r.interval_count for r in doubted))}"
            f"{amount}. A doubt is a fault that the data itself points to and that could change the finding, but "
            "does not do so by itself. Each is stated with its interval, with what would settle it."
        )


def by_resource(breaches: pb.BreachList) -> Iterator[Block]:
    groups = defaultdict(list)
    for entry in breaches.ranges:
        groups[entry.resource_name, RESERVE_TYPE.name(entry.reserve_type).title()].append(entry)
    rows = [
        [
            *key,
            f"{sum(r.interval_count for r in ranges):,}",
            grouped(php(sum(parse_php(r.withheld_php) for r in ranges))),
        ]
        for key, ranges in groups.items()
    ]
    if len(breaches.ranges) > len(groups):
        yield paragraph("Summary by resource", "heading")
        total = ["Total", "", f"{breaches.interval_count:,}", grouped(breaches.withheld_php)]
        yield table(["Resource", "Reserve", "Intervals", "Not paid (PHP)"], "llrr", rows, total=total)


def by_provider(breaches: pb.BreachList) -> Iterator[Block]:
    groups = defaultdict(list)
    for entry in breaches.ranges:
        groups[entry.provider or "(owner not registered)"].append(entry)
    width = 4 if breaches.withheld_php else 3
    rows = [
        [
            provider,
            ", ".join(sorted({entry.resource_name for entry in ranges})),
            f"{sum(entry.interval_count for entry in ranges):,}",
            grouped(php(sum(parse_php(entry.withheld_php or "0") for entry in ranges))),
        ][:width]
        for provider, ranges in sorted(groups.items())
    ]
    total = ["Total", "", f"{breaches.interval_count:,}", grouped(breaches.withheld_php)][:width]
    yield paragraph("Summary by provider", "heading")
    yield table(["Provider", "Resources", "Intervals", "Not paid (PHP)"][:width], "llrr"[:width], rows, total=total)
