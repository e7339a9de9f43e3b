"""A radio's samples on an unbroken time axis, with a record of the stretches that cannot be trusted."""

import math
from collections import deque

import numpy as np

from ..core.stream_window import StreamWindow
from ..cpi import Fault
from .clipping import peak_level

_MAX_GAP_S = 60.0  # a longer step in the radio's time is taken as a reset of its clock
_MAX_REPORTS = 4096
_MAX_LEVEL = 1e15  # beyond this, powers overflow single precision


class ReceivedStream(StreamWindow):
    """Channel 0 of ``channels``. Samples that time stamps show to be lost become zeros."""

    def __init__(self, sample_rate_hz: float, granule: int, channels: int = 1) -> None:
        """Flaws less than ``granule`` samples apart are recorded as one."""
        super().__init__(np.complex64)
        self.sample_rate_hz = sample_rate_hz
        self.gap = 0  # lost samples whose zeros have not been added yet
        self.channels: list[StreamWindow] = [self, *(StreamWindow(np.complex64) for _ in range(channels - 1))]
        self._granule = granule
        self._flaws: deque[tuple[int, int, str]] = deque()
        self._underflows: deque[tuple[tuple[int, float] | None, int]] = deque(maxlen=_MAX_REPORTS)
        self._stamp: tuple[int, int, float] | None = None  # position, whole seconds, fraction

    @property
    def timed(self) -> bool:
        return self._stamp is not None and self.sample_rate_hz > 0

    def append(self, *channels: np.ndarray) -> None:
        for channel, samples in zip(self.channels, channels, strict=True):
            added = channel.extend(len(samples))
            added[:] = samples
            if not peak_level(added) < _MAX_LEVEL:
                bad = np.flatnonzero(~(np.abs(added.view(np.float32)) < _MAX_LEVEL)) // 2
                added[bad] = 0
                for run in np.split(bad, np.flatnonzero(np.diff(bad) > self._granule) + 1):
                    self.flag(
                        self.end - len(added) + int(run[0]), int(run[-1] - run[0]) + 1, Fault.NOT_FINITE
                    )

    def fill_gap(self, most: int) -> None:
        """Add up to ``most`` of the gap's zeros."""
        if count := min(self.gap, most):
            for channel in self.channels:
                channel.extend(count).fill(0)
            self.gap -= count

    def forget(self, before: int) -> None:
        for channel in self.channels:
            StreamWindow.forget(channel, before)

    def position_at(self, seconds: int, fraction: float) -> int | None:
        """The position of a time on the radio's clock. Whole seconds stay apart, to keep the precision."""
        if self._stamp is None or not self.timed:
            return None
        position, then, then_fraction = self._stamp
        return position + round((seconds - then + (fraction - then_fraction)) * self.sample_rate_hz)

    def stamp(self, seconds: int, fraction: float) -> None:
        """Give the time of the next sample to be appended."""
        here = self.end + self.gap
        position = self.position_at(seconds, fraction) if math.isfinite(fraction) else None
        if position is not None and position != here:
            if 0 < position - here <= _MAX_GAP_S * self.sample_rate_hz:
                self.flag(here, position - here, Fault.OVERFLOW)
                self.gap += position - here
            else:
                self.flag(here, 1, Fault.CLOCK_JUMP)
        self._stamp = (self.end + self.gap, seconds, fraction) if math.isfinite(fraction) else None

    def report_underflow(self, time: tuple[int, float] | None) -> None:
        """The transmitter missed samples: at ``time`` on the radio's clock if that is known, or else now."""
        self._underflows.append((time, self.end))

    def underflowed(self, start: int, count: int) -> bool:
        """Whether an underflow was reported for these samples. Reports from before them are forgotten."""
        while self._underflows:
            time, arrival = self._underflows[0]
            position = self.position_at(*time) if time else None
            position = arrival if position is None else position
            if position >= start:
                return position < start + count
            self._underflows.popleft()
        return False

    def flag(self, start: int, count: int, reason: str) -> None:
        if self._flaws:
            low, high, last = self._flaws[-1]
            if last == reason and low <= start <= high + self._granule:
                self._flaws[-1] = low, max(high, start + count), reason
                return
        self._flaws.append((start, start + count, reason))

    def flaw(self, start: int, count: int) -> str:
        """Why the samples from ``start`` on cannot be trusted, or "" if they can."""
        return next((reason for low, high, reason in self._flaws if low < start + count and high > start), "")

    def forget_flaws(self, before: int) -> None:
        while self._flaws and self._flaws[0][1] <= before:
            self._flaws.popleft()
