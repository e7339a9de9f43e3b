"""From a locked stream's raw frames to clean ones: check the leakage, follow its gain, cancel the clutter."""

import numpy as np

from ..banks.bank import Bank
from ..clutter.canceller import Canceller
from ..clutter.templates import UNKNOWN
from ..core.rows import add_rows
from ..core.spectrum import hann
from .gain import GainFollower
from .leakage import Leakage
from .monitor import Reading, Timing, unturned
from .symbols import EchoDecoder

_SMOOTHING = 0.25
_MAX_FADE = 2.0  # in amplitude, from one CPI to the next. After more, the leakage is searched for again
_LEAST_TURN_PULSES = 16
_MAX_ERROR = 0.7  # of a predicted gain, with the clutter at range 0
_SLACK = 0.05  # samples by which the leakage may be late
_SLIGHT_TURN = 0.02  # cycles per pulse: too little to disturb a reading


class RadioFollower:
    """`lock` it to the leakage. Where it cannot `coast`, `check` a CPI, `clean` it and `commit` it."""

    def __init__(
        self,
        bank: Bank,
        canceller: Canceller,
        decoder: EchoDecoder | None,
        remove_leakage: bool,
        refer: bool,
        leads: bool,
    ) -> None:
        """With a ``decoder`` the symbols come from the frames. ``refer`` makes the leakage's phase 0.

        If it ``leads``, the frames are cut to suit its leakage.
        """
        self._leads = leads
        self.canceller, self._pulses, self._refer = canceller, canceller.pulses, refer
        self._decoders = [decoder.by_path, decoder.by_spectrum] if decoder else []
        self._gain, self._centre = GainFollower(bank, self._pulses), (bank.pulse_length - 1) / (2 * bank.pri)
        self._leakage, self._remove_leakage = Leakage(bank), remove_leakage
        self._phase = 0j  # the leakage's at the first lock, which it keeps in the output
        self.removed_dc, self.lateness, self._weights = 0j, 0.0, hann(self._pulses)
        self._still: np.ndarray | None = None  # the probe's gates on the scene of the last lesson
        self._gates: np.ndarray | None = None  # and on the last CPI, if it coasted

    @property
    def dc(self) -> complex:
        """The constant in the stream."""
        return self.removed_dc + self.canceller.mixer.dc

    def lock(self, reading: Reading, dc: complex, turn: float = 0.0) -> None:
        """The ``reading`` is of frames less ``dc``, and less a carrier offset of ``turn`` cycles a pulse."""
        self.canceller.mixer.dc += (self.removed_dc - dc) * bool(self._phase)
        self._probe, self._scatter, self.removed_dc = reading.probe, reading.scatter, dc
        self.level, self.turn = abs(reading.gain), reading.turn + turn
        self._still = None
        self._phase = self._phase or reading.gain / self.level

    def _decodable(self, frames: np.ndarray) -> np.ndarray:
        heard = self.canceller.others.without_tones(frames)
        self._undone = self.turn * (abs(self.turn) > _SLIGHT_TURN)
        return unturned(heard, self._undone) if self._undone else heard

    def coast(self, cpi: int, frames: np.ndarray, sent: np.ndarray) -> np.ndarray | None:
        """The CPI as it goes out, if nothing has changed since the last lesson; otherwise None.

        It then needs no other call. The frames must include the first of the next CPI.
        """
        canceller, gain, probe, pulses = self.canceller, self._gain, self._probe, self._pulses
        if not (canceller.may_coast and self._still is not None and len(frames) > pulses):
            return None
        self.symbols = symbols = self._decoders[0](self._decodable(frames)) if self._decoders else sent

        def subtract() -> np.ndarray:
            rest = canceller.coast(frames, symbols, gain.ahead, gain, gain.level * self._turned, probe.table)
            return probe.levelled(rest, symbols)

        gain.predict(cpi, probe)
        errors = subtract()
        if not (abs(errors[pulses // 2, 1]) < _MAX_ERROR and probe.is_smooth(errors, self._scatter)):
            return None
        self._gates = gates = errors[:pulses] + self._still
        if gain.update(gates):
            self._gates = subtract()[:pulses] + self._still
        early, _, late = self._weights @ self._gates
        if self._leads and abs((late - early).real) > _SLACK * probe.slope and _has_moved(self.timing):
            return None
        if gain.is_restless and gain.step_in(self._gates) is not None:
            return None
        if (out := canceller.confirm(symbols[:pulses], gain.level)) is not None:
            gain.commit()
            self.level, self.turn = gain.level, gain.turn
        return out

    @property
    def timing(self) -> Timing:
        """Of the last CPI to be checked, or to coast."""
        if self._gates is None:
            return self._reading.timing
        early, prompt, late = self._gates.T
        return self._probe.timing((late - early) / prompt, np.arange(self._pulses), self._weights)

    def check(self, frames: np.ndarray, sent: np.ndarray) -> tuple[np.ndarray, int | None]:
        """(symbols, the first faulty pulse). The frames may include the first of the next CPI."""
        heard, self._gates = self._decodable(frames), None
        turn = self.turn if len(frames) < _LEAST_TURN_PULSES else None
        for _ in range(max(len(self._decoders), 1)):
            symbols = self._decoders[0](heard) if self._decoders else sent
            self._reading = reading = Reading(self._probe, heard, symbols, turn)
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
        canceller, gain, reading = self.canceller, self._gain, self._reading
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

    def commit(self, cleaned: np.ndarray, symbols: np.ndarray) -> None:
        """Keep what `clean` has learnt, and make its frames ready to go out."""
        canceller, gain, reading = self.canceller, self._gain, self._reading
        gain.commit()
        canceller.commit(cleaned, symbols, gain)
        self.level, self.turn = gain.level, gain.turn
        self._scatter += _SMOOTHING * (reading.scatter - self._scatter)
        moved = self._leads and _has_moved(reading.timing)
        self.lateness = reading.lateness if moved else 0.0
        leakage = self._leakage(canceller.scene)
        if self._remove_leakage:
            canceller.removed = leakage
            add_rows(canceller.coherent(leakage), symbols, np.full(len(symbols), -1, np.float32), cleaned)
        self._still = None if moved else self._probe.still_gates(canceller.modelled).mean(axis=0)
        self._turned = np.exp(-1j * self._leakage.phase) if self._refer else self._phase
        cleaned *= np.complex64(self.level * self._turned)


def _has_moved(timing: Timing) -> bool:
    return abs(timing.lateness) > _SLACK + 4 * timing.error


def _falls_silent(frames: np.ndarray) -> bool:
    """Whether the transmitter stopped after the last frame but one, which is itself whole."""
    power = np.abs(frames) ** 2
    energy, ends = power.sum(axis=1), power[:, -8:].sum(axis=1)
    whole = energy[-2] >= 0.9 * energy[:-2].min(initial=np.inf) and ends[-2] >= 0.1 * np.median(ends[:-1])
    return bool(whole and energy[-1] < 0.25 * energy[:-1].min())
