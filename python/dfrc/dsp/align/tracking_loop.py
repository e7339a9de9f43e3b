"""The locked frame synchroniser's tracking loop: cut a CPI, check its leakage, and correct the timing."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..banks.bank import Bank
from ..core.stream_window import StreamWindow
from ..interference.tones import subtract_tones
from . import clock
from .probe import Leakage, Path, Reading, derotated, read_leakage
from .states import Locked
from .symbols import EchoDecoder

_SMOOTHING = 0.25  # the weight of each new CPI in the usual scatter
_MAX_FADE = 2.0  # in amplitude, from one CPI to the next. After more, the leakage is searched for again
_SLIGHT_OFFSET = 0.02  # cycles per pulse: too little to disturb a reading
_SLACK = 0.05  # samples of timing error that are left alone, since what is learnt holds for one fraction
_CLOCK_ATTEMPTS, _CLOCK_SLACK = 4, 0.003  # samples


class Checked(NamedTuple):
    """One channel's frames, after their check."""

    symbols: np.ndarray
    decoder_method: int  # which of `EchoDecoder.methods` gave them, if they were decoded
    reading: Reading
    path: Path  # for these frames
    faulty_pulse: int | None


class Tracked(NamedTuple):
    """The lock for the next CPI, after a sound run of frames with this leakage."""

    lock: Locked
    frames: list[np.ndarray]  # for each channel
    symbols: np.ndarray
    leakage: Leakage


class FaultAt(NamedTuple):
    pulse: int  # the first that is out of line


class TrackingLoop:
    """For CPIs of ``pulses`` pulses. With a ``decoder`` the symbols come from the frames."""

    def __init__(self, bank: Bank, pulses: int, decoder: EchoDecoder | None) -> None:
        self._pri, self._pulses, self._decoder = bank.pri, pulses, decoder
        self._centre = (bank.pulse_length - 1) / (2 * bank.pri)  # of a pulse, in PRIs

    def track(
        self, lock: Locked, streams: list[StreamWindow], number: int, sent: np.ndarray
    ) -> Tracked | FaultAt:
        """CPI ``number``, or else its first faulty pulse. Channel 0 gives the timing and the symbols.

        ``sent`` may have one more symbol than the CPI. That pulse is then checked too, and kept.
        """
        span = self._pulses * self._pri
        for attempt in range(1, _CLOCK_ATTEMPTS + 1):
            frames = [
                lock.grid.shifter.frames(
                    stream, lock.grid.origin + number * span, path.dc, len(sent), self._pri
                )
                for stream, path in zip(streams, lock.leakage.paths, strict=True)
            ]
            reference = self._check(lock, 0, frames[0], sent, self._decoder)
            if reference.faulty_pulse is not None:
                return FaultAt(reference.faulty_pulse)
            if lock.grid.rate_offset is None:
                break
            error, drift, deviation = timing = reference.reading.timing
            far_off = max(abs(error), abs(drift) / 3) >= max(4 * deviation, _CLOCK_SLACK)
            cut_again = far_off and attempt < _CLOCK_ATTEMPTS
            grid, covariance = clock.correct(lock.grid, lock.clock_covariance, timing, span, cut_again)
            lock = replace(lock, grid=grid, clock_covariance=covariance)
            if not cut_again:
                break

        paths = [reference.path]
        for channel in range(1, len(streams)):
            other = self._check(
                lock, channel, frames[channel][: len(reference.symbols)], reference.symbols, None
            )
            if other.faulty_pulse is not None:
                return FaultAt(other.faulty_pulse)
            paths.append(other.path)
        leakage = lock.leakage._replace(paths=tuple(paths))
        lock = replace(lock, leakage=leakage, decoder_method=reference.decoder_method)
        error, _, deviation = reference.reading.timing
        if lock.grid.rate_offset is None and abs(error) > _SLACK + 4 * deviation:
            moved = leakage._replace(alignment_count=leakage.alignment_count + 1)
            lock = replace(lock, grid=lock.grid.delayed(error), leakage=moved)
        return Tracked(lock, frames, reference.symbols, leakage)

    def _check(
        self, lock: Locked, channel: int, frames: np.ndarray, sent: np.ndarray, decoder: EchoDecoder | None
    ) -> Checked:
        """Read one channel's leakage in every pulse. A ``decoder`` tries each of its methods, if need be."""
        last, heard = lock.leakage.paths[channel], subtract_tones(frames, lock.leakage.tones)
        centre_phase = 1.0
        if abs(last.frequency) > _SLIGHT_OFFSET:
            heard = derotated(heard, last.frequency)
            centre_phase = np.exp(2j * np.pi * last.frequency * self._centre)

        for method in (lock.decoder_method, 1 - lock.decoder_method):
            symbols = decoder.methods[method](heard) if decoder else sent
            reading = read_leakage(lock.leakage.probe, heard, symbols, last.frequency)
            faulty_pulse = reading.first_fault(last.scatter)
            if faulty_pulse == self._pulses and _falls_silent(heard):
                return self._check(lock, channel, frames[:-1], sent[:-1], decoder)
            if faulty_pulse is None or not decoder:
                break
        if faulty_pulse is None and not 1 / _MAX_FADE < abs(reading.gain / last.gain) < _MAX_FADE:
            faulty_pulse = 0

        whole_cycles = round(last.frequency - reading.frequency)  # a pulse, which the gates cannot show
        scatter = last.scatter + _SMOOTHING * (reading.scatter - last.scatter)
        path = Path(reading.gain * centre_phase, reading.frequency + whole_cycles, last.dc, scatter)
        return Checked(symbols, method, reading, path, faulty_pulse)


def _falls_silent(frames: np.ndarray) -> bool:
    """Whether the transmitter stopped after the last frame but one, which is itself whole."""
    power = np.abs(frames) ** 2
    energy, ends = power.sum(axis=1), power[:, -8:].sum(axis=1)
    whole = energy[-2] >= 0.9 * energy[:-2].min(initial=np.inf) and ends[-2] >= 0.1 * np.median(ends[:-1])
    return bool(whole and energy[-1] < 0.25 * energy[:-1].min())
