"""Where the next CPI lies in the stream, and the frames that each channel has there."""

from typing import NamedTuple

import numpy as np

from ..banks.bank import Bank
from ..clutter.canceller import Canceller, Cures
from ..core.stream_window import Shifter, StreamWindow
from .clock import ClockFollower
from .follower import RadioFollower
from .monitor import Timing
from .symbols import EchoDecoder

_CLOCK_ATTEMPTS, _CLOCK_SLACK = 4, 0.003  # samples


class Cleaned(NamedTuple):
    """Each channel's frames; or else the first faulty pulse, and whether the gain stepped there."""

    frames: list[np.ndarray]
    symbols: np.ndarray
    fault: int | None = None
    stepped: bool = False


class Channels:
    """The first pulse of all lies at ``origin + shifter.fraction``. Channel 0 leads, and decodes the symbols.

    With separate clocks the origin slides from CPI to CPI, and ``shifter`` resamples the frames.
    """

    def __init__(
        self,
        bank: Bank,
        streams: list[StreamWindow],
        pulses: int,
        clutter_band: float,
        cures: Cures | None,
        decoder: EchoDecoder | None,
        remove_leakage: bool,
    ) -> None:
        self._streams, self._pulses, self._span = streams, pulses, pulses * bank.pri
        self.cancellers = [Canceller(bank, pulses, clutter_band, cures) for _ in streams]
        self.followers = [
            RadioFollower(
                bank, canceller, None if n else decoder, remove_leakage, len(streams) > 1, leads=not n
            )
            for n, canceller in enumerate(self.cancellers)
        ]
        self._frames = np.empty((len(streams), pulses + 1, bank.pri), np.complex64)
        self.clock = ClockFollower(self._span)
        self.origin, self.shifter = 0, Shifter(0)

    def place(self, origin: int, fraction: float, stretch: float | None = None) -> None:
        self.origin = origin + round(fraction)
        stretch = self.shifter.stretch if stretch is None else stretch
        if (fraction, stretch) != (self.shifter.fraction, self.shifter.stretch):
            self.shifter = Shifter(fraction - round(fraction), stretch)

    def advance(self) -> None:
        """A CPI has gone out."""
        if self.shifter.stretch is not None:
            self.place(self.origin, self.shifter.fraction + self.shifter.stretch * self._span)
            self.clock.advance()

    def skip(self, symbols: np.ndarray | None) -> list[np.ndarray]:
        """Pass over a CPI, and return zeros in its place."""
        for canceller in self.cancellers:
            canceller.skip(symbols)
        self._frames.fill(0)
        return list(self._frames[:, : self._pulses])

    def unchecked(self, cpi: int, sent: np.ndarray) -> Cleaned:
        """The CPI of a stream that has no leakage to follow."""
        return Cleaned([self.cancellers[0](self._read(cpi, self._pulses)[0], sent)], sent)

    def follow(self, cpi: int, sent: np.ndarray) -> Cleaned:
        """Check and clean a CPI. ``sent`` may have one more symbol, and then that pulse is checked too."""
        lead, frames = self.followers[0], self._read(cpi, len(sent))
        if (steady := lead.coast(cpi, frames[0], sent)) is not None:
            symbols, fault = lead.symbols, None
            if self.shifter.stretch is not None:
                self._correct_clock(lead.timing, settle=True)
        else:
            frames, symbols, fault = self._check_lead(cpi, frames, sent)
        outputs: list[np.ndarray] = []
        lessons = []
        for follower, own in zip(self.followers, frames, strict=True):
            if fault is None and follower is not lead:
                steady = follower.coast(cpi, own[: len(symbols)], symbols)
                fault = follower.check(own[: len(symbols)], symbols)[1] if steady is None else None
            if fault is not None:
                return Cleaned([], sent, fault)
            if steady is None:
                steady, step = follower.clean(cpi, own[: self._pulses], symbols)
                if step is not None:
                    return Cleaned([], sent, step, stepped=True)
                lessons.append(len(outputs))
            outputs.append(steady)
        for n in lessons:
            self.followers[n].commit(outputs[n], symbols[: self._pulses])
        if self.shifter.stretch is None and 0 in lessons:
            self.place(self.origin, self.shifter.fraction + lead.lateness)
        return Cleaned(outputs, symbols[: self._pulses])

    def _read(self, cpi: int, count: int) -> list[np.ndarray]:
        start, channels = (
            self.origin + cpi * self._span,
            zip(self.followers, self._streams, self._frames, strict=True),
        )
        return [
            self.shifter.read(stream, start, each.removed_dc, out[:count]) for each, stream, out in channels
        ]

    def _check_lead(
        self, cpi: int, frames: list[np.ndarray], sent: np.ndarray
    ) -> tuple[list[np.ndarray], np.ndarray, int | None]:
        """(frames, symbols, the first faulty pulse). If the clock was far off, they are read again."""
        lead, attempts = self.followers[0], _CLOCK_ATTEMPTS * (self.shifter.stretch is not None)
        symbols, fault = lead.check(frames[0], sent)
        while attempts and fault is None:
            late, drift, error = lead.timing
            good = not (attempts := attempts - 1) or max(abs(late), abs(drift) / 3) < max(
                4 * error, _CLOCK_SLACK
            )
            self._correct_clock(lead.timing, settle=good)
            if good:
                break
            frames = self._read(cpi, len(sent))
            symbols, fault = lead.check(frames[0], sent)
        return frames, symbols, fault

    def _correct_clock(self, timing: Timing, settle: bool) -> None:
        late, stretch = self.clock.correct(timing, settle)
        self.place(self.origin, self.shifter.fraction + late, (self.shifter.stretch or 0) + stretch)
