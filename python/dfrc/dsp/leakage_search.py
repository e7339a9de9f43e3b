"""Find the direct leakage in a stream: the earliest path that stands still."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from .bank import Bank
from .leakage import MAX_REACH, LeakageModel, is_monotonous, leakage_taps, still_response
from .leakage_monitor import LOADINGS, LeakageMonitor, Probe, Reading
from .leakage_symbols import EchoDecoder
from .stream_window import Shifter, StreamWindow

SHORT_LOOK, LONG_LOOK, LEAST_LOOK = 24, 48, 5  # pulses
#: A look at n pulses reads n + SPARE_FRAMES frames.
SPARE_FRAMES = 3

_CLEAN, _STEADY = 0.01, 0.35  # the unsteadiness that a short look, and any look, can accept
_SIGNIFICANT = 25  # in power, over the fitted response's floor
_MAX_CANDIDATES = 6

#: Takes decoded symbols and where the first lies. Gives (its pulse number, the symbols sent), or None.
Lookup = Callable[[np.ndarray, int], tuple[int, np.ndarray] | None]


@dataclass(frozen=True)
class Lock:
    """The leakage of one pulse starts at ``start + shifter.fraction``, with the complex ``gain``."""

    start: int
    shifter: Shifter
    pulse: int | None  # None if the symbols were decoded, and not found among those sent
    gain: complex
    monitor: LeakageMonitor
    model: LeakageModel


class LeakageSearch:
    """Searches ``stream``. It remembers its last lock, and keeps to that where the evidence allows."""

    def __init__(self, bank: Bank, stream: StreamWindow, decoder: EchoDecoder) -> None:
        self._bank, self._stream, self._decoder = bank, stream, decoder
        self._last: Lock | None = None
        self._dc = 0j

    @cached_property
    def _probes(self) -> list[Probe]:
        return [Probe(self._bank, loading) for loading in LOADINGS]

    def _frames(self, start: int, pulses: int, fraction: float = 0.0) -> np.ndarray:
        frames = np.empty((pulses, self._bank.pri), np.complex64)
        return Shifter(fraction).read(self._stream, start, self._dc, frames)

    def find(self, position: int, pulses: int, dc: complex, lookup: Lookup, patient: bool) -> Lock | None:
        """Look at ``pulses`` pulses after ``position``. If ``patient``, a longer look can follow this one."""
        self._dc = dc
        pri, decoder = self._bank.pri, self._decoder
        frames = self._frames(position + pri, pulses)
        edge = position + pri + self._steepest_rise(frames)
        few = min(pulses, 9 if self._bank.num_symbols <= 16 else 4)
        strongest = position + pri + decoder.strongest_path(frames[:few].ravel())
        for anchor, decode in ((strongest, decoder.by_path), (edge, decoder.by_spectrum)):
            frames = self._frames(anchor, pulses)
            symbols = decode(frames)
            pulse, symbols = lookup(symbols, anchor) or (None, symbols)
            for start in self._candidates(frames, symbols, anchor, edge):
                found = self._measure(start, symbols)
                if found is not None:
                    if patient and found[2].unsteadiness() > _CLEAN:
                        return None
                    return self._calibrate(*found, symbols, pulse)
        return None

    def _steepest_rise(self, frames: np.ndarray) -> int:
        """Where in the PRI the mean power rises by the greatest ratio."""
        power = np.mean(np.abs(frames) ** 2, axis=0, dtype=float)
        power += 1e-9 * power.max() + 1e-60
        width = max(1, min(4, len(power) // 4))
        ahead = sum(np.roll(power, -n) for n in range(width))
        return int(np.argmax(ahead / np.roll(ahead, width)))

    def _candidates(self, frames: np.ndarray, symbols: np.ndarray, anchor: int, edge: int) -> Iterator[int]:
        """Where the leakage of the first pulse may start, likeliest first. Some path starts at ``anchor``."""
        pri = self._bank.pri
        monotonous = is_monotonous(symbols)
        before = min(pri - pri // 16, MAX_REACH)
        count = before + min(pri - before if monotonous else pri, MAX_REACH)
        response = still_response(self._bank, frames, symbols, -before, count)
        levels = np.abs(np.convolve(response, np.hanning(2 * self._probes[1].spacing + 3), "same"))
        levels /= self._probes[1].spacing + 1
        peaks = self._paths(levels, self._probes[1].spacing)
        starts = [anchor - before + int(peak) for peak in peaks]
        if monotonous:
            yield from self._by_plausibility(starts, levels[peaks], anchor)
        else:
            starts = starts[:_MAX_CANDIDATES]
            rise = anchor + 2 - (anchor + 2 - edge) % pri
            starts += [start for start in {rise, anchor} if all(abs(start - other) > 1 for other in starts)]
            yield from sorted(starts)

    @staticmethod
    def _paths(levels: np.ndarray, width: int) -> np.ndarray:
        """The peaks that stand above the floor and above the skirts of the stronger ones."""
        floor = np.quantile(levels**2, 0.15) / -np.log(0.85)
        peaks = np.flatnonzero((levels == maximum_filter1d(levels, 3)) & (levels**2 > _SIGNIFICANT * floor))
        distance = np.maximum(np.abs(peaks[:, None] - peaks), 1)
        skirts = levels[peaks] * np.clip(0.6 * width / distance, 0.005, 0.3)
        return peaks[(levels[peaks, None] > skirts).all(axis=1)]

    def _by_plausibility(self, starts: list[int], levels: np.ndarray, anchor: int) -> list[int]:
        """Order paths whose symbols cannot say which comes first.

        The start of the transmission decides if it is in view, and otherwise the last lock's level. Failing
        both, the leakage is the first path in the quarter PRI before the strongest.
        """
        if not starts:
            return [anchor]
        pri, strongest = self._bank.pri, int(levels.argmax())
        onset = self._onset(anchor, levels.max())
        if self._last is not None:
            ranks = np.abs(np.log(levels / self._last.monitor.level))
        elif onset is not None:
            ranks = np.abs((np.array(starts) - onset + pri // 2) % pri - pri // 2)
        else:
            lead = (starts[strongest] - np.array(starts)) % pri
            ranks = -lead * ((lead < pri // 4) & (levels > 0.05 * levels.max())) - levels / levels.max() / 2
        return [starts[n] for n in np.argsort(ranks, kind="stable")[:2]]

    def _onset(self, anchor: int, level: float) -> int | None:
        """Where the stream first rises out of silence or noise, if it holds a whole quiet PRI before that."""
        pri, first = self._bank.pri, self._stream.start
        power = np.abs(self._stream.read(first, anchor + pri - first) - self._dc) ** 2
        power = uniform_filter1d(power, 4, origin=1)
        quiet = float(np.median(power[:pri])) + 1e-5 * level**2
        loud = np.flatnonzero(power[4:] > 8 * quiet) + 4
        return first + int(loud[0]) if len(loud) and loud[0] >= pri else None

    def _measure(self, start: int, symbols: np.ndarray) -> tuple[int, float, Reading] | None:
        """(start, fraction, reading) of the steady path near ``start``, if there is one."""
        frames = self._frames(start, len(symbols))
        readings = [Reading(probe, frames, symbols) for probe in self._probes]
        reading = min(readings, key=lambda r: (r.scatter[0] + 1e-4) / r.probe.step)
        if not reading.unsteadiness() < 4 * _STEADY:
            return None
        probe, offset = reading.probe, 0.0
        for _ in range(6):
            if abs(reading.offset) < 1e-3:
                break
            offset += float(np.clip(reading.offset, -probe.spacing / 2, probe.spacing / 2))
            reading = Reading(probe, self._frames(start, len(symbols), offset), symbols)
        steady = reading.unsteadiness() < _STEADY and not len(reading.outliers(reading.scatter))
        if not (steady and reading.is_peak and abs(reading.offset) < 0.05):
            return None
        return start + round(offset), offset - round(offset), reading

    def _calibrate(
        self, start: int, fraction: float, reading: Reading, symbols: np.ndarray, pulse: int | None
    ) -> Lock:
        """Fit the leakage. The fraction stays as it was, or at 0, unless it measurably differs."""
        tolerance = min(max(0.005, 2 * reading.offset_error()), 0.15)
        for usual in (self._last.shifter.fraction, 0.0) if self._last else (0.0,):
            whole = round(fraction - usual)
            if abs(fraction - usual - whole) < tolerance:
                start, fraction = start + whole, usual
                break
        frames = self._frames(start, len(symbols), fraction)
        reading = Reading(reading.probe, frames, symbols)
        model = LeakageModel(self._bank, leakage_taps(self._bank, frames, symbols, reading.gain))
        self._last = Lock(start, Shifter(fraction), pulse, reading.gain, LeakageMonitor(reading), model)
        return self._last

    def transmission_start(self, start: int) -> int:
        """How far back in the stream the path that starts at ``start`` goes, pulse by pulse, without a break."""
        pri, length = self._bank.pri, self._bank.pulse_length
        earlier = (start - self._stream.start + 1) // pri
        frames = self._frames(start - earlier * pri, earlier + LEAST_LOOK)
        power = np.mean(np.abs(frames[:, :length]) ** 2, axis=1)
        level = self._decoder.path_levels(frames).max(axis=1)
        absent = (power < 0.7 * power[earlier:].min()) & (level < 0.5 * level[earlier:].min())
        return start - (earlier - 1 - int(np.flatnonzero(absent[:earlier]).max(initial=-1))) * pri
