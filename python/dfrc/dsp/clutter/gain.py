"""g(t), the one complex gain of all that stands still: the frequency offset, warm-up and steps.

In each CPI, log g is a parabola in time. Following it pulse by pulse would take near targets for changes of
gain. A Kalman filter joins each CPI's parabola to those before it, and holds still until it is contradicted.
So where clutter makes the readings noisy it averages many CPIs, and otherwise it follows each one.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ..align.probe import EARLY, LATE, PROMPT, Path
from ..banks.bank import Bank
from ..core.spectrum import hann, median
from ..jit import brief_kernel

_CONTRADICTION = 16  # a normalised innovation, squared: four standard deviations
_FADING = 1.2  # of the covariance, a CPI
_NOISE_BINS = slice(3, 9)  # the Doppler bins next to those that a parabola fills
_STEP = 80  # times a median: 6 standard deviations of noise that is in the phase alone
_LEAST_STEP = 1e-5  # round-off
_NEXT = np.array([[1, 1, 1], [0, 1, 2], [0, 0, 1.0]])  # a parabola's coefficients, one CPI later
_FORGOTTEN = 64  # CPIs, after which a parabola says nothing


class Regression(NamedTuple):
    """Weighted least squares for a parabola through one reading a pulse."""

    design: np.ndarray  # pulses × 3: the powers of time
    solver: np.ndarray  # 3 × pulses: gives the coefficients
    covariance: np.ndarray  # theirs, for readings of unit variance
    beside: np.ndarray  # gives what the parabola leaves in the _NOISE_BINS


class Gain(NamedTuple):
    """g(t) in CPI ``number``, and the Kalman filter's state. Sample n of pulse m has 1/g = slow[m]·fast[n]."""

    slow: np.ndarray
    fast: np.ndarray
    coefficients: np.ndarray = np.zeros(3, complex)  # of log g, with time in CPIs from this one's middle
    covariance: np.ndarray = np.zeros((2, 3, 3))  # of their real parts, and of their imaginary parts
    noise: float = 0.0  # the usual variance of a reading; 0 before the first
    number: int = 0
    regression: Regression | None = None  # by which it was read; None if it was not

    @property
    def level(self) -> float:
        """|g| in the middle of the CPI."""
        return math.exp(self.coefficients[0].real)

    @property
    def frequency(self) -> float:
        """The frequency offset, in cycles per pulse."""
        return float(self.coefficients[1].imag / (2 * np.pi * len(self.slow)))

    def absorbed(self, changes: np.ndarray) -> np.ndarray:
        """The part of a change in each pulse's gain that reading g again would take up."""
        if self.regression is None:
            return np.zeros_like(changes)
        return self.regression.design @ (self.regression.solver @ changes)


class Update(NamedTuple):
    gain: Gain
    moved: bool  # measurably, from the gain that the frames were divided by
    restless: bool  # the parabola left far more than usual unexplained, as a step would


class GainFilter:
    """The Kalman filter's equations, for CPIs of one size. Its state is a `Gain`."""

    def __init__(self, bank: Bank, pulses: int) -> None:
        self._pulses = pulses
        self._slow_time = (np.arange(pulses) - (pulses - 1) / 2) / pulses
        self._fast_time = (np.arange(bank.pri) - (bank.pulse_length - 1) / 2) / (bank.pri * pulses)
        self._usual = self._regression(hann(pulses))
        self.unity = Gain(np.ones(pulses, np.complex64), np.ones(bank.pri, np.complex64))

    def _regression(self, weights: np.ndarray) -> Regression:
        design, pulses = np.vander(self._slow_time, 3, increasing=True), np.arange(self._pulses)
        covariance = np.linalg.inv((design.T * weights) @ design + 1e-12 * np.eye(3))
        solver = covariance @ (design.T * weights)
        bins = np.concatenate([pulses[_NOISE_BINS], pulses[::-1][_NOISE_BINS]])
        beside = np.exp(-2j * np.pi * np.outer(bins, pulses) / self._pulses) * weights
        return Regression(design, solver, covariance, beside - beside @ design @ solver)

    def _gain(self, coefficients: np.ndarray, *state: object) -> Gain:
        slow, fast = _inverse_gain(coefficients, self._slow_time, self._fast_time)
        return Gain._make((slow, fast, coefficients, *state))

    def predict(self, last: Gain, number: int) -> Gain:
        """The gain of CPI ``number``, going by the parabola of an earlier one."""
        coefficients, covariance = last.coefficients, last.covariance
        if number - last.number < _FORGOTTEN:
            for _ in range(number - last.number):
                coefficients, covariance = _NEXT @ coefficients, _FADING * _NEXT @ covariance @ _NEXT.T
        return self._gain(coefficients, covariance, last.noise, number, None)

    def rough(self, predicted: Gain, leakage: Path) -> Gain:
        """A gain to divide by at first, from the frame synchroniser's reading, in case the prediction is off."""
        slope = 2j * np.pi * leakage.frequency * self._pulses
        coefficients = np.array([np.log(leakage.gain) - slope * self._slow_time[0], slope, 0])
        return self._gain(coefficients, predicted.covariance, predicted.noise, predicted.number, None)

    def update(
        self, predicted: Gain, used: Gain, gates: np.ndarray, known: np.ndarray | None = None
    ) -> Update:
        """Correct the ``predicted`` gain, from the ``known`` pulses' gates of frames divided by ``used``."""
        regression = self._usual
        if known is not None and not known.all():
            regression = self._regression(hann(self._pulses) * known)
        error, noise = _measure(gates, regression)
        covariance = max(noise, predicted.noise) * regression.covariance
        coefficients, covariances = _kalman_update(predicted, used.coefficients + error, covariance)
        moved = (np.abs(np.expm1(coefficients - used.coefficients)) ** 2 > 2 * covariance.diagonal()).any()
        usual_noise = 0.75 * predicted.noise + 0.25 * noise if predicted.noise else noise
        gain = self._gain(coefficients, covariances, usual_noise, predicted.number, regression)
        return Update(gain, bool(moved), restless=noise > 4 * predicted.noise)


@brief_kernel
def _inverse_gain(
    coefficients: np.ndarray, slow_time: np.ndarray, fast_time: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """exp(−c₀ − c₁·t − c₂·t²) at each slow time, and exp(−c₁·t) at the evenly spaced fast times."""
    slow = np.exp(-(coefficients[0] + (coefficients[1] + coefficients[2] * slow_time) * slow_time))
    fast, value = np.empty(len(fast_time), np.complex64), np.exp(-coefficients[1] * fast_time[0])
    ratio = np.exp(-coefficients[1] / (len(slow_time) * len(fast_time)))
    for n in range(len(fast)):
        fast[n], value = value, value * ratio
    return slow.astype(np.complex64), fast


def _measure(gates: np.ndarray, regression: Regression) -> tuple[np.ndarray, float]:
    """(the coefficients of the parabola through log(prompt gate), the variance of a reading)"""
    prompt = gates[:, PROMPT] + 1e-30
    logs, tilts = np.log(prompt), (gates[:, LATE] - gates[:, EARLY]) / prompt
    spectrum = regression.beside @ logs
    noise = 1e-16 + np.vdot(spectrum, spectrum).real / (2 * max(len(spectrum), 1))
    # Slow clutter looks like a change of g, but it also tilts the leakage's peak, which g cannot.
    _, slope, curvature = np.abs(regression.solver @ tilts) ** 2 / regression.covariance.diagonal()
    return regression.solver @ logs, float(max(noise, (slope + curvature) / 4))


def _kalman_update(predicted: Gain, measured: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(coefficients, covariances), after a measurement whose covariance is ``noise``.

    The level, in the real parts, and the phase, in the imaginary parts, are two filters side by side.
    """
    difference, covariance, first = (
        measured - predicted.coefficients,
        predicted.covariance,
        not predicted.noise,
    )
    innovation = difference.view(float).reshape(3, 2).T
    innovation[1, 0] = math.remainder(innovation[1, 0], 2 * math.pi)
    wrong = innovation**2 > _CONTRADICTION * (covariance + noise).diagonal(0, 1, 2)
    if first or wrong.any():  # widen the contradicted prediction until the measurement decides
        wrong[:, 1] |= wrong[:, 2]  # a wrong curvature spoils the slope
        if first:
            wrong[:, 0] = True
        else:
            wrong[:, :2] = wrong[:, :2].any(axis=1, keepdims=True)  # an offset may be the start of a drift
        widening = np.where(wrong, 100 * (innovation**2 + noise.diagonal()), 0)
        covariance = covariance + widening[:, :, None] * np.eye(3)
    kalman_gain = covariance @ np.linalg.inv(covariance + noise)
    level, phase = (kalman_gain @ innovation[:, :, None])[:, :, 0]
    return predicted.coefficients + level + 1j * phase, kalman_gain @ noise


def has_step(gates: np.ndarray) -> bool:
    """Whether the leakage's mean over a few pulses jumps somewhere, by far more than it does elsewhere."""
    values = np.log(gates[:, PROMPT] + 1e-30)
    parts = [median_filter(part, 3) for part in (values.real, values.imag)]  # ignores one odd pulse
    # The parabola takes up some of a step, and leaves a slope on both sides of it.
    real, imag = (p - median(p - np.roll(p, 1)) * np.arange(len(p)) for p in parts)
    values = real + 1j * imag
    sums = np.cumsum(np.append(0, values))
    for span in (span for span in (2, 6, 16) if 8 * span <= len(gates)):
        jumps = np.abs(sums[2 * span :] - 2 * sums[span:-span] + sums[: -2 * span]) / span
        at, least = int(jumps.argmax()) + span, np.sqrt(_STEP) * median(jumps) + _LEAST_STEP
        if jumps.max() > least:  # it must also last, and stand above the scatter, as no burst does
            after, before = values[at:][: 3 * span], values[:at][-3 * span :]
            lasting = np.hypot(
                median(after.real) - median(before.real), median(after.imag) - median(before.imag)
            )
            scatter = max(median(np.abs(np.diff(side))) for side in (after, before))
            if min(jumps.max(), 2 * lasting) > max(least, 6 * scatter):
                return True
    return False
