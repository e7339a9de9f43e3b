"""From a locked stream's raw frames to clean ones: check the leakage, follow its gain, cancel the clutter."""

import numpy as np

from ..banks.bank import Bank
from ..clutter.canceller import Canceller
from ..clutter.templates import UNKNOWN
from .gain import GainFollower
from .leakage import Leakage
from .monitor import Reading
from .symbols import EchoDecoder

_SMOOTHING = 0.25
_MAX_FADE = 2.0  # in amplitude, from one CPI to the next. After more, the leakage is searched for again
_LEAST_TURN_PULSES = 16


class RadioFollower:
    """`lock` it to the leakage, `check` each CPI's frames, and `clean` those that pass."""

    def __init__(
        self, bank: Bank, canceller: Canceller, decoder: EchoDecoder | None, remove_leakage: bool
    ) -> None:
        """With a ``decoder`` the symbols come from the frames."""
        self._canceller, self._pulses = canceller, canceller.pulses
        self._decoders = [decoder.by_path, decoder.by_spectrum] if decoder else []
        self._gain = GainFollower(bank, self._pulses)
        self._leakage = Leakage(bank) if remove_leakage else None
        self._phase = 0j  # the leakage's at the first lock, which it keeps in the output
        self.lateness = 0.0

    def lock(self, reading: Reading) -> None:
        self._probe, self._scatter = reading.probe, reading.scatter
        self.level, self.turn = abs(reading.gain), reading.turn
        self._phase = self._phase or reading.gain / self.level

    def check(self, frames: np.ndarray, sent: np.ndarray) -> tuple[np.ndarray, int | None]:
        """(symbols, the first faulty pulse). The frames may include the first of the next CPI."""
        frames = self._canceller.others.without_tones(frames)
        turn = self.turn if len(frames) < _LEAST_TURN_PULSES else None
        for _ in range(max(len(self._decoders), 1)):
            symbols = self._decoders[0](frames) if self._decoders else sent
            self._reading = reading = Reading(self._probe, frames, symbols, turn)
            fault = reading.first_fault(self._scatter)
            if fault == self._pulses and _falls_silent(frames):
                return self.check(frames[:-1], sent[:-1])
            if fault is None:
                return symbols, None if 1 / _MAX_FADE < abs(reading.gain) / self.level < _MAX_FADE else 0
            self._decoders.reverse()  # the one that works comes first from now on
        return symbols, fault

    def clean(self, cpi: int, frames: np.ndarray, symbols: np.ndarray) -> tuple[np.ndarray, int | None]:
        """(the CPI of the last `check` at a steady gain, the pulse at which the gain stepped if it did)."""
        symbols, following = symbols[: len(frames)], np.append(symbols, np.int64(UNKNOWN))[len(frames)]
        canceller, gain, reading = self._canceller, self._gain, self._reading
        gain.begin(cpi, reading)
        # A small step shows only in clean frames, but a large one would pass for interference on the way.
        if (step := gain.find_step(frames * gain.slow[:, None], symbols, canceller.scene)) is not None:
            return frames, step
        cleaned = canceller.clean(frames, symbols, gain, following)
        heard = canceller.others.unblanked(
            cleaned, gain.slow, gain.fast
        )  # a step may have passed for a burst
        if (step := gain.find_step(heard, symbols, canceller.scene)) is not None:
            return cleaned, step
        gain.commit()
        canceller.commit(cleaned, symbols, gain)
        self.level, self.turn = gain.level, gain.turn
        self._scatter += _SMOOTHING * (reading.scatter - self._scatter)
        moved = abs(reading.lateness) > 0.05 + 4 * reading.lateness_error
        self.lateness = reading.lateness if moved else 0.0
        if self._leakage:
            cleaned -= canceller.coherent(self._leakage(canceller.scene))[symbols]
        cleaned *= np.complex64(self.level * self._phase)
        return cleaned, None


def _falls_silent(frames: np.ndarray) -> bool:
    """Whether the transmitter stopped after the last frame but one, which is itself whole."""
    power = np.abs(frames) ** 2
    energy, ends = power.sum(axis=1), power[:, -8:].sum(axis=1)
    whole = energy[-2] >= 0.9 * energy[:-2].min(initial=np.inf) and ends[-2] >= 0.1 * np.median(ends[:-1])
    return bool(whole and energy[-1] < 0.25 * energy[:-1].min())
