"""Find the direct leakage in a stream: the earliest path, provided that it is steady.

A look decodes a few dozen pulses, and fits the channel to the stream that those symbols make. Its earliest
peak must then read the same in every pulse, apart from the turn of a carrier offset.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.linalg import solve_toeplitz
from scipy.ndimage import convolve1d, maximum_filter1d, uniform_filter1d

from ..banks.bank import Bank
from ..core.spectrum import hann, strongest_turn
from ..core.stream_window import Shifter, StreamWindow
from ..interference.remover import InterferenceRemover
from .clock import Offsets
from .monitor import LOADINGS, Probe, Reading, quiet_band, unturned
from .symbols import EchoDecoder

LOOK, LEAST_LOOK = 48, 5  # pulses
#: A look at n pulses reads n + SPARE_FRAMES frames.
SPARE_FRAMES = 3

_MAX_REACH = 2048  # lags on each side of a fit, which takes time as their square
_LOADING = 1e-5
_SIGNIFICANT = 25  # in power, over the fitted response's floor
_SIDELOBES, _SKIRT = 1e-3, 1e-2  # of a path's power: a radio's distortion far from it, and beside it
_GHOST = 0.6  # a path less steady than this is another pulse's echo, which fits where a symbol repeats
_CLEAN = 0.03  # in a short look, moving clutter can be steadier than usual, but not this steady
_CANDIDATES = 8
_MAX_TURN = 0.15  # cycles per pulse. A path that turns faster is a target, unless it is as strong as
_STRONG = 100  # this, in power over the quietest part of the PRI

#: Takes decoded symbols and where the first lies. Gives (its pulse number, the symbols sent), or None.
Lookup = Callable[[np.ndarray, int], tuple[int, np.ndarray] | None]


class Lock(NamedTuple):
    """The leakage of one pulse starts at ``start + fraction``."""

    start: int
    fraction: float
    pulse: int | None  # None if the symbols were decoded, and not found among those sent
    reading: Reading
    symbols: np.ndarray


def still_response(bank: Bank, frames: np.ndarray, symbols: np.ndarray, first: int, count: int) -> np.ndarray:
    """h[d] for ``count`` lags from ``first``, such that frames ≈ h * (the transmitted stream).

    The stream is correlated with a copy of itself that tapers to zero over the pulses. That rejects moving
    echoes, and makes the equations exactly Toeplitz with no error at the ends.
    """
    pulses, pri = frames.shape
    sent = np.zeros((pulses, pri), complex)
    sent[:, : bank.pulse_length] = bank.waveforms[symbols]
    margin = min(2, (pulses - 1) // 4)
    taper = np.pad(hann(pulses - 2 * margin), margin)
    size = scipy.fft.next_fast_len(sent.size)
    reference = scipy.fft.fft((sent * taper[:, None]).ravel(), size).conj()
    own = scipy.fft.ifft(scipy.fft.fft(sent.ravel(), size) * reference)
    cross = scipy.fft.ifft(scipy.fft.fft(frames.ravel(), size) * reference)
    own[0] *= 1 + _LOADING
    lags = np.arange(count)
    return solve_toeplitz((own[lags], own[-lags]), cross[first + lags])


def dc_offset(stream: StreamWindow, position: int, pulses: int, pri: int) -> complex:
    mean = stream.read(position, pulses * pri).reshape(-1, pri).mean(axis=0)
    return complex(np.median(mean.real), np.median(mean.imag))


def _is_monotonous(symbols: np.ndarray) -> bool:
    """Whether the symbols change too seldom to tell a delay from one that is a PRI longer."""
    inner = symbols[len(symbols) // 6 : len(symbols) - len(symbols) // 6]
    return np.count_nonzero(inner[1:] != inner[:-1]) < 0.15 * len(inner)


class LeakageSearch:
    """Searches ``stream``. ``dc`` is the offset that the last look found, and took off."""

    def __init__(
        self, bank: Bank, stream: StreamWindow, decoder: EchoDecoder, others: InterferenceRemover
    ) -> None:
        self._bank, self._stream, self._decoder = bank, stream, decoder
        self.dc, self._others, self._loudest = 0j, others, np.inf
        band, width = quiet_band(bank)
        self._lobe = scipy.fft.ifft(band).take(np.arange(1 - 2 * width, 2 * width), mode="wrap")
        #: Those of a transmitter with its own clock, which every look undoes.
        self.offsets: Offsets | None = None
        self._lead: int | None = None  # of the leakage over the strongest path, at the last lock

    @cached_property
    def probes(self) -> list[Probe]:
        return [Probe(self._bank, loading) for loading in LOADINGS]

    def _frames(self, start: int, pulses: int, fraction: float = 0.0) -> np.ndarray:
        frames = np.empty((pulses, self._bank.pri), np.complex64)
        shifter = Shifter(fraction, self.offsets.stretch if self.offsets else None)
        frames = self._others.without_tones(shifter.read(self._stream, start, self.dc, frames))
        return self._mixed(frames * (np.abs(frames) <= self._loudest))  # no burst may outweigh the echoes

    def _mixed(self, frames: np.ndarray) -> np.ndarray:
        if not self.offsets:
            return frames
        turn = self.offsets.carrier * self._bank.pri
        return unturned(frames, turn) * np.exp(-2j * np.pi * turn * np.arange(len(frames))[:, None]).astype(
            "c8"
        )

    def read_channel(self, stream: StreamWindow, lock: Lock) -> tuple[Reading, complex]:
        """(the reading, the DC offset) of another channel's stream, where this one's has the leakage."""
        frames = np.empty((len(lock.symbols), self._bank.pri), np.complex64)
        dc = dc_offset(stream, lock.start, *frames.shape)
        Shifter(lock.fraction, self.offsets.stretch if self.offsets else None).read(
            stream, lock.start, dc, frames
        )
        return Reading(lock.reading.probe, self._mixed(frames), lock.symbols, lock.reading.turn), dc

    def find(self, position: int, pulses: int, lookup: Lookup) -> Lock | None:
        """Look at ``pulses`` pulses after ``position``, or at half of them if a fault may lie in the rest."""
        lock = self._look(position, pulses, lookup)
        if lock is None and pulses > LOOK // 2:
            lock = self._look(position, LOOK // 2, lookup)
            return lock if lock and lock.reading.unsteadiness < _CLEAN else None
        return lock

    def _look(self, position: int, pulses: int, lookup: Lookup) -> Lock | None:
        pri, decoder = self._bank.pri, self._decoder
        position += pri
        self.dc = dc_offset(self._stream, position, pulses, pri)
        self._loudest = np.inf
        self._others.look_for_tones(self._stream.read(position, pulses * pri).reshape(-1, pri))
        self._loudest = (
            4 * np.quantile(np.abs(self._frames(position, pulses)), 0.25, axis=0).max()
            if self._others.blank_bursts
            else np.inf
        )
        frames = self._frames(position, pulses)
        power = np.mean(np.abs(frames) ** 2, axis=0, dtype=float)
        # The frames are cut where one path stands out or, in clutter, where the power rises most steeply.
        few = min(pulses, 9 if self._bank.num_symbols <= 16 else 4)
        strongest = position + decoder.strongest_path(frames[:few].ravel())
        rise = position + _steepest_rise(power)
        for anchor, decode in ((strongest, decoder.by_path), (rise, decoder.by_spectrum)):
            symbols = decode(self._frames(anchor, pulses))
            pulse, symbols = lookup(symbols, anchor) or (None, symbols)
            strongest, level, leads = self._paths(anchor, anchor - (anchor + 8 - rise) % pri + 8, symbols)
            for lead in leads[:_CANDIDATES]:
                start, fraction, reading = self._measure(strongest - lead, symbols)
                if real := reading.unsteadiness < _GHOST and abs(reading.gain) ** 2 > _SIDELOBES * level / 2:
                    break
            quiet = uniform_filter1d(power, max(pri // 32, 1), mode="wrap").min()
            level = abs(reading.gain) ** 2 * np.mean(np.abs(self._bank.waveforms) ** 2)
            is_target = abs(reading.turn) >= _MAX_TURN and level <= _STRONG * quiet and not self.offsets
            if real and reading.first_fault(reading.scatter) is None and not is_target:
                self._lead = lead
                if pulse is not None:  # symbols that repeat are placed by time, which an echo would mislead
                    pulse = (lookup(symbols, start) or (pulse,))[0]
                return Lock(start, fraction, pulse, reading, symbols)
        return None

    def _paths(self, anchor: int, rise: int, symbols: np.ndarray) -> tuple[int, float, list[int]]:
        """(the strongest path, its power, each path's lead), of those that stand, or turn as either does."""
        pri, pulses, probe = self._bank.pri, len(symbols), self.probes[1]
        turns = [0.0]
        for start in (anchor, rise):
            turn = strongest_turn(probe.gates(self._frames(start, pulses), symbols)[:, 1])
            turns += [turn] * all(abs(turn - other) > 0.02 / pulses for other in turns)
        circular = _is_monotonous(symbols)
        before = min(pri - pri // 16, _MAX_REACH)
        count = before + min(pri - before if circular else pri, _MAX_REACH)
        frames, time = self._frames(anchor, pulses), np.arange(pulses * pri).reshape(-1, pri) / pri
        responses = [
            still_response(self._bank, frames * np.exp(-2j * np.pi * turn * time), symbols, -before, count)
            for turn in turns
        ]
        levels = np.abs(convolve1d(responses, self._lobe, mode="wrap")) ** 2
        floor = np.quantile(levels, 0.12, axis=1, keepdims=True) / -np.log(0.88)
        least = np.maximum(_SIGNIFICANT * floor, _SIDELOBES * levels.max())
        levels = np.max(levels * (levels > least), axis=0)
        skirts = _SKIRT * maximum_filter1d(levels, 2 * len(self._lobe) + 1, mode="wrap")
        peaks = np.flatnonzero((levels > skirts) & (levels == maximum_filter1d(levels, 3)))
        if not len(peaks):
            return rise, 0.0, [0]
        strongest = anchor - before + int(levels.argmax())
        leads = int(levels.argmax()) - peaks
        if circular:
            leads %= pri
            leads = leads[leads <= self._longest_lead(strongest, float(levels.max()))]
        return strongest, float(levels.max()), sorted(map(int, leads[leads >= 0]), reverse=True)

    def _longest_lead(self, strongest: int, power: float) -> int:
        """How far the leakage may be ahead of the strongest path, if the symbols cannot say which is first.

        The last lock decides, or else the start of the transmission if a quiet PRI before that is in view.
        """
        pri, first, slack = self._bank.pri, self._stream.start, 4
        if self._lead is not None:
            return self._lead + slack
        heard = np.abs(self._stream.read(first, strongest + pri - first) - self.dc) ** 2
        heard = uniform_filter1d(heard, 4, origin=1)
        loud = np.flatnonzero(heard[4:] > 8 * (np.median(heard[:pri]) + _SIDELOBES * power)) + 4
        return (strongest - first - int(loud[0]) + slack) % pri if len(loud) and loud[0] >= pri else pri // 4

    def _measure(self, start: int, symbols: np.ndarray) -> tuple[int, float, Reading]:
        """(start, fraction, reading) of the path near ``start``, through the probe that reads it best."""
        frames = self._frames(start, len(symbols))
        reading = min((Reading(probe, frames, symbols) for probe in self.probes), key=lambda r: r.scatter)
        probe, late = reading.probe, 0.0
        for _ in range(6):
            if not abs(reading.lateness) > 1e-3:
                break
            late += float(np.clip(reading.lateness, -probe.spacing / 2, probe.spacing / 2))
            reading = Reading(probe, self._frames(start, len(symbols), late), symbols)
        return start + round(late), late - round(late), reading

    def transmission_start(self, start: int) -> int:
        """How far back the path at ``start`` goes in the stream, pulse by pulse, without a break."""
        pri, length = self._bank.pri, self._bank.pulse_length
        earlier = (start - self._stream.start + 1) // pri
        frames = self._frames(start - earlier * pri, earlier + LEAST_LOOK)
        power = np.mean(np.abs(frames[:, :length]) ** 2, axis=1)
        level = self._decoder.path_levels(frames).max(axis=1)
        absent = (power < 0.7 * power[earlier:].min()) & (level < 0.5 * level[earlier:].min())
        return start - (earlier - 1 - int(np.flatnonzero(absent[:earlier]).max(initial=-1))) * pri


def _steepest_rise(power: np.ndarray) -> int:
    """Where in the PRI the mean power rises by the greatest ratio, and then first gets loud."""
    width = max(1, min(4, len(power) // 4))
    ahead = sum(np.roll(power, -n) for n in range(width)) + 1e-9 * power.max() + 1e-60
    top = int(np.argmax(ahead / np.roll(ahead, width)))
    after = np.roll(power, -top)[: 4 * width]
    return top + int(np.argmax(after >= 0.2 * after.max()))
