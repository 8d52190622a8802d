"""Whether a resource could have delivered what it sold, and whether it refused to. It is our reading."""

from collections.abc import Iterator

import numpy as np

from asmon_compliance._rules.arrays import Gaps, Spans, above, below, minutes, reduce_ranges
from asmon_compliance._rules.certification import certifications_in_force
from asmon_compliance._rules.log.orders import Log
from asmon_compliance._rules.model import REVIEW, Basis, Finding, Level, Meaning, Premise, ResourceDay, figure, only
from asmon_compliance._rules.parameters import Rules
from asmon_kit.data.series import Bools, Floats
from asmon_kit.market.time import INTERVAL_MS, INTERVALS_PER_DAY, time_of_day
from asmon_kit.market.vocabulary import GCM, RESERVE_TYPE_OF, spoken


def check_certified_capacity(day: ResourceDay, reserve_type: str, rules: Rules) -> Iterator[Finding]:
    """5.2.1 lists the certified capacity, and gives no test of it."""
    scheduled_mw = day.reserve_mw(reserve_type)
    for certification, in_force in certifications_in_force(day, reserve_type, rules):
        is_oversold = in_force & above(scheduled_mw, certification.certified_mw)
        for mw in np.unique(scheduled_mw[is_oversold]).tolist():
            reason = (
                f"The resource was scheduled for {figure(mw, places=9)} MW of {spoken(reserve_type)} reserve, "
                f"above the {certification.certified_mw:g} MW certified."
            )
            cause = "Scheduled above its certified MW"
            yield Finding(
                REVIEW, "5.2.1", is_oversold & (scheduled_mw == mw), reason, cause=cause, certification=certification
            )


def check_refusals(day: ResourceDay, log: Log, clause: str) -> Iterator[Finding]:
    for row in log.rows:
        if row.meaning == Meaning.REFUSAL:
            reason = f"At {time_of_day(row.time)} the SO logged that the resource did not comply."
            yield Finding(
                REVIEW, clause, day.from_to(row.time, row.time), reason, rows=(row,), cause="A refusal in the SO's log"
            )


def check_headroom(
    day: ResourceDay, log: Log, reserve_type: str, clause: str, gaps: tuple[Gaps, Gaps], rules: Rules
) -> Iterator[Finding]:
    """5.3.3 and 5.4.4: left to itself, a governor must have room for all the upward reserve that it sold.

    `gaps` are those of output and of frequency.
    """
    output_gaps, frequency_gaps = gaps
    starts, ends = day.interval_starts, day.interval_starts + INTERVAL_MS
    first_samples, end_samples = np.searchsorted(day.output.time_ms, [starts, ends])
    lowest_mw = reduce_ranges(np.minimum, day.output.values, first_samples, end_samples)
    sold_mw = day.scheduled_mw("RU") + day.scheduled_mw("FR")
    for certification, in_force in certifications_in_force(day, reserve_type, rules):
        rated_mw = certification.rated_mw
        allowed_mw = max(rules.headroom_tolerance_mw, rated_mw * rules.headroom_tolerance_pct / 100)
        lacks_room = in_force & above(lowest_mw + sold_mw, rated_mw + allowed_mw)
        if not lacks_room.any():
            continue
        is_tested = (
            (day.today(day.reserve_toward(reserve_type, 1)) > 0)
            & day.throughout(Spans.holding(day.mode, GCM))
            & output_gaps.covered(starts, ends)
            & _frequency_asked_for_nothing(day, frequency_gaps, rules)
            & ~log.in_force(and_after_ms=minutes(rules.headroom_after_order_min)).touch(day.start_ms)
        )
        for n in np.flatnonzero(is_tested & lacks_room).tolist():
            reason = (
                f"Output was never below {figure(lowest_mw[n], places=3)} MW, with {figure(sold_mw[n])} MW of upward "
                f"reserve sold and nothing asked of it. That passes its rating of {rated_mw:g} MW by more than the "
                f"{figure(allowed_mw)} MW allowed, so it could not have given what it sold."
            )
            yield Finding(
                REVIEW,
                clause,
                only(n),
                reason,
                cause="No headroom for the reserve sold",
                basis=Basis.DELIVERY,
                premises=(Premise.MODE, Premise.NO_ORDER),
                rows=log.bearing_on(int(starts[n]), int(ends[n])),
                levels=(Level("Rated", rated_mw), Level("Rated, less the reserve", rated_mw - float(sold_mw[n]))),
            )


def _frequency_asked_for_nothing(day: ResourceDay, frequency_gaps: Gaps, rules: Rules) -> Bools:
    """Say where frequency is known to have stayed above the deadband, in the interval and for a while before it."""
    starts, ends = day.interval_starts - minutes(rules.headroom_calm_min), day.interval_starts + INTERVAL_MS
    first_samples, end_samples = np.searchsorted(day.frequency.time_ms, [starts, ends])
    lowest_hz = reduce_ranges(np.minimum, day.frequency.values, first_samples, end_samples)
    edge_hz = rules.nominal_hz - _narrowest_deadband_hz(day, rules)
    return frequency_gaps.covered(starts, ends) & ~np.isnan(edge_hz) & ~below(lowest_hz, edge_hz)


def _narrowest_deadband_hz(day: ResourceDay, rules: Rules) -> Floats:
    """Return the narrowest certified deadband, or NaN where none is certified."""
    narrowest_hz = np.full(INTERVALS_PER_DAY, np.nan)
    for reserve_type in set(RESERVE_TYPE_OF.values()) - {"DISPATCHABLE"}:
        for certification, in_force in certifications_in_force(day, reserve_type, rules):
            if certification.deadband_hz is not None:
                narrowest_hz[in_force] = np.fmin(narrowest_hz[in_force], abs(certification.deadband_hz))
    return narrowest_hz
