"""Sums standings up: into groups of one cause, and for each plant. A period's summary is the sum of its days'."""

import json
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import groupby
from typing import NamedTuple

import polars as pl

from asmon_compliance._overview.intervals import IntervalStanding, ResourceStandings, total
from asmon_compliance._records import today
from asmon_compliance._rules.model import NO_DATA
from asmon_kit.data.breaches import KEY, key_table
from asmon_kit.market.time import INTERVAL_MS, day_end, day_start, trading_day
from asmon_kit.messages.wire import Key


class Alike(NamedTuple):
    """What the intervals of a group have in common, besides their resource and provider."""

    reserve_type: str
    question: str
    cause: str
    state: str
    case_id: str
    is_claimed: bool
    ruling: str
    is_found_today: bool = False
    """They are in breach, under review, reported or decided today, and are still this provider's."""
    is_open_to_a_decision: bool = False
    is_answered: bool = False
    is_only_reported: bool = False
    is_in_an_open_case: bool = False
    """Its notice is served, and its report is not out. Only a new round takes it from the case."""

    @property
    def is_claimable(self) -> bool:
        return self.is_in_an_open_case and not self.is_claimed

    @property
    def is_being_reassessed(self) -> bool:
        return self.is_in_an_open_case and self.is_claimed


class Range(NamedTuple):
    """Consecutive intervals, by the ends of the first and the last."""

    first_ms: int
    last_ms: int
    centavos: int | None


class Group(NamedTuple):
    """Its sums are in centavos, and None where they are unknown."""

    alike: Alike
    interval_count: int
    verdict_count: int
    """How many of them are this provider's verdicts today."""
    amount: int | None
    withheld: int | None
    repaid: int | None
    costliest_amount: int
    costliest_ms: int
    costliest_reason: str
    first_ms: int
    last_ms: int
    range_count: int
    ranges: Sequence[Range]


@dataclass
class Summary:
    """One resource under one provider, on a day or over a period."""

    resource_name: str
    provider: str
    verdict_count: int = 0
    no_data_count: int = 0
    gross: int | None = 0
    paid_without_data: int | None = 0
    """The amounts of the intervals that lack data, and that nobody has reported or decided."""
    groups: list[Group] = field(default_factory=list)
    unnotified_count: int = 0
    """Breaches that no case holds."""
    cleared_case_ids: dict[str, int] = field(default_factory=dict)
    """For each case, how many of its breaches are no longer this provider's."""
    new_review_count: int = 0
    """Intervals that await a decision, and that the last consolidation did not know of."""
    unweighed_answers: dict[str, int] = field(default_factory=dict)
    """For each answer that is before the ECO, how many of its intervals are."""
    unweighed_amounts: dict[str, int | None] = field(default_factory=dict)
    """And what those are worth."""
    breaches_by_clause: dict[str, int] = field(default_factory=dict)
    """By today's standing. A breach of two clauses counts under both."""
    amounts_by_clause: dict[str, int | None] = field(default_factory=dict)

    def add_breaches(self, clause: str, count: int, centavos: int | None) -> None:
        self.breaches_by_clause[clause] = self.breaches_by_clause.get(clause, 0) + count
        self.amounts_by_clause[clause] = total([self.amounts_by_clause.get(clause, 0), centavos])

    def add_breaches_of(self, others: Iterable["Summary"]) -> None:
        for other in others:
            for clause, count in other.breaches_by_clause.items():
                self.add_breaches(clause, count, other.amounts_by_clause.get(clause))

    def add_unweighed(self, answer_id: str, count: int, centavos: int | None) -> None:
        self.unweighed_answers[answer_id] = self.unweighed_answers.get(answer_id, 0) + count
        self.unweighed_amounts[answer_id] = total([self.unweighed_amounts.get(answer_id, 0), centavos])

    def add_unweighed_of(self, others: Iterable["Summary"]) -> None:
        for other in others:
            for answer_id, count in other.unweighed_answers.items():
                self.add_unweighed(answer_id, count, other.unweighed_amounts.get(answer_id))

    def to_json(self) -> str:
        return json.dumps(vars(self))

    @classmethod
    def from_json(cls, text: str) -> "Summary":
        summary = cls(**json.loads(text))
        summary.groups = [
            Group._make([Alike(*each[0]), *each[1:-1], list(map(Range._make, each[-1]))]) for each in summary.groups
        ]
        return summary


def _ranges(standings: Sequence[IntervalStanding]) -> list[Range]:
    runs = groupby(enumerate(standings), lambda pair: pair[1].key.interval_end_time - pair[0] * INTERVAL_MS)
    consecutive = ([each for _, each in run] for _, run in runs)
    return [
        Range(own[0].key.interval_end_time, own[-1].key.interval_end_time, total(each.amount_centavos for each in own))
        for own in consecutive
    ]


def _group(alike: Alike, standings: Sequence[IntervalStanding], verdict_count: int) -> Group:
    costliest, ranges = max(standings, key=lambda each: each.amount_centavos or 0), _ranges(standings)
    return Group(
        alike=alike,
        interval_count=len(standings),
        verdict_count=verdict_count,
        amount=total(each.centavos for each in ranges),
        withheld=total(each.pesos.withheld_centavos if each.pesos else None for each in standings),
        repaid=total(each.pesos.repaid_centavos if each.pesos else None for each in standings),
        costliest_amount=costliest.amount_centavos or 0,
        costliest_ms=costliest.key.interval_end_time,
        costliest_reason=costliest.reason,
        first_ms=ranges[0].first_ms,
        last_ms=ranges[-1].last_ms,
        range_count=len(ranges),
        ranges=ranges,
    )


def _gross(amounts: pl.DataFrame | None, day: date) -> int | None:
    if amounts is None:
        return None
    own = amounts["gross_centavos"].filter(
        amounts["interval_end_time"].is_between(day_start(day), day_end(day), "right")
    )
    return None if own.has_nulls() else int(own.sum())


def _paid_without_data(standings: ResourceStandings) -> dict[date, list[int | None]]:
    """Return for each day the amounts of the intervals that lack data, and that are no finding."""
    by_day = defaultdict[date, list[int | None]](list)
    if standings.verdicts is not None and any(result.no_data for result in standings.results.values()):
        lacking = standings.verdicts.filter(outcome=NO_DATA).select(KEY).join(key_table(standings.found), KEY, "anti")
        unknown = lacking.with_columns(amount_centavos=None)
        priced = unknown if standings.amounts is None else lacking.join(standings.amounts, KEY, "left")
        for end_ms, centavos in priced.select("interval_end_time", "amount_centavos").iter_rows():
            by_day[trading_day(end_ms)].append(centavos)
    return by_day


def _amounts_by_clause(standings: ResourceStandings, alike: Sequence[IntervalStanding]) -> dict[str, list[int | None]]:
    amounts = defaultdict(list)
    for each in alike if alike[0].state.is_breach else ():
        for clause in standings.found[each.key]["final_clauses"].split():
            amounts[clause].append(each.amount_centavos)
    return amounts


def summaries_by_day(
    resource: str, standings: ResourceStandings, new_reviews: Collection[Key]
) -> dict[tuple[date, str], Summary]:
    """Return a summary for each day and provider."""
    summaries: dict[tuple[date, str], Summary] = {}

    def summary_of(day: date, provider: str) -> Summary:
        return summaries.get((day, provider)) or summaries.setdefault((day, provider), Summary(resource, provider))

    without_data = _paid_without_data(standings)
    for (_, day), result in standings.results.items():
        summary = summary_of(day, result.provider)
        summary.verdict_count = result.breach + result.review + result.no_data + result.compliant
        summary.no_data_count, summary.gross = result.no_data, _gross(standings.amounts, day)
        summary.paid_without_data = total(without_data[day])
    grouped = defaultdict(list)
    for each in standings:
        alike = each.key.reserve_type, each.question, each.cause, each.state, each.case_id, each.is_claimed, each.ruling
        found, held = standings.finding_of(each), standings.past.holding(each.provider, each.key)
        is_in_an_open_case = bool(held and held.notice_id and not held.is_reported)
        offered = (
            (True, found.is_open_to_a_decision, bool(found.answered_ms), found.is_only_reported)
            if found
            else (False,) * 4
        )
        grouped[trading_day(each.key.interval_end_time), each.provider, (*alike, *offered, is_in_an_open_case)].append(
            each
        )
        for answer_id in standings.unweighed_answer_ids.get(each.key, ()) if found else ():
            summary = summary_of(trading_day(each.key.interval_end_time), each.provider)
            summary.add_unweighed(answer_id, 1, each.amount_centavos)
    for (day, provider, in_common), own in grouped.items():
        summary = summary_of(day, provider)
        verdict_count = sum(standings.is_judged(each.key) for each in own) if summary.verdict_count else 0
        summary.groups.append(_group(Alike._make(in_common), own, verdict_count))
        for clause, amounts in _amounts_by_clause(standings, own).items():
            summary.add_breaches(clause, len(amounts), total(amounts))
    changes = standings.past.changes(today.breaches_in(standings.found))
    for key, provider in changes.unnotified.items():
        summary_of(trading_day(key.interval_end_time), provider).unnotified_count += 1
    for lost in changes.cleared:
        cleared = summary_of(trading_day(lost.interval.interval_end_time), lost.provider).cleared_case_ids
        cleared[lost.case_id] = cleared.get(lost.case_id, 0) + 1
    for key in new_reviews:
        summary_of(trading_day(key.interval_end_time), standings.found[key]["provider"]).new_review_count += 1
    return summaries


def _joined(ranges: Iterable[Range]) -> list[Range]:
    """Join the ranges that run on past midnight."""
    joined: list[Range] = []
    for each in ranges:
        if joined and joined[-1].last_ms + INTERVAL_MS == each.first_ms:
            joined[-1] = Range(joined[-1].first_ms, each.last_ms, total([joined[-1].centavos, each.centavos]))
        else:
            joined.append(each)
    return joined


def _added_groups(days: Sequence[Group], with_ranges: bool) -> Group:
    ranges = _joined(each for day in days for each in day.ranges)
    return max(days, key=lambda day: day.costliest_amount)._replace(
        interval_count=sum(day.interval_count for day in days),
        verdict_count=sum(day.verdict_count for day in days),
        amount=total(day.amount for day in days),
        withheld=total(day.withheld for day in days),
        repaid=total(day.repaid for day in days),
        first_ms=ranges[0].first_ms,
        last_ms=ranges[-1].last_ms,
        range_count=len(ranges),
        ranges=ranges if with_ranges else [],
    )


def added_up(days: Sequence[Summary], with_ranges: bool) -> Summary:
    """Add up one plant's summaries, which are in the order of their days."""
    alike, cleared = defaultdict(list), Counter[str]()
    for day in days:
        cleared.update(day.cleared_case_ids)
        for group in day.groups:
            alike[group.alike].append(group)
    whole = Summary(
        resource_name=days[0].resource_name,
        provider=days[0].provider,
        verdict_count=sum(day.verdict_count for day in days),
        no_data_count=sum(day.no_data_count for day in days),
        gross=total(day.gross for day in days),
        paid_without_data=total(day.paid_without_data for day in days),
        groups=[_added_groups(own, with_ranges) for own in alike.values()],
        unnotified_count=sum(day.unnotified_count for day in days),
        cleared_case_ids=dict(cleared),
        new_review_count=sum(day.new_review_count for day in days),
    )
    whole.add_unweighed_of(days)
    whole.add_breaches_of(days)
    return whole


def without_pesos(summary: Summary) -> Summary:
    """Return a summary as it is shown while settlement is away, and may have issued a statement unheard."""
    groups = [
        group._replace(
            amount=None,
            withheld=None if group.alike.case_id or group.withheld else 0,
            repaid=None if group.alike.case_id or group.repaid else 0,
            ranges=[each._replace(centavos=None) for each in group.ranges],
        )
        for group in summary.groups
    ]
    return replace(
        summary, gross=None, paid_without_data=None, groups=groups, unweighed_amounts={}, amounts_by_clause={}
    )
