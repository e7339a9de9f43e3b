"""The data receiver's synchroniser: search, lock, notice a loss, and search again."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..banks.bank import Bank
from ..checks import as_choice, as_float
from .link_acquisition import SPAN_PULSES, Acquisition, Fix
from .link_tracking import LinkTracker, Pulses
from .rake import DEFAULT_SPREAD_CHIPS, TRAINING_PULSES, noise_peak, soft_width
from .windowing import REACH

OUTPUTS = ("frames", "soft")
DEFAULT_CARRIER_OFFSET = 0.025
DEFAULT_CLOCK_OFFSET_PPM = 50.0

# Lock is lost when this many pulses in a row have, on average, less than this share of the usual fit.
_WATCH_PULSES = 8
_LOSS_SHARE = 0.4
# A smaller fall that lasts is a drift: the tracker learns at once.
_SAG_SHARE = 0.85
# After a loss, pulses still go out at the old timing for this long, so that a fade keeps their count.
_COAST_PULSES = 256
_REPORT_PULSES = 256
_BATCH_SAMPLES = 2**19


class Synchroniser:
    """Takes raw samples in runs of any length, and gives one row for each pulse that it finds.

    With ``output="frames"`` a row is one PRI of samples from the pulse's start, free of carrier offset.
    With ``"soft"`` it is the pulse's soft bits, from matched filters that combine the echoes.
    A search goes back over its samples once it succeeds, so no preamble is needed. ``report`` is called
    with the status at each change of lock, and every few hundred pulses.
    """

    def __init__(
        self,
        bank: Bank,
        output: str = "frames",
        max_carrier_offset: float = DEFAULT_CARRIER_OFFSET,
        max_clock_offset_ppm: float = DEFAULT_CLOCK_OFFSET_PPM,
        delay_spread_chips: float = DEFAULT_SPREAD_CHIPS,
        report: Callable[[dict[str, Any]], None] = lambda status: None,
    ) -> None:
        self._bank, self._spread, self._report = bank, delay_spread_chips, report
        self._soft = as_choice("output", output, OUTPUTS) == "soft"
        width, dtype = (soft_width(bank.num_symbols), np.float32) if self._soft else (bank.pri, np.complex64)
        self._no_rows = np.zeros((0, width), dtype)
        self._clock_offset = 1e-6 * as_float("max_clock_offset_ppm", max_clock_offset_ppm, 0, 1000)
        carrier_offset = as_float("max_carrier_offset", max_carrier_offset, 0, 0.25)
        self._tracker = LinkTracker(bank, Fix(0, bank.pri, 0), self._clock_offset, delay_spread_chips)
        self._acquisition = Acquisition(bank, carrier_offset, self._clock_offset)
        self._noise_fit = noise_peak(bank.num_symbols) / self._tracker.window

        # Every position is an index into the buffer, so no counter grows with the length of the stream.
        self._reach = (
            max(self._tracker.window + self._tracker.margin, 0 if self._soft else bank.pri + REACH) + 2
        )
        self._margin = max(self._acquisition.margin, self._reach) + 2 * bank.pri + self._tracker.window
        self._batch = max(_BATCH_SAMPLES // self._tracker.window // 4, 1)
        self._span = SPAN_PULSES * bank.pri
        held = 2 * self._span + TRAINING_PULSES * bank.pri + 2 * self._margin
        self._samples = np.zeros(held + max(_BATCH_SAMPLES, self._span), np.complex64)
        self._filled = self._margin + TRAINING_PULSES * bank.pri
        self._search_start = self._filled
        self._oldest = self._filled  # the earliest sample that a new lock goes back to

        self.locked = False
        self._searching = True
        self._coast_left = 0
        self._done = 0  # pulses given out since the tracker's pulse 0
        self._block = 0
        self._usual_fit = 0.0
        self._recent_fits = np.zeros(TRAINING_PULSES)
        self._powers = np.zeros(2)  # of the largest outputs and of the noise, since the last report
        self._pulses = self._losses = 0
        self._unreported = 0
        self._rows: list[np.ndarray] = []

    def process(self, samples: np.ndarray) -> np.ndarray:
        """Return the rows of the pulses that ``samples`` complete. Samples that are not finite count as 0."""
        while len(samples):
            if self._filled == len(self._samples):
                self._drop_used_samples()
            count = min(len(samples), len(self._samples) - self._filled)
            self._samples[self._filled : self._filled + count] = samples[:count]
            self._filled += count
            samples = samples[count:]
            while self._search() if self._searching else self._track():
                pass
        rows, self._rows = self._rows, []
        return np.concatenate([self._no_rows, *rows])

    def _drop_used_samples(self) -> None:
        training_start = self._next_time() - TRAINING_PULSES * self._tracker.period
        needed = self._oldest if self._searching else training_start
        used = int(needed) - self._margin
        self._filled -= used
        self._samples[: self._filled] = self._samples[used:]
        self._search_start, self._oldest = max(self._search_start - used, 0), max(self._oldest - used, 0)
        if self._coast_left:
            self._tracker.time -= used

    def _next_time(self) -> float:
        return self._tracker.time + self._done * self._tracker.period

    def _track(self) -> bool:
        """Give out the pulses that have arrived, up to the end of the block or a loss of lock."""
        arrived = math.floor((self._filled - self._reach - self._next_time()) / self._tracker.period) + 1
        count = min(arrived, self._block - self._done, self._batch)
        if count <= 0:
            return False
        pulses = self._tracker.demodulate(self._samples, self._done, count)
        lost, sagging = self._watch(pulses)
        sagging[: max(TRAINING_PULSES - 1 - self._done, 0)] = False
        if sagging.any():
            count = int(sagging.argmax()) + 1
            self._block = self._done + count
        good = int(lost.argmax()) if lost[:count].any() else count
        self._give(pulses, good)
        self._done += good
        self._tell(locked=True, pulses=good)
        if good < count:
            self._searching = True
            self._search_start = self._oldest = round(self._next_time() - self._bank.pri / 2)
            self._tracker.advance(self._done)
            self._done = 0
        elif self._done == self._block:
            self._note_fit(self._tracker.learn(self._samples, self._done))
            self._done, self._block = 0, self._tracker.block_pulses()
        return True

    def _watch(self, pulses: Pulses) -> tuple[np.ndarray, np.ndarray]:
        """For each pulse, whether the fit up to it is so poor that lock is lost, or adaptation is due."""
        fits = np.concatenate([self._recent_fits, np.minimum(pulses.fit, 2 * self._usual_fit)])
        sums = np.cumsum(fits - self._noise_fit) / (self._usual_fit - self._noise_fit)
        short, long = (
            (sums[TRAINING_PULSES:] - sums[TRAINING_PULSES - count : -count]) / count
            for count in (_WATCH_PULSES, TRAINING_PULSES)
        )
        return short < _LOSS_SHARE, long < _SAG_SHARE

    def _note_fit(self, pulses: Pulses, afresh: bool = False) -> None:
        weight = 1.0 if afresh else 0.5 * len(pulses.times) / TRAINING_PULSES
        self._usual_fit += weight * (float(pulses.fit.mean()) - self._usual_fit)
        self._usual_fit = max(self._usual_fit, self._noise_fit + 3 / self._tracker.window)

    def _search(self) -> bool:
        """Search the next span. If it holds nothing, give up the one before it."""
        if self._search_start + self._span + self._margin > self._filled:
            return False
        fix = self._acquisition.search(self._samples, self._search_start)
        if fix and self._adopt(fix._replace(time=fix.time + self._search_start)):
            return True
        if self._coast_left and self._search_start > self._oldest and self._coast():
            return True
        self._oldest, self._search_start = self._search_start, self._search_start + self._span
        self._tell(locked=False, pulses=SPAN_PULSES)
        return True

    def _coast(self) -> bool:
        """Give out one span at the old timing, and return whether the signal came back in it."""
        pulses = self._tracker.demodulate(self._samples, 0, SPAN_PULSES)
        lost, _ = self._watch(pulses)
        self._give(pulses, SPAN_PULSES)
        self._tracker.advance(SPAN_PULSES)
        self._coast_left -= SPAN_PULSES
        if not lost[-SPAN_PULSES // 2 :].any():
            self._resume()
        return not self._searching

    def _adopt(self, fix: Fix) -> bool:
        """Train a tracker on the span and, unless it fits like noise, give out the waiting pulses."""
        tracker = LinkTracker(self._bank, fix, self._clock_offset, self._spread)
        trained = 0
        while trained < SPAN_PULSES:
            count = min(tracker.block_pulses(), SPAN_PULSES - trained)
            tracker.learn(self._samples, count)
            trained += count
        span = tracker.demodulate(self._samples, -SPAN_PULSES, SPAN_PULSES)
        if span.fit.mean() < self._noise_fit + 2 / tracker.window:
            return False
        if self._coast_left:
            waiting = round((tracker.time - self._tracker.time) / tracker.period)
            old = self._tracker.demodulate(self._samples, waiting - SPAN_PULSES, SPAN_PULSES)
            if old.fit.mean() > 0.9 * span.fit.mean():  # only the level changed, and the old one knows more
                tracker, span = self._tracker, old
                tracker.advance(waiting)
            else:
                self._tell(locked=False, pulses=0)
        else:
            waiting = math.floor((tracker.time - self._oldest + self._bank.pulse_length / 2) / tracker.period)
        self._tracker = tracker
        self._give(tracker.demodulate(self._samples, -waiting, waiting), waiting)
        self._note_fit(span, afresh=True)
        self._powers[:] = span.decisions.peak_power.sum(), span.decisions.noise_power.sum()
        self._resume()
        return True

    def _resume(self) -> None:
        self._searching, self._coast_left = False, _COAST_PULSES
        self._block = self._tracker.block_pulses()
        self._recent_fits = np.full(TRAINING_PULSES, self._usual_fit)
        self._tell(locked=True, pulses=0)

    def _give(self, pulses: Pulses, count: int) -> None:
        rows = pulses.decisions.soft_bits() if self._soft else self._tracker.frames(self._samples, pulses)
        self._rows.append(rows[:count])
        self._pulses += count
        fits = np.minimum(pulses.fit[:count][-TRAINING_PULSES:], 2 * self._usual_fit)
        self._recent_fits = np.concatenate([self._recent_fits[len(fits) :], fits])
        decisions = pulses.decisions
        self._powers += [decisions.peak_power[:count].sum(), decisions.noise_power[:count].sum()]

    def _tell(self, locked: bool, pulses: int) -> None:
        self._unreported += pulses
        if locked != self.locked or self._unreported >= _REPORT_PULSES:
            if self.locked and not locked:
                self._losses += 1
            self.locked, self._unreported = locked, 0
            self._report(self._status())
            self._powers[:] = 0

    def _status(self) -> dict[str, Any]:
        """Lock, counts and, while locked, Es/N0 and the offsets. A positive clock offset is a fast sender."""
        status: dict[str, Any] = {"locked": self.locked, "pulses": self._pulses, "lock_losses": self._losses}
        if self.locked:
            peak, noise = self._powers.tolist()
            status["snr_db"] = 10 * math.log10(max(peak / noise - 1, 0.1))
            status["carrier_offset"] = self._tracker.carrier_offset
            status["clock_offset_ppm"] = 1e6 * (self._bank.pri / self._tracker.period - 1)
        return status
