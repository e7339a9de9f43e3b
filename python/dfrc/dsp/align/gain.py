"""Follow g(t), the one complex gain of all that stands still: the carrier offset, warm-up and steps.

In each CPI log g is a parabola. Following it pulse by pulse would take near targets for changes of gain.
"""

import numpy as np
from scipy.ndimage import median_filter

from ..banks.bank import Bank
from ..clutter.mixer import Gain
from ..core.spectrum import hann, median
from .monitor import Probe

_SURPRISE = 16  # variances
_FADING = 1.2  # of the past's certainty, a CPI
_NOISE_BINS = slice(3, 9)  # the Doppler bins next to those that a parabola fills
_STEP = 80  # times a median: 6 standard deviations of noise that is in the phase alone
_LEAST_STEP = 1e-5  # round-off
_NEXT = np.array([[1, 1, 1], [0, 1, 2], [0, 0, 1.0]])  # a parabola's coefficients, one CPI later


class GainFollower(Gain):
    """A Kalman filter on the parabolas of log |g| and of g's phase. It holds still until it is contradicted.

    So where clutter makes the readings noisy it averages many CPIs, and otherwise it follows each one.
    """

    def __init__(self, bank: Bank, pulses: int) -> None:
        self._pulses, self._weights = pulses, hann(pulses)
        self._fast_time = (np.arange(bank.pri) - (bank.pulse_length - 1) / 2) / (bank.pri * pulses)
        self._design = np.vander((np.arange(pulses) - (pulses - 1) / 2) / pulses, 3, increasing=True)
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
        self.slow = np.exp(-self._design @ coefficients).astype(np.complex64)
        self.fast = np.exp(-coefficients[1] * self._fast_time).astype(np.complex64)

    def begin(self, cpi: int, probe: Probe, first: complex, turn: float) -> None:
        """Start a CPI from a rough reading: the gain in its ``first`` pulse, and the cycles a pulse."""
        ahead = np.linalg.matrix_power(_NEXT, cpi - self._cpi)
        self._state, self._doubt = ahead @ self._state, _FADING * ahead @ self._doubt @ ahead.T
        self._cpi, self._probe = cpi, probe
        slope = 2j * np.pi * turn * self._pulses
        self._set(np.array([np.log(first) + slope * (0.5 - 0.5 / self._pulses), slope, 0]))

    def _read(self, frames: np.ndarray, symbols: np.ndarray, scene: np.ndarray) -> np.ndarray:
        """Each pulse's log of the leakage, and tilt of its peak, without the still scene's sidelobes."""
        still = self._probe.still_gates(scene)
        early, prompt, late = (self._probe.gates(frames, symbols) - (still - still.mean(axis=0))[symbols]).T
        return np.array([np.log(prompt + 1e-30), (late - early) / (prompt + 1e-30)])

    def refit(self, frames: np.ndarray, symbols: np.ndarray, scene: np.ndarray, known: np.ndarray) -> None:
        (values, tilts), weights = self._read(frames, symbols, scene), self._weights * known
        inverse = np.linalg.inv((self._design.T * weights) @ self._design + 1e-12 * np.eye(3))
        self._solver = inverse @ (self._design.T * weights)
        fit = self._solver @ values
        spectrum = np.abs(np.fft.fft((values - self._design @ fit) * weights)) ** 2
        nearby = np.concatenate([spectrum[_NOISE_BINS], spectrum[::-1][_NOISE_BINS]])
        # Slow clutter looks like a change of g, but it also tilts the leakage's peak, which g cannot.
        slow = np.abs(self._solver[1:] @ tilts) ** 2 / np.diag(inverse)[1:]
        self._now_noise = noise = max(nearby.mean() / 2 if len(nearby) else 0, slow.mean() / 2, 1e-16)
        spread = max(noise, self._noise) * inverse
        news = self._now + fit - self._state
        news[0] = news[0].real + 1j * np.angle(np.exp(1j * news[0].imag))
        self._now_doubt, steps = self._doubt.copy(), []
        for part, doubt in zip((news.real, news.imag), self._now_doubt, strict=True):
            wrong = part**2 > _SURPRISE * np.diag(doubt + spread)
            wrong[1] |= wrong[2] or (wrong[0] and self._noise > 0)  # a level that is off may be drifting
            wrong[0] |= wrong[1] or not self._noise
            doubt += np.diag(100 * wrong * (part**2 + np.diag(spread)))
            trust = np.linalg.solve(doubt + spread, doubt).T
            steps.append(trust @ part)
            doubt -= trust @ doubt
        self._set(self._state + steps[0] + 1j * steps[1])

    def followed(self, changes: np.ndarray) -> np.ndarray:
        return self._design @ (self._solver @ changes)

    def find_step(self, frames: np.ndarray, symbols: np.ndarray, scene: np.ndarray) -> int | None:
        """Where the leakage's mean over a few pulses jumps by far more than it does elsewhere, if it does."""
        values = self._read(frames, symbols, scene)[0]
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
