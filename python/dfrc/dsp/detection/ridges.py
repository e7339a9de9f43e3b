"""A second CFAR test, along Doppler, for a floor that varies with range.

Phase noise makes a *ridge*: noise at every Doppler, in a few range bins. Spiky clutter is one ridge after
another. Training along range alone would report their peaks. So where a peak's range bin is noisier than its
training cells, or those are uneven, the peak must also stand above the median of its own bin. Where the floor
is level this test is left out, and costs nothing.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri

from ..jit import inner_kernel, kernel
from ..maps.doppler import MapFormat
from .cfar import LEAST_NOISE, Cfar

_MOST_ROWS = 512
_LEAST_CELLS = 6  # independent ones, that a median needs
_NARROW_CELLS = 20  # with fewer, a ridge in one bin cannot be told from a target that flickers
_SIGMAS = 2.8  # a level floor passes for a ridge at about one peak in 200
_SPIKY_BY_CHANCE = 0.005
_TRAINING = 16  # of each side's cells, that are read
_BESIDE = 2  # bins on each side, a guard's length apart, that show a wide and low ridge


class RidgeTest(NamedTuple):
    rows: np.ndarray  # that are read; none if the CPI is too short
    lags: np.ndarray  # of the training cells that are read
    beside: np.ndarray  # the lags of the peak's own bin and of those beside it
    columns: np.ndarray  # the range bin that is read for each: itself, unless no sample reaches it
    flatten: np.ndarray  # as in the test along range
    limits: tuple[float, float]  # over the training cells: for one bin, and for it with those beside it
    spiky: float  # the limit of `_is_spiky`
    factors: np.ndarray  # on a ridge's level, for each range bin


def ridge_test(form: MapFormat, cfar: Cfar) -> RidgeTest:
    step = form.padding * -(-form.pulses // _MOST_ROWS)
    rows = np.arange(0, form.rows, step)
    # Whether two cells lie above the median is about 0.7 times as correlated as their powers are.
    correlation = np.abs(np.fft.fft(form.taper**2, form.rows)[rows[1:]]) ** 2
    cells = len(rows) / (1 + 0.7 * correlation.sum())
    deviation = 1 / (math.log(2) * math.sqrt(cells))  # of the log of a median
    limits = math.exp(_SIGMAS * deviation), math.exp(_SIGMAS * deviation / math.sqrt(2 * _BESIDE + 1))
    side = cfar.guard + np.unique(np.linspace(1, cfar.train, _TRAINING).astype(np.int64))
    # Beside range 0, phase noise has the same spectrum at ±f, so half of the cells say nothing new.
    usual, mirrored = (_median_factor(max(round(n), 2), cfar.pfa) * math.log(2) for n in (cells, cells / 2))
    distance = np.minimum(np.arange(form.pri), np.arange(form.pri, 0, -1))
    factors = np.where(distance <= cfar.guard, mirrored, usual)
    if cells < _NARROW_CELLS:
        limits = math.inf, limits[1]
    rows = rows if cells >= _LEAST_CELLS else rows[:0]
    lags, beside = np.append(-side[::-1], side), cfar.guard * np.arange(-_BESIDE, _BESIDE + 1)
    # A share's variance is 1/4 over the cells, and a step's twice that. Steps overlap: 2 in 3 count.
    steps = len(lags) - 1
    spiky = steps / (2 * cells) * float(chdtri(2 * steps / 3, _SPIKY_BY_CHANCE)) / (2 * steps / 3)
    heard = np.flatnonzero(cfar.test.flatten < 0.5 / LEAST_NOISE)
    columns = np.clip(np.arange(form.pri), heard[0], heard[-1])
    return RidgeTest(rows, lags, beside, columns, cfar.test.flatten, limits, spiky, factors)


def _median_factor(cells: int, pfa: float) -> float:
    """Rohling's factor for an ordered-statistic CFAR on the median of so many independent cells."""
    counts = np.arange(cells, cells // 2, -1)
    return float(brentq(lambda factor: np.log1p(factor / counts).sum() + math.log(pfa), 0, 1e20))


@inner_kernel
def _middle(values: np.ndarray) -> float:
    """Their median, to half a percent, by bisection of its logarithm."""
    low, high = np.float32(-40), np.float32(40)
    for _ in range(14):
        level, below = np.exp((low + high) / 2), 0
        for i in range(len(values)):
            below += values[i] < level
        if 2 * below < len(values):
            low = (low + high) / 2
        else:
            high = (low + high) / 2
    return math.exp((low + high) / 2)


@inner_kernel
def _powers(cells: np.ndarray, column: int, lags: np.ndarray, test: RidgeTest) -> np.ndarray:
    """Lags × rows read: the levelled powers of the bins at these lags from a column."""
    powers = np.empty((len(lags), len(test.rows)), np.float32)
    for j, lag in enumerate(lags):
        other = test.columns[(column + lag) % cells.shape[1]]
        for i, row in enumerate(test.rows):
            cell = cells[np.uint64(row), np.uint64(other)]
            powers[j, i] = (cell.real * cell.real + cell.imag * cell.imag) * test.flatten[other]
    return powers


@inner_kernel
def _is_spiky(powers: np.ndarray, row_means: np.ndarray, limit: float) -> bool:
    """Whether the training cells differ from one bin to the next by more than chance.

    Each bin is judged by the share of its cells that are low, which a few targets hardly change.
    """
    total = last = 0.0
    for j in range(len(powers)):
        low = 0
        for i in range(len(row_means)):
            low += powers[j, i] < np.float32(0.5) * row_means[i]
        share = low / len(row_means)
        if j:
            total += (share - last) ** 2
        last = share
    return total > limit


@inner_kernel
def _measure(cells: np.ndarray, column: int, test: RidgeTest) -> tuple[float, bool, bool]:
    """(a range bin's mean power, whether that is raised over its training cells, whether those are spiky).

    Each row counts relative to its own training cells, so that rows in clutter make no ridge.
    """
    count = len(test.rows)
    if not count:
        return 0.0, False, False
    training, row_means = _powers(cells, column, test.lags, test), np.full(count, 1e-37, np.float32)
    for j in range(len(training)):
        for i in range(count):
            row_means[i] += training[j, i] / np.float32(len(training))
    ratios = _powers(cells, column, test.beside, test)
    for j in range(len(ratios)):
        for i in range(count):
            ratios[j, i] /= row_means[i]
    own, around = _middle(ratios[_BESIDE]) / math.log(2), _middle(ratios.ravel()) / math.log(2)
    usual = row_means[0] * _middle(row_means / row_means[0]) / test.flatten[column % cells.shape[1]]
    raised = own >= test.limits[0] or around >= test.limits[1]
    return own * usual, raised, _is_spiky(training, row_means, test.spiky)


@inner_kernel
def bin_level(cells: np.ndarray, column: int, test: RidgeTest) -> float:
    """A range bin's mean power, from its median along Doppler; or 0 if the CPI is too short."""
    return _measure(cells, column, test)[0]


@kernel
def ridge_level(cells: np.ndarray, range_bin: float, test: RidgeTest) -> float:
    """The mean power of the ridge in this range bin, or 0 if there is none."""
    level, raised, spiky = _measure(cells, round(range_bin), test)
    return level if raised or spiky else 0.0


@inner_kernel
def spike_threshold(cells: np.ndarray, column: int, test: RidgeTest) -> float:
    """The power that a peak needs in this range bin if it lies in spiky clutter, or else 0.

    This holds on a map with its targets still on it, which could make a bin look raised, but not spiky.
    """
    level, _, spiky = _measure(cells, column, test)
    return test.factors[column] * level if spiky else 0.0
