"""From a locked stream's raw frames to clean ones: check the leakage, follow its gain, cancel the clutter."""

import numpy as np

from ..banks.bank import Bank
from ..clutter.canceller import Canceller
from ..clutter.templates import UNKNOWN
from ..core.stream_window import Shifter, StreamWindow
from .gain import GainFollower
from .leakage import Leakage
from .monitor import Reading, unturned
from .symbols import EchoDecoder

_SMOOTHING = 0.25
_MAX_FADE = 2.0  # in amplitude, from one CPI to the next. After more, the leakage is searched for again
_LEAST_TURN_PULSES = 16
_SLIGHT_TURN = 0.02  # cycles per pulse: too little to disturb a reading


class RadioFollower:
    """`lock` it to the leakage, `check` each CPI's frames, `clean` those that pass, and `commit` them."""

    def __init__(
        self, bank: Bank, canceller: Canceller, decoder: EchoDecoder | None, remove_leakage: bool, refer: bool
    ) -> None:
        """With a ``decoder`` the symbols come from the frames. ``refer`` makes the leakage's phase 0."""
        self.canceller, self._pulses, self._refer = canceller, canceller.pulses, refer
        self._decoders = [decoder.by_path, decoder.by_spectrum] if decoder else []
        self._gain, self._centre = GainFollower(bank, self._pulses), (bank.pulse_length - 1) / (2 * bank.pri)
        self._leakage, self._remove_leakage = Leakage(bank), remove_leakage
        self._phase = 0j  # the leakage's at the first lock, which it keeps in the output
        self._dc, self.lateness = 0j, 0.0

    @property
    def dc(self) -> complex:
        """The constant in the stream."""
        return self._dc + self.canceller.mixer.dc

    def lock(self, reading: Reading, dc: complex, turn: float = 0.0) -> None:
        """The ``reading`` is of frames less ``dc``, and less a carrier offset of ``turn`` cycles a pulse."""
        self.canceller.mixer.dc += (self._dc - dc) * bool(self._phase)
        self._probe, self._scatter, self._dc = reading.probe, reading.scatter, dc
        self.level, self.turn = abs(reading.gain), reading.turn + turn
        self._phase = self._phase or reading.gain / self.level

    def read(self, stream: StreamWindow, shifter: Shifter, start: int, out: np.ndarray) -> np.ndarray:
        return shifter.read(stream, start, self._dc, out)

    def keep_dc(self, dc: complex) -> None:
        """For a stream that has no leakage to lock to."""
        self._dc = dc

    def check(self, frames: np.ndarray, sent: np.ndarray) -> tuple[np.ndarray, int | None]:
        """(symbols, the first faulty pulse). The frames may include the first of the next CPI."""
        heard = self.canceller.others.without_tones(frames)
        self._undone = self.turn * (abs(self.turn) > _SLIGHT_TURN)
        heard = unturned(heard, self._undone) if self._undone else heard
        turn = self.turn if len(frames) < _LEAST_TURN_PULSES else None
        for _ in range(max(len(self._decoders), 1)):
            symbols = self._decoders[0](heard) if self._decoders else sent
            self.reading = reading = Reading(self._probe, heard, symbols, turn)
            fault = reading.first_fault(self._scatter)
            if fault == self._pulses and _falls_silent(heard):
                return self.check(frames[:-1], sent[:-1])
            if fault is None:
                return symbols, None if 1 / _MAX_FADE < abs(reading.gain) / self.level < _MAX_FADE else 0
            self._decoders.reverse()  # the one that works comes first from now on
        return symbols, fault

    def clean(self, cpi: int, frames: np.ndarray, symbols: np.ndarray) -> tuple[np.ndarray, int | None]:
        """(the CPI of the last `check` at a steady gain, the pulse at which the gain stepped if it did)."""
        symbols, following = symbols[: len(frames)], np.append(symbols, np.int64(UNKNOWN))[len(frames)]
        canceller, gain, reading = self.canceller, self._gain, self.reading
        centred = reading.gain * np.exp(2j * np.pi * self._undone * self._centre)
        gain.begin(cpi, reading.probe, centred, reading.turn + round(self.turn - reading.turn))
        # A small step shows only in clean frames, but a large one would pass for interference on the way.
        steady = frames * np.outer(gain.slow, gain.fast)
        if (step := gain.find_step(steady, symbols, canceller.scene)) is not None:
            return frames, step
        cleaned = canceller.clean(frames, symbols, gain, following)
        heard = canceller.others.unblanked(
            cleaned, gain.slow, gain.fast
        )  # a step may have passed for a burst
        return cleaned, gain.find_step(heard, symbols, canceller.scene)

    def commit(self, cleaned: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        """Keep what `clean` has learnt, and return its frames as they go out."""
        canceller, gain, reading = self.canceller, self._gain, self.reading
        gain.commit()
        canceller.commit(cleaned, symbols, gain)
        self.level, self.turn = gain.level, gain.turn
        self._scatter += _SMOOTHING * (reading.scatter - self._scatter)
        moved = abs(reading.lateness) > 0.05 + 4 * reading.lateness_error
        self.lateness = reading.lateness if moved else 0.0
        leakage = self._leakage(canceller.scene)
        if self._remove_leakage:
            cleaned -= canceller.coherent(leakage)[symbols]
        phase = np.exp(-1j * self._leakage.phase) if self._refer else self._phase
        cleaned *= np.complex64(self.level * phase)
        return cleaned


def _falls_silent(frames: np.ndarray) -> bool:
    """Whether the transmitter stopped after the last frame but one, which is itself whole."""
    power = np.abs(frames) ** 2
    energy, ends = power.sum(axis=1), power[:, -8:].sum(axis=1)
    whole = energy[-2] >= 0.9 * energy[:-2].min(initial=np.inf) and ends[-2] >= 0.1 * np.median(ends[:-1])
    return bool(whole and energy[-1] < 0.25 * energy[:-1].min())
