"""The recent part of an endless stream, addressed by absolute position."""

from typing import Any

import numpy as np

from ..jit import kernel
from .interpolation import delay_taps

_TILE = 2048  # floats: a tile of the output and its input stay in the level 1 cache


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
                self._items = np.empty(size + size // 4, held.dtype)
            self._items[: len(held)] = held
            self._base = self.start
        self.end += count
        return self._items[self.end - count - self._base : self.end - self._base]

    def forget(self, before: int) -> None:
        self.start = min(max(self.start, before), self.end)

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


class Shifter:
    """Reads a complex64 stream ``fraction`` of a sample later than the position asked for."""

    def __init__(self, fraction: float) -> None:
        self.fraction = fraction
        self._first, taps = delay_taps(fraction)
        self._taps = (taps / taps.sum()).astype(np.float32)

    def read(self, stream: StreamWindow, start: int, offset: complex, out: np.ndarray) -> np.ndarray:
        """Fill ``out``, which is contiguous, with the samples from ``start`` on, less ``offset``."""
        samples, flat = stream.read(start + self._first, out.size + len(self._taps) - 1), out.reshape(-1)
        if len(self._taps) == 1:
            np.subtract(samples, np.complex64(offset), out=flat)
        else:
            offsets = np.full(_TILE // 2, offset, np.complex64).view(np.float32)
            _correlate(samples.view(np.float32), self._taps, offsets, flat.view(np.float32))
        return out
