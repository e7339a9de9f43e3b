"""95 % confidence intervals."""

import math

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

_Z = 1.959964


def proportion(successes: ArrayLike, trials: float) -> np.ndarray:
    """The rate of independent events and Wilson's interval: rows are estimate, low and high."""
    rate = np.asarray(successes) / trials
    centre = rate + _Z**2 / (2 * trials)
    reach = _Z * np.sqrt(rate * (1 - rate) / trials + (_Z / (2 * trials)) ** 2)
    low, high = np.array([centre - reach, centre + reach]) / (1 + _Z**2 / trials)
    return np.array([rate, np.where(rate > 0, low, 0), np.where(rate < 1, high, 1)])


def _spread(counts: np.ndarray, independent: float) -> float:
    """How many times more the trials' counts vary than those of independent events would; at least 1."""
    return max(float(counts.var()) / independent, 1.0) if independent else 1.0


def grouped_proportion(successes: np.ndarray, size: int) -> np.ndarray:
    """`proportion` for ``size`` events in each trial, which count for fewer if they go together."""
    rate = successes.sum() / (successes.size * size)
    events = successes.size * size / _spread(successes, size * rate * (1 - rate))
    return proportion(rate * events, events)


def event_rate(counts: np.ndarray) -> np.ndarray:
    """The mean count and the exact Poisson interval, widened if the events come in groups."""
    spread = _spread(counts, counts.mean())
    total = counts.sum() / spread
    low = scipy.special.gammaincinv(total, 0.025) if total else 0.0
    return np.array([total, low, scipy.special.gammaincinv(total + 1, 0.975)]) * spread / counts.size


def mean(samples: np.ndarray) -> np.ndarray:
    """The mean of independent samples and Student's interval: estimate, low and high."""
    reach = scipy.special.stdtrit(samples.size - 1, 0.975) * samples.std(ddof=1) / math.sqrt(samples.size)
    return samples.mean() + np.array([0, -reach, reach])


def crossing(levels: np.ndarray, curve: np.ndarray, goal: float) -> float | None:
    """The level at which a rising curve first reaches ``goal``, or None if that is not among ``levels``."""
    index = int(np.argmax(curve >= goal))
    if not index:
        return None
    return float(np.interp(goal, curve[index - 1 : index + 1], levels[index - 1 : index + 1]))
