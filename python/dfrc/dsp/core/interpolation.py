"""Band-limited delay by a fraction of a sample."""

import math

import numpy as np
from scipy.special import i0

HALF_TAPS = 32
_KAISER_BETA = 8.0


def delay_taps(delay: float) -> tuple[int, np.ndarray]:
    """Return (first lag, taps) of the Kaiser-windowed sinc filter that delays by ``delay`` samples.

    The output is Σ_i taps[i]·x[n − first − i]. A whole delay gives a single tap of 1.
    """
    whole = math.floor(delay)
    if delay == whole:
        return whole, np.ones(1)
    lag = np.arange(1 - HALF_TAPS, HALF_TAPS + 1) - (delay - whole)
    taper = i0(_KAISER_BETA * np.sqrt(1 - (lag / HALF_TAPS) ** 2)) / i0(_KAISER_BETA)
    return whole + 1 - HALF_TAPS, np.sinc(lag) * taper
