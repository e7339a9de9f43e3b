"""CA, GO, SO and OS CFAR along range: a cell crosses if its power is above factor × statistic.

The statistic is taken from the cell's neighbours at the same Doppler, so a clutter ridge raises only its own
rows' thresholds. The training window wraps round the map's edges, and so always has its full length. Two
things break the assumption that the window holds only noise like the cell's, and `_threshold` meets each.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv

from ..banks.bank import Bank
from ..checks import InputError, as_choice, as_float, as_int
from ..jit import inner_kernel, kernel
from ..maps.compression import filter_spectra
from .calibration import looks_factor, threshold_factor

KINDS = ("ca", "go", "so", "os")
MAX_TRAIN = 256
LEAST_NOISE = 1e-6  # what stands for the noise of a range bin that no sample reaches
_CA, _GO, _SO, _OS = range(4)
_INDEPENDENT_CELLS = 32  # on each side, by default
_OS_QUANTILE = 0.75
_QUIET_SHARE = 0.4  # a side with fewer quiet cells than this lies in clutter
_BLOCK = 16
_USUAL_CROSSINGS = 2048  # more take a second scan


class Test(NamedTuple):
    """A `Cfar`, for the kernels."""

    flatten: np.ndarray  # for each range bin, what makes the noise level
    window: tuple[int, int, int, int]  # train, guard, kind and rank
    factors: tuple[float, float, float]  # on the statistic; on a side's median; between the sides
    usual: float  # the factor if the noise were known


#: A cell that crosses its threshold. The last four are powers: its own, its threshold, the noise that this
#: stands for, and the noise in its row's quietest stretch.
CROSSING = np.dtype(
    [
        ("row", np.int64),
        ("column", np.int64),
        *((name, float) for name in ("power", "threshold", "noise", "quiet")),
    ]
)


class Crossings(NamedTuple):
    """A `CROSSING` for each cell that crosses, strongest first, and the summed power of the rows scanned."""

    table: np.ndarray
    total_power: float

    @property
    def rows(self) -> np.ndarray:
        return self.table["row"]

    @property
    def columns(self) -> np.ndarray:
        return self.table["column"]


@inner_kernel
def _mean(cells: np.ndarray) -> float:
    total = np.float32(0)
    for i in range(len(cells)):
        total += cells[i]
    return float(total) / len(cells)


@inner_kernel
def _count_below(cells: np.ndarray, level: float) -> int:
    limit, count = np.float32(level), 0
    for i in range(len(cells)):
        count += cells[i] < limit
    return count


@inner_kernel
def _ranked(near: np.ndarray, far: np.ndarray, rank: int) -> float:
    """The ``rank``-th smallest of both sides' cells."""
    best = 0.0
    for side in (near, far):
        for cell in side:
            if cell > best and _count_below(near, cell) + _count_below(far, cell) < rank:
                best = cell
    return best


@inner_kernel
def _threshold(
    cell: float, near: np.ndarray, far: np.ndarray, kind: int, rank: int, factors: tuple[float, float, float]
) -> float:
    """The threshold for ``cell``, or any value above it if it does not cross."""
    train, (factor, alone, edge) = len(near), factors
    near_mean, far_mean = _mean(near), _mean(far)
    low, high = min(near_mean, far_mean), max(near_mean, far_mean)
    if kind == _OS:
        crosses = _count_below(near, cell / factor) + _count_below(far, cell / factor) >= rank
        threshold = factor * _ranked(near, far, rank) if crosses else np.inf
    else:
        threshold = factor * (high if kind == _GO else low if kind == _SO else (low + high) / 2)

    # One side that is high throughout is a clutter edge, and the cell may lie in the clutter.
    high_side = near if near_mean > far_mean else far
    if (
        cell > threshold
        and high > edge * low
        and kind != _SO
        and _count_below(high_side, low) < _QUIET_SHARE * train
    ):
        threshold = max(threshold, factor * (_ranked(high_side, high_side, rank) if kind == _OS else high))

    # Other targets lift the statistic, but not the sides' medians.
    if (
        cell <= threshold
        and 2 * min(_count_below(near, cell / alone), _count_below(far, cell / alone)) > train
    ):
        threshold = alone * max(_ranked(near, near, train), _ranked(far, far, train))
    return threshold


@inner_kernel
def _least_run(sums: np.ndarray, run: int) -> float:
    """The least sum of ``run`` neighbours."""
    total = 0.0
    for b in range(run):
        total += sums[b]
    least = total
    for b in range(run, len(sums)):
        total += float(sums[b]) - sums[b - run]
        least = min(least, total)
    return max(least, 0.0)


@kernel
def _scan(
    test: Test, cells: np.ndarray, rows: np.ndarray, peaks_only: bool, found: np.ndarray
) -> tuple[int, float]:
    """Fill ``found`` with the crossings in the marked ``rows``. Returns how many there are, and the power."""
    flatten, (train, guard, kind, rank), factors, usual = test
    size, reach, factor = cells.shape[1], train + guard, factors[0]
    line = np.zeros(size + 2 * reach + _BLOCK, np.float32)  # a row's powers, with the wrap at both ends
    middle = line[reach : reach + size]
    sums = np.empty((size + 2 * reach) // _BLOCK, np.float32)
    inside = max(train // _BLOCK - 1, 0)  # this many whole blocks lie inside any side
    run = min(max(inside, 2), len(sums))
    count, total = 0, 0.0
    for row in range(len(rows)):
        if not rows[row]:
            continue
        parts = cells[row].view(np.float32)
        for r in range(size):
            middle[r] = (parts[2 * r] * parts[2 * r] + parts[2 * r + 1] * parts[2 * r + 1]) * flatten[r]
        for r in range(reach):
            line[np.uint64(r)] = middle[np.uint64(size - reach + r)]
            line[np.uint64(reach + size + r)] = middle[np.uint64(r)]
        mean = _mean(middle)
        total += mean * size
        for b in range(len(sums)):
            block = np.float32(0)
            for i in range(_BLOCK):
                block += line[np.uint64(b * _BLOCK + i)]
            sums[b] = block

        # No side sums to less than the row's quietest run of blocks, which rules out nearly every cell.
        quiet = _least_run(sums, run) / (run * _BLOCK) if run else mean
        gate = np.float32(factor * quiet * run * _BLOCK / train if run <= inside else 0)
        for first in range(0, size if _count_below(middle, float(gate)) < size else 0, _BLOCK):
            over = 0
            for i in range(_BLOCK):
                over += line[np.uint64(reach + first + i)] > gate
            for r in range(first, min(first + _BLOCK, size) if over else first):
                cell, at = middle[r], reach + r
                if not cell > gate or peaks_only and (cell < line[at - 1] or cell < line[at + 1]):
                    continue
                near, far = line[r : r + train], line[at + guard + 1 : at + reach + 1]
                threshold = _threshold(cell, near, far, kind, rank, factors)
                if cell > threshold:
                    if count < len(found):
                        noise = min(threshold / usual, (_mean(near) + _mean(far)) / 2)
                        crossing = found[count]
                        crossing["row"], crossing["column"] = row, r
                        crossing["power"], crossing["threshold"] = cell / flatten[r], threshold / flatten[r]
                        crossing["noise"], crossing["quiet"] = (
                            noise / flatten[r],
                            min(noise, quiet) / flatten[r],
                        )
                    count += 1
    return count, total


@inner_kernel
def training_mean(cells: np.ndarray, range_bin: float, row: float, shift: int, test: Test) -> float:
    """The mean of the training cells ``shift`` bins beyond a place."""
    (rows, size), (train, guard, _, _), total = cells.shape, test.window, 0.0
    line, column = cells[round(row) % rows], round(range_bin)
    for first in (-guard - train, guard + 1):
        r = (column + shift + first) % size
        for _ in range(train):
            total += (line[r].real * line[r].real + line[r].imag * line[r].imag) * test.flatten[r]
            r = r + 1 if r + 1 < size else 0
    return total / (2 * train * test.flatten[column % size])


@inner_kernel
def cell_power(cell: complex) -> float:
    return cell.real * cell.real + cell.imag * cell.imag


@inner_kernel
def background(line: np.ndarray, column: int, test: Test) -> float:
    """A row's mean power on the higher side of a bin, from a quantile of some of its training cells.

    Targets, and clutter that fills under 60 % of a side, leave it as it is.
    """
    (train, guard, _, _), powers, level = test.window, np.empty(_BLOCK, np.float32), 1e-37
    for side in (-1, 1):
        for i in range(_BLOCK):
            other = column + side * (guard + 1 + i * train // _BLOCK)
            powers[i] = cell_power(line[other - len(line) if other >= len(line) else other])
        for power in powers:
            if power > level and _count_below(powers, power) <= _QUIET_SHARE * _BLOCK:
                level = power
    return level / -math.log(1 - _QUIET_SHARE)


def noise_correlation(bank: Bank) -> np.ndarray:
    """The correlation along range of white noise after the filters, from lag 0, averaged over symbols."""
    correlation = np.fft.ifft(np.mean(np.abs(filter_spectra(bank)) ** 2, axis=0))[: bank.pri]
    return correlation / correlation[0].real


def _noise_profile(bank: Bank) -> np.ndarray:
    """Each range bin's noise power, relative to the highest. Linear filters overhang the frame's ends."""
    if bank.circular:
        return np.ones(bank.pri)
    energy = np.concatenate([[0], np.cumsum(np.mean(np.abs(bank.filters) ** 2, axis=0))])
    last = np.arange(bank.pri) + bank.delay + 1
    profile = np.take(energy, last, mode="clip") - np.take(energy, last - bank.pri, mode="clip")
    return np.maximum(profile / profile.max(), LEAST_NOISE)


class Cfar:
    """A CFAR test whose false-alarm probability per cell is ``pfa`` for the noise behind ``bank``.

    ``train`` and ``guard`` count the cells on each side; 0 chooses them to suit the bank. With several
    ``looks``, each cell is the mean power of so many channels, and the kind must be "ca".
    """

    def __init__(
        self, bank: Bank, pfa: float = 1e-6, kind: str = "ca", train: int = 0, guard: int = 0, looks: int = 1
    ) -> None:
        self.pfa = as_float("pfa", pfa, 1e-15, 0.1)
        self.kind = as_choice("cfar", kind, KINDS)
        correlation = noise_correlation(bank)
        lobe = max(int(np.argmax(np.abs(correlation) < 0.5)), bank.samples_per_chip)
        self.guard = as_int("guard", guard, 0) or max(1, min(2 * lobe + 2, bank.pri // 16))
        self.train = as_int("train", train, 0, MAX_TRAIN) or max(
            1, min(max(_INDEPENDENT_CELLS * lobe, 64), 128, bank.pri // 5)
        )
        span = 2 * (self.train + self.guard) + 1
        if span > bank.pri:
            raise InputError(f"the CFAR window of {span} cells is longer than the PRI of {bank.pri} samples")
        self.rank = max(1, round(_OS_QUANTILE * 2 * self.train))
        self.factor = threshold_factor(kind, self.pfa, self.train, self.guard, self.rank, correlation)
        usual = float(gammainccinv(looks, self.pfa) / looks)
        if looks > 1:
            self.factor = looks_factor(self.factor, self.pfa, looks)
        # The factor on a side's median that noise practically never reaches, however short the window.
        alone = 3 * max(self.factor, -np.log(self.pfa)) * (1 + 4 * lobe / self.train)
        # The ratio of the sides' means that marks a clutter edge: about three standard deviations.
        edge = 2 ** math.sqrt(max(_INDEPENDENT_CELLS * lobe / self.train, 1))
        flatten = (1 / _noise_profile(bank)).astype(np.float32)
        window = self.train, self.guard, KINDS.index(self.kind), self.rank
        self.test = Test(flatten, window, (self.factor, float(alone), edge), usual)

    def scan(self, cells: np.ndarray, rows: np.ndarray | None = None, peaks_only: bool = False) -> Crossings:
        """Test every cell of a complex64 map, or those of ``rows``; or only the maxima along range."""
        marked = np.zeros(len(cells), bool)
        marked[slice(None) if rows is None else rows] = True
        found = np.empty(_USUAL_CROSSINGS, CROSSING)
        count, total_power = _scan(self.test, cells, marked, peaks_only, found)
        if count > len(found):
            found = np.empty(count, CROSSING)
            _scan(self.test, cells, marked, peaks_only, found)
        return Crossings(found[np.argsort(-found["power"][:count])], total_power)
