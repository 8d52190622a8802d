"""Advice on how units are moved and how they move: AGC's ramp rates, and following the energy schedule."""

from collections.abc import Iterator

import numpy as np

from asmon.compliance.v1 import advisory_pb2 as pb
from asmon_compliance._advisory.advice import in_runs, not_checked
from asmon_compliance._advisory.market_day import MarketDay
from asmon_compliance._rules.advisory.dispatch_conduct import episodes
from asmon_compliance._rules.advisory.following import away_from_schedule_mw, fastest_moves_mw, governor_range_mw
from asmon_compliance._rules.arrays import Spans, above, minutes, ms
from asmon_compliance._rules.certification import rating_mw
from asmon_compliance._rules.dispatchable.calls import directed
from asmon_compliance._rules.model import figure
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.telemetry import gaps_in, limit_for, possible_output
from asmon_kit.data.series import Series
from asmon_kit.market.time import INTERVAL_MS
from asmon_kit.market.vocabulary import AGC, GRIDS
from asmon_kit.messages.texts import counted

_RAMP, _FOLLOWING = "RAMP_RATE", "FOLLOWING_SCHEDULE"


def ramp_rates(market: MarketDay, rules: Rules) -> Iterator[pb.Advice]:
    """11.4.2 a: the SO's commands keep to the linear ramp rate that the plant has specified."""
    on_agc = {name: Spans.holding(mode, AGC) for name, mode in market.series("MODE", market.grids)}
    commanded = [name for name, spans in on_agc.items() if spans.touch(market.start_ms).any()]
    for name, setpoint in market.series("SETPOINT", commanded):
        if not (rate := market.profiles.get(name, {}).get("ramp_mw_per_min")):
            yield not_checked(market, _RAMP, name, "its profile gives no ramp rate", "RESOURCE_PROFILES")
            continue
        if not len(setpoint):
            yield not_checked(market, _RAMP, name, "there are no set-points", "SETPOINT")
            continue
        moves_mw = fastest_moves_mw(setpoint, on_agc[name], market.start_ms, rules)
        allowed_mw = rate * rules.ramp_window_s / 60
        found = {
            n: (
                "fast",
                f"Its set-point moved by up to {figure(moves_mw[n])} MW within {rules.ramp_window_s:g} s, in the "
                f"interval ending {market.label(n)}. Its ramp rate is {rate:g} MW a minute.",
                "",
            )
            for n in np.flatnonzero(above(moves_mw, allowed_mw + rules.advice_tolerance_mw)).tolist()
        }
        yield from in_runs(market, _RAMP, name, found, moves_mw)


def following_the_schedule(market: MarketDay, rules: Rules) -> Iterator[pb.Advice]:
    """11.1.3, and 11.4.4 b and d: a unit keeps to its energy schedule, and returns to it once frequency is back."""
    scheduled = [name for name, mw in market.schedules.items() if not np.isnan(mw["EN"]).all()]
    if scheduled and rules.schedule_tolerance_mw == "none":
        yield not_checked(market, _FOLLOWING, "", "the protocol gives no tolerance, and the operator has set none")
        return
    for grid, frequency in market.series("FREQUENCY", {market.grids[name] for name in scheduled} & set(GRIDS), True):
        if grid not in market.instructions:
            yield not_checked(market, _FOLLOWING, grid, "there is no report", "DISPATCH_INSTRUCTIONS")
        elif not len(frequency.between(market.start_ms, market.end_ms)):
            yield not_checked(market, _FOLLOWING, grid, "there is no frequency", "FREQUENCY")
        else:
            units = [name for name in scheduled if market.grids[name] == grid]
            yield from _away_from_schedule(market, grid, units, frequency, rules)


def _away_from_schedule(
    market: MarketDay, grid: str, units: list[str], frequency: Series, rules: Rules
) -> Iterator[pb.Advice]:
    assert rules.schedule_tolerance_mw != "none"
    starts, ends = market.interval_starts, market.interval_starts + INTERVAL_MS
    held_in_an_event = Spans.of(
        *((each.start_ms, each.end_ms + ms(rules.ramp_window_s)) for each in episodes(frequency, rules))
    )
    knows_frequency = gaps_in(frequency, rules.dispatch_gap_s, rules).covered(starts, ends)
    on_agc = {name: Spans.holding(mode, AGC) for name, mode in market.series("MODE", units)}
    unseen_count = 0
    for name, output in market.series("OUTPUT", units):
        certified, energy_mw = market.certified[name], market.schedules[name]["EN"]
        output = possible_output(output, limit_for(rating_mw(certified, starts, rules), rules))
        log = market.log_of(name, rules)
        told = directed(log, minutes(rules.shutdown_max_min), rules), Spans.of(*log.leave_to_run())
        explained = held_in_an_event, on_agc[name], *told
        to_test = ~np.isnan(energy_mw) & ~np.any([spans.touch(market.start_ms) for spans in explained], axis=0)
        is_seen = knows_frequency & gaps_in(output, rules.dispatch_gap_s, rules).covered(starts, ends)
        unseen_count += bool((to_test & ~is_seen).any())

        previous_mw = np.append(market.day_before.schedules[name]["EN"][-1:], energy_mw[:-1])
        responses_mw = governor_range_mw(frequency, certified, starts, rules)
        away_mw = away_from_schedule_mw(output, market.start_ms, previous_mw, energy_mw, responses_mw)
        tolerance_mw = np.maximum(rules.schedule_tolerance_mw, np.abs(energy_mw) * rules.schedule_tolerance_pct / 100)
        found = {
            n: (
                (side := "above" if away_mw[n] > 0 else "below"),
                f"Its mean output was up to {figure(abs(away_mw[n]))} MW {side} its schedule, which was "
                f"{figure(energy_mw[n])} MW at {market.label(n)}. No order, AGC or event explains that.",
                "",
            )
            for n in np.flatnonzero(to_test & is_seen & above(np.abs(away_mw), tolerance_mw)).tolist()
        }
        yield from in_runs(market, _FOLLOWING, name, found, np.abs(away_mw))
    if unseen_count:
        why = f"some intervals of {counted(unseen_count, 'unit')}, for gaps in output or in frequency"
        yield not_checked(market, _FOLLOWING, grid, why, "OUTPUT" if knows_frequency.all() else "FREQUENCY")
