"""What fitted targets leave behind on a map, and so which peaks are targets of their own.

No real echo is quite the model's. Within a target's response, the fit is only so accurate. Further out
along its row and its column lie the radio's distortion and the target's own flicker, whose level cannot be
foretold: there a peak must stand above the cells beside it. These are kernels on `echo`'s table of targets.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.interpolation import HALF_TAPS
from ..jit import inner_kernel, kernel
from .band import Band, in_band
from .echo import CERTAIN, DOPPLER_RATE, IMAG, NOISE, QUIET, RANGE, REAL, ROW, THRESHOLD, WALK, Shape
from .response import amplitude, row_doppler, rows_apart

MODEL_ERROR = 0.04  # the response is accurate to −28 dB
RESOLVED = 0.7  # main-lobe widths; two fits nearer than this are one object
_BESIDE = 16  # cells on each side


class Rsm(NamedTuple):
    """What is known of the range sidelobe modulation on a map."""

    subtracted: np.ndarray  # targets, as they were when their RSM was subtracted
    row_share: float  # of its power, in the worst row


@inner_kernel
def _apart(shape: Shape, a: np.ndarray, b: np.ndarray) -> tuple[float, float]:
    """In bins and in rows."""
    bins = abs(a[RANGE] - b[RANGE])
    rows = abs(rows_apart(shape, a[ROW], b[ROW]))
    return min(bins, abs(shape.pri - bins)) if shape.circular else bins, rows


@kernel
def rsm_powers(shape: Shape, band: Band, table: np.ndarray, rsm: Rsm) -> np.ndarray:
    """The power of each target's RSM in the worst cell, less what was subtracted for an earlier fit.

    Clutter has none, since the canceller has removed it.
    """
    powers, last = np.zeros(len(table)), shape.pri - shape.pulse_length
    for t, target in enumerate(table):
        doppler = row_doppler(shape, target[ROW])
        if in_band(band, doppler) or not target[CERTAIN]:
            continue
        # Part of the echo may lie outside its frame: its end, or the ringing of a delay between two samples.
        margin = max(min(target[RANGE], last - target[RANGE]), 0.0)
        ringing = (
            math.sin(math.pi * target[RANGE]) ** 2 * max(1 / (1 + margin) - 1 / HALF_TAPS, 0.0) ** 2 / 20
        )
        spill = min((max(target[RANGE] - last, 0.0) + ringing) / shape.pulse_length, 1.0)
        chance = shape.chance * target[QUIET] ** 2  # a peak that noise could have made implies no RSM
        whole = math.sqrt(max(amplitude(target) ** 2 - chance, 0.0)) / max(
            1 - spill, 1 / max(shape.num_symbols, 4)
        )
        stale = 1.0
        for old in rsm.subtracted:
            bins, rows = _apart(shape, target, old)
            moved = 2 * math.hypot(bins / shape.range_width, rows / shape.doppler_width)
            grown = math.hypot(target[REAL] - old[REAL], target[IMAG] - old[IMAG]) / amplitude(old)
            accelerated = abs(target[DOPPLER_RATE] - old[DOPPLER_RATE]) * shape.rate_effect
            stale = min(stale, moved + grown + accelerated)
        powers[t] = (
            rsm.row_share
            * (stale * whole) ** 2
            * (shape.incoherence + doppler**2 * shape.doppler_incoherence + spill * shape.spilling)
        )
    return powers


@inner_kernel
def _quiet_share(line: np.ndarray, place: float, stride: float, least: float) -> float:
    """The share of the cells on one side of a place, ``stride`` apart, that are weaker than ``least``."""
    count, weaker = max(min(_BESIDE, int(len(line) / abs(stride) / 2)), 1), 0
    for i in range(1, count + 1):
        weaker += abs(line[round(place + i * stride) % len(line)]) < least
    return weaker / count


@inner_kernel
def _envelope(table: np.ndarray, distance: float) -> float:
    return table[min(int(max(distance, 0.0)), len(table) - 1)]


@inner_kernel
def _is_residue(residual: np.ndarray, shape: Shape, table: np.ndarray, spot: np.ndarray, size: float) -> bool:
    """Whether the other targets could have left a peak of this size at ``spot``."""
    in_row = in_column = False
    padding = shape.rows / shape.pulses
    for target in table:
        if amplitude(target) < min(size / MODEL_ERROR, 2 * spot[THRESHOLD]):
            continue
        bins, rows = _apart(shape, target, spot)
        bins -= abs(target[WALK]) / 2 + shape.range_width
        rows -= (abs(target[DOPPLER_RATE]) * padding + shape.doppler_width) / 2
        error_bound = MODEL_ERROR * amplitude(target) * _envelope(shape.doppler_envelope, rows)
        if size < error_bound * _envelope(shape.range_envelope, bins):
            return True
        in_row |= size < error_bound and bins < shape.pulse_length
        in_column |= bins < shape.range_width and amplitude(target) > 2 * spot[THRESHOLD]

    if not (in_row or in_column):
        return False

    # If the cells beside it were noise against which the peak just crossed, over half would be this weak.
    least = 0.9 * size * spot[NOISE] / spot[THRESHOLD]
    row, column = residual[round(spot[ROW]) % shape.rows], residual[:, round(spot[RANGE]) % shape.pri]
    along = across = 0.0
    for side in (-1, 1):
        along += _quiet_share(row, spot[RANGE], side * shape.range_width / 2, least) / 2
        across += _quiet_share(column, spot[ROW], side * padding, least) / 2
    return in_row and along < 0.4 or in_column and across < 0.3  # a column also crosses the clutter


@inner_kernel
def local_maximum(cells: np.ndarray, row: int, column: int) -> tuple[int, int]:
    """The local maximum that steepest ascent reaches from a cell."""
    rows, size = cells.shape
    for _ in range(8):
        best = row, column
        for i in range(row - 1, row + 2):
            for j in range(column - 1, column + 2):
                if abs(cells[i % rows, j % size]) > abs(cells[best[0] % rows, best[1] % size]):
                    best = i, j
        if best == (row, column):
            break
        row, column = best
    return row % rows, column % size


@kernel
def next_peak(
    residual: np.ndarray, shape: Shape, table: np.ndarray, peaks: np.ndarray, rsm_power: float
) -> tuple[int, bool]:
    """Put in the table's last row the first of ``peaks`` that is still there, and is no target's residue.

    ``peaks`` are from `Cfar.scan`. ``rsm_power`` adds to the noise in their tests.
    Returns that one's index, or their number if there is none; and whether the RSM masked any before it.
    """
    spot, masked = table[-1], False
    for index, peak in enumerate(peaks):
        row, column = peak["row"], peak["column"]
        size = abs(residual[row, column])
        if size**2 <= peak["threshold"]:
            continue
        spot[:] = 0
        spot[RANGE], spot[ROW] = column, row
        if shape.circular and column > shape.pri - 1 - shape.range_width:  # it lies just before range 0
            spot[RANGE] -= shape.pri
        spot[THRESHOLD] = math.sqrt(peak["threshold"])
        spot[NOISE], spot[QUIET] = math.sqrt(peak["noise"]), math.sqrt(peak["quiet"])
        if not _is_residue(residual, shape, table[:-1], spot, size):
            if size**2 > peak["threshold"] * (1 + rsm_power / peak["noise"]):
                return index, masked
            masked = True
    return len(peaks), masked


@inner_kernel
def vertex(line: np.ndarray, place: int) -> float:
    """How far from a peak's cell the parabola through its magnitudes has its top."""
    before, top, after = abs(line[place - 1]), abs(line[place]), abs(line[(place + 1) % len(line)])
    return (after - before) / (2 * max(2 * top - before - after, abs(after - before)) + 1e-300)


@kernel
def move_to_maximum(cells: np.ndarray, target: np.ndarray, highest: float) -> bool:
    """Move a target to its local maximum, unless that is so high that it is another's. True if it moved."""
    row, column = local_maximum(cells, round(target[ROW]), round(target[RANGE]))
    if abs(cells[row, column]) >= highest:
        return False
    target[RANGE], target[ROW] = column + vertex(cells[row], column), row + vertex(cells[:, column], row)
    target[REAL], target[IMAG] = abs(cells[row, column]), 0.0
    return True


@inner_kernel
def _is_same_object(shape: Shape, a: np.ndarray, b: np.ndarray) -> bool:
    bins, rows = _apart(shape, a, b)
    return (bins / shape.range_width) ** 2 + (rows / shape.doppler_width) ** 2 < RESOLVED**2


@inner_kernel
def _move_to_summit(cells: np.ndarray, shape: Shape, table: np.ndarray, t: int) -> None:
    """Move a target to the highest of the local maxima that the fits of its object lie under."""
    first_fit, summit = table[t].copy(), 0.0
    for part in table[t:]:
        if _is_same_object(shape, first_fit, part):
            moved = part.copy()
            if move_to_maximum(cells, moved, 3 * amplitude(first_fit)) and amplitude(moved) > summit:
                summit = amplitude(moved)
                for field in (RANGE, ROW, REAL, IMAG):
                    table[t, field] = moved[field]


@inner_kernel
def reportable(cells: np.ndarray, residual: np.ndarray, shape: Shape, table: np.ndarray) -> np.ndarray:
    """Which targets, of a table with the strongest first, are neither another's residue nor a part of it.

    An object that took several fits, or that one point fits badly, moves to its summit on the map.
    """
    keep, extended = np.ones(len(table), np.bool_), np.zeros(len(table), np.bool_)
    for t in range(len(table)):
        for other in range(t):
            if _is_same_object(shape, table[t], table[other]):
                keep[t], extended[other] = False, True
        keep[t] &= not _is_residue(residual, shape, table[:t], table[t], amplitude(table[t]))
        line = residual[round(table[t, ROW]) % shape.rows]
        for column in range(
            round(table[t, RANGE] - shape.range_width), round(table[t, RANGE] + shape.range_width) + 1
        ):
            extended[t] |= abs(line[column % shape.pri]) > max(amplitude(table[t]) / 4, table[t, THRESHOLD])
    for t in range(len(table)):
        if keep[t] and extended[t]:
            _move_to_summit(cells, shape, table, t)
            for other in range(len(table)):
                if other != t and keep[other] and _is_same_object(shape, table[t], table[other]):
                    keep[max(t, other)] = False
    return keep
