"""Find the direct leakage in a stream: the earliest path that stands still."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d, uniform_filter1d

from ..banks.bank import Bank
from ..core.interpolation import HALF_TAPS
from ..core.stream_window import Shifter, StreamWindow
from .leakage import MAX_REACH, LeakageModel, is_monotonous, pulse_taper, still_response
from .leakage_monitor import LOADINGS, LeakageMonitor, Probe, Reading
from .leakage_symbols import EchoDecoder

SHORT_LOOK, LONG_LOOK, LEAST_LOOK = 24, 48, 5  # pulses
#: A look at n pulses reads n + SPARE_FRAMES frames.
SPARE_FRAMES = 3

_CLEAN, _STEADY = 0.01, 0.35  # the unsteadiness that a short look, and any look, can accept
_SIGNIFICANT = 25  # in power, over the fitted response's floor
_LEAD = 8  # samples before a path, in which its power is compared
_CANDIDATES = 4  # of the earliest paths; twice as many of the strongest are tried too

#: Takes decoded symbols and where the first lies. Gives (its pulse number, the symbols sent), or None.
Lookup = Callable[[np.ndarray, int], tuple[int, np.ndarray] | None]


@dataclass(frozen=True)
class Lock:
    """The leakage of one pulse starts at ``start + shifter.fraction``."""

    start: int
    shifter: Shifter
    pulse: int | None  # None if the symbols were decoded, and not found among those sent
    monitor: LeakageMonitor
    model: LeakageModel


def _first_loud(power: np.ndarray) -> int:
    return int(np.argmax(power >= 0.2 * power.max()))


def _repeats(symbols: np.ndarray) -> bool:
    """Whether the symbols have a short period, which holds even a wrong waveform's sidelobes steady."""
    return any(np.mean(symbols[n:] == symbols[:-n]) > 0.85 for n in range(1, len(symbols) // 3 + 1))


class LeakageSearch:
    """Searches ``stream``. It remembers its last lock, and keeps to that where the evidence allows."""

    def __init__(self, bank: Bank, stream: StreamWindow, decoder: EchoDecoder) -> None:
        self._bank, self._stream, self._decoder = bank, stream, decoder
        self._last: Lock | None = None
        self._scene: np.ndarray = np.zeros(0)  # the still levels at the last lock, from the leakage on
        self._dc = 0j
        self._faint_since: int | None = None  # the first look since the last lock that found a faint path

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
        energy = np.mean(np.abs(frames) ** 2, axis=1)
        if min(energy[:2].mean(), energy[-2:].mean()) < 0.2 * energy.mean():
            return None  # the transmission starts or stops within this look
        rises = [position + pri + rise for rise in self._rises(frames)]
        few = min(pulses, 9 if self._bank.num_symbols <= 16 else 4)
        strongest = position + pri + decoder.strongest_path(frames[:few].ravel())
        for anchor, decode in ((strongest, decoder.by_path), (rises[0], decoder.by_spectrum)):
            frames = self._frames(anchor, pulses)
            symbols = decode(frames)
            pulse, symbols = lookup(symbols, anchor) or (None, symbols)
            before, levels = self._still_levels(frames, symbols)
            if is_monotonous(symbols):
                starts = [self._likeliest(levels, anchor - before, anchor)]
            else:
                starts = self._candidates(levels, anchor - before, anchor, rises)
            found = self._earliest(starts, symbols)
            if found is None and self._last is not None and is_monotonous(symbols):
                found = self._as_strong_as(self._last, rises[0], symbols)  # clutter has changed the scene
            if found is None:
                continue
            if patient and found[2].unsteadiness() > _CLEAN:
                return None
            if pulse is None and self._may_be_sidelobe(found[2], position):
                return None
            self._scene = np.roll(levels, anchor - before - found[0])[:pri]
            if pulse is not None:  # symbols that repeat are placed by time, which an echo would mislead
                pulse = (lookup(symbols, found[0]) or (pulse,))[0]
            return self._calibrate(*found, symbols, pulse)
        return None

    def _may_be_sidelobe(self, reading: Reading, position: int) -> bool:
        """Whether to wait for a later look, because the path is unsteady and far below the last lock's.

        A look across a slip decodes wrong symbols, and a sidelobe of the leakage can then pass for a path.
        Leakage that has really faded is still there once the looks have moved past.
        """
        last = self._last
        if last is None or reading.level > last.monitor.level / 2 or reading.unsteadiness() < _CLEAN:
            return False
        if self._faint_since is None:
            self._faint_since = position
        return position < self._faint_since + LONG_LOOK * self._bank.pri

    def _earliest(self, starts: list[int], symbols: np.ndarray) -> tuple[int, float, Reading] | None:
        """The first steady path. If one before it was real but broken, this look cannot be trusted."""
        doubt = 0.0
        for start in starts:
            found = self._measure(start, symbols)
            if found is None or found[2].follows_previous(symbols):
                continue
            reading = found[2]
            if reading.unsteadiness() < 2 * _STEADY and reading.is_peak and abs(reading.offset) < 0.05:
                flickers = _repeats(symbols) and reading.scatter[1] > _STEADY * reading.probe.step
                broken = reading.unsteadiness() > _STEADY or len(reading.outliers(reading.scatter))
                return None if flickers or broken or reading.level < doubt else found
            doubt = max(doubt, abs(reading.gain) / 2)
        return None

    def _as_strong_as(self, lock: Lock, start: int, symbols: np.ndarray) -> tuple[int, float, Reading] | None:
        found = self._earliest([start], symbols)
        return found if found and 0.7 < found[2].level / lock.monitor.level < 1.4 else None

    def _rises(self, frames: np.ndarray) -> list[int]:
        """Where in the PRI the mean power rises by the greatest ratios, the greatest first."""
        power = np.mean(np.abs(frames) ** 2, axis=0, dtype=float)
        power += 1e-9 * power.max() + 1e-60
        width = max(1, min(4, len(power) // 4))
        ahead = sum(np.roll(power, -n) for n in range(width))
        ratios = ahead / np.roll(ahead, width)
        tops = np.flatnonzero(ratios == maximum_filter1d(ratios, 2 * HALF_TAPS + 1, mode="wrap"))
        tops = tops[np.argsort(-ratios[tops])[:_CANDIDATES]]
        tops = tops[(tops == tops[0]) | (ratios[tops] > 4)]
        own = _first_loud(np.mean(np.abs(self._bank.waveforms[:, : 2 * _LEAD]) ** 2, axis=0))
        return [int(top) + _first_loud(np.roll(power, -top)[: 2 * _LEAD]) - own for top in tops]

    def _still_levels(self, frames: np.ndarray, symbols: np.ndarray) -> tuple[int, np.ndarray]:
        """(lags before the frames' start, the still response's magnitude with its ringing smoothed away)."""
        pri = self._bank.pri
        before = min(pri - pri // 16, MAX_REACH)
        count = before + min(pri - before if is_monotonous(symbols) else pri, MAX_REACH)
        response = still_response(self._bank, frames, symbols, -before, count)
        return before, np.abs(convolve1d(response, pulse_taper(2 * self._probes[1].spacing + 1), mode="wrap"))

    def _candidates(self, levels: np.ndarray, first: int, anchor: int, rises: list[int]) -> list[int]:
        """Where the leakage may start, earliest first. ``levels`` starts at ``first``."""
        peaks = self._paths(levels)
        peaks = peaks[first + peaks <= anchor + HALF_TAPS]
        strongest = peaks[np.argsort(-levels[peaks])[: 2 * _CANDIDATES]]
        starts = [first + int(peak) for peak in np.union1d(peaks[:_CANDIDATES], strongest)]
        # Moving clutter can bury a path in the fit. But a rise just before a known path is its precursor.
        pri = self._bank.pri
        for start in (anchor, *(anchor + 2 - (anchor + 2 - rise) % pri for rise in rises)):
            if start >= anchor - pri + pri // 16 and not any(
                -1 <= other - start <= HALF_TAPS for other in starts
            ):
                starts.append(start)
        return sorted(starts)

    def _paths(self, levels: np.ndarray) -> np.ndarray:
        """The peaks that stand above the floor and above the skirts of the stronger ones."""
        floor = np.quantile(levels**2, 0.12) / -np.log(0.88)
        peaks = np.flatnonzero((levels == maximum_filter1d(levels, 3)) & (levels**2 > _SIGNIFICANT * floor))
        distance = np.maximum(np.abs(peaks[:, None] - peaks), 1)
        skirts = levels[peaks] * np.clip(0.6 * self._probes[1].spacing / distance, 0.005, 0.3)
        return peaks[(levels[peaks, None] > skirts).all(axis=1)]

    def _likeliest(self, levels: np.ndarray, first: int, anchor: int) -> int:
        """Where the leakage starts, if the symbols cannot say which path comes first.

        The scene at the last lock decides, or else the start of the transmission if that is in view. Failing
        both, it is the first path in the quarter PRI before the strongest that has no echo just before it.
        """
        pri, peaks = self._bank.pri, self._paths(levels)
        if self._last is not None and len(levels) == len(self._scene) == pri:
            return first + int(
                np.fft.irfft(np.fft.rfft(levels) * np.fft.rfft(self._scene).conj(), pri).argmax()
            )
        if not len(peaks):
            return first + int(levels.argmax()) if levels.max() > 4 * np.median(levels) else anchor
        onset = self._onset(anchor, levels.max())
        if onset is not None:
            return first + int(peaks[np.abs((first + peaks - onset + pri // 2) % pri - pri // 2).argmin()])
        strongest = peaks[levels[peaks].argmax()]
        top = levels[strongest]
        peaks = peaks[levels[peaks] >= min(max(0.05 * top, 6 * np.median(levels)), top)]
        gaps = (peaks - np.roll(peaks, 1) - 1) % pri
        leads = (strongest - peaks) % pri
        leads[(leads >= pri // 4) | (gaps < 0.8 * self._bank.pulse_length)] = 0
        return first + int(strongest - leads.max())

    def _onset(self, anchor: int, level: float) -> int | None:
        """Where the stream first rises out of silence or noise, if it holds a whole quiet PRI before that."""
        pri, first = self._bank.pri, self._stream.start
        power = np.abs(self._stream.read(first, anchor + pri - first) - self._dc) ** 2
        power = uniform_filter1d(power, 4, origin=1)
        quiet = float(np.median(power[:pri])) + 1e-5 * level**2
        loud = np.flatnonzero(power[4:] > 8 * quiet) + 4
        return first + int(loud[0]) if len(loud) and loud[0] >= pri else None

    def _measure(self, start: int, symbols: np.ndarray) -> tuple[int, float, Reading] | None:
        """(start, fraction, reading) of the path near ``start``, unless there is plainly none."""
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
        start += round(offset)
        return (start, offset - round(offset), reading) if self._has_onset(start, symbols, reading) else None

    def _has_onset(self, start: int, symbols: np.ndarray, reading: Reading) -> bool:
        """Whether the power around ``start`` is that of such a path, and not of a sidelobe of another."""
        length, lead = self._bank.pulse_length, min(_LEAD, self._bank.max_range_bin)
        seen = np.mean(np.abs(self._frames(start - lead, len(symbols))) ** 2, axis=0)
        due = np.mean(np.abs(reading.gain * self._bank.waveforms[symbols]) ** 2, axis=0)
        ratios = seen[lead : lead + length].cumsum() / (due.cumsum() + 1e-3 * due.mean())
        early = min(int(np.searchsorted(due.cumsum(), 5 * due.mean())), length - 1)
        quiet_before = seen[: lead // 2].sum() <= 10 * (lead // 2) * due.mean()
        if _repeats(symbols):
            buried = not quiet_before or ratios[early] > 15
        else:
            buried = not quiet_before and ratios[-1] > 10 and reading.unsteadiness() > 5 * _CLEAN
        return bool(ratios[early // 2 :].min() > 0.15 and not buried)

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
        model = LeakageModel(self._bank, frames, symbols)
        self._last = Lock(start, Shifter(fraction), pulse, LeakageMonitor(reading), model)
        self._faint_since = None
        return self._last

    def transmission_start(self, start: int) -> int:
        """How far back the path at ``start`` goes in the stream, pulse by pulse, without a break."""
        pri, length = self._bank.pri, self._bank.pulse_length
        earlier = (start - self._stream.start + 1) // pri
        frames = self._frames(start - earlier * pri, earlier + LEAST_LOOK)
        power = np.mean(np.abs(frames[:, :length]) ** 2, axis=1)
        level = self._decoder.path_levels(frames).max(axis=1)
        absent = (power < 0.7 * power[earlier:].min()) & (level < 0.5 * level[earlier:].min())
        return start - (earlier - 1 - int(np.flatnonzero(absent[:earlier]).max(initial=-1))) * pri
