"""A receiver with its own clock: find the transmitter's carrier and sample rate, and follow the rate.

The carrier needs no loop of its own: it is the leakage's frequency offset, with its whole cycles a pulse.
"""

from typing import NamedTuple

import numpy as np

from ..banks.bank import Bank
from ..core.stream_window import StreamWindow
from ..link.link_acquisition import Acquisition
from ..link.link_tracking import LinkTracker
from ..link.rake import DEFAULT_SPREAD_CHIPS
from .probe import Timing
from .states import Grid

MAX_OFFSET = 60e-6  # between the clocks
PULSES = 128  # that `ClockFinder` would like to see

_USUAL_CARRIER_OFFSET = 0.08  # cycles per sample: 25 ppm of 2.45 GHz at 1 MS/s, with room to spare
_FOUND_TO = 5e-6  # how far off the finder's rate may be
_WANDER = 2e-14  # of the rate, per sample: 40 ppb a second at 2 MS/s
_NEXT = np.array([[1.0, 1.0], [0.0, 1.0]])


class Offsets(NamedTuple):
    """Of the transmitter, as the receiver sees it."""

    carrier: float = 0.0  # cycles per sample
    rate: float = 0.0  # each sample sent lasts 1 + rate samples


def widest_carrier_offset(sample_rate_hz: float, carrier_hz: float) -> float:
    """In cycles per sample."""
    known = MAX_OFFSET / 2 * carrier_hz / sample_rate_hz if sample_rate_hz else 0
    return min(max(known, _USUAL_CARRIER_OFFSET), 0.25)


class ClockFinder:
    """The data link's acquisition and tracker, on the direct path."""

    def __init__(self, bank: Bank, carrier_offset: float) -> None:
        self._bank, self._acquisition = bank, Acquisition(bank, carrier_offset, MAX_OFFSET)

    def __call__(self, stream: StreamWindow, position: int) -> Offsets | None:
        pri, margin = self._bank.pri, self._acquisition.margin + 2 * self._bank.pri
        pulses = min((stream.end - position) // pri - 2, PULSES)
        samples = stream.read(position - margin, (PULSES + 2) * pri + 2 * margin)
        if (fix := self._acquisition.search(samples, margin)) is None:
            return None
        fix = fix._replace(time=fix.time + margin)
        tracker = LinkTracker(self._bank, fix, MAX_OFFSET, DEFAULT_SPREAD_CHIPS)
        while pulses > 0 and abs(tracker.period / pri - 1) < 10 * MAX_OFFSET:
            tracker.learn(samples, count := min(tracker.block_pulses(), pulses, 32))
            pulses -= count
        rate_offset = tracker.period / pri - 1
        return Offsets(tracker.carrier_offset, rate_offset) if abs(rate_offset) < 2 * MAX_OFFSET else None


def first_covariance(span: int) -> np.ndarray:
    """Of the timing error in the middle of a CPI of ``span`` samples, and of its drift in that CPI."""
    return np.diag([1.0, (_FOUND_TO * span) ** 2])


def predict(covariance: np.ndarray, span: int) -> np.ndarray:
    """The Kalman filter's prediction of that covariance, one CPI later."""
    process_noise = (_WANDER * span**2) ** 2 * np.array([[1 / 4, 1 / 2], [1 / 2, 1]])
    return _NEXT @ covariance @ _NEXT.T + process_noise


def correct(
    grid: Grid, covariance: np.ndarray, timing: Timing, span: int, provisional: bool
) -> tuple[Grid, np.ndarray]:
    """The Kalman filter's update, from the ``timing`` of a CPI that was cut on ``grid``.

    After a ``provisional`` one the same CPI is read again, so it does not yet narrow the covariance.
    """
    noise = np.diag([1, 12]) * (timing.deviation + 1e-4) ** 2
    innovation = np.array([timing.error, timing.drift])
    contradicted = innovation**2 > 16 * np.diag(covariance + noise)
    covariance = covariance + np.diag(np.where(contradicted, innovation**2, 0))
    kalman_gain = covariance @ np.linalg.inv(covariance + noise)
    error, drift = map(float, kalman_gain @ innovation)
    grid = grid.delayed(error - drift / 2)._replace(rate_offset=(grid.rate_offset or 0) + drift / span)
    return grid, covariance if provisional else covariance - kalman_gain @ covariance
