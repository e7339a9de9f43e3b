"""95 % confidence intervals, and the theory that the trials are held against."""

import math

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

_Z = 1.959964


def proportion(successes: ArrayLike, trials: int) -> np.ndarray:
    """The rate of independent events and Wilson's interval: rows are estimate, low and high."""
    rate = np.asarray(successes) / trials
    centre = rate + _Z**2 / (2 * trials)
    reach = _Z * np.sqrt(rate * (1 - rate) / trials + (_Z / (2 * trials)) ** 2)
    low, high = np.array([centre - reach, centre + reach]) / (1 + _Z**2 / trials)
    return np.array([rate, np.where(rate > 0, low, 0), np.where(rate < 1, high, 1)])


def mean(samples: np.ndarray) -> np.ndarray:
    """The mean of independent samples and Student's interval: estimate, low and high."""
    reach = scipy.special.stdtrit(samples.size - 1, 0.975) * samples.std(ddof=1) / math.sqrt(samples.size)
    return samples.mean() + np.array([0, -reach, reach])


def crossing(levels: np.ndarray, curve: np.ndarray, goal: float) -> float | None:
    """The level at which a rising curve first reaches ``goal``, or None if that is not among ``levels``."""
    index = int(np.argmax(curve >= goal))
    return (
        float(np.interp(goal, curve[index - 1 : index + 1], levels[index - 1 : index + 1])) if index else None
    )


def detection_probability(snr_db: np.ndarray, pfa: float) -> np.ndarray:
    """Marcum's Q for a steady target in noise of known power, by the SNR in its cell."""
    snr = 10 ** (np.minimum(snr_db, 40) / 10)  # detection is certain long before this
    return 1 - scipy.special.chndtr(-2 * math.log(pfa), 2, 2 * snr)


def orthogonal_error_rate(es_n0_db: np.ndarray, symbols: int) -> np.ndarray:
    """The symbol error rate of non-coherent detection of orthogonal waveforms."""
    snr = 10 ** (es_n0_db / 10)
    terms = (
        (-1) ** (n + 1) * math.comb(symbols - 1, n) / (n + 1) * np.exp(-snr * n / (n + 1))
        for n in range(1, symbols)
    )
    return np.sum(list(terms), axis=0)
