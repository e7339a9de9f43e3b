"""Follow g(t), the one complex gain of all that stands still: the carrier offset, warm-up and steps.

In each CPI log g is a parabola. Following it pulse by pulse would take near targets for changes of gain.
"""

import cmath
import math

import numpy as np
from scipy.ndimage import median_filter

from ..banks.bank import Bank
from ..clutter.mixer import Gain
from ..core.spectrum import hann, median
from ..jit import brief_kernel
from .monitor import Probe

_SURPRISE = 16  # variances
_FADING = 1.2  # of the past's certainty, a CPI
_NOISE_BINS = slice(3, 9)  # the Doppler bins next to those that a parabola fills
_STEP = 80  # times a median: 6 standard deviations of noise that is in the phase alone
_LEAST_STEP = 1e-5  # round-off
_NEXT = np.array([[1, 1, 1], [0, 1, 2], [0, 0, 1.0]])  # a parabola's coefficients, one CPI later
_FORGOTTEN = 64  # CPIs, after which a parabola says nothing
_SAME_SLOPE = 1e-6  # of log g, a pulse
_RESTLESS = 4


@brief_kernel
def _kalman_step(
    gates: np.ndarray,
    inverse: np.ndarray,
    solver: np.ndarray,
    beside: np.ndarray,
    used: np.ndarray,
    state: np.ndarray,
    doubts: np.ndarray,
    usual_noise: float,
) -> tuple[np.ndarray, np.ndarray, float, bool]:
    """(state, doubts, the readings' noise, whether the state is further than that from the one ``used``).

    The parabolas of the level and of the phase are filtered apart.
    """
    news, tilts, spectrum = used - state, np.zeros(3, np.complex128), np.zeros(len(beside), np.complex128)
    for m in range(len(gates)):
        value, tilt = cmath.log(gates[m, 1] + 1e-30), (gates[m, 2] - gates[m, 0]) / (gates[m, 1] + 1e-30)
        for i in range(3):
            news[i], tilts[i] = news[i] + solver[i, m] * value, tilts[i] + solver[i, m] * tilt
        for i in range(len(beside)):
            spectrum[i] += beside[i, m] * value
    news[0] = complex(news[0].real, (news[0].imag + math.pi) % (2 * math.pi) - math.pi)
    noise = 1e-16
    for value in spectrum:
        noise += abs(value) ** 2 / (2 * len(spectrum))
    # Slow clutter looks like a change of g, but it also tilts the leakage's peak, which g cannot.
    noise = max(noise, (abs(tilts[1]) ** 2 / inverse[1, 1] + abs(tilts[2]) ** 2 / inverse[2, 2]) / 4)
    spread, result, doubts, moved = max(noise, usual_noise), state.copy(), doubts.copy(), False
    for doubt, axis in ((doubts[0], 1 + 0j), (doubts[1], 1j)):
        system, wrong = np.empty((3, 7)), np.empty(3, np.bool_)
        for i in range(3):
            system[i, 6] = (news[i] / axis).real
            wrong[i] = system[i, 6] ** 2 > _SURPRISE * (doubt[i, i] + spread * inverse[i, i])
        wrong[1] |= wrong[2] or (wrong[0] and usual_noise > 0)  # a level that is off may be drifting
        wrong[0] |= wrong[1] or not usual_noise
        for i in range(3):
            doubt[i, i] += 100 * wrong[i] * (system[i, 6] ** 2 + spread * inverse[i, i])
            for j in range(3):
                system[i, j], system[i, 3 + j] = doubt[i, j] + spread * inverse[i, j], spread * inverse[i, j]
        for i in range(3):  # solve (doubt + spread)·X = (spread, news) by elimination
            for row in range(3):
                ratio = system[row, i] / system[i, i] * (row != i)
                for j in range(7):
                    system[row, j] -= ratio * system[i, j]
        before = doubt.copy()
        doubt[:] = 0
        for i in range(3):
            for k in range(3):
                result[i] += axis * before[i, k] * system[k, 6] / system[k, k]
                for j in range(3):
                    doubt[i, j] += before[i, k] * system[k, 3 + j] / system[k, k]
    for i in range(3):
        moved |= abs(cmath.exp(result[i] - used[i]) - 1) ** 2 > 2 * spread * inverse[i, i]
    return result, doubts, noise, moved


class GainFollower(Gain):
    """A Kalman filter on the parabolas of log |g| and of g's phase. It holds still until it is contradicted.

    So where clutter makes the readings noisy it averages many CPIs, and otherwise it follows each one.
    """

    def __init__(self, bank: Bank, pulses: int) -> None:
        self._pulses, self._weights = pulses, hann(pulses)
        self._fast_time = (np.arange(bank.pri) - (bank.pulse_length - 1) / 2) / (bank.pri * pulses)
        self._times = np.vander((np.arange(pulses + 1) - (pulses - 1) / 2) / pulses, 3, increasing=True)
        self._design, self._fast_slope = self._times[:-1], np.inf
        bins = np.concatenate([np.arange(pulses)[_NOISE_BINS], np.arange(pulses)[::-1][_NOISE_BINS]])
        self._beside = np.exp(-2j * np.pi * np.outer(bins, np.arange(pulses)) / pulses)
        self._usual = self._fitter(self._weights)
        self._state, self._doubt = np.zeros(3, complex), np.zeros((2, 3, 3))
        self._noise, self._cpi = 0.0, 0

    @property
    def level(self) -> float:
        """|g| in the middle of the CPI."""
        return float(np.exp(self._now[0].real))

    @property
    def turn(self) -> float:
        """The carrier offset, in cycles per pulse."""
        return float(self._now[1].imag / (2 * np.pi * self._pulses))

    def _set(self, coefficients: np.ndarray) -> None:
        self._now = coefficients
        self.ahead = np.exp(-self._times @ coefficients).astype(
            np.complex64
        )  # with the next CPI's first pulse
        self.slow = self.ahead[:-1]
        if abs(coefficients[1] - self._fast_slope) > _SAME_SLOPE * self._pulses:
            self._fast_slope = coefficients[1]
            self.fast = np.exp(-coefficients[1] * self._fast_time).astype(np.complex64)

    def predict(self, cpi: int, probe: Probe) -> None:
        """Start a CPI from the parabolas of the last."""
        for _ in range(cpi - self._cpi if cpi - self._cpi < _FORGOTTEN else 0):
            self._state, self._doubt = _NEXT @ self._state, _FADING * _NEXT @ self._doubt @ _NEXT.T
        self._cpi, self._probe = cpi, probe
        self._set(self._state)

    def begin(self, cpi: int, probe: Probe, first: complex, turn: float) -> None:
        """Start it from a rough reading instead: the gain in its ``first`` pulse, and the cycles a pulse."""
        self.predict(cpi, probe)
        slope = 2j * np.pi * turn * self._pulses
        self._set(np.array([np.log(first) + slope * (0.5 - 0.5 / self._pulses), slope, 0]))

    def _read(self, frames: np.ndarray, symbols: np.ndarray, scene: np.ndarray) -> np.ndarray:
        """The probe's gates, without the still scene's sidelobes."""
        still = self._probe.still_gates(scene)
        return self._probe.gates(frames, symbols) - (still - still.mean(axis=0))[symbols]

    def refit(self, frames: np.ndarray, symbols: np.ndarray, scene: np.ndarray, known: np.ndarray) -> None:
        self.update(self._read(frames, symbols, scene), known)

    def _fitter(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(a parabola's covariance, its solver, what gives the spectrum beside it)"""
        inverse = np.linalg.inv((self._design.T * weights) @ self._design + 1e-12 * np.eye(3))
        solver, beside = inverse @ (self._design.T * weights), self._beside * weights
        return inverse, solver, beside - beside @ self._design @ solver

    def update(self, gates: np.ndarray, known: np.ndarray | None = None) -> bool:
        """Correct g from the gates of frames that were divided by it. Returns whether that matters."""
        usual = known is None or known.all()
        inverse, self._solver, beside = self._usual if usual else self._fitter(self._weights * known)
        coefficients, self._now_doubt, self._now_noise, moved = _kalman_step(
            gates, inverse, self._solver, beside, self._now, self._state, self._doubt, self._noise
        )
        self._set(coefficients)
        return moved

    @property
    def is_restless(self) -> bool:
        """Whether the last `update` left more than usual unexplained, as a step would."""
        return self._now_noise > _RESTLESS * self._noise

    def followed(self, changes: np.ndarray) -> np.ndarray:
        return self._design @ (self._solver @ changes)

    def find_step(self, frames: np.ndarray, symbols: np.ndarray, scene: np.ndarray) -> int | None:
        """Where the leakage's mean over a few pulses jumps by far more than it does elsewhere, if it does."""
        return self.step_in(self._read(frames, symbols, scene))

    def step_in(self, gates: np.ndarray) -> int | None:
        values = np.log(gates[:, 1] + 1e-30)
        parts = [median_filter(part, 3) for part in (values.real, values.imag)]  # ignores one odd pulse
        # The parabola takes up some of a step, and leaves a slope on both sides of it.
        real, imag = (p - median(p - np.roll(p, 1)) * np.arange(len(p)) for p in parts)
        values = real + 1j * imag
        sums = np.cumsum(np.append(0, values))
        for span in (span for span in (2, 6, 16) if 8 * span <= self._pulses):
            jumps = np.abs(sums[2 * span :] - 2 * sums[span:-span] + sums[: -2 * span]) / span
            at, least = int(jumps.argmax()) + span, np.sqrt(_STEP) * median(jumps) + _LEAST_STEP
            if jumps.max() > least:  # it must also last, and stand above the scatter, as no burst does
                after, before = values[at:][: 3 * span], values[:at][-3 * span :]
                lasting = np.hypot(
                    median(after.real) - median(before.real), median(after.imag) - median(before.imag)
                )
                scatter = max(median(np.abs(np.diff(side))) for side in (after, before))
                if min(jumps.max(), 2 * lasting) > max(least, 6 * scatter):
                    return at
        return None

    def commit(self) -> None:
        self._state, self._doubt = self._now, self._now_doubt
        self._noise += (self._now_noise - self._noise) / (4 if self._noise else 1)
