"""The whole market over a range of periods, for the ECO: plots, and the tables behind them."""

from collections.abc import Callable, Sequence
from typing import Any

from flask import Blueprint
from flask.typing import ResponseReturnValue

from asmon.compliance.v1 import market_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.bars import MOST_BARS, Bars, bars_of
from asmon_console._display.tables import Column, Table, page, php
from asmon_console._visits import forms
from asmon_console._visits.visit import services
from asmon_kit.calling.client import LONG_DEADLINE_S
from asmon_kit.messages.texts import counted

pages = Blueprint("market", __name__, url_prefix="/market")

_Name = Callable[[Any], str]
_FIGURES = [
    Column("Breaches", "breach_count", "count"),
    Column("Confirmed", "confirmed_count", "count"),
    php("In breach", "in_breach_php"),
    php("Withheld", "withheld_php"),
    php("Repaid", "repaid_php"),
    Column("Rulings", "ruled_count", "count"),
    Column("Lifted (%)", lambda row: row.lifted_pct if row.ruled_count else None, "figure"),
]
_PENALTY = php("Penalties", "penalty_php")


def _named(row: pb.MarketFigures) -> str:
    return row.name or "Not registered"


def _period(row: pb.MarketFigures) -> str:
    return words.period_title(row.name)


def _grid(row: pb.MarketFigures) -> str:
    return _named(row).capitalize()


def _in_breach(title: str, rows: Sequence[Any], name: _Name) -> Bars:
    return bars_of(
        title,
        rows,
        name,
        lambda row: float(row.in_breach_php or 0),
        lambda row: f"{words.pesos(row.in_breach_php)}, {counted(row.breach_count, 'breach', 'breaches')}",
    )


def _by_period(market: pb.GetMarketResponse | pb.GetMarketTotalsResponse) -> Bars:
    title = "In breach, by period" + f", for the last {MOST_BARS}" * (len(market.periods) > MOST_BARS)
    return _in_breach(title, market.periods[-MOST_BARS:], _period)


def _by_clause(market: pb.GetMarketResponse | pb.GetMarketTotalsResponse) -> Bars:
    return _in_breach("In breach, by clause", market.clauses, lambda row: f"{row.clause} {row.standard}")


def _clauses_table(rows: Sequence[pb.ClauseFigures]) -> Table:
    columns = [Column("Clause", "clause"), Column("Standard", "standard", "words"), _FIGURES[0], _FIGURES[2]]
    return Table("clauses", "By clause", rows, columns, note="A breach of two clauses counts under both.")


def totals_page() -> ResponseReturnValue:
    """Return an observer's first page."""
    asked = pb.GetMarketTotalsRequest(**forms.periods_asked_for())
    market = services().market.GetMarketTotals(asked, timeout=LONG_DEADLINE_S)
    columns = [Column("Period", _period), *_FIGURES, _PENALTY]
    tables = [
        Table("periods", "By period", market.periods[::-1], columns, "None has been assessed."),
        _clauses_table(market.clauses),
    ]
    plots = [_by_period(market), _by_clause(market)]
    return page("market.html", title="The market", market=market, plots=plots, tables=tables)


def _plots(market: pb.GetMarketResponse) -> list[Bars]:
    def with_breaches(rows: Sequence[Any]) -> list[Any]:
        return [row for row in rows if row.breach_count]

    return [
        _by_period(market),
        _in_breach("In breach, by provider", with_breaches(market.providers), _named),
        _in_breach("In breach, by plant", with_breaches(market.plants), _named),
        _by_clause(market),
        _in_breach("In breach, by grid", market.grids, _grid),
        bars_of(
            "Rulings that lift, by provider",
            [row for row in market.providers if row.ruled_count],
            _named,
            lambda row: row.lifted_pct,
            lambda row: f"{row.lifted_count:,} of {counted(row.ruled_count, 'interval')}",
            full=100,
        ),
        bars_of(
            "Repeat offenders",
            market.repeat_offenders,
            _named,
            lambda row: len(row.confirmed_periods),
            lambda row: f"{len(row.confirmed_periods)} of {len(market.periods)} periods",
            full=len(market.periods),
        ),
    ]


def _tables(market: pb.GetMarketResponse) -> list[Table]:
    period = Column("Period", _period, link=lambda row: links.period(row.name))
    provider = Column("Provider", _named, link=lambda row: row.name and links.to("accounts.show", of=row.name))
    repeats = Column("Periods with confirmed breaches", lambda row: ", ".join(row.confirmed_periods), "words")
    no_repeat = "No provider has confirmed breaches in two of these periods."
    return [
        Table("periods", "By period", market.periods[::-1], [period, *_FIGURES, _PENALTY], "None has been assessed."),
        Table("providers", "By provider", market.providers, [provider, *_FIGURES, _PENALTY]),
        Table("repeats", "Repeat offenders", market.repeat_offenders, [provider, repeats, _FIGURES[1]], no_repeat),
        Table(
            "plants", "By plant", market.plants, [Column("Plant", "name"), Column("Provider", "provider"), *_FIGURES]
        ),
        _clauses_table(market.clauses),
        Table("grids", "By grid", market.grids, [Column("Grid", _grid), *_FIGURES]),
    ]


@pages.get("/")
def show() -> ResponseReturnValue:
    market = services().market.GetMarket(pb.GetMarketRequest(**forms.periods_asked_for()), timeout=LONG_DEADLINE_S)
    return page("market.html", title="The market", market=market, plots=_plots(market), tables=_tables(market))


def _source(row: pb.Punctuality) -> str:
    return row.provider or words.label(row, "source")


def _on_time(title: str, rows: Sequence[pb.Punctuality], name: _Name) -> Bars:
    worst_first = sorted(rows, key=lambda row: row.on_time_pct)
    return bars_of(
        title, worst_first, name, lambda row: row.on_time_pct, lambda row: f"{row.on_time_pct:.0f}%", full=100
    )


@pages.get("/punctuality")
def punctuality() -> ResponseReturnValue:
    asked = pb.GetPunctualityRequest(**forms.periods_asked_for())
    found = services().market.GetPunctuality(asked, timeout=LONG_DEADLINE_S)
    source = Column("Source", _source)
    counts = [
        Column("On time", "on_time_count", "count"),
        Column("Late", "late_count", "count"),
        Column("Still incomplete", "incomplete_count", "count"),
        Column("On time (%)", "on_time_pct", "figure"),
    ]
    note = "Each dataset counts once for each day with schedules on which it was needed and is due."
    tables = [
        Table("sources", "By source", found.sources, [source, *counts], "Nothing has been due.", note),
        Table(
            "datasets", "By dataset", found.datasets, [source, Column("Dataset", words.labelled("dataset")), *counts]
        ),
    ]
    plots = [
        _on_time("On time, by source", found.sources, _source),
        _on_time("On time, by dataset", found.datasets, lambda row: f"{_source(row)}: {words.label(row, 'dataset')}"),
    ]
    return page("market.html", title="The sources' punctuality", market=None, plots=plots, tables=tables)
