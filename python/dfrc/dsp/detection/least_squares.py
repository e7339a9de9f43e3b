"""The least-squares fit of a few targets' responses to a patch of a complex map, as compiled kernels."""

import math
from typing import NamedTuple

import numpy as np

from ..jit import inner_kernel
from .echo import DOPPLER_RATE, IMAG, NOISE, RANGE, REAL, ROW, WALK, Shape
from .response import amplitude, distance, fill_response, manoeuvres, rows_apart

PARAMETERS = IMAG + 1  # the columns of a target that are fitted
_CLOSEST = 0.25  # main-lobe widths: two fits nearer than this have no meaning
_SIGMAS = 3.0  # by which a DOPPLER_RATE or a WALK must change the response, over the noise, to be kept
_LEAST_MOTION = 0.005  # likewise, over the response itself, which is known no better


class Patch(NamedTuple):
    """Part of the residual with some targets put back, and each cell's weight."""

    row: int
    bin: int
    cells: np.ndarray
    weights: np.ndarray


@inner_kernel
def clutter_power(line: np.ndarray, first: int) -> float:
    """The mean power of the quieter half of the 16 cells from ``first`` on: a target fills only one half."""
    r, least = first % len(line), np.inf
    for _ in range(2):
        total = 0.0
        for _ in range(8):
            total += line[r].real * line[r].real + line[r].imag * line[r].imag
            r = r + 1 if r + 1 < len(line) else 0
        least = min(least, total)
    return least / 8


@inner_kernel
def _combine(p: complex, a: np.ndarray, q: complex, b: np.ndarray, out: np.ndarray) -> None:
    """out = p·a + q·b"""
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[i, j] = p * a[i, j] + q * b[i, j]


@inner_kernel
def cut(residual: np.ndarray, shape: Shape, group: np.ndarray, subtracted: int, roomy: bool) -> Patch:
    """The patch around a group, with its first ``subtracted`` targets put back. Rows in clutter weigh less.

    A ``roomy`` one leaves space for a target to turn out to manoeuvre.
    """
    rows, size = residual.shape
    low_row = high_row = low_bin = high_bin = 0.0
    for t in range(len(group)):
        tall = (
            max(0.8 * shape.doppler_width, 1.0)
            + (abs(group[t, DOPPLER_RATE]) / 2 + 3 * roomy) * rows / shape.pulses
        )
        wide = shape.range_width + 1 + abs(group[t, WALK]) / 2 + roomy
        row, column = rows_apart(shape, group[t, ROW], group[0, ROW]), group[t, RANGE] - group[0, RANGE]
        low_row, high_row = min(low_row, row - tall), max(high_row, row + tall)
        low_bin, high_bin = min(low_bin, column - wide), max(high_bin, column + wide)
    top, first = round(group[0, ROW] + low_row), round(group[0, RANGE] + low_bin)
    height = min(round(group[0, ROW] + high_row) + 1 - top, rows)
    width = min(round(group[0, RANGE] + high_bin) + 1 - first, size)
    cells, weights = np.empty((height, width), np.complex128), np.empty((height, width))
    for i in range(height):
        line = residual[(top + i) % rows]
        clutter = max(clutter_power(line, first - 18), clutter_power(line, first + width + 2))
        for j in range(width):
            cells[i, j] = line[(first + j) % size]
            weights[i, j] = (shape.circular or 0 <= first + j < size) / max(group[0, NOISE] ** 2, clutter / 3)
    part = np.empty_like(cells)
    for t in range(subtracted):
        fill_response(shape, group[t], top, first, part)
        _combine(1 + 0j, cells, complex(group[t, REAL], group[t, IMAG]), part, cells)
    return Patch(top, first, cells, weights)


@inner_kernel
def _inner(a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> float:
    total = 0.0
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            total += weights[i, j] * (a[i, j].real * b[i, j].real + a[i, j].imag * b[i, j].imag)
    return total


@inner_kernel
def _damped_step(slopes: np.ndarray, error: np.ndarray, weights: np.ndarray, damping: float) -> np.ndarray:
    """Solve the Levenberg-Marquardt normal equations by elimination."""
    size = len(slopes)
    normal, step = np.empty((size, size)), np.empty(size)
    for p in range(size):
        step[p] = _inner(slopes[p], error, weights)
        for q in range(p + 1):
            normal[p, q] = normal[q, p] = _inner(slopes[p], slopes[q], weights)
        normal[p, p] = normal[p, p] * (1 + damping) + 1e-200
    for p in range(size):
        for q in range(size):
            if q != p:
                ratio = normal[q, p] / normal[p, p]
                step[q] -= ratio * step[p]
                for n in range(p, size):
                    normal[q, n] -= ratio * normal[p, n]
    for p in range(size):
        step[p] /= normal[p, p]
    return step


@inner_kernel
def _linearise(shape: Shape, patch: Patch, group: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """What the group leaves of the patch. ``slopes`` receives the derivative by each column of each target.

    That by a DOPPLER_RATE or WALK of 0 is 0, so that it stays as it is.
    """
    error, unit = patch.cells.copy(), np.empty_like(patch.cells)
    for t in range(len(group)):
        target, peak = group[t].copy(), complex(group[t, REAL], group[t, IMAG])
        fill_response(shape, target, patch.row, patch.bin, unit)
        for field in range(PARAMETERS):
            slope, gain = slopes[PARAMETERS * t + field], 1j if field == IMAG else (field == REAL) + 0j
            if field <= ROW or field <= WALK and target[field] != 0:
                target[field] += 1e-3
                fill_response(shape, target, patch.row, patch.bin, slope)
                target[field], gain = group[t, field], 1e3 * peak
                _combine(gain, slope, -gain, unit, slope)
            else:
                _combine(gain, unit, 0j, unit, slope)
        _combine(1 + 0j, error, -peak, unit, error)
    return error


@inner_kernel
def _fit(shape: Shape, patch: Patch, start: np.ndarray) -> tuple[np.ndarray, float]:
    """(the group that fits the patch best near ``start``, what it leaves in units of the noise)."""
    slopes = np.empty((PARAMETERS * len(start), len(patch.cells), patch.cells.shape[1]), np.complex128)
    best, trial, cost, damping = start.copy(), start.copy(), np.inf, 1e-3
    for _ in range(80):
        error = _linearise(shape, patch, trial, slopes)
        now = _inner(error, error, patch.weights)
        if not now <= cost * (1 + 1e-12):
            if damping > 1e3 or now < cost + 0.02:
                break
            trial, cost, damping = best.copy(), np.inf, damping * 100
            continue
        best, gain, cost, damping = trial.copy(), cost - now, now, damping / 5
        if gain < 0.02 + 1e-4 * cost:
            break
        step, stride = _damped_step(slopes, error, patch.weights, damping).reshape(-1, PARAMETERS), 0.5
        for t in range(len(trial)):  # no step changes a response by more than about half
            place = math.hypot(step[t, RANGE] / shape.range_width, step[t, ROW] / shape.doppler_width)
            motion = math.hypot(step[t, DOPPLER_RATE] * shape.rate_effect, step[t, WALK] * shape.walk_effect)
            stride = max(stride, place, motion)
        if not math.isfinite(step.sum()):
            break
        for t in range(len(trial)):
            for field in range(PARAMETERS):
                trial[t, field] += 0.5 / stride * step[t, field]
    error = _linearise(shape, patch, best, slopes) if cost == np.inf else error
    return best, min(cost, _inner(error, error, patch.weights))


@inner_kernel
def fit_simply(shape: Shape, patch: Patch, start: np.ndarray) -> tuple[np.ndarray, float]:
    """`_fit`, and again without a DOPPLER_RATE or WALK that noise could make. Nonsense costs infinity."""
    group, cost = _fit(shape, patch, start)
    again = False
    for t in range(len(group)):
        least = _least_motion(group[t])
        for field, effect in ((DOPPLER_RATE, shape.rate_effect), (WALK, shape.walk_effect)):
            if 0 < abs(group[t, field]) * effect < least:
                group[t, field], again = 0, True
    if again:
        group, cost = _fit(shape, patch, group)
    for t in range(len(group)):
        lost = not distance(shape, group[t], start[t]) < 3 or not amplitude(group[t]) > 0
        if lost or abs(group[t, DOPPLER_RATE]) > shape.pulses / 2 or abs(group[t, WALK]) > shape.pulse_length:
            cost = np.inf
        for other in range(t):
            if distance(shape, group[t], group[other]) < _CLOSEST:
                cost = np.inf
    return group, cost


@inner_kernel
def is_poor(shape: Shape, patch: Patch, cost: float) -> bool:
    return cost > patch.cells.size + 6 * shape.range_width * shape.doppler_width


@inner_kernel
def _least_motion(target: np.ndarray) -> float:
    return max(_SIGMAS * target[NOISE] / (amplitude(target) + 1e-300), _LEAST_MOTION)


@inner_kernel
def may_manoeuvre(shape: Shape, patch: Patch, group: np.ndarray) -> bool:
    """Whether one linear step would give the first target a DOPPLER_RATE or a WALK. A fit costs far more.

    For a steady target those two slopes are second derivatives of its response, by ROW and by RANGE.
    """
    if manoeuvres(group[0]):
        return True
    slopes = np.empty((PARAMETERS * len(group), len(patch.cells), patch.cells.shape[1]), np.complex128)
    error, moved, h = _linearise(shape, patch, group, slopes), group[0].copy(), 0.1
    unit, rate = np.empty_like(error), 2 * math.pi * shape.pulses / shape.rows
    peak = complex(moved[REAL], moved[IMAG]) / (h * h * rate)
    for bins in (-1, 0, 1):
        for rows in range(-1, 2, 1 + abs(bins)):
            moved[RANGE], moved[ROW] = group[0, RANGE] + h * bins, group[0, ROW] + h * rows
            fill_response(shape, moved, patch.row, patch.bin, unit)
            slope = slopes[WALK if bins else DOPPLER_RATE]
            weight = bins * rows / 4 if bins else math.pi / rate * (3 * rows**2 - 2)
            _combine(1 + 0j, slope, -1j * peak * weight, unit, slope)
    step = _damped_step(slopes, error, patch.weights, 1e-3)
    motion = max(abs(step[DOPPLER_RATE]) * shape.rate_effect, abs(step[WALK]) * shape.walk_effect)
    return not motion < 0.7 * _least_motion(group[0])


@inner_kernel
def free_to_manoeuvre(group: np.ndarray) -> np.ndarray:
    """A copy in which the first target's DOPPLER_RATE and WALK are fitted."""
    free = group.copy()
    for field in (DOPPLER_RATE, WALK):
        free[0, field] += 1e-6 * (free[0, field] == 0)
    return free
