"""The recent part of an endless stream, addressed by absolute position."""

import copy
import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import i0

from ..jit import kernel
from .interpolation import HALF_TAPS, delay_taps

_TILE = 2048  # floats: a tile of the output and its input stay in the level 1 cache
_RUN, _PHASES = 256, 256


class StreamWindow:
    """Holds the items from position ``start`` up to ``end``. Everything outside reads as zero."""

    def __init__(self, dtype: Any) -> None:
        self.start = self.end = 0
        self._items = np.empty(0, dtype)
        self._base = 0  # the position of _items[0]

    def extend(self, count: int) -> np.ndarray:
        """Add ``count`` items, and return them for the caller to fill."""
        if self.end + count - self._base > len(self._items):
            held = self._items[self.start - self._base : self.end - self._base]
            size = 2 * (len(held) + count)
            if size > len(self._items):
                self._items = np.empty(size + size // 8, held.dtype)
            self._items[: len(held)] = held
            self._base = self.start
        self.end += count
        return self._items[self.end - count - self._base : self.end - self._base]

    def forget(self, before: int) -> None:
        self.start = min(max(self.start, before), self.end)

    def up_to(self, end: int) -> "StreamWindow":
        """A view of it as if nothing had been added after position ``end``."""
        view = copy.copy(self)
        view.end = max(min(self.end, end), self.start)
        return view

    def read(self, start: int, count: int) -> np.ndarray:
        """The items from ``start`` on. The result may be a view, which lasts until the next `extend`."""
        low, high = max(start, self.start), min(start + count, self.end)
        if high - low == count:
            return self._items[low - self._base : high - self._base]
        items = np.zeros(count, self._items.dtype)
        if high > low:
            items[low - start : high - start] = self._items[low - self._base : high - self._base]
        return items


@kernel
def _correlate(values: np.ndarray, taps: np.ndarray, offset: np.ndarray, out: np.ndarray) -> None:
    """out[n] = Σ taps[i]·values[n + 2i] − offset, on interleaved I and Q. The taps come in eights."""
    for start in range(0, len(out), _TILE):
        tile = out[start : start + _TILE]
        for n in range(len(tile)):
            tile[n] = -offset[n]
        for i in range(0, len(taps), 8):
            a, b, c, d, e, f, g, h = taps[i : i + 8]
            x = values[start + 2 * i :]
            for n in range(len(tile)):
                tile[n] += (a * x[n] + b * x[n + 2] + c * x[n + 4] + d * x[n + 6]) + (
                    e * x[n + 8] + f * x[n + 10] + g * x[n + 12] + h * x[n + 14]
                )


@functools.lru_cache(16)
def _repeated(offset: complex) -> np.ndarray:
    return np.full(_TILE // 2, offset, np.complex64).view(np.float32)


@functools.cache
def _resampling_taps(cutoff: float) -> np.ndarray:
    """A low-pass filter for each of _PHASES delays a sample, up to two samples."""
    lags = np.arange(1 - HALF_TAPS, HALF_TAPS + 1) - np.arange(2 * _PHASES)[:, None] / _PHASES
    taps = np.sinc(2 * cutoff * lags) * i0(7 * np.sqrt(np.maximum(1 - (lags / HALF_TAPS) ** 2, 0)))
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


@kernel
def _resample(
    values: np.ndarray,
    table: np.ndarray,
    first: float,
    rate_offset: float,
    offset: np.ndarray,
    out: np.ndarray,
) -> None:
    """`_correlate` with taps that fade from one delay to the next across each run of samples."""
    later = np.empty(2 * _RUN, np.float32)
    for start in range(0, len(out) // 2, _RUN):
        run = out[2 * start : 2 * (start + _RUN)]
        delays = first + rate_offset * np.array([start, start + _RUN])
        whole = math.floor(delays.min())
        for end, target in enumerate((run, later[: len(run)])):
            row, part = divmod((delays[end] - whole) * _PHASES, 1.0)
            taps = table[int(row)] + np.float32(part) * (table[int(row) + 1] - table[int(row)])
            _correlate(values[2 * (start + whole) :], taps, offset, target)
        for n in range(len(run)):
            run[n] += np.float32(n // 2) / np.float32(_RUN) * (later[n] - run[n])


@functools.lru_cache(16)
def _delay_filter(fraction: float) -> tuple[int, np.ndarray]:
    first, taps = delay_taps(fraction)
    return first, (taps / taps.sum()).astype(np.float32)


class Shifter(NamedTuple):
    """Reads a complex64 stream ``fraction`` of a sample later than the position asked for.

    With a ``rate_offset`` it also takes steps of 1 + ``rate_offset`` samples. No interpolator is exact at the
    band's edge, and its error would come and go as the delay slides, so all beyond ``cutoff`` then goes.
    """

    fraction: float
    rate_offset: float | None = None
    cutoff: float = 0.45

    def frames(self, stream: StreamWindow, start: int, offset: complex, pulses: int, pri: int) -> np.ndarray:
        """The same as `read`, into a new array of pulses × PRI."""
        return self.read(stream, start, offset, np.empty((pulses, pri), np.complex64))

    def read(self, stream: StreamWindow, start: int, offset: complex, out: np.ndarray) -> np.ndarray:
        """Fill ``out``, which is contiguous, with the samples from ``start`` on, less ``offset``."""
        flat, offsets = out.reshape(-1), _repeated(offset)
        if self.rate_offset is not None:
            margin = math.ceil(abs(self.fraction) + abs(self.rate_offset) * (out.size + _RUN)) + 1
            samples = stream.read(start + 1 - HALF_TAPS - margin, out.size + 2 * (HALF_TAPS + margin))
            delays = _resampling_taps(self.cutoff), self.fraction + margin, self.rate_offset
            _resample(samples.view(np.float32), *delays, offsets, flat.view(np.float32))
            return out
        first, taps = _delay_filter(self.fraction)
        samples = stream.read(start + first, out.size + len(taps) - 1)
        if len(taps) == 1:
            np.subtract(samples, np.complex64(offset), out=flat)
        else:
            _correlate(samples.view(np.float32), taps, offsets, flat.view(np.float32))
        return out
