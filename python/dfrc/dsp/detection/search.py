"""The CLEAN loop on one map, compiled as a whole so that it needs no Python and no GIL.

Each round admits the peaks that cross their thresholds, fits all targets again, and tests the rows that this
has changed. It stops when nothing new has come out, or to ask for strong targets' range sidelobe modulation
(RSM) to be removed.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import inner_kernel, kernel
from . import fitting, residue
from .cfar import Test, crossings_of, training_mean
from .echo import CERTAIN, DOPPLER_RATE, IMAG, QUIET, RANGE, REAL, ROW, Shape, row_share
from .response import add_response, row_response
from .ridges import RidgeTest, ridge_level

MAX_TARGETS, MAX_ROUNDS = 4096, 16
FAINT = 0.25  # RSM with less than this share of the noise's power is left alone
DONE, REMOVE_RSM, FULL, NOT_FINITE = range(4)
# The entries of a search's `numbers`.
COUNT, REPORTED, ROUNDS, FLOOR, QUIETEST, ROW_SHARE, NUMBERS = range(7)
# The columns of its `reports`, after the range bin: the last is the target's row in the table.
DOPPLER, SNR_DB, REPORTED_RATE, INDEX = range(1, 5)

_ROUND_OFF = 1e-12  # of the map's total power: complex64 holds nothing below this
_DISTORTION = 3e-5  # what a radio may leave in each cell of a target's row, over its peak
_FLICKER = 1e-3  # what a target that is not quite steady may leave in each cell of its own column, likewise
_MAIN_LOBE = 5  # Doppler bins on each side, for the widest window


class Search(NamedTuple):
    """What a search works with. ``residual`` is the map less the ``table``'s targets."""

    shape: Shape
    test: Test
    ridges: RidgeTest
    band: float
    residual: np.ndarray
    changed: np.ndarray  # its rows
    table: np.ndarray
    numbers: np.ndarray
    reports: np.ndarray


@inner_kernel
def _doppler(shape: Shape, row: float) -> float:
    return ((row - shape.rows // 2) / shape.rows + 0.5) % 1 - 0.5


@inner_kernel
def _wanted(cells: np.ndarray, shape: Shape, band: float, peaks: np.ndarray) -> np.ndarray:
    """The peaks outside the clutter band and the skirts of still echoes, and the others that are near those.

    The rest could never be reported, and fitting a room's walls would take most of the time.
    """
    zero, lobe = shape.rows // 2, _MAIN_LOBE * shape.rows / shape.pulses
    reach, near = int(4 * shape.range_width), np.zeros(shape.pri, np.bool_)
    spare = np.zeros(len(peaks), np.bool_)
    for p in range(len(peaks)):
        row, column = int(peaks[p, 0]), int(peaks[p, 1])
        spare[p] = abs(_doppler(shape, row)) <= band
        if not spare[p] and abs(row - zero) <= lobe:
            skirt = cells[zero, column] * row_response(shape, zero, row)
            spare[p] = abs(cells[row, column] - skirt) < max(
                math.sqrt(peaks[p, 2]), residue.MODEL_ERROR * abs(skirt)
            )
        skirted = (
            abs(cells[zero, column]) * shape.doppler_envelope[abs(row - zero)] > abs(cells[row, column]) / 4
        )
        if not spare[p] and (skirted or abs(row - zero) <= band * shape.rows + 2 * lobe):
            for other in range(column - reach, column + reach + 1):
                near[other % shape.pri] = True
    count = 0
    for p in range(len(peaks)):
        if not spare[p] or near[int(peaks[p, 1])]:
            for field in range(peaks.shape[1]):
                peaks[count, field] = peaks[p, field]
            count += 1
    return peaks[:count]


@inner_kernel
def _rsm_left(s: Search, targets: np.ndarray, subtracted: np.ndarray) -> np.ndarray:
    """The mean power of each target's RSM that is still on the map, in the worst cell."""
    return residue.rsm_powers(s.shape, targets, s.band, subtracted, s.numbers[ROW_SHARE])


@inner_kernel
def _admit(s: Search, cells: np.ndarray, crossings: np.ndarray, subtracted: np.ndarray) -> tuple[bool, bool]:
    """Fit and subtract the peaks that no target's RSM could explain.

    Returns whether any was too strong for noise, and so may have hidden another; and whether RSM masked any.
    """
    shape, count, peaks, rsm_power = s.shape, int(s.numbers[COUNT]), crossings.copy(), 0.0
    for p in range(len(peaks)):
        for field in range(2, 6):
            peaks[p, field] = math.sqrt(
                max(peaks[p, field], s.numbers[FLOOR] * (0.1 if 2 < field < 5 else 1))
            )
    for power in _rsm_left(s, s.table[:count], subtracted):
        rsm_power = max(rsm_power, power)
    again = any_masked = False
    while len(peaks) and count < MAX_TARGETS:
        table, added_power = s.table[: count + 1], rsm_power * (rsm_power > FAINT * peaks[0, 4] ** 2)
        index, masked = residue.next_peak(s.residual, shape, table, peaks, added_power)
        any_masked |= masked
        if index < len(peaks) and fitting.admit(s.residual, s.changed, shape, table):
            count += 1
            table[-1, CERTAIN] = fitting.is_certain(cells, shape, table[-1])
            rsm_power = max(rsm_power, _rsm_left(s, table[-1:], subtracted)[0])
            again |= peaks[index, 5] ** 2 > shape.chance * peaks[index, 3] ** 2
        peaks = peaks[index + 1 :]
    s.numbers[COUNT] = count
    return again, any_masked


@inner_kernel
def _test_again(s: Search) -> np.ndarray:
    """Scan the changed rows. A peak that may be noise or clutter stays in the training cells."""
    rows, targets = s.changed.copy(), s.table[: int(s.numbers[COUNT])]
    for target in targets:
        if not target[CERTAIN]:
            add_response(s.residual, s.changed, s.shape, target, 1.0)
    crossings = crossings_of(s.residual, rows, s.test, True)[0]
    for target in targets:
        if not target[CERTAIN]:
            add_response(s.residual, s.changed, s.shape, target, -1.0)
    return _wanted(s.residual, s.shape, s.band, crossings) if s.band else crossings


@inner_kernel
def _settle(s: Search) -> None:
    s.numbers[COUNT] = fitting.settle(s.residual, s.changed, s.shape, s.table[: int(s.numbers[COUNT])])


@kernel
def search(s: Search, cells: np.ndarray, symbols: np.ndarray, subtracted: np.ndarray, resume: bool) -> int:
    """Search a map, and say how that ended. ``symbols`` is empty if they are unknown.

    After REMOVE_RSM, take the RSM off the residual, list those targets in ``subtracted``, and ``resume``.
    """
    shape, numbers = s.shape, s.numbers
    s.changed[:] = True
    if resume:
        _settle(s)
        crossings = _test_again(s)
    else:
        numbers[:] = 0
        crossings, total = crossings_of(cells, s.changed, s.test, True)
        if not math.isfinite(total):
            return NOT_FINITE
        numbers[FLOOR], numbers[QUIETEST] = max(_ROUND_OFF * total, 1e-36), np.inf
        for peak in crossings:  # RSM reaches every row, so a peak in the clutter can mask those outside it
            numbers[QUIETEST] = min(numbers[QUIETEST], max(peak[4], numbers[FLOOR] / 10))
        crossings = _wanted(cells, shape, s.band, crossings) if s.band else crossings
        if not len(crossings):
            return DONE
        numbers[ROW_SHARE] = row_share(shape, symbols)
        _copy(cells, s.residual)
    while numbers[ROUNDS] < MAX_ROUNDS and (len(crossings) or resume):
        numbers[ROUNDS] += 1
        s.changed[:] = resume = False
        again, any_masked = _admit(s, cells, crossings, subtracted)
        if numbers[COUNT] == MAX_TARGETS:
            break
        _settle(s)
        targets = s.table[: int(numbers[COUNT])]
        # RSM under the noise is worth removing only if it masks a peak.
        for t, power in enumerate(_rsm_left(s, targets, subtracted)):
            if len(symbols) and power > (FAINT if any_masked else 1) * min(
                targets[t, QUIET] ** 2, numbers[QUIETEST]
            ):
                return REMOVE_RSM
        if not again:
            break
        for peak in crossings:
            s.changed[int(peak[0])] = True
        crossings = _test_again(s)
    _report(s, cells, subtracted)
    return FULL if numbers[COUNT] == MAX_TARGETS else DONE


@kernel
def remake(s: Search, cells: np.ndarray) -> None:
    """Make the residual anew."""
    _copy(cells, s.residual)
    for target in s.table[: int(s.numbers[COUNT])]:
        add_response(s.residual, s.changed, s.shape, target, -1.0)


@inner_kernel
def _copy(cells: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(cells)):
        source, target = cells[row].view(np.int64), out[row].view(np.int64)
        for n in range(len(source)):
            target[n] = source[n]


@kernel
def place(shape: Shape, target: np.ndarray) -> tuple[float, float]:
    """(range bin, Doppler), as they are reported."""
    range_bin = (target[RANGE] + 0.5) % shape.pri - 0.5 if shape.circular else target[RANGE]
    return min(max(range_bin, 0.0), shape.pri - 0.5), _doppler(shape, target[ROW])


@inner_kernel
def _ridge_under(s: Search, targets: np.ndarray, target: np.ndarray) -> float:
    """The level of a ridge at this target's range; 0 if there is none, or a strong target explains it."""
    level = ridge_level(s.residual, target[RANGE], s.ridges)
    for other in targets:
        beside = abs(other[RANGE] - target[RANGE]) < 2 * s.shape.range_width
        if beside and level < _FLICKER * (other[REAL] ** 2 + other[IMAG] ** 2):
            return 0.0
    return level


@inner_kernel
def _report(s: Search, cells: np.ndarray, subtracted: np.ndarray) -> None:
    shape, table, count = s.shape, s.table[: int(s.numbers[COUNT])], 0
    rsm_power, sizes = 0.0, np.empty(len(table))
    for t, power in enumerate(_rsm_left(s, table, subtracted)):
        rsm_power, sizes[t] = rsm_power + power, -math.hypot(table[t, REAL], table[t, IMAG])
    order = np.argsort(sizes)
    targets = table[order]
    for t, kept in enumerate(residue.reportable(cells, s.residual, shape, targets)):
        target, report = targets[t], s.reports[count]
        report[0], report[DOPPLER] = place(shape, target)
        if not kept or (s.band and abs(report[DOPPLER]) <= s.band):
            continue
        peak, ridge = target[REAL] ** 2 + target[IMAG] ** 2, _ridge_under(s, targets, target)
        if ridge:
            # The fits have taken the ridge's highest peaks. Unless RSM hides it, it is tested as it was.
            level = ridge if len(subtracted) else max(ridge, ridge_level(cells, target[RANGE], s.ridges))
            row, column = round(target[ROW]) % shape.rows, round(target[RANGE]) % shape.pri
            if abs(cells[row, column]) ** 2 < s.ridges.factors[column] * level:
                continue
        # A target's own residue is not noise. For what that may explain, the cells half a frame away speak:
        # those of its row, or of the rows to either side if its distortion fills that.
        aside = 2 * shape.doppler_width + abs(target[DOPPLER_RATE]) * shape.rows / shape.pulses / 2
        around = training_mean(s.residual, target[RANGE], target[ROW], 0, s.test)
        a, b, c = [
            training_mean(s.residual, target[RANGE], target[ROW] + side * aside, shape.pri // 2, s.test)
            for side in (-1, 0, 1)
        ]
        beyond = max(min(a, b), min(max(a, b), c))
        noise = min(around, max(around - _DISTORTION * peak - rsm_power, beyond)) + s.numbers[FLOOR] / 10
        report[SNR_DB], report[INDEX] = 10 * math.log10(peak / max(noise, ridge)), order[t]
        report[REPORTED_RATE] = target[DOPPLER_RATE] / shape.pulses**2
        count += 1
    s.numbers[REPORTED] = count
