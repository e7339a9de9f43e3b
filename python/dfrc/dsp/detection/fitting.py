"""Least-squares fits of point targets to a complex map, as compiled kernels.

A target is one row of a table with the columns that `point_response` names. ``residual`` is always the map
minus the separable response of every target in the table, and ``changed`` marks the rows altered.
``moving`` is 1.0 if targets turn in phase during the pulse, and 0.0 if they are frozen.
"""

import math

import numpy as np

from ..jit import brief_kernel, kernel
from .point_response import FIELDS, IMAG, PHASES, QUIET, RANGE, REAL, ROW, THRESHOLD, Shape

_GROUP = 6  # targets fitted together
_MODEL_ERROR = 0.04  # the response is trusted to −28 dB
_CLOSEST = 0.7  # main-lobe widths; two fits nearer than this are one target
_NEGLIGIBLE = 0.025  # of a quiet threshold


@kernel
def _size(target: np.ndarray) -> float:
    return math.hypot(target[REAL], target[IMAG])


@kernel
def _distance(a: np.ndarray, b: np.ndarray, shape: Shape) -> float:
    """In main-lobe widths. Rows wrap."""
    rows = (a[ROW] - b[ROW] + shape.rows / 2) % shape.rows - shape.rows / 2
    return math.hypot((a[RANGE] - b[RANGE]) / shape.range_width, rows / shape.doppler_width)


@kernel
def _range_response(
    shape: Shape, target: np.ndarray, moving: float, first: int, out: np.ndarray, slope: bool
) -> None:
    """The response from bin ``first`` on, or its derivative by RANGE, from a parabola through the table."""
    whole, rows = math.floor(target[RANGE]), shape.rows
    position = (target[RANGE] - whole) * PHASES
    phase = int(position + 0.5)
    e = position - phase
    a, b, c = e * (e - 1) / 2, 1 - e * e, e * (e + 1) / 2
    if slope:
        a, b, c = (e - 0.5) * PHASES, -2 * e * PHASES, (e + 0.5) * PHASES
    doppler = moving * ((target[ROW] - rows // 2 + rows / 2) % rows / rows - 0.5)
    still, turn = shape.still, shape.moving
    for i in range(len(out)):
        n = first + i - whole + still.shape[1] // 2
        out[i] = 0
        if 0 <= n < still.shape[1]:
            out[i] = a * still[phase, n] + b * still[phase + 1, n] + c * still[phase + 2, n]
            out[i] += doppler * (a * turn[phase, n] + b * turn[phase + 1, n] + c * turn[phase + 2, n])


@kernel
def _doppler_response(shape: Shape, target: np.ndarray, row: int) -> tuple[complex, complex]:
    """The response in ``row`` to a unit peak whose phase is taken mid-CPI, and its derivative by ROW."""
    rows = shape.rows
    row += rows * math.floor((target[ROW] - row) / rows + 0.5)
    position = (target[ROW] - row) * PHASES + len(shape.doppler) // 2
    n = int(position + 0.5)
    e, low, mid, high = position - n, shape.doppler[n - 1], shape.doppler[n], shape.doppler[n + 1]
    tilt, bend = (high - low) / 2, high - 2 * mid + low
    angle = -math.pi * (row - rows // 2) / rows * (shape.pulses - 1)
    turn = complex(math.cos(angle), math.sin(angle))
    return turn * (mid + e * tilt + e * e * bend / 2), turn * (tilt + e * bend) * PHASES


@kernel
def add_response(
    residual: np.ndarray, changed: np.ndarray, shape: Shape, moving: float, target: np.ndarray, sign: float
) -> None:
    """Add ``sign`` times a target's response, wherever it is not negligible."""
    rows, size = residual.shape
    least = _NEGLIGIBLE * target[QUIET] / _size(target)
    reach = 1
    while reach < len(shape.range_envelope) - 1 and shape.range_envelope[reach] > least:
        reach += 1
    first, end = math.floor(target[RANGE]) - reach, math.floor(target[RANGE]) + reach + 1
    if not shape.circular:
        first, end = max(first, 0), min(end, size)
    profile = np.empty(max(end - first, 0), np.complex64)
    _range_response(shape, target, moving, first, profile, False)
    head = min(len(profile), size - first % size)  # the rest wraps
    for row in range(rows):
        away = abs((target[ROW] - row + rows / 2) % rows - rows / 2)
        if shape.doppler_envelope[min(int(away), len(shape.doppler_envelope) - 1)] > least:
            gain = sign * complex(target[REAL], target[IMAG]) * _doppler_response(shape, target, row)[0]
            weight, changed[row] = np.complex64(gain), True
            for cells, part in (
                (residual[row, first % size :], profile[:head]),
                (residual[row], profile[head:]),
            ):
                for i in range(len(part)):
                    cells[i] += weight * part[i]


@kernel
def _patch_model(
    shape: Shape, moving: float, group: np.ndarray, corner: tuple[int, int], out: np.ndarray
) -> None:
    """out[0] is the group's response on a patch; out[1 + 4t + p] its derivative by field p of target t."""
    first_row, first_bin = corner
    profile, slope = np.empty(out.shape[2], np.complex64), np.empty(out.shape[2], np.complex64)
    for t in range(len(group)):
        _range_response(shape, group[t], moving, first_bin, profile, False)
        _range_response(shape, group[t], moving, first_bin, slope, True)
        peak = complex(group[t, REAL], group[t, IMAG])
        for i in range(out.shape[1]):
            level, tilt = _doppler_response(shape, group[t], first_row + i)
            for j in range(out.shape[2]):
                unit = level * profile[j]
                out[0, i, j] = peak * unit + (out[0, i, j] if t else 0)
                out[1 + 4 * t + RANGE, i, j] = peak * level * slope[j]
                out[1 + 4 * t + ROW, i, j] = peak * tilt * profile[j]
                out[1 + 4 * t + REAL, i, j] = unit
                out[1 + 4 * t + IMAG, i, j] = 1j * unit


@kernel
def _inner(a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> float:
    total = 0.0
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            total += weights[i, j] * (a[i, j].real * b[i, j].real + a[i, j].imag * b[i, j].imag)
    return total


@kernel
def _damped_step(model: np.ndarray, error: np.ndarray, weights: np.ndarray, damping: float) -> np.ndarray:
    """Solve the Levenberg-Marquardt normal equations by elimination."""
    size = len(model) - 1
    normal, step = np.empty((size, size)), np.empty(size)
    for p in range(size):
        step[p] = _inner(model[1 + p], error, weights)
        for q in range(p + 1):
            normal[p, q] = normal[q, p] = _inner(model[1 + p], model[1 + q], weights)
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


@kernel
def _clutter_power(residual: np.ndarray, row: int, first: int, end: int) -> float:
    """The mean power in the quieter of two stretches of a row, just outside bins first … end − 1."""
    before = after = 0.0
    for i in range(4, 20):
        low, high = (
            residual[row, (first - i) % residual.shape[1]],
            residual[row, (end + i) % residual.shape[1]],
        )
        before += low.real * low.real + low.imag * low.imag
        after += high.real * high.real + high.imag * high.imag
    return min(before, after) / 16


@kernel
def _fit(
    residual: np.ndarray, shape: Shape, moving: float, group: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """Fit targets, from ``start``, to the residual with ``group`` put back. Cluttered rows weigh less."""
    rows, size = residual.shape
    low_row = high_row = low_bin = high_bin = 0.0
    for t in range(len(start)):
        row = (start[t, ROW] - start[0, ROW] + rows / 2) % rows - rows / 2
        low_row, high_row = min(low_row, row), max(high_row, row)
        low_bin = min(low_bin, start[t, RANGE] - start[0, RANGE])
        high_bin = max(high_bin, start[t, RANGE] - start[0, RANGE])
    tall, wide = max(0.8 * shape.doppler_width, 1.0), shape.range_width + 1
    first_row = math.floor(start[0, ROW] + low_row - tall + 0.5)
    first_bin = math.floor(start[0, RANGE] + low_bin - wide + 0.5)
    height = min(math.floor(start[0, ROW] + high_row + tall + 1.5) - first_row, rows)
    width = min(math.floor(start[0, RANGE] + high_bin + wide + 1.5) - first_bin, size)
    corner = first_row, first_bin

    model = np.zeros((1 + 4 * len(start), height, width), np.complex128)
    data, error = np.empty((height, width), np.complex128), np.empty((height, width), np.complex128)
    weights = np.empty((height, width))
    _patch_model(shape, moving, group, corner, model)
    for i in range(height):
        row = (first_row + i) % rows
        clutter = _clutter_power(residual, row, first_bin, first_bin + width)
        weight = 1 / max(start[0, THRESHOLD] ** 2, 5 * clutter)
        for j in range(width):
            data[i, j] = residual[row, (first_bin + j) % size] + model[0, i, j]
            weights[i, j] = weight if shape.circular or 0 <= first_bin + j < size else 0.0

    best, trial = start.copy(), start.copy()
    cost, damping = np.inf, 1e-3
    for _ in range(60):
        _patch_model(shape, moving, trial, corner, model)
        for i in range(height):
            for j in range(width):
                error[i, j] = data[i, j] - model[0, i, j]
        gain = cost - _inner(error, error, weights)
        if not gain >= 0:
            if damping > 1e3 or gain > -1e-3:
                break
            trial, cost, damping = best.copy(), np.inf, damping * 100
            continue
        best, cost, damping = trial.copy(), _inner(error, error, weights), damping / 5
        if gain < 1e-3 + 1e-4 * cost:
            break
        step, scale = _damped_step(model, error, weights, damping), 1.0
        for t in range(len(trial)):  # no target moves more than half a main lobe at a time
            stride = math.hypot(
                step[4 * t + RANGE] / shape.range_width, step[4 * t + ROW] / shape.doppler_width
            )
            scale = min(scale, 0.5 / (stride + 1e-12))
        for p in range(len(step)):
            trial[p // 4, p % 4] += scale * step[p]
        if not abs(trial[0, RANGE] - start[0, RANGE]) < width or not math.isfinite(step.sum()):
            break
    return best


@brief_kernel
def refit_near(
    residual: np.ndarray,
    changed: np.ndarray,
    shape: Shape,
    moving: float,
    table: np.ndarray,
    t: int,
    new: bool,
) -> bool:
    """Fit target t with its neighbours. Returns False, changing nothing, if they cannot be told apart.

    A ``new`` target is the table's last, lies on a cell, and is not yet subtracted.
    """
    if new:
        row, column = int(table[t, ROW]), int(table[t, RANGE])
        peak = residual[row, column] / _doppler_response(shape, table[t], row)[0]
        table[t, REAL], table[t, IMAG] = peak.real, peak.imag
    members, taken, count = np.full(_GROUP, t), np.zeros(len(table), np.bool_), 1
    taken[t] = True
    while count < _GROUP:
        nearest, least = -1, 4.0
        for other in range(len(table)):
            if not taken[other] and abs(table[other, RANGE] - table[t, RANGE]) < least * shape.range_width:
                distance = _distance(table[t], table[other], shape)
                if distance < least:
                    nearest, least = other, distance
        if nearest < 0:
            break
        members[count], taken[nearest], count = nearest, True, count + 1

    start = np.empty((count, FIELDS))
    for i in range(count):
        for field in range(FIELDS):
            start[i, field] = table[members[i], field]
    fitted = _fit(residual, shape, moving, start[1 if new else 0 :], start)
    for i in range(count):
        if not _distance(fitted[i], start[i], shape) < 3 or not _size(fitted[i]) > 0:
            return False
        for j in range(i):
            if _distance(fitted[i], fitted[j], shape) < _CLOSEST:
                return False

    for i in range(count):
        old = table[members[i]]
        shift = 2 * _size(old) * _distance(old, fitted[i], shape)
        shift += math.hypot(old[REAL] - fitted[i, REAL], old[IMAG] - fitted[i, IMAG])
        if not (new and i == 0):
            if shift < 2 * _NEGLIGIBLE * old[QUIET]:
                continue
            add_response(residual, changed, shape, moving, old, 1.0)
        for field in range(FIELDS):
            old[field] = fitted[i, field]
        add_response(residual, changed, shape, moving, old, -1.0)
    return True


@kernel
def _disturbed(shape: Shape, table: np.ndarray, t: int) -> bool:
    for other in range(len(table)):
        rows = abs((table[other, ROW] - table[t, ROW] + shape.rows / 2) % shape.rows - shape.rows / 2)
        row = min(int(max(rows - shape.doppler_width, 0.0)), len(shape.doppler_envelope) - 1)
        bins = abs(table[other, RANGE] - table[t, RANGE])
        lag = min(
            int(max(min(bins, shape.pri - bins) - 2 * shape.range_width, 0.0)), len(shape.range_envelope) - 1
        )
        level = _size(table[other]) * shape.range_envelope[lag] * shape.doppler_envelope[row]
        if other != t and level > 4 * _NEGLIGIBLE * table[t, QUIET]:
            return True
    return False


@brief_kernel
def settle(
    residual: np.ndarray, changed: np.ndarray, shape: Shape, moving: float, table: np.ndarray, everyone: bool
) -> int:
    """Refit the targets, drop those that have faded, and return how many remain at the table's head.

    Unless ``everyone``, it passes over those that no other target's sidelobes reach.
    """
    count, t = len(table), 0
    while t < count:
        if everyone or _disturbed(shape, table[:count], t):
            refit_near(residual, changed, shape, moving, table[:count], t, False)
        if _size(table[t]) < 0.75 * table[t, THRESHOLD]:
            add_response(residual, changed, shape, moving, table[t], 1.0)
            count -= 1
            for field in range(FIELDS):
                table[t, field] = table[count, field]
        else:
            t += 1
    return count
