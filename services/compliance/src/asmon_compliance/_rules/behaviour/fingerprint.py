"""A plant's fingerprint: how its output follows what is asked of it, fitted from all samples. It changes no verdict.

    output(t) = load(t) + strength x lagged(asked)(t - shift)

A moving mean is taken off both sides, which removes the load. Every shift and every first-order lag is then tried by
least squares. Keeping the two apart tells a plant that is slow from one that is weak, and shows an early clock even
where the plant's own lag hides it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from asmon_compliance._rules.arrays import ratio
from asmon_compliance._rules.parameters import Rules
from asmon_kit.data.series import Bools, Floats

_FFT_BLOCK = 512
_TIE_BREAK_A_SECOND = 0.001
"""Each second of shift or lag must take this share off the misfit, so that of equal fits the nearest wins."""


@dataclass(frozen=True)
class Signals:
    """What was asked and what was given, at each second."""

    asked_mw: Floats
    output_mw: Floats
    counts: Bools
    """The seconds to fit."""
    is_sampled: Bools
    """The times at which output was measured. Only they are fitted, each for the seconds that it stands for."""


@dataclass(frozen=True)
class Sums:
    """The sums of least squares, with a row for each lag and a column for each shift. Those of two hours add up."""

    product: Floats
    asked_squared: Floats
    output_squared: float
    step_squared: float
    """The sum of the output's squared steps from each sample to the next."""
    seconds: int
    sample_count: int
    limited_count: int = 0
    """How many of the fits that it adds up hold what was asked to the MW sold."""

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def excitation_mw2_s(self) -> float:
        return float(self.asked_squared[0, self.asked_squared.shape[1] // 2])

    @property
    def independent_samples(self) -> float:
        """Samples that wander together say less than so many of plain noise."""
        correlation = max(1 - self.step_squared / (2 * self.output_squared or np.inf), 0)
        return self.sample_count * (1 - correlation) / (1 + correlation)


@dataclass(frozen=True)
class Fingerprint:
    strength: float
    """The share of what was asked that the plant gave. Negative where it mirrors it."""
    explained: float
    """The share of the output's short-term movement that the fit accounts for."""
    follows: bool
    """False where no response can be seen. Shift and lag then mean nothing."""
    shift_s: int
    lag_s: float
    is_early: bool
    seconds: int
    beats_noise: bool = False
    """Whether it is beyond chance, however little it explains. A small response can show through much plain noise."""
    is_limited: bool = False
    """The plant stops at the MW that it sold, and the other figures say how it behaves up to there."""

    @property
    def delay_s(self) -> float:
        return self.shift_s + self.lag_s

    def droop_pct(self, certified_droop_pct: float) -> float | None:
        """Return the droop that the strength amounts to.

        >>> Fingerprint(0.5, 0.98, True, 0, 2, False, 3600).droop_pct(5)
        10.0
        """
        return certified_droop_pct / self.strength if self.follows and self.strength > 0 else None


def moving_mean(values: Floats | Bools, width: int) -> Floats:
    half = width // 2
    totals = np.cumsum(np.concatenate([[0], np.full(half, values[0]), values, np.full(half, values[-1])]))
    return np.asarray((totals[2 * half + 1 :] - totals[: -2 * half - 1]) / (2 * half + 1))


@lru_cache(maxsize=32)
def _lag_filters(size: int, *lags_s: float) -> np.ndarray:
    return np.asarray(1 / (1 + 2j * np.pi * np.fft.rfftfreq(size) * np.array(lags_s)[:, None]))


def _padded_size(count: int) -> int:
    return -(-count // _FFT_BLOCK) * _FFT_BLOCK


def sums_of(signals: Signals, mean_s: int, rules: Rules) -> Sums | None:
    """Return the sums for a fit, or None where too little was asked to show anything.

    The signals must reach past what counts by the widest shift.
    """
    fitted = signals.counts & signals.is_sampled
    if not fitted.any():
        return None
    weights_s = fitted * (signals.counts.sum() / fitted.sum())
    asked_mw, output_mw = (mw - moving_mean(mw - mw[0], mean_s) - mw[0] for mw in (signals.asked_mw, signals.output_mw))
    if (weights_s * np.square(asked_mw)).sum() < rules.fingerprint_min_excitation:
        return None
    size = _padded_size(len(asked_mw))
    shifts_s = np.arange(-rules.fingerprint_max_shift_s, rules.fingerprint_max_shift_s + 1)

    def at_each_shift(fixed: Floats, shifted_spectra: np.ndarray) -> Floats:
        return np.fft.irfft(np.fft.rfft(fixed, size) * shifted_spectra.conj(), size)[:, shifts_s]

    lagged = np.fft.rfft(asked_mw, size) * _lag_filters(size, *rules.fingerprint_lags_s)
    return Sums(
        product=at_each_shift(weights_s * output_mw, lagged),
        asked_squared=at_each_shift(weights_s, np.fft.rfft(np.square(np.fft.irfft(lagged, size)))),
        output_squared=float((weights_s * np.square(output_mw)).sum()),
        step_squared=float(weights_s.max() * np.square(np.diff(output_mw[fitted])).sum()),
        seconds=int(signals.counts.sum()),
        sample_count=int(fitted.sum()),
    )


def fit(sums: Sums | None, rules: Rules) -> Fingerprint | None:
    """Fit a fingerprint. It is None where even a sound response would be lost in the output's other movement."""
    if sums is None:
        return None
    lags_s = np.array(rules.fingerprint_lags_s)[:, None]
    shifts_s = np.arange(-rules.fingerprint_max_shift_s, rules.fingerprint_max_shift_s + 1)[None, :]
    # A shift or lag that leaves little of what was asked would turn noise into a great strength.
    is_testable = sums.asked_squared > sums.excitation_mw2_s / 100
    strengths = np.nan_to_num(ratio(sums.product, sums.asked_squared * is_testable))
    explained = np.clip(strengths * sums.product / (sums.output_squared or np.inf), 0, 1)
    misfit = (1 + _TIE_BREAK_A_SECOND - explained) * (1 + _TIE_BREAK_A_SECOND * (np.abs(shifts_s) + lags_s))

    # Sampling alone can move the shift by a second, so it takes more than that to be early.
    is_causal = (shifts_s >= -1) & (shifts_s + lags_s >= 0)
    best_causal, best = np.where(is_causal, misfit, np.inf).argmin(), misfit.argmin()
    needed_gain = max(rules.fingerprint_early_gain_pct / 100, rules.fingerprint_early_chi2 / max(sums.sample_count, 1))
    is_early = bool(misfit.flat[best_causal] > misfit.flat[best] * (1 + needed_gain))
    lag, shift = np.unravel_index(best if is_early else best_causal, misfit.shape)

    least = rules.fingerprint_min_explained_pct / 100
    beats_noise = bool(explained[lag, shift] * sums.independent_samples >= rules.fingerprint_follows_chi2)
    if explained[lag, shift] > 0 and (explained[lag, shift] >= least or beats_noise):
        return Fingerprint(
            strength=float(strengths[lag, shift]),
            explained=float(explained[lag, shift]),
            follows=True,
            shift_s=int(shifts_s[0, shift]),
            lag_s=float(lags_s[lag, 0]),
            is_early=is_early,
            seconds=sums.seconds,
            beats_noise=beats_noise,
            is_limited=sums.limited_count > 0,
        )
    sound_response = sums.excitation_mw2_s * (rules.doubt_sound_strength_pct / 100) ** 2
    if sound_response < 2 * least * sums.output_squared:
        return None
    at_once = 0, rules.fingerprint_max_shift_s
    return Fingerprint(float(strengths[at_once]), float(explained[at_once]), False, 0, 0, False, sums.seconds)


def fitted_response_mw(asked_mw: Floats, fingerprint: Fingerprint) -> Floats:
    """Return the part of the output that the fingerprint accounts for."""
    size = _padded_size(len(asked_mw) + _FFT_BLOCK)
    lagged = np.fft.rfft(asked_mw - asked_mw[0], size) * _lag_filters(size, fingerprint.lag_s)[0]
    return fingerprint.strength * np.roll(np.fft.irfft(lagged, size), fingerprint.shift_s)[: len(asked_mw)]
