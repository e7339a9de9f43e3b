"""Cut windows out of a stream, at whole or fractional times, with no NaN in them."""

from typing import Any

import numpy as np

from ..core.interpolation import interpolator_table
from ..jit import kernel

#: How many samples `cut_between` reads beyond each end of a window.
REACH = 6

_FRACTIONS = 64
_TAPS = 2 * REACH
_INTERPOLATORS = interpolator_table(_FRACTIONS, REACH, beta=4.0).astype(np.float32)
# Powers of larger samples would overflow single precision.
_LARGEST_SAMPLE = 1e15


def row_energy(rows: np.ndarray) -> np.ndarray:
    """Σ|x|² along each row of a complex64 matrix."""
    parts = rows.view(np.float32)
    return np.einsum("ij,ij->i", parts, parts)


def finite(rows: np.ndarray) -> np.ndarray:
    """``rows`` as complex64, with 0 for each sample that is NaN, infinite or absurdly large."""
    with np.errstate(over="ignore", invalid="ignore"):
        rows = np.ascontiguousarray(rows, np.complex64)
        if (row_energy(rows) < _LARGEST_SAMPLE**2).all():
            return rows
        return np.where(np.abs(rows) < _LARGEST_SAMPLE, rows, np.complex64(0))


def cut(samples: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    """The ``width`` samples from each of ``starts``, which ascend."""
    run = samples[starts[0] : starts[-1] + width]
    windows: np.ndarray = np.ndarray((len(run) - width + 1, width), run.dtype, run, strides=2 * run.strides)
    return finite(windows[starts - starts[0]])


def cut_between(samples: np.ndarray, times: np.ndarray, mixer: np.ndarray, dc: complex = 0) -> np.ndarray:
    """Row m is (samples(times[m] + n) − dc)·mixer[n]. ``times`` ascend, and need not be whole."""
    if times[0] < REACH or times[-1] + len(mixer) + REACH > len(samples):
        raise IndexError("a window reaches outside the samples")
    rows = np.empty((len(times), len(mixer)), np.complex64)
    _interpolate(samples.view(np.float32), times, _INTERPOLATORS, np.complex64(dc), mixer, rows)
    return finite(rows)


@kernel
def _interpolate(
    parts: np.ndarray, times: np.ndarray, filters: np.ndarray, dc: Any, mixer: np.ndarray, rows: np.ndarray
) -> None:
    for m in range(len(times)):
        step = int(times[m] * _FRACTIONS + 0.5)
        taps, source = filters[step % _FRACTIONS], parts[2 * (step // _FRACTIONS + 1 - REACH) :]
        row = rows[m]
        target = row.view(np.float32)
        for i in range(len(target)):
            total = np.float32(0)
            for tap in range(_TAPS):
                total += taps[tap] * source[i + 2 * tap]
            target[i] = total
        for i in range(len(row)):
            row[i] = (row[i] - dc) * mixer[i]
