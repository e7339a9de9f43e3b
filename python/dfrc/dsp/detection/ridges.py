"""A second CFAR test, along Doppler, for a floor that varies with range.

Phase noise makes a *ridge*: noise at every Doppler, in a few range bins. Training along range alone would
report its peaks. So where a peak's range bin is noisier than its training cells, the peak must also stand
above the median of its own bin. Where the floor is level this test is left out, and costs nothing.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..jit import inner_kernel, kernel
from ..maps.doppler import MapFormat
from .cfar import Cfar

_MOST_ROWS = 512
_LEAST_CELLS = 6  # independent ones, that a median needs
_NARROW_CELLS = 20  # with fewer, a ridge in one bin cannot be told from a target that flickers
_SIGMAS = 2.8  # a level floor passes for a ridge at about one peak in 200
_TRAINING = 16  # of each side's cells, that are read
_BESIDE = 2  # bins on each side, a guard's length apart, that show a wide and low ridge


class RidgeTest(NamedTuple):
    rows: np.ndarray  # that are read; none if the CPI is too short
    lags: np.ndarray  # of the training cells that are read
    spacing: int  # of the bins beside the peak's
    flatten: np.ndarray  # as in the test along range
    limits: tuple[float, float]  # over the training cells: for one bin, and for it with those beside it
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
    return RidgeTest(rows, np.append(-side, side), cfar.guard, cfar.test.flatten, limits, factors)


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
def _power(line: np.ndarray, column: int, flatten: np.ndarray) -> float:
    cell = line[column % len(line)]
    return (cell.real * cell.real + cell.imag * cell.imag) * flatten[column % len(line)]


@kernel
def ridge_level(cells: np.ndarray, range_bin: float, test: RidgeTest) -> float:
    """The mean power of the ridge in this range bin, or 0 if there is none.

    Each row counts relative to its own training cells, so that rows in clutter make no ridge.
    """
    count, column, flatten = len(test.rows), round(range_bin), test.flatten
    if not count:
        return 0.0
    training, ratios = np.empty(count), np.empty((2 * _BESIDE + 1, count), np.float32)
    for i in range(count):
        line, total = cells[test.rows[i]], 1e-37
        for lag in test.lags:
            total += _power(line, column + lag, flatten)
        training[i] = total / len(test.lags)
        for j in range(len(ratios)):
            ratios[j, i] = _power(line, column + (j - _BESIDE) * test.spacing, flatten) / training[i]
    own, around = _middle(ratios[_BESIDE]) / math.log(2), _middle(ratios.ravel()) / math.log(2)
    if own < test.limits[0] and around < test.limits[1]:
        return 0.0
    usual = training[0] * _middle((training / training[0]).astype(np.float32))
    return own * usual / flatten[column % len(flatten)]
