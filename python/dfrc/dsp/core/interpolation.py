"""Band-limited delay by a fraction of a sample."""

import math

import numpy as np
from scipy.special import i0

HALF_TAPS = 32
_KAISER_BETA = 8.0


def windowed_sinc(fraction: float | np.ndarray, half_taps: int, beta: float) -> np.ndarray:
    """h[n] = sinc(n − fraction)·kaiser(n − fraction), for 1 − ``half_taps`` ≤ n ≤ ``half_taps``.

    ``fraction`` is in [0, 1), and an array of them gives a row each. A larger Kaiser ``beta`` is more exact
    in the middle of the band, and gives up more of its edge.
    """
    lag = np.arange(1 - half_taps, half_taps + 1) - np.asarray(fraction)[..., None]
    return np.sinc(lag) * (i0(beta * np.sqrt(1 - (lag / half_taps) ** 2)) / i0(beta))


def delay_taps(delay: float) -> tuple[int, np.ndarray]:
    """Return (first lag, taps) of the Kaiser-windowed sinc filter that delays by ``delay`` samples.

    The output is Σ_i taps[i]·x[n − first − i]. A whole delay gives a single tap of 1.
    """
    whole = math.floor(delay)
    if delay == whole:
        return whole, np.ones(1)
    return whole + 1 - HALF_TAPS, windowed_sinc(delay - whole, HALF_TAPS, _KAISER_BETA)


def interpolator_table(fractions: int, half_taps: int, beta: float) -> np.ndarray:
    """Row k weighs the samples around x[0] to give x(k / ``fractions``), with unit gain at DC."""
    taps = windowed_sinc(np.arange(fractions) / fractions, half_taps, beta)
    return taps / taps.sum(axis=1, keepdims=True)
