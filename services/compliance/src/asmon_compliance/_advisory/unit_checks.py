"""Advice on single units: off-frequency conduct, AGC limits and offered capacity."""

from collections.abc import Iterator
from math import isnan, nan

import numpy as np
import polars as pl

from asmon.compliance.v1 import advisory_pb2 as pb
from asmon_compliance._advisory.advice import advice, in_runs, not_checked
from asmon_compliance._advisory.market_day import MarketDay
from asmon_compliance._rules.advisory.dispatch_conduct import (
    Episode,
    command_mode,
    episodes,
    follows_droop_line,
    misconduct,
)
from asmon_compliance._rules.arrays import TOLERANCE, Spans, above, below, ms, reduce_ranges
from asmon_compliance._rules.behaviour.behaviour import has_governor
from asmon_compliance._rules.certification import in_force_at, rating_mw
from asmon_compliance._rules.model import figure
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.telemetry import gaps_in, limit_for, possible_output
from asmon_kit.data.series import Series
from asmon_kit.market.time import INTERVAL_MS, INTERVALS_PER_DAY
from asmon_kit.market.vocabulary import AGC, GRIDS, RESERVE_TYPE_OF
from asmon_kit.messages.texts import counted


def off_frequency(market: MarketDay, rules: Rules) -> Iterator[pb.Advice]:
    """A unit is excused by AGC, by an order in force, or by any row in the episode or the interval before it."""
    for grid, frequency in market.series("FREQUENCY", set(market.grids.values()) & set(GRIDS), margin=True):
        if not len(frequency.between(market.start_ms, market.end_ms)):
            yield not_checked(market, "OFF_FREQUENCY", grid, "there is no frequency", "FREQUENCY")
        if not (
            found := [
                episode for episode in episodes(frequency, rules) if market.start_ms <= episode.start_ms < market.end_ms
            ]
        ):
            continue
        if grid not in market.instructions:
            yield not_checked(market, "OFF_FREQUENCY", grid, "there is no report", "DISPATCH_INSTRUCTIONS")
            continue
        units = [name for name, mw in market.schedules.items() if market.grids[name] == grid and (mw["EN"] > 0).any()]
        unseen, lead_ms = dict.fromkeys(found, 0), ms(rules.ramp_window_s + 2 * rules.telemetry_gap_s)
        spills = any(
            episode.start_ms - lead_ms < market.start_ms or episode.end_ms >= market.end_ms for episode in found
        )
        on_agc = {name: Spans.holding(mode, AGC) for name, mode in market.series("MODE", units)}
        for name, output in market.series("OUTPUT", units, margin=spills):
            output = possible_output(
                output, limit_for(rating_mw(market.certified[name], market.interval_starts, rules), rules)
            )
            gaps, log = gaps_in(output, rules.telemetry_gap_s, rules), market.log_of(name, rules)
            for episode in found:
                schedule_mw = market.schedules[name]["EN"][market.interval_of(episode.start_ms)]
                if (
                    not schedule_mw > 0
                    or (name in on_agc and on_agc[name].meets(episode.start_ms, episode.end_ms))
                    or any(episode.start_ms - INTERVAL_MS <= row.time <= episode.end_ms for row in log.rows)
                    or log.in_force().meets(episode.start_ms, episode.end_ms)
                ):
                    continue
                if not gaps.covered(episode.start_ms - lead_ms, episode.end_ms):
                    unseen[episode] += 1
                elif _on_its_droop_line(market, name, episode, output, frequency, rules):
                    continue
                elif detail := misconduct(episode, output, schedule_mw, rules):
                    yield advice("OFF_FREQUENCY", name, episode.start_ms, episode.end_ms, detail)
        for episode, count in unseen.items():
            if count:
                yield advice(
                    "OFF_FREQUENCY",
                    grid,
                    episode.start_ms,
                    episode.end_ms,
                    f"Not checked for {counted(count, 'unit')}, whose output has gaps.",
                    "OUTPUT",
                )


def _on_its_droop_line(
    market: MarketDay, name: str, episode: Episode, output: Series, frequency: Series, rules: Rules
) -> bool:
    """Tell whether a unit keeps to its droop line, under either of its certifications."""
    energy_mw = market.schedules[name]["EN"]
    targets = Series(market.interval_starts + INTERVAL_MS, energy_mw)[~np.isnan(energy_mw)]
    return any(
        follows_droop_line(episode, output, frequency, targets, governor, rules)
        for reserve_type in ("REGULATING", "CONTINGENCY")
        for governor, _ in in_force_at(market.certified[name], reserve_type, np.array([episode.start_ms]), rules)
        if has_governor(governor)
    )


def agc_limits(market: MarketDay, rules: Rules) -> Iterator[pb.Advice]:
    """Test the set-points issued in each interval on AGC. Each must lie within that interval's limits."""
    on_agc = {name: Spans.holding(mode, AGC) for name, mode in market.series("MODE", market.reserve_holders)}
    for name, setpoint in market.series(
        "SETPOINT", [name for name, spans in on_agc.items() if spans.touch(market.start_ms).any()]
    ):
        setpoint, mw, found = setpoint[on_agc[name].hold(setpoint.time_ms)], market.schedules[name], {}
        places = np.searchsorted(setpoint.time_ms, np.append(market.interval_starts, market.end_ms))
        lowest, highest = (reduce_ranges(f, setpoint.values, places[:-1], places[1:]) for f in (np.minimum, np.maximum))
        minimum_mw = market.profiles.get(name, {}).get("minimum_mw")
        for n in np.flatnonzero(np.diff(places)).tolist():
            previous_mw = mw["EN"][n - 1] if n else market.day_before.schedules[name]["EN"][-1]
            mode = command_mode(
                {commodity: values[n] for commodity, values in mw.items()},
                previous_mw,
                nan if minimum_mw is None else minimum_mw,
            )
            if mode is None:
                found[n] = "mix", "Not checked: the appendix has no mode for this mix of reserves.", ""
            elif isnan(mode.lower_mw):
                dataset, what = (
                    ("SCHEDULES", "energy schedule") if isnan(mw["EN"][n]) else ("RESOURCE_PROFILES", "minimum load")
                )
                found[n] = dataset, f"Not checked: there is no {what}.", dataset
            elif max(mode.lower_mw - lowest[n], highest[n] - mode.upper_mw) > rules.advice_tolerance_mw + TOLERANCE:
                worst_mw = highest[n] if above(highest[n], mode.upper_mw + rules.advice_tolerance_mw) else lowest[n]
                limits = f"{figure(mode.lower_mw)} to {figure(mode.upper_mw)} MW"
                found[n] = (
                    "outside",
                    f"A set-point of {figure(worst_mw)} MW lay outside {limits}, the limits of the mode {mode.name}.",
                    "",
                )
        yield from in_runs(market, "AGC_LIMITS", name, found)


def offer_capacity(market: MarketDay) -> Iterator[pb.Advice]:
    """Report offered MW that are below certified MW, off outage. Regulating reserve counts its larger direction."""
    reserve_offers = None if market.offers is None else market.offers.filter(pl.col("commodity") != "EN")
    if reserve_offers is None or reserve_offers.is_empty():
        if market.certifications and market.schedules:
            yield not_checked(market, "OFFER_CAPACITY", "", "there are no reserve offers", "OFFERS")
        return
    offered = {key: np.zeros(INTERVALS_PER_DAY) for key in market.certifications}
    is_reported = np.isin(market.interval_starts + INTERVAL_MS, reserve_offers["interval_end_time"].unique().to_numpy())
    sums = reserve_offers.group_by("resource_name", "commodity", "interval_end_time").agg(
        pl.col("offered_mw").clip(0).sum()
    )
    for name, commodity, end_ms, mw in sums.iter_rows():
        if (own := offered.get((name, RESERVE_TYPE_OF[commodity]))) is not None:
            own[market.interval_of(end_ms - 1)] = max(own[market.interval_of(end_ms - 1)], mw)
    for (name, reserve_type), own in offered.items():
        certified_mw = market.certifications[name, reserve_type]["certified_mw"]
        short = np.flatnonzero(
            is_reported & below(own, certified_mw) & ~market.outages[name].touch(market.start_ms)
        ).tolist()
        details = {
            n: (
                f"It offered {figure(own[n])} MW of {reserve_type.lower()} reserve, "
                f"and is certified for {certified_mw:g} MW."
            )
            for n in short
        }
        yield from in_runs(market, "OFFER_CAPACITY", name, {n: (detail, detail, "") for n, detail in details.items()})
