"""A receiver with its own clock: find the transmitter's carrier and sample rate, and follow the rate.

The carrier needs no following here. It is the turn of the leakage's gain, with its whole cycles a pulse.
"""

from typing import NamedTuple

import numpy as np

from ..banks.bank import Bank
from ..core.stream_window import StreamWindow
from ..link.link_acquisition import Acquisition
from ..link.link_tracking import LinkTracker
from ..link.rake import DEFAULT_SPREAD_CHIPS
from .monitor import Timing

MAX_OFFSET = 60e-6  # between the clocks
PULSES = 128  # that `ClockFinder` would like to see

_USUAL_CARRIER_OFFSET = 0.08  # cycles per sample: 25 ppm of 2.45 GHz at 1 MS/s, with room to spare
_FOUND_TO = 5e-6  # how far off the finder's rate may be
_WANDER = 2e-14  # of the rate, per sample: 40 ppb a second at 2 MS/s
_NEXT = np.array([[1.0, 1.0], [0.0, 1.0]])


class Offsets(NamedTuple):
    """Of the transmitter, as the receiver sees it."""

    carrier: float = 0.0  # cycles per sample
    stretch: float = 0.0  # each sample sent lasts 1 + stretch samples


def widest_carrier_offset(sample_rate_hz: float, carrier_hz: float) -> float:
    """In cycles per sample."""
    known = MAX_OFFSET / 2 * carrier_hz / sample_rate_hz if sample_rate_hz else 0
    return min(max(known, _USUAL_CARRIER_OFFSET), 0.25)


class ClockFinder:
    """The data link's acquisition and tracker, on the direct path."""

    def __init__(self, bank: Bank, carrier_offset: float) -> None:
        self._bank, self._acquisition = bank, Acquisition(bank, carrier_offset, MAX_OFFSET)

    def __call__(self, stream: StreamWindow, position: int, pulses: int) -> Offsets | None:
        pri, margin = self._bank.pri, self._acquisition.margin + 2 * self._bank.pri
        samples = stream.read(position - margin, (max(pulses, PULSES) + 2) * pri + 2 * margin)
        if (fix := self._acquisition.search(samples, margin)) is None:
            return None
        fix = fix._replace(time=fix.time + margin)
        tracker = LinkTracker(self._bank, fix, MAX_OFFSET, DEFAULT_SPREAD_CHIPS)
        while pulses > 0 and abs(tracker.period / pri - 1) < 10 * MAX_OFFSET:
            tracker.learn(samples, count := min(tracker.block_pulses(), pulses, 32))
            pulses -= count
        stretch = tracker.period / pri - 1
        return Offsets(tracker.carrier_offset, stretch) if abs(stretch) < 2 * MAX_OFFSET else None


class ClockFollower:
    """A Kalman filter on how late the direct path is in the middle of a CPI, and on its drift in one."""

    def __init__(self, span: int) -> None:
        self._span = span
        self.lock()

    def lock(self) -> None:
        self._doubt = np.diag([1.0, (_FOUND_TO * self._span) ** 2])

    def advance(self) -> None:
        wander = (_WANDER * self._span**2) ** 2 * np.array([[1 / 4, 1 / 2], [1 / 2, 1]])
        self._doubt = _NEXT @ self._doubt @ _NEXT.T + wander

    def correct(self, timing: Timing, settle: bool) -> tuple[float, float]:
        """(samples to add to the CPI's start, what to add to the stretch). ``settle`` keeps the evidence."""
        noise = np.diag([1, 12]) * (timing.error + 1e-4) ** 2
        news = np.array(timing[:2])
        doubt = self._doubt + np.diag(news**2 * (news**2 > 16 * np.diag(self._doubt + noise)))
        trust = doubt @ np.linalg.inv(doubt + noise)
        self._doubt = doubt - trust @ doubt if settle else doubt
        late, drift = trust @ news
        return float(late - drift / 2), float(drift / self._span)
