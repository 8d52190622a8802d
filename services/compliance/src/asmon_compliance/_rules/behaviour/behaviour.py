"""How a resource behaved on governor control or AGC: its samples set against what was asked, and fitted."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from asmon_compliance._rules.arrays import Spans, below, ms
from asmon_compliance._rules.behaviour import fingerprint, signal_faults
from asmon_compliance._rules.behaviour.fingerprint import Fingerprint, Signals, Sums
from asmon_compliance._rules.behaviour.signal_faults import Rhythm, Standstill
from asmon_compliance._rules.model import Certification, ResourceDay
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.spinning.governor import droop_response_mw, static_gain_mw_per_hz
from asmon_kit.data.series import Bools, Floats, Ints, Series
from asmon_kit.market.time import INTERVALS_PER_DAY, SECOND_MS
from asmon_kit.market.vocabulary import AGC, GCM, OFFLINE

_MEDIAN_STEP_OF_UNIT_NOISE = 0.954
"""The median size of the step between two samples of plain noise whose standard deviation is 1."""


@dataclass(frozen=True)
class Observed:
    """One day's usable signals, with the faults that each shows by itself. Nothing is worked out until it is needed."""

    day: ResourceDay
    rules: Rules
    _rhythms: dict[str, Rhythm] = field(default_factory=dict, init=False)

    @cached_property
    def lone_output(self) -> Ints:
        return signal_faults.lone_samples(self.day.output, self.rules.doubt_min_mw, self.rules)

    @cached_property
    def lone_frequency(self) -> Ints:
        return signal_faults.lone_samples(self.day.frequency, self.rules.doubt_min_hz, self.rules)

    @cached_property
    def output(self) -> Series:
        """Return the output without its lone samples."""
        return signal_faults.with_neighbours_mean(self.day.output, self.lone_output)

    @cached_property
    def frequency(self) -> Series:
        return signal_faults.with_neighbours_mean(self.day.frequency, self.lone_frequency)

    def rhythm(self, dataset: str) -> Rhythm:
        if dataset not in self._rhythms:
            series = (
                self.day.setpoint if dataset == "SETPOINT" else self.output if dataset == "OUTPUT" else self.frequency
            )
            self._rhythms[dataset] = Rhythm(series, self.rules, holds=dataset == "SETPOINT")
        return self._rhythms[dataset]

    def standstills(self, dataset: str, start_ms: int, end_ms: int) -> list[Standstill]:
        return self.rhythm(dataset).standstills(start_ms, end_ms, self.rules.telemetry_gap_s)


@dataclass
class Behaviour:
    """Under the governor that a certification describes or, with none, under AGC."""

    observed: Observed
    governor: Certification | None
    _fits: dict[tuple[int, int], Fingerprint | None] = field(default_factory=dict)
    _quick_fits: dict[tuple[int, int], Fingerprint | None] = field(default_factory=dict)

    @property
    def mode(self) -> int:
        return GCM if self.governor else AGC

    def asked_mw(self, time_ms: Ints) -> Floats:
        """Return the certified droop response, or the set-point. NaN where it is not known."""
        rules, governor = self.observed.rules, self.governor
        if governor is None:
            return self.observed.day.setpoint.at(time_ms)
        assert governor.droop_pct and governor.deadband_hz is not None
        gain = float(static_gain_mw_per_hz(governor.rated_mw, governor.droop_pct, rules.nominal_hz))
        frequency_hz = _between_samples(self.observed.frequency, time_ms, rules)
        return droop_response_mw(frequency_hz, gain, governor.deadband_hz, rules.nominal_hz)

    def swing_asked_mw(self, start_ms: int, end_ms: int) -> float:
        asked_mw = self.asked_mw(np.arange(start_ms, end_ms, SECOND_MS))
        asked_mw = asked_mw[~np.isnan(asked_mw)]
        return float(np.ptp(asked_mw)) if len(asked_mw) else 0

    def asked_to_move(self, start_ms: int, end_ms: int) -> bool:
        return not below(self.swing_asked_mw(start_ms, end_ms), self.observed.rules.doubt_min_mw)

    def fingerprint(self, start_ms: int, end_ms: int) -> Fingerprint | None:
        if (start_ms, end_ms) not in self._fits:
            self._fits[start_ms, end_ms] = fingerprint.fit(self.sums(start_ms, end_ms), self.observed.rules)
        return self._fits[start_ms, end_ms]

    def quick_fingerprint(self, start_ms: int, end_ms: int) -> Fingerprint | None:
        """Fit a fingerprint to only the quickest moves, in the seconds when some were asked.

        The turns of a ramp blur it less.
        """
        if (start_ms, end_ms) not in self._quick_fits:
            rules, found, sums = self.observed.rules, self._signals(start_ms, end_ms), None
            if found:
                signals, mean_s = found[1], rules.fingerprint_quick_mean_s
                is_asked = fingerprint.moving_mean(np.diff(signals.asked_mw, prepend=0) != 0, mean_s) > 0
                sums = fingerprint.sums_of(replace(signals, counts=signals.counts & is_asked), mean_s, rules)
            self._quick_fits[start_ms, end_ms] = fingerprint.fit(sums, rules)
        return self._quick_fits[start_ms, end_ms]

    def sums(self, start_ms: int, end_ms: int) -> Sums | None:
        """A governor that stops at the MW it sold is fitted against what was asked up to there, or it looks weak."""
        rules, plain = self.observed.rules, self._sums_in(start_ms, end_ms, is_limited=False)
        time_ms = np.arange(start_ms, end_ms, SECOND_MS)
        if not (rules.doubt_limits and self.governor and plain and self._beyond_what_it_sold_mw(time_ms).any()):
            return plain
        limited = self._sums_in(start_ms, end_ms, is_limited=True)
        as_weak, as_limited = fingerprint.fit(plain, rules), fingerprint.fit(limited, rules)
        if not (limited and as_limited and as_limited.follows):
            return plain
        is_full = not below(100 * as_limited.strength, rules.doubt_sound_strength_pct)
        misfit_left = (1 - as_limited.explained) / (1 - as_weak.explained or 1) if as_weak else 0
        is_limited = is_full and below(100 * misfit_left, rules.fingerprint_limited_misfit_pct)
        return replace(limited, limited_count=1) if is_limited else plain

    def held_back_mw(self, time_ms: Ints, fitted: Fingerprint) -> Floats:
        """Return what a limited governor would have added to its output, had it gone on beyond the MW that it sold."""
        if not len(time_ms):
            return np.empty(0)
        seconds_ms = np.arange(time_ms[0], time_ms[-1] + SECOND_MS, SECOND_MS)
        beyond_mw = self._beyond_what_it_sold_mw(seconds_ms)
        response_mw = fingerprint.fitted_response_mw(beyond_mw, fitted) + beyond_mw[0]
        return np.asarray(np.interp(time_ms, seconds_ms, response_mw))

    def noise_mw(self, start_ms: int, end_ms: int, fitted: Fingerprint) -> float:
        """Return the standard deviation of the output about its fitted response, from one sample to the next."""
        if not (found := self._signals(start_ms, end_ms)):
            return 0
        _, signals = found
        rest_mw = signals.output_mw - fingerprint.fitted_response_mw(signals.asked_mw, fitted)
        steps_mw = np.diff(rest_mw[signals.counts & signals.is_sampled])
        return float(np.median(np.abs(steps_mw)) / _MEDIAN_STEP_OF_UNIT_NOISE) if len(steps_mw) else 0

    def steadied(self, output: Series, start_ms: int, end_ms: int, fitted: Fingerprint, slack_mw: float) -> Series:
        """Return the output with each sample of some time moved toward its fitted response, by the slack at most."""
        if not (found := self._signals(start_ms, end_ms, fitted.is_limited)):
            return output
        time_ms, signals = found
        response_mw = fingerprint.fitted_response_mw(signals.asked_mw, fitted)
        fitted_mw = np.interp(output.time_ms, time_ms, response_mw + self.load(start_ms, end_ms, fitted).values)
        is_within = (output.time_ms >= time_ms[0]) & (output.time_ms <= time_ms[-1])
        moves_mw = np.clip(np.nan_to_num(fitted_mw - output.values), -slack_mw, slack_mw)
        return Series(output.time_ms, output.values + moves_mw * is_within)

    def _beyond_what_it_sold_mw(self, time_ms: Ints) -> Floats:
        """Return the part of the droop response that passes the MW sold in its direction, where any are."""
        day, asked_mw = self.observed.day, np.nan_to_num(self.asked_mw(time_ms))
        place = np.clip(day.interval_of(time_ms) + INTERVALS_PER_DAY, 0, 3 * INTERVALS_PER_DAY - 1)
        up_mw = (day.reserve_toward("REGULATING", 1) + day.reserve_toward("CONTINGENCY", 1))[place]
        sold_mw = np.where(asked_mw > 0, up_mw, day.reserve_toward("REGULATING", -1)[place])
        return np.where(sold_mw > 0, asked_mw - np.clip(asked_mw, -sold_mw, sold_mw), 0)

    def _sums_in(self, start_ms: int, end_ms: int, is_limited: bool) -> Sums | None:
        """Frozen stretches are left out, unless the fit accounts for them: a late signal also stands still a while."""
        rules = self.observed.rules
        whole = self._sums(self._signals(start_ms, end_ms, is_limited, with_frozen=True))
        if not len(self._frozen(start_ms, end_ms).start_ms):
            return whole
        fitted = fingerprint.fit(whole, rules)
        if fitted and 100 * fitted.explained >= rules.doubt_wholly_explained_pct:
            return whole
        return self._sums(self._signals(start_ms, end_ms, is_limited))

    def _sums(self, found: tuple[Ints, Signals] | None) -> Sums | None:
        return fingerprint.sums_of(found[1], self._mean_s, self.observed.rules) if found else None

    def load(self, start_ms: int, end_ms: int, fitted: Fingerprint) -> Series:
        """Return what is left of the output without the fitted response, smoothed, at each second."""
        if not (found := self._signals(start_ms, end_ms, fitted.is_limited)):
            return Series.join([])
        time_ms, signals = found
        rest_mw = signals.output_mw - fingerprint.fitted_response_mw(signals.asked_mw, fitted)
        return Series(time_ms, fingerprint.moving_mean(rest_mw, self._mean_s // 2))

    @property
    def _mean_s(self) -> int:
        rules = self.observed.rules
        return rules.fingerprint_governor_mean_s if self.governor else rules.fingerprint_agc_mean_s

    def _signals(
        self, start_ms: int, end_ms: int, is_limited: bool = False, with_frozen: bool = False
    ) -> tuple[Ints, Signals] | None:
        """Seconds that say nothing of the plant are bridged in both signals alike, and do not count."""
        observed, day, rules = self.observed, self.observed.day, self.observed.rules
        margin_ms = ms(rules.fingerprint_max_shift_s + self._mean_s)
        time_ms = np.arange(start_ms - margin_ms, end_ms + margin_ms, SECOND_MS)
        asked_mw, output_mw = self.asked_mw(time_ms), _between_samples(observed.output, time_ms, rules)
        if is_limited:
            asked_mw = asked_mw - self._beyond_what_it_sold_mw(time_ms)
        is_seen = (
            ~np.isnan(asked_mw + output_mw) & (day.mode.at(time_ms) == self.mode) & (day.status.at(time_ms) != OFFLINE)
        )
        if not with_frozen:
            is_seen &= ~self._frozen(int(time_ms[0]), int(time_ms[-1])).hold(time_ms)
        counts: Bools = is_seen & (time_ms >= start_ms) & (time_ms < end_ms)
        if counts.sum() < self._mean_s // 2:
            return None
        if not is_seen.all():
            asked_mw, output_mw = (np.interp(time_ms, time_ms[is_seen], mw[is_seen]) for mw in (asked_mw, output_mw))
        sampled_ms = observed.output.between(start_ms, end_ms).time_ms
        is_sampled = np.zeros(len(time_ms), bool)
        is_sampled[(sampled_ms - time_ms[0] + SECOND_MS // 2) // SECOND_MS] = True
        return time_ms, Signals(asked_mw, output_mw, counts, is_sampled)

    def _frozen(self, start_ms: int, end_ms: int) -> Spans:
        output = self.observed.standstills("OUTPUT", start_ms, end_ms)
        frequency = self.observed.standstills("FREQUENCY", start_ms, end_ms) if self.governor else []
        return signal_faults.spans_of(
            [*(each for each in output if each.is_noisy or self.asked_to_move(each.start_ms, each.end_ms)), *frequency]
        )


def _between_samples(series: Series, time_ms: Ints, rules: Rules) -> Floats:
    """Read a signal on straight lines between samples, as holding each would make a slow scan look late.

    NaN in a gap.
    """
    if not len(time_ms):
        return np.empty(0)
    gap_ms = ms(rules.fingerprint_gap_s)
    near = series.between(int(time_ms[0]) - gap_ms, int(time_ms[-1]) + gap_ms + 1)
    if not len(near):
        return np.full(len(time_ms), np.nan)
    values = np.interp(time_ms, near.time_ms, near.values, np.nan, np.nan)
    wide = np.flatnonzero(np.diff(near.time_ms) > gap_ms)
    if len(wide):
        values[Spans(near.time_ms[wide] + 1, near.time_ms[wide + 1]).hold(time_ms)] = np.nan
    return np.asarray(values)


def has_governor(certification: Certification) -> bool:
    return bool(certification.droop_pct and certification.rated_mw and certification.deadband_hz is not None)


def in_words(fitted: Fingerprint | None, droop_pct: float | None) -> str:
    """Return what a resource did, as the rest of a sentence. `droop_pct` is the certified one; there is none on AGC.

    >>> print(in_words(Fingerprint(0.45, 0.98, True, 0, 2, False, 3600), 5))
    it acts as 11% droop where 5% is certified, giving 45% of the response asked, 2 s after frequency moves
    """
    cause, asked = ("frequency", "the response asked") if droop_pct else ("the set-point", "the set-point's moves")
    if fitted is None:
        return f"there is no fingerprint, as too few samples are held or {cause} asked too little"
    if not fitted.follows:
        return f"its output does not follow {cause}" + (
            f", where {droop_pct:g}% droop is certified" if droop_pct else ""
        )
    seconds = round(fitted.delay_s)
    timing = f"{abs(seconds)} s {'after' if seconds > 0 else 'before'} {cause} moves" if seconds else "at once"
    share = f"{abs(fitted.strength):.0%} of {asked}"
    if fitted.strength < 0:
        return f"its output moves the wrong way, by {share}, {timing}"
    if droop_pct:
        limit = ", but is limited to the MW that it sold" * fitted.is_limited
        acts_as = float(f"{fitted.droop_pct(droop_pct):.2g}")
        return f"it acts as {acts_as:g}% droop where {droop_pct:g}% is certified, giving {share}, {timing}{limit}"
    return f"it gives {share}, {timing}"
