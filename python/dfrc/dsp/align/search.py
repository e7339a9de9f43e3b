"""Find the direct leakage in a stream: the earliest path, provided that it is steady.

A look decodes a few dozen pulses, and fits the channel to the stream that those symbols make. Its earliest
peak must then read the same in every pulse, apart from the phase of a frequency offset.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.linalg import solve_toeplitz
from scipy.ndimage import convolve1d, maximum_filter1d, uniform_filter1d

from ..banks.bank import Bank
from ..core.spectrum import hann, peak_frequency
from ..core.stream_window import Shifter, StreamWindow
from ..interference.tones import Tone, find_strong_tones, subtract_tones
from ..settings import Settings
from .clock import Offsets
from .probe import LOADINGS, PROMPT, Path, Probe, Reading, derotated, quiet_band, read_leakage
from .symbols import EchoDecoder, earliest_match, locate

LOOK, LEAST_LOOK = 48, 5  # pulses
#: A look at n pulses reads n + SPARE_FRAMES frames.
SPARE_FRAMES = 3

_MAX_REACH = 2048  # lags on each side of a fit, which takes time as their square
_MATCHED_SAMPLES = 1 << 17  # the longest delay at which a look is matched with the pulses sent
_LOADING = 1e-5
_SIGNIFICANT = 25  # in power, over the fitted response's floor
_SIDELOBES, _SKIRT = 1e-3, 1e-2  # of a path's power: a radio's distortion far from it, and beside it
_AMBIGUOUS = 0.6  # a path less steady than this is another pulse's echo, which fits where a symbol repeats
_CLEAN = 0.03  # in a short look, moving clutter can be steadier than usual, but not this steady
_GLANCES, _CANDIDATES = 64, 8  # the earliest paths that are read once, and those of them that are measured
_LOUD = 4  # times the echoes' usual amplitude
_MAX_OFFSET = 0.15  # cycles per pulse. A path with more is a target, unless it is as strong as
_STRONG = 100  # this, in power over the quietest part of the PRI


class Expected(NamedTuple):
    """What is known before a look."""

    sent: StreamWindow | None  # the symbols, if they are given
    next_pulse: int  # the first that has not been delivered
    latest_pulse: int  # that can have arrived where the look starts
    origin: int | None  # where pulse 0 was last known to lie in the stream
    lead: int | None  # of the leakage over the strongest path, at the last lock


class View(NamedTuple):
    """A stream as a look reads it: without its DC, its strong tones, its bursts and the clocks' offsets."""

    stream: StreamWindow
    pri: int
    dc: complex
    offsets: Offsets | None  # those of a transmitter with its own clock
    tones: tuple[Tone, ...] = ()
    loudest: float = np.inf  # louder samples are bursts, which must not outweigh the echoes

    def frames(self, start: int, pulses: int, fraction: float = 0.0) -> np.ndarray:
        shifter = Shifter(fraction, self.offsets.rate if self.offsets else None)
        frames = subtract_tones(shifter.frames(self.stream, start, self.dc, pulses, self.pri), self.tones)
        frames[np.abs(frames) > self.loudest] = 0
        if not self.offsets:
            return frames
        frequency = self.offsets.carrier * self.pri
        each_pulse = np.exp(-2j * np.pi * frequency * np.arange(pulses)).astype(np.complex64)
        return derotated(frames, frequency) * each_pulse[:, None]


class Fix(NamedTuple):
    """One pulse's leakage starts at ``start + fraction``, and pulse 0's at ``origin + fraction``."""

    start: int
    fraction: float
    origin: int
    lead: int  # of the leakage over the strongest path
    symbols: np.ndarray  # of the pulses from ``start`` on
    listed: bool  # whether they were found among those sent
    reading: Reading
    view: View

    def path_in(self, stream: StreamWindow) -> Path | None:
        """The leakage at this same place in any channel's stream; None if that does not have it."""
        view, reading, pulses = self.view, self.reading, len(self.symbols)
        if stream is not view.stream:
            view = View(
                stream, view.pri, dc_offset(stream, self.start, pulses, view.pri), view.offsets, view.tones
            )
            frames = view.frames(self.start, pulses, self.fraction)
            reading = read_leakage(reading.probe, frames, self.symbols, reading.frequency)
        if reading.first_fault(reading.scatter) is not None:
            return None
        undone = view.offsets.carrier * view.pri if view.offsets else 0.0
        return Path(reading.gain, reading.frequency + undone, view.dc, reading.scatter)


def static_response(
    bank: Bank, frames: np.ndarray, symbols: np.ndarray, first: int, count: int
) -> np.ndarray:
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
    """The filters for searching with one bank. It remembers nothing from one look to the next."""

    def __init__(self, bank: Bank, decoder: EchoDecoder) -> None:
        self._bank, self._decoder = bank, decoder
        self._probes = [Probe(bank, loading) for loading in LOADINGS]
        band, width = quiet_band(bank)
        self._lobe = scipy.fft.ifft(band).take(np.arange(1 - 2 * width, 2 * width), mode="wrap")

    def find(
        self,
        stream: StreamWindow,
        position: int,
        offsets: Offsets | None,
        expected: Expected,
        settings: Settings,
    ) -> Fix | None:
        """Look at the pulses after ``position``, or at half of them in case a fault lies in the rest."""
        pri = self._bank.pri
        pulses, position = min((stream.end - position) // pri - SPARE_FRAMES, LOOK), position + pri

        def look(pulses: int) -> Fix | None:
            view = View(stream, pri, dc_offset(stream, position, pulses, pri), offsets)
            if settings.remove_tones:
                raw = stream.read(position, pulses * pri).reshape(-1, pri)
                view = view._replace(tones=find_strong_tones(raw))
            levels = np.abs(view.frames(position, pulses))
            if (
                levels[-2:].max(axis=1).min() > _LOUD * levels[0].max()
            ):  # the transmission starts in this look
                return None
            if settings.blank_bursts:
                view = view._replace(loudest=_LOUD * np.quantile(levels, 0.25, axis=0).max())
            return self._look(view, position, pulses, expected)

        fix = look(pulses)
        if fix is None and pulses > LOOK // 2:
            fix = look(LOOK // 2)
            return fix if fix and fix.reading.unsteadiness < _CLEAN else None
        return fix

    def _look(self, view: View, position: int, pulses: int, expected: Expected) -> Fix | None:
        pri, frames = view.pri, view.frames(position, pulses)
        power = np.mean(np.abs(frames) ** 2, axis=0, dtype=float)
        quietest = uniform_filter1d(power, max(pri // 32, 1), mode="wrap").min()
        unlisted = None
        for anchor, rise, symbols in self._anchors(view, position, frames, power, expected):
            pulse = self._find_in_sent(view, symbols, anchor, expected)
            if expected.sent and pulse is not None:
                symbols = expected.sent.read(pulse, pulses).copy()
            nearest_rise = anchor - (anchor + 8 - rise) % pri + 8
            strongest, level, leads = self._paths(view, anchor, nearest_rise, symbols, expected.lead)
            steady = (
                lead for lead in leads[:_GLANCES] if self._may_be_steady(view, strongest - lead, symbols)
            )
            for lead in itertools.islice(steady, _CANDIDATES):
                start, fraction, reading = self._measure(view, strongest - lead, symbols)
                if reading.unsteadiness < _AMBIGUOUS and abs(reading.gain) ** 2 > _SIDELOBES * level / 2:
                    break
            else:
                continue
            level = abs(reading.gain) ** 2 * np.mean(np.abs(self._bank.waveforms) ** 2)
            is_target = abs(reading.frequency) >= _MAX_OFFSET and level <= _STRONG * quietest
            if reading.first_fault(reading.scatter) is not None or (is_target and not view.offsets):
                continue
            # Symbols that repeat are placed by time, so they are placed again now that the leakage is known.
            pulse = self._find_in_sent(view, symbols, start, expected)
            number = self._expected_pulse(view, start, expected) if pulse is None else pulse
            fix = Fix(start, fraction, start - number * pri, lead, symbols, pulse is not None, reading, view)
            if fix.listed or not expected.sent:
                return fix
            unlisted = unlisted or fix  # clutter can make a path of its own, with symbols to suit
        return unlisted

    def _anchors(
        self, view: View, position: int, frames: np.ndarray, power: np.ndarray, expected: Expected
    ) -> Iterator[tuple[int, int, np.ndarray]]:
        """(where to cut the frames, where the echoes seem to start, the symbols), the quickest first."""
        decoder, pulses, rise = self._decoder, len(frames), position + _steepest_rise(power)
        few = min(pulses, 9 if self._bank.num_symbols <= 16 else 4)
        strongest = position + decoder.strongest_path(frames[:few].ravel())
        symbols = decoder.by_path(view.frames(strongest, pulses))
        yield strongest, rise, symbols  # where one path stands out
        by_spectrum = decoder.by_spectrum(view.frames(rise, pulses))
        yield rise, rise, by_spectrum  # where clutter starts
        decoded = (strongest, symbols), (rise, by_spectrum)
        if (sent := expected.sent) and all(
            self._find_in_sent(view, s, at, expected) is None for at, s in decoded
        ):
            # No single pulse can be decoded, but all of them together may still match those sent.
            end = min(expected.latest_pulse + 2 * pulses, sent.end)
            first = max(end - 2 * pulses - _MATCHED_SAMPLES // view.pri, sent.start)
            listed = sent.read(first, max(end - first, 0))
            if match := earliest_match(self._probes[1].references[:, PROMPT], frames, listed):
                pulse, lag = match
                yield position + lag, position + lag, listed[pulse : pulse + pulses].copy()

    def _expected_pulse(self, view: View, start: int, expected: Expected) -> int:
        """The number of the pulse at ``start``, going by time alone.

        With no earlier origin, the next pulse to be delivered is the first of the unbroken run that it is in.
        """
        if expected.origin is not None:
            return round((start - expected.origin) / view.pri)
        earlier = (start - view.stream.start + 1) // view.pri
        frames = view.frames(start - earlier * view.pri, earlier + LEAST_LOOK)
        power = np.mean(np.abs(frames[:, : self._bank.pulse_length]) ** 2, axis=1)
        level = self._decoder.path_levels(frames).max(axis=1)
        absent = (power < 0.7 * power[earlier:].min()) & (level < 0.5 * level[earlier:].min())
        return expected.next_pulse + earlier - 1 - int(np.flatnonzero(absent[:earlier]).max(initial=-1))

    def _find_in_sent(self, view: View, symbols: np.ndarray, start: int, expected: Expected) -> int | None:
        """The number of the pulse at ``start``, if the ``symbols`` from there on are among those sent."""
        if (sent := expected.sent) is None:
            return None
        by_time = self._expected_pulse(view, start, expected)
        index = locate(symbols, sent.read(sent.start, sent.end - sent.start), by_time - sent.start)
        return None if index is None else sent.start + index

    def _paths(
        self, view: View, anchor: int, rise: int, symbols: np.ndarray, last_lead: int | None
    ) -> tuple[int, float, list[int]]:
        """(the strongest path's position, its power, how far each path leads it, earliest first).

        A path counts if it stands still, or has the frequency offset seen at ``anchor`` or at ``rise``.
        """
        pri, pulses, frequencies = view.pri, len(symbols), [0.0]
        for start in (anchor, rise):
            frequency = peak_frequency(self._probes[1].gates(view.frames(start, pulses), symbols)[:, PROMPT])
            if all(abs(frequency - other) > 0.02 / pulses for other in frequencies):
                frequencies.append(frequency)
        circular = _is_monotonous(symbols)
        before = min(pri - pri // 16, _MAX_REACH)
        count = before + min(pri - before if circular else pri, _MAX_REACH)
        frames, time = view.frames(anchor, pulses), np.arange(pulses * pri).reshape(-1, pri) / pri
        responses = [
            static_response(self._bank, frames * np.exp(-2j * np.pi * each * time), symbols, -before, count)
            for each in frequencies
        ]
        levels = np.abs(convolve1d(responses, self._lobe, mode="wrap")) ** 2
        floor = np.quantile(levels, 0.12, axis=1, keepdims=True) / -np.log(0.88)
        least = np.maximum(_SIGNIFICANT * floor, _SIDELOBES * levels.max())
        levels = np.where(levels > least, levels, 0).max(axis=0)
        skirts = _SKIRT * maximum_filter1d(levels, 2 * len(self._lobe) + 1, mode="wrap")
        peaks = np.flatnonzero((levels > skirts) & (levels == maximum_filter1d(levels, 3)))
        if not len(peaks):
            return rise, 0.0, [0]
        strongest = anchor - before + int(levels.argmax())
        leads = int(levels.argmax()) - peaks
        if circular:
            leads %= pri
            leads = leads[leads <= _longest_lead(view, strongest, float(levels.max()), last_lead)]
        return strongest, float(levels.max()), sorted(map(int, leads[leads >= 0]), reverse=True)

    def _may_be_steady(self, view: View, start: int, symbols: np.ndarray) -> bool:
        """A glance at the path near ``start``. It rules out the many that distant clutter seems to bring."""
        frames = view.frames(start, len(symbols))
        return any(
            read_leakage(probe, frames, symbols).unsteadiness < 2 * _AMBIGUOUS for probe in self._probes
        )

    def _measure(self, view: View, start: int, symbols: np.ndarray) -> tuple[int, float, Reading]:
        """(start, fraction, reading) of the path near ``start``, through the probe that reads it best."""
        frames = view.frames(start, len(symbols))
        reading = min(
            (read_leakage(probe, frames, symbols) for probe in self._probes), key=lambda r: r.scatter
        )
        probe, late = reading.probe, 0.0
        for _ in range(6):
            if not abs(reading.timing.error) > 1e-3:
                break
            late += float(np.clip(reading.timing.error, -probe.spacing / 2, probe.spacing / 2))
            reading = read_leakage(probe, view.frames(start, len(symbols), late), symbols)
        return start + round(late), late - round(late), reading


def _longest_lead(view: View, strongest: int, power: float, last_lead: int | None) -> int:
    """How far the leakage may be ahead of the strongest path, if the symbols cannot say which is first.

    The last lock decides, or else the start of the transmission if a quiet PRI before that is in view.
    """
    pri, first, slack = view.pri, view.stream.start, 4
    if last_lead is not None:
        return last_lead + slack
    heard = np.abs(view.stream.read(first, strongest + pri - first) - view.dc) ** 2
    heard = uniform_filter1d(heard, 4, origin=1)
    loud = np.flatnonzero(heard[4:] > 8 * (np.median(heard[:pri]) + _SIDELOBES * power)) + 4
    return (strongest - first - int(loud[0]) + slack) % pri if len(loud) and loud[0] >= pri else pri // 4


def _steepest_rise(power: np.ndarray) -> int:
    """Where in the PRI the mean power rises by the greatest ratio, and then first gets loud."""
    width = max(1, min(4, len(power) // 4))
    ahead = sum(np.roll(power, -n) for n in range(width)) + 1e-9 * power.max() + 1e-60
    top = int(np.argmax(ahead / np.roll(ahead, width)))
    after = np.roll(power, -top)[: 4 * width]
    return top + int(np.argmax(after >= 0.2 * after.max()))
