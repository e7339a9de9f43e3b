"""g(t), the one complex gain of all that stands still: the frequency offset, warm-up and steps.

In each CPI, log g is a parabola in time. Following it pulse by pulse would take near targets for changes of
gain. A Kalman filter joins each CPI's parabola to those before it, and holds still until it is contradicted.
So where clutter makes the readings noisy it averages many CPIs, and otherwise it follows each one.
An antenna that sways bends the phase more than a parabola can, and that is added where it is seen.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ..align.probe import EARLY, LATE, PROMPT, Path
from ..banks.bank import Bank
from ..core.spectrum import hann, median
from ..jit import brief_kernel, inner_kernel

_CONTRADICTION = 16  # a normalised innovation, squared: four standard deviations
_FADING = 1.2  # of the covariance, a CPI
_NOISE_BINS = slice(3, 9)  # the Doppler bins next to those that a parabola fills
_STEP = 80  # times a median: 6 standard deviations of noise that is in the phase alone
_LEAST_STEP = 1e-5  # round-off
_LEAST_NOISE = 1e-16  # the variance of a reading, from round-off
_SWAY_ORDER, _SWAY_PULSES = 5, 16  # of the polynomial in phase, and the fewest that it is fitted to
_NEXT = np.array([[1, 1, 1], [0, 1, 2], [0, 0, 1.0]])  # a parabola's coefficients, one CPI later
_FORGOTTEN = 64  # CPIs, after which a parabola says nothing


class Regression(NamedTuple):
    """Weighted least squares for a parabola through one reading a pulse."""

    design: np.ndarray  # pulses × 3: the powers of time
    solver: np.ndarray  # 3 × pulses: gives the coefficients
    covariance: np.ndarray  # theirs, for readings of unit variance
    beside: np.ndarray  # gives what the parabola leaves in the _NOISE_BINS


class Gain(NamedTuple):
    """g(t) in CPI ``number``: the Kalman filter's state. Sample n of pulse m has 1/g = slow[m]·fast[n]."""

    slow: np.ndarray
    fast: np.ndarray
    coefficients: np.ndarray = np.zeros(3, complex)  # of log g, with time in CPIs from this one's middle
    covariance: np.ndarray = np.zeros((2, 3, 3))  # of their real parts, and of their imaginary parts
    noise: float = 0.0  # the usual variance of a reading; 0 before the first
    number: int = 0
    regression: Regression | None = None  # by which it was read; None if it was not
    sway: np.ndarray | None = None  # the phase in each pulse beyond the parabola, if there is any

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
    poor_fit: bool  # the parabola left far more than usual unexplained, as a step would


class GainFilter:
    """The Kalman filter's equations, for CPIs of one size. Its state is a `Gain`."""

    def __init__(self, bank: Bank, pulses: int) -> None:
        self._pulses = pulses
        self._slow_time = (np.arange(pulses) - (pulses - 1) / 2) / pulses
        self._fast_time = (np.arange(bank.pri) - (bank.pulse_length - 1) / 2) / (bank.pri * pulses)
        self._usual = self._regression(hann(pulses))
        root = np.sqrt(hann(pulses))[:, None]
        polynomials = np.linalg.qr(np.vander(self._slow_time, _SWAY_ORDER + 1, increasing=True) * root)[0]
        self._sway_shapes = polynomials[:, 3:] / root  # orthonormal under the window, and to any parabola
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
        return Gain._make((slow, fast, coefficients, *state, None))

    def predict(self, last: Gain, number: int) -> Gain:
        """The gain of CPI ``number``, going by the parabola of an earlier one."""
        coefficients, covariance = last.coefficients, last.covariance
        if number - last.number < _FORGOTTEN:
            for _ in range(number - last.number):
                coefficients, covariance = _NEXT @ coefficients, _FADING * _NEXT @ covariance @ _NEXT.T
        return self._gain(coefficients, covariance, last.noise, number, None)

    def rough(self, predicted: Gain, leakage: Path) -> Gain:
        """A gain to divide by at first, in case the prediction is off: the frame synchroniser's reading."""
        slope = 2j * np.pi * leakage.frequency * self._pulses
        coefficients = np.array([np.log(leakage.gain) - slope * self._slow_time[0], slope, 0])
        return self._gain(coefficients, predicted.covariance, predicted.noise, predicted.number, None)

    def refine(self, predicted: Gain, used: Gain, errors: np.ndarray, known: np.ndarray) -> Gain:
        """`update` from a better reading than the gates: the relative error of ``used`` in each pulse."""
        gates = np.outer(1 + errors, np.ones(3))
        refined = self.update(predicted._replace(noise=_LEAST_NOISE), used, gates, known).gain
        return refined._replace(noise=used.noise)

    def update(
        self, predicted: Gain, used: Gain, gates: np.ndarray, known: np.ndarray | None = None
    ) -> Update:
        """Correct the ``predicted`` gain, from the ``known`` pulses' gates of frames divided by ``used``."""
        regression = self._usual
        if known is not None and not known.all():
            regression = self._regression(hann(self._pulses) * known)
        error, noise = _measure(gates, regression.solver, regression.beside, regression.covariance)
        coefficients, covariances, moved = _kalman_update(
            predicted.coefficients,
            predicted.covariance,
            used.coefficients,
            error,
            max(noise, predicted.noise) * regression.covariance,
            not predicted.noise,
        )
        usual_noise = 0.75 * predicted.noise + 0.25 * noise if predicted.noise else noise
        gain = self._gain(coefficients, covariances, usual_noise, predicted.number, regression)
        curved = coefficients[2].imag != 0 and regression is self._usual and self._pulses >= _SWAY_PULSES
        if curved and (sway := self._sway(gates, used)) is not None:
            gain = gain._replace(slow=gain.slow * np.exp(-1j * sway).astype(np.complex64), sway=sway)
        return Update(gain, moved or gain.sway is not None, poor_fit=noise > 4 * predicted.noise)

    def _sway(self, gates: np.ndarray, used: Gain) -> np.ndarray | None:
        """The leakage's phase beyond a parabola; None if noise or a slow target could explain it.

        Sway is in the phase alone, while a target changes the level as much.
        """
        readings = np.log(gates[:, PROMPT] + 1e-30)
        if used.sway is not None:
            readings += 1j * used.sway
        terms = (readings * hann(self._pulses)) @ self._sway_shapes
        left = readings - self._sway_shapes @ terms
        noise = np.mean(np.abs(self._usual.beside @ left) ** 2)
        if terms.imag @ terms.imag <= _CONTRADICTION * (terms.real @ terms.real + len(terms) * noise):
            return None
        return self._sway_shapes @ terms.imag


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


@brief_kernel
def _measure(
    gates: np.ndarray, solver: np.ndarray, beside: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, float]:
    """(the coefficients of the parabola through log(prompt gate), the variance of a reading)"""
    parabola = np.zeros(3, np.complex128)
    tilt = np.zeros(3, np.complex128)
    spectrum = np.zeros(len(beside), np.complex128)
    for m in range(len(gates)):
        prompt = gates[m, PROMPT] + 1e-30
        log_gain, asymmetry = cmath.log(prompt), (gates[m, LATE] - gates[m, EARLY]) / prompt
        for i in range(3):
            parabola[i], tilt[i] = parabola[i] + solver[i, m] * log_gain, tilt[i] + solver[i, m] * asymmetry
        for i in range(len(beside)):
            spectrum[i] += beside[i, m] * log_gain
    noise = _LEAST_NOISE
    for value in spectrum:
        noise += abs(value) ** 2 / (2 * len(spectrum))
    # Slow clutter looks like a change of g, but it also tilts the leakage's peak, which g cannot.
    return parabola, max(
        noise, (abs(tilt[1]) ** 2 / covariance[1, 1] + abs(tilt[2]) ** 2 / covariance[2, 2]) / 4
    )


@brief_kernel
def _kalman_update(
    predicted: np.ndarray,
    covariances: np.ndarray,
    used: np.ndarray,
    error: np.ndarray,
    noise: np.ndarray,
    first: bool,
) -> tuple[np.ndarray, np.ndarray, bool]:
    """(coefficients, covariances, whether they have measurably moved from those ``used``).

    The measurement is ``used`` + ``error``, with the covariance ``noise``. Level and phase are kept apart.
    """
    coefficients, covariances, moved = predicted.copy(), covariances.copy(), False
    innovation, wrong = np.empty(3), np.empty(3, np.bool_)
    for covariance, axis in ((covariances[0], 1 + 0j), (covariances[1], 1j)):
        for i in range(3):
            innovation[i] = ((used[i] + error[i] - predicted[i]) / axis).real
            if i == 0 and axis == 1j:
                innovation[i] = (innovation[i] + math.pi) % (2 * math.pi) - math.pi
            wrong[i] = innovation[i] ** 2 > _CONTRADICTION * (covariance[i, i] + noise[i, i])
        wrong[1] = wrong[1] or wrong[2] or (wrong[0] and not first)  # an offset may be the start of a drift
        wrong[0] = wrong[0] or wrong[1] or first
        for i in range(3):
            if wrong[i]:  # widen the prediction until the measurement decides
                covariance[i, i] += 100 * (innovation[i] ** 2 + noise[i, i])
        kalman_gain = _kalman_gain(covariance, noise)
        for i in range(3):
            covariance[i] = 0
            for k in range(3):
                coefficients[i] += axis * kalman_gain[i, k] * innovation[k]
                for j in range(3):
                    covariance[i, j] += kalman_gain[i, k] * noise[k, j]
    for i in range(3):
        moved |= abs(cmath.exp(coefficients[i] - used[i]) - 1) ** 2 > 2 * noise[i, i]
    return coefficients, covariances, moved


@inner_kernel
def _kalman_gain(covariance: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """covariance·(covariance + noise)⁻¹, by Gauss-Jordan elimination on the columns."""
    total, gain = covariance + noise, covariance.copy()
    for pivot in range(3):
        for column in ((pivot + 1) % 3, (pivot + 2) % 3):
            ratio = total[pivot, column] / total[pivot, pivot]
            for row in range(3):
                total[row, column] -= ratio * total[row, pivot]
                gain[row, column] -= ratio * gain[row, pivot]
    for row in range(3):
        for column in range(3):
            gain[row, column] /= total[column, column]
    return gain


def has_step(gates: np.ndarray) -> bool:
    """Whether the leakage's mean over a few pulses jumps somewhere, by far more than it does elsewhere."""
    readings = np.log(gates[:, PROMPT] + 1e-30)
    parts = [median_filter(part, 3) for part in (readings.real, readings.imag)]  # ignores one odd pulse
    # The parabola takes up some of a step, and leaves a slope on both sides of it.
    real, imag = (p - median(p - np.roll(p, 1)) * np.arange(len(p)) for p in parts)
    values = real + 1j * imag
    sums = np.cumsum(np.append(0, values))
    for span in (span for span in (2, 6, 16) if 8 * span <= len(gates)):
        jumps = np.abs(sums[2 * span :] - 2 * sums[span:-span] + sums[: -2 * span]) / span
        # What noise that is new in each pulse gives a jump is better known than the jumps' own median is.
        usual = max(median(jumps), median(np.abs(np.diff(readings, 2))) / math.sqrt(3 * span))
        at, least = int(jumps.argmax()) + span, np.sqrt(_STEP) * usual + _LEAST_STEP
        if jumps.max() > least:  # it must also be abrupt, last, and stand above the scatter, as no burst does
            after, before = values[at:][: 3 * span], values[:at][-3 * span :]
            lasting = np.hypot(_offset(before.real, after.real), _offset(before.imag, after.imag))
            scatter = max(median(np.abs(np.diff(side))) for side in (after, before))
            if min(jumps.max(), 2 * lasting) > max(least, 6 * scatter):
                return True
    return False


def _offset(before: np.ndarray, after: np.ndarray) -> float:
    """How far two runs fail to join up, even if their own trend is allowed for, as for a swaying antenna."""
    slopes = [
        (median(run[len(run) // 2 :]) - median(run[: len(run) // 2])) / (len(run) / 2)
        for run in (before, after)
    ]
    offset = median(after) - median(before)
    return min(abs(offset), abs(offset - sum(slopes) / 2 * (len(before) + len(after)) / 2))
