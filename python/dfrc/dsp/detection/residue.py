"""What fitted targets leave behind on a map, and so which peaks are targets of their own.

Compiled kernels on the table of targets that `fitting` describes. Every level is an amplitude.
"""

import math

import numpy as np

from ..core.interpolation import HALF_TAPS
from ..jit import brief_kernel, kernel
from .point_response import DOUBT, IMAG, QUIET, RANGE, REAL, ROW, THRESHOLD, Shape

_MODEL_ERROR = 0.04  # the response is trusted to −28 dB
_GHOST_CREST = 3.0  # a ghost's highest amplitude over its RMS level
_CREST_OF_CLUTTER = 60.0  # a peak with less power than this over its surroundings may be clutter
_RINGING = 0.02  # what an echo between two samples, near a frame's end, can leave in the bins past PRI − L
_EXTENDED = 0.25  # a target that leaves this much of its peak unexplained is not a point


@kernel
def _peak(target: np.ndarray) -> float:
    return math.hypot(target[REAL], target[IMAG])


@kernel
def _bins_apart(shape: Shape, a: np.ndarray, b: np.ndarray) -> float:
    bins = abs(a[RANGE] - b[RANGE])
    return min(bins, abs(shape.pri - bins)) if shape.circular else bins


@kernel
def _rows_apart(shape: Shape, a: float, b: float) -> float:
    return abs((a - b + shape.rows / 2) % shape.rows - shape.rows / 2)


@kernel
def _ghosts(shape: Shape, range_bin: float, doppler: float, spread: float) -> tuple[float, float]:
    """How high a unit target's ghosts may reach; and that plus what being frozen would change."""
    last = shape.pri - shape.pulse_length
    late = max(range_bin - last, -range_bin, 0.0)
    margin = max(min(range_bin, last - range_bin), 0.0)
    tails = math.sin(math.pi * range_bin) ** 2 * max(1 / (1 + margin) - 1 / HALF_TAPS, 0.0) ** 2 / 20
    spill = min((late + tails) / shape.pulse_length, 1.0) * shape.spill_gain
    scatter = shape.incoherence + doppler**2 * shape.motion_scatter
    second_order = (math.pi * doppler * shape.pulse_length / shape.pri) ** 2 / 24
    ghosts = _GHOST_CREST * math.sqrt(spread * scatter + spill + second_order**2)
    return ghosts, ghosts + doppler * shape.mean_motion


@brief_kernel
def ghost_levels(
    shape: Shape, table: np.ndarray, noise: np.ndarray, spread: float, clutter_band: float
) -> np.ndarray:
    """Both levels of `_ghosts` for each target, as two rows.

    A crest of the clutter casts no ghosts, and the canceller removes the motion inside the clutter band.
    """
    levels = np.zeros((2, len(table)))
    for t in range(len(table)):
        peak, doppler = _peak(table[t]), _rows_apart(shape, table[t, ROW], shape.rows // 2) / shape.rows
        if doppler <= clutter_band:
            doppler = 0.0
        amid_own_ghosts = doppler > 0 and table[t, RANGE] > shape.pri - shape.pulse_length
        if amid_own_ghosts or peak**2 > _CREST_OF_CLUTTER * noise[t]:
            ghosts, unsure = _ghosts(shape, table[t, RANGE], doppler, spread)
            levels[0, t], levels[1, t] = peak * ghosts, peak * unsure
    return levels


@kernel
def _spill_error(shape: Shape, target: np.ndarray, spot: np.ndarray) -> float:
    """How much of its peak a target may leave at ``spot`` because part of its echo lies in another frame."""
    last = shape.pri - shape.pulse_length
    if target[RANGE] > last + shape.range_width:
        late = (target[RANGE] - last) / shape.pulse_length
        return (
            min(0.3, math.sqrt(late) / 2) if _bins_apart(shape, target, spot) < shape.pulse_length else 0.01
        )
    near_edge = not HALF_TAPS < target[RANGE] < last - HALF_TAPS
    return _RINGING if near_edge and spot[RANGE] > last + shape.range_width else 0.0


@kernel
def _leftovers(shape: Shape, table: np.ndarray, spot: np.ndarray) -> tuple[float, float]:
    """What the stronger targets could leave at ``spot``: through an imperfect model, and as ghosts."""
    residue = haze = 0.0
    for target in table:
        if _peak(target) > 2 * _peak(spot):
            bins, rows = _bins_apart(shape, target, spot), _rows_apart(shape, target[ROW], spot[ROW])
            lag = min(int(max(bins - shape.range_width, 0.0)), len(shape.range_envelope) - 1)
            row = min(int(max(rows - shape.doppler_width / 2, 0.0)), len(shape.doppler_envelope) - 1)
            lobes = _MODEL_ERROR * shape.range_envelope[lag] * shape.doppler_envelope[row]
            residue = max(residue, _peak(target) * max(lobes, _spill_error(shape, target, spot)))
            faded = shape.circular and bins > shape.pulse_length
            haze = math.hypot(haze, target[DOUBT] * (0.3 if faded else 1.0))
    return residue, haze


@kernel
def _on_streak(column: np.ndarray, shape: Shape, table: np.ndarray, spot: np.ndarray) -> bool:
    """Whether ``spot`` is a crest of a streak along Doppler, as fluctuation or phase noise leaves."""
    level = max(_peak(spot) / 7, spot[THRESHOLD] / 4)  # well over a third of a clean column lies below this
    for target in table:
        if _bins_apart(shape, target, spot) < 2 * shape.range_width and _peak(target) > 2 * spot[THRESHOLD]:
            below = 0
            for cell in column:
                below += abs(cell) < level
            return below < len(column) / 3
    return False


@kernel
def _edge_clutter(residual: np.ndarray, shape: Shape) -> float:
    """The highest cell in the nearest and the farthest bins whose echoes end inside their frame."""
    last, highest = shape.pri - shape.pulse_length, 0.0
    for line in residual:
        for r in range(min(HALF_TAPS // 2, last + 1)):
            highest = max(highest, abs(line[r]), abs(line[last - r]))
    return highest


@brief_kernel
def next_target(
    residual: np.ndarray, shape: Shape, table: np.ndarray, peaks: np.ndarray, spread: float
) -> tuple[int, int]:
    """Put in the table's last row the first of ``peaks`` that the other targets do not explain.

    ``peaks`` are rows of `Cfar.scan`. Returns that peak's index, or their number if there is none, and
    how many before it must wait because they could be ghosts.
    """
    others, spot, waiting, edge_clutter = table[:-1], table[-1], 0, -1.0
    for index in range(len(peaks)):
        row, column = int(peaks[index, 0]), int(peaks[index, 1])
        size, threshold = abs(residual[row, column]), math.sqrt(peaks[index, 2])
        if size <= threshold:
            continue
        wrapped = shape.circular and column > shape.pri - 1 - shape.range_width
        spot[RANGE], spot[ROW], spot[REAL], spot[IMAG] = column - shape.pri * wrapped, row, size, 0.0
        spot[THRESHOLD], spot[QUIET] = threshold, min(threshold, math.sqrt(peaks[index, 3]))
        fastest = (abs(row - shape.rows // 2) + 1) / shape.rows
        spot[DOUBT] = size * _ghosts(shape, spot[RANGE], fastest, spread)[1]
        if spot[RANGE] > shape.pri - shape.pulse_length + shape.range_width:
            if edge_clutter < 0:
                edge_clutter = _edge_clutter(residual, shape)
            if size < _RINGING * edge_clutter:
                continue
        residue, haze = _leftovers(shape, others, spot)
        if haze > 0.4 * threshold and size < threshold + haze:
            waiting += 1
        elif size > residue / 2 and not _on_streak(residual[:, column], shape, others, spot):
            return index, waiting
    return len(peaks), waiting


@kernel
def _vertex(before: float, middle: float, after: float) -> float:
    """The offset of the top of the parabola through three points, if the middle one is the highest."""
    bend = 2 * middle - before - after
    return (after - before) / (2 * bend) if bend > 0 and middle >= max(before, after) else 0.0


@kernel
def _move_to_summit(
    cells: np.ndarray, residual: np.ndarray, shape: Shape, table: np.ndarray, target: np.ndarray
) -> None:
    """If a point fits ``target`` badly, it is an extended object: move it to its own highest cell."""
    misfit, summit, top_row, top_bin = 0.0, 0.0, 0, 0
    tall, wide = int(shape.doppler_width + 0.5), int(shape.range_width + 1)
    for row in range(round(target[ROW]) - tall, round(target[ROW]) + tall + 1):
        for column in range(round(target[RANGE]) - wide, round(target[RANGE]) + wide + 1):
            cell = row % shape.rows, column % shape.pri
            if row == round(target[ROW]):  # the other rows may hold clutter
                misfit = max(misfit, abs(residual[cell]))
            if abs(cells[cell]) > summit:
                summit, top_row, top_bin = abs(cells[cell]), row, column
    if misfit < max(_EXTENDED * _peak(target), target[THRESHOLD]) or summit > 3 * _peak(target):
        return
    claims = 0
    for other in table:
        rows = _rows_apart(shape, other[ROW], top_row)
        claims += abs(other[RANGE] - top_bin) <= wide + 0.5 and rows <= tall + 0.5
    if claims == 1:
        line, column_cells = cells[top_row % shape.rows], cells[:, top_bin % shape.pri]
        before, after = abs(line[(top_bin - 1) % shape.pri]), abs(line[(top_bin + 1) % shape.pri])
        target[RANGE] = top_bin + _vertex(before, summit, after)
        before, after = (
            abs(column_cells[(top_row - 1) % shape.rows]),
            abs(column_cells[(top_row + 1) % shape.rows]),
        )
        target[ROW], target[REAL], target[IMAG] = top_row + _vertex(before, summit, after), summit, 0.0


@brief_kernel
def reportable(cells: np.ndarray, residual: np.ndarray, shape: Shape, table: np.ndarray) -> np.ndarray:
    """Which targets are more than a stronger one's residue. Extended ones move to their summits."""
    keep = np.zeros(len(table), np.bool_)
    for t in range(len(table)):
        keep[t] = _peak(table[t]) > _leftovers(shape, table, table[t])[0]
    for t in range(len(table)):
        _move_to_summit(cells, residual, shape, table, table[t])
    return keep
