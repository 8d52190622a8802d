"""Draws up a statement from findings and stored data, with the documents that it gives rise to."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Any

import polars as pl

from asmon.common.v1 import common_pb2
from asmon.notices.v1 import notices_pb2
from asmon.schemas import dataset_schema, schema_in
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.data.frames import to_parquet
from asmon_kit.data.stored_data import StoredData
from asmon_kit.data.tables import with_known_codes
from asmon_kit.errors import NotNow
from asmon_kit.market.money import parse_php, php, plain
from asmon_kit.market.time import INTERVALS_PER_HOUR, long_dates, stamp, trading_day
from asmon_kit.messages.wire import RESERVE_TYPE, Key, amounts, millis
from asmon_settlement._periods.storage import KIND
from asmon_settlement._rules.reserve_amounts import KEY, deduct, price_lines

LINE_COLUMNS = list(schema_in(pb.ExportLinesResponse).columns)
_LISTED = 50


def day_lines(data: StoredData, day: date) -> tuple[pl.DataFrame | None, bool]:
    """A day's priced lines, and whether it had a BCQ-SO submission."""
    schedules, bcq = data.table("SCHEDULES", day, day), data.table("BCQ", day, day)
    if schedules is None:
        return None, bcq is not None
    is_paid = (pl.col("commodity") != "EN") & (pl.col("scheduled_mw") > 0)
    schedules = with_known_codes(schedules, dataset_schema("SCHEDULES"), "commodity", "grid", needed=is_paid)
    return price_lines(schedules, data.table("RESERVE_PRICES", day, day), bcq), bcq is not None


def breach_prices(lines: pl.DataFrame) -> dict[Key, tuple[int, Decimal]]:
    """The centavos withheld and the contracted MW of each breached interval."""
    sums = lines.filter("breached").group_by(KEY).agg(pl.col("withheld_centavos", "bcq_mw").sum())
    return {Key(*row[:3]): row[3:] for row in sums.iter_rows()}


def priced(
    breaches: Iterable[common_pb2.Breach], prices: dict[Key, tuple[int, Decimal]]
) -> Iterator[common_pb2.Breach]:
    for breach in breaches:
        withheld, contracted_mw = prices.get(Key.of(breach.key), (0, Decimal(0)))
        breach.withheld_php, breach.contracted_mw = php(withheld), plain(contracted_mw)
        yield breach


@dataclass
class _Sums:
    gross: int = 0
    withheld: int = 0
    breaches: int = 0
    contracted_mw: Decimal = Decimal(0)

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass
class Drawing:
    """A statement before it has its number."""

    statement: pb.Statement
    findings: pb.Findings
    lines: dict[date, bytes] = field(default_factory=dict)
    prices: dict[Key, tuple[int, Decimal]] = field(default_factory=dict)
    rows: dict[str, dict[tuple[str, str], _Sums]] = field(
        default_factory=lambda: defaultdict(lambda: defaultdict(_Sums))
    )


def draw_up(
    data: StoredData, findings: pb.Findings, lifted: Collection[Key], kind: str, previous: pb.Statement | None
) -> Drawing:
    statement = pb.Statement(
        billing_period=findings.billing_period,
        kind=KIND.number(kind),
        draft=not findings.round,
        run_id=findings.run_id,
        revision=findings.revision,
        round=findings.round,
        previous_statement_id=previous.statement_id if previous else "",
    )
    drawing, breached = Drawing(statement, findings), defaultdict(list)
    for key in (Key.of(breach.key) for breach in findings.breaches):
        if key not in lifted:
            breached[trading_day(key.interval_end_time)].append(key)
    days = [date.fromisoformat(day) for day in findings.trading_days]
    owners = data.owners(days[0], days[-1]) if days else {}
    for day in days:
        lines, has_bcq = day_lines(data, day)
        assert lines is not None, "a day with verdicts has schedules"
        if findings.HasField("ended_by_time"):
            lines = lines.filter(pl.col("interval_end_time") <= millis(findings.ended_by_time))
        _require_prices(lines)
        providers = {resource: owners.get((resource, day), "") for resource in lines["resource_name"].unique()}
        lines = lines.with_columns(provider=pl.col("resource_name").replace_strict(providers, return_dtype=pl.String))
        keys = pl.DataFrame(breached[day], lines.select(KEY).schema, orient="row")
        _add_day(drawing, day, deduct(lines, keys).select(LINE_COLUMNS))
        if not has_bcq:
            statement.days_without_bcq.append(str(day))
    _add_totals(drawing, previous)
    statement.warnings.extend(data.warnings(days[0], days[-1], ["SCHEDULES"]) if days else ())
    return drawing


def _require_prices(lines: pl.DataFrame) -> None:
    unpriced = lines.filter(pl.col("amount_centavos").is_null()).sort("interval_end_time", "resource_name", "commodity")
    names = [
        f"{r} {c} {stamp(t)[:-3]}"
        for r, c, t in unpriced.select("resource_name", "commodity", "interval_end_time").head(_LISTED).iter_rows()
    ]
    if names:
        more = f", nor have {len(unpriced) - 1:,} more lines that day" * (len(unpriced) > 1)
        message = (
            f"The schedule {names[0]} has no price of its own and no regional one{more}. The MO must first submit it."
        )
        raise NotNow("MISSING_PRICE", message, [(name, "has no price") for name in names])


def _add_day(drawing: Drawing, day: date, lines: pl.DataFrame) -> None:
    drawing.lines[day] = to_parquet(lines)
    drawing.prices |= breach_prices(lines)
    sums = lines.group_by("provider", "resource_name", "reserve_type").agg(
        pl.col("amount_centavos", "withheld_centavos").sum(),
        pl.col("interval_end_time").filter("breached").n_unique(),
        pl.col("bcq_mw").filter("breached").sum(),
    )
    for provider, resource, reserve_type, *figures in sums.iter_rows():
        drawing.rows[provider][resource, reserve_type] += _Sums(*figures)
    over = (
        lines.filter(pl.col("bcq_mw") > pl.col("scheduled_mw"))
        .group_by("resource_name")
        .agg(pl.len(), pl.col("interval_end_time").min())
    )
    for resource, count, first_ms in over.sort("resource_name").iter_rows():
        drawing.statement.warnings.append(
            f"BCQ-SO is above the schedule of {resource} at {stamp(first_ms)[:-3]}; such lines that day: {count}."
        )


def _change(now: common_pb2.Amounts, before: common_pb2.Amounts) -> common_pb2.Amounts:
    return amounts(
        *(
            parse_php(getattr(now, name)) - parse_php(getattr(before, name) or "0")
            for name in ("gross_php", "withheld_php")
        )
    )


def _add_totals(drawing: Drawing, previous: pb.Statement | None) -> None:
    statement, total = drawing.statement, _Sums()
    before = {entry.provider: entry.amounts for entry in previous.providers} if previous else {}
    for provider in sorted(drawing.rows.keys() | before.keys()):
        sums = sum(drawing.rows[provider].values(), _Sums())
        total += sums
        own = amounts(sums.gross, sums.withheld)
        statement.providers.add(
            provider=provider,
            amounts=own,
            change=_change(own, before.get(provider, common_pb2.Amounts())) if previous else None,
            breach_count=sums.breaches,
            contracted_breach_mwh=plain(round(sums.contracted_mw / INTERVALS_PER_HOUR, 6)),
        )
    statement.amounts.CopyFrom(amounts(total.gross, total.withheld))
    if previous:
        statement.change.CopyFrom(_change(statement.amounts, previous.amounts))
    if unowned := sorted({resource for resource, _ in drawing.rows.get("", ())}):
        statement.warnings.append(f"No certification or registered capacity names the owner of {', '.join(unowned)}.")


def documents(drawing: Drawing, serves_notices: bool) -> Iterator[notices_pb2.IssueDocumentRequest]:
    """Each provider's part of the statement and any Notice of Breach to it, and then the consolidated notice."""
    statement, findings = drawing.statement, drawing.findings
    breaches = defaultdict(list)
    for breach in findings.breaches if serves_notices else ():
        breaches[breach.provider].append(breach)
    cases = {case.provider: case for case in findings.new_cases if serves_notices}
    notes = list(findings.notes)
    if days := [date.fromisoformat(day) for day in statement.days_without_bcq]:
        notes.append(f"No BCQ-SO was submitted for {long_dates(days)}, so none is deducted from the schedules there.")

    def order(kind: str, provider: str, case_id: str = "", **content: Any) -> notices_pb2.IssueDocumentRequest:
        document = notices_pb2.Document(
            kind=notices_pb2.Kind.Value(f"KIND_{kind}"),
            billing_period=statement.billing_period,
            provider=provider,
            case_id=case_id,
            statement_id=statement.statement_id,
            draft=statement.draft,
            person=statement.person,
            content=notices_pb2.Content(
                run_id=findings.run_id, revision=findings.revision, rulebooks=findings.rulebooks, notes=notes, **content
            ),
        )
        return notices_pb2.IssueDocumentRequest(document=document)

    notified: list[common_pb2.Breach] = []
    for entry in statement.providers:
        provider, case = entry.provider, cases.get(entry.provider)
        if statement.kind == pb.Statement.KIND_ADJUSTMENT and entry.change == amounts(0, 0) and not case:
            continue
        rows = [
            notices_pb2.StatementContent.Row(
                resource_name=resource,
                reserve_type=RESERVE_TYPE.number(kind),
                breach_count=sums.breaches,
                amounts=amounts(sums.gross, sums.withheld),
            )
            for (resource, kind), sums in sorted(drawing.rows[provider].items())
        ]
        content = notices_pb2.StatementContent(
            rows=rows,
            amounts=entry.amounts,
            change=entry.change if entry.HasField("change") else None,
            previous_statement_id=statement.previous_statement_id,
            contracted_breach_mwh=entry.contracted_breach_mwh,
        )
        yield order(f"{KIND.name(statement.kind)}_STATEMENT", provider, statement=content)
        if case or (statement.draft and breaches[provider]):
            new = set(map(Key.of, case.keys)) if case else None
            notice = order(
                "NOTICE_OF_BREACH", provider, case.case_id if case else "", request_days=findings.request_days
            )
            notice.breaches.extend(
                priced((b for b in breaches[provider] if new is None or Key.of(b.key) in new), drawing.prices)
            )
            notified += notice.breaches
            yield notice
    if cases:
        consolidated = order("CONSOLIDATED_NOTICE_OF_BREACH", provider="")
        consolidated.breaches.extend(notified)
        yield consolidated
