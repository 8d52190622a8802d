"""asmon market"""

from asmon.compliance.v1 import market_pb2 as pb
from asmon_cli._commands.base import Call, FirstPeriod, LastPeriod, command, group
from asmon_cli._output import terminal
from asmon_kit.calling.client import LONG_DEADLINE_S

app = group("See the whole market, over a range of billing periods.")

_FIGURES = "breach_count", "confirmed_count", "in_breach_php", "withheld_php", "repaid_php", "lifted_pct"
_COUNTS = "on_time_count", "late_count", "incomplete_count", "on_time_pct"


@command(app, "show")
def show(call: Call, first: FirstPeriod = "", last: LastPeriod = "") -> None:
    """Add up breaches, pesos and rulings by period, provider, plant, grid and clause (ECO)."""
    asked = pb.GetMarketRequest(first_period=first, last_period=last)
    market = call.client.market.GetMarket(asked, timeout=LONG_DEADLINE_S)
    if call.json:
        return call.show(market)
    market.total.name = "Total"
    for title, rows, columns in (
        ("By period", [*market.periods, market.total], ("name", *_FIGURES, "penalty_php")),
        ("By provider", market.providers, ("name", *_FIGURES, "penalty_php")),
        ("By plant", market.plants, ("name", "provider", *_FIGURES)),
        ("By grid", market.grids, ("name", *_FIGURES)),
        ("By clause", market.clauses, ("clause", "standard", "breach_count", "in_breach_php")),
        ("Repeat offenders", market.repeat_offenders, ("name", "confirmed_count", "confirmed_periods")),
    ):
        terminal.say(f"\n{title}")
        terminal.messages(rows, *columns)
    if market.unknown_reason:
        terminal.tell(f"warning: {market.unknown_reason}")


@command(app, "totals")
def totals(call: Call, first: FirstPeriod = "", last: LastPeriod = "") -> None:
    """Add up the whole market by period and clause, naming no provider (ECO, observers)."""
    asked = pb.GetMarketTotalsRequest(first_period=first, last_period=last)
    market = call.client.market.GetMarketTotals(asked, timeout=LONG_DEADLINE_S)
    if call.json:
        return call.show(market)
    market.total.name = "Total"
    terminal.messages([*market.periods, market.total], "name", *_FIGURES, "penalty_php")
    terminal.say()
    terminal.messages(market.clauses, "clause", "standard", "breach_count", "in_breach_php")
    if market.unknown_reason:
        terminal.tell(f"warning: {market.unknown_reason}")


@command(app, "punctuality")
def punctuality(call: Call, first: FirstPeriod = "", last: LastPeriod = "") -> None:
    """Count how often each source's datasets came in time (ECO)."""
    asked = pb.GetPunctualityRequest(first_period=first, last_period=last)
    found = call.client.market.GetPunctuality(asked, timeout=LONG_DEADLINE_S)
    if call.json:
        return call.show(found)
    terminal.messages(found.sources, "source", "provider", *_COUNTS)
    terminal.say()
    terminal.messages(found.datasets, "source", "provider", "dataset", *_COUNTS)
