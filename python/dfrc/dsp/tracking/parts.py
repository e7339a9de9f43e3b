"""Which peaks are bodies, and which are only parts of something at the same range.

- Rotors, vibration and lamps give *pairs*: peaks of like strength, mirrored about their body's Doppler, which
  is 0 for what stays in its place. Rotors give so many that they are also a *crowd*.
- Limbs and wheels give peaks in their body's *wake*, from standing still to a few times its speed. They come
  and go, where a second body would persist. So a peak in a wake must stand out from the *strays* there: the
  peaks of recent CPIs that no track took, and that did not persist.

Ranges and Dopplers are in cells. The kernels work on a table of `_SEEN`, whose first rows are this CPI's.
"""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from ..jit import brief_kernel, inner_kernel
from .peaks import DOPPLER_WIDTH, Peak, Scales, noise_variance

NONE = -1  # in place of a peak's index
WAKE = (-0.15, 3.6)  # times the body's speed. The top of a wheel goes at 2, and a foot at over 3
LIMB_MPS = 3.5  # how far a walker's feet stray from the mean speed

_MEMORY_CPIS = 6
_MOST_BODIES = 3  # that a peak is tried against: the strongest at its range
_DEPTH = 0.25  # range cells that a part may be from its body, besides the error of measurement
_SAME_DOPPLER = 0.3  # cells, likewise

# Pairs and crowds
_ALIKE_DB = 6.0  # the two of a pair. Their body is stronger than they are by at least as much
_FADING_DB = 25.0  # a peak under this SNR is not in every CPI, so its mirror may be in an earlier one
_CROWD, _CROWD_DB = 8, 8.0  # other peaks, this near in strength. A lamp's harmonics are fewer
_MIRRORED_CROWD = 3

# Wakes
_PACE_MPS = 0.6  # how far a walker's torso strays from the mean speed, and a hovering drone from 0
_LIMB_S = 0.25  # a limb keeps its speed for so long, so the CPIs in that time count as one hit
_FAINT_DB, _FAINT_EVIDENCE = 15.0, 0.25  # so far under its body, one line of a wheel may be all that shows
_CLEAR_DB = 3.0  # the margin over the strays that gives full evidence

_SEEN = np.dtype(
    [
        ("range", float),
        ("doppler", float),
        ("doppler_rate", float),
        ("snr_db", float),
        ("noise", float),  # see `noise_variance`
        ("signed", np.int64),  # its direction is known
        ("age", np.int64),  # in valid CPIs
        ("stray", np.int64),
    ]
)
Seen = Any  # one row of that table


class Verdict(NamedTuple):
    evidence: float  # that the peak is a body, from −1 to 1. A peak that is alone has 1
    owner: int  # the stronger peak that it may be a part of, or `NONE`
    mirror: int  # the other of its pair, or `NONE`. One of an earlier CPI has an index past this CPI's


class _Axis(NamedTuple):
    """The Doppler axis, and a walker's motion in its cells and CPIs."""

    pulses: int
    limb_reach: float
    pace_reach: float
    drift_reach: float  # how far a hovering drone's pair is from being mirrored about 0
    limb_evidence: float  # the most that one hit gives, among a walker's limbs


def no_memory() -> np.ndarray:
    return np.zeros(0, _SEEN)


def judge(peaks: list[Peak], memory: np.ndarray, scales: Scales) -> tuple[list[Verdict], np.ndarray]:
    """A verdict on each of a CPI's peaks, and a table of those peaks and of the ``memory``."""
    rows = [
        (p.range, p.doppler, p.doppler_rate, p.snr_db, noise_variance(p.snr_db), p.direction_known, 0, 1)
        for p in peaks
    ]
    seen = np.empty(len(rows) + len(memory), _SEEN)
    seen[: len(rows)], seen[len(rows) :] = rows, memory
    by_range = np.argsort(seen["range"], kind="stable")
    neighbours = np.searchsorted(seen["range"][by_range], seen["range"][: len(rows), None] + (-1, 1))
    axis = _Axis(
        pulses=scales.pulses,
        limb_reach=LIMB_MPS / scales.cell_mps,
        pace_reach=max(_PACE_MPS / scales.cell_mps, 0.75 * DOPPLER_WIDTH),
        drift_reach=2 * _PACE_MPS / scales.cell_mps,
        limb_evidence=min(scales.cpi_s / _LIMB_S, 0.5),  # so that the torso is confirmed first
    )
    columns = _judge_all(seen, by_range, neighbours, axis)
    return list(map(Verdict, *(column.tolist() for column in columns))), seen


def remember(seen: np.ndarray, bodies: Collection[int]) -> np.ndarray:
    """The memory for the next CPI, from the table of `judge` and the peaks that numbered tracks took."""
    seen["stray"][list(bodies)] = False
    seen["age"] += 1
    return seen[: np.searchsorted(seen["age"], _MEMORY_CPIS, "right")]


@brief_kernel
def _judge_all(
    seen: np.ndarray, by_range: np.ndarray, neighbours: np.ndarray, axis: _Axis
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns of `Verdict`. ``neighbours`` gives each new peak's stretch of ``by_range``."""
    count = len(neighbours)
    evidence, owners, mirrors = np.empty(count), np.empty(count, np.int64), np.empty(count, np.int64)
    for p in range(count):
        _mark_persistent(seen, seen[p], by_range[neighbours[p, 0] : neighbours[p, 1]], axis)
    for p in range(count):
        near = by_range[neighbours[p, 0] : neighbours[p, 1]]
        evidence[p], owners[p], mirrors[p] = _judge(seen, seen[p], near, axis)
    return evidence, owners, mirrors


@inner_kernel
def _judge(seen: np.ndarray, peak: Seen, near: np.ndarray, axis: _Axis) -> tuple[float, int, int]:
    """The fields of a `Verdict`. ``near`` indexes the peaks within a range cell, of all ages."""
    mirror = _mirror(seen, peak, 0.0, near, axis)
    if mirror != NONE:
        return -1.0, NONE, mirror
    bodies = _strongest_above(seen, peak, near)
    for b in bodies:
        if seen[b]["snr_db"] > peak["snr_db"] + _ALIKE_DB:
            mirror = _mirror(seen, peak, seen[b]["doppler"], near, axis)
            if mirror != NONE:
                return -1.0, b, mirror
    if _is_in_crowd(seen, peak, near, axis):
        return -1.0, bodies[0] if len(bodies) else NONE, NONE

    evidence, owner, nearest = 1.0, NONE, math.inf
    for b in bodies:
        against_body = _evidence_beside(seen, peak, seen[b], near, axis)
        evidence, apart = min(evidence, against_body), _apart(peak["doppler"], seen[b]["doppler"], axis)
        if against_body < 1 and apart < nearest and _in_wake(seen[b]["doppler"], peak["doppler"], axis):
            owner, nearest = b, apart
    return evidence, owner, NONE


@inner_kernel
def _evidence_beside(seen: np.ndarray, peak: Seen, body: Seen, near: np.ndarray, axis: _Axis) -> float:
    """That a peak is no part of this stronger one. The weaker it is, the further it must clear the strays.

    Outside the wake only a faint peak can be a part: a blade's line whose mirror has been missed.
    """
    depth_db = body["snr_db"] - peak["snr_db"]
    in_wake, faint = _in_wake(body["doppler"], peak["doppler"], axis), depth_db > _FAINT_DB
    if not (in_wake or faint):
        return 1.0
    most = _FAINT_EVIDENCE if in_wake and faint else 1.0
    if abs(body["doppler"]) < axis.limb_reach and _could_be_limb(body["doppler"], peak["doppler"], axis):
        most = min(most, axis.limb_evidence)
    strays = _stray_power(seen, peak, body["doppler"], near, axis)
    if not strays:
        return most
    margin_db = -10 * math.log10(strays) - depth_db / 2
    return max(min(margin_db / _CLEAR_DB, most), -1.0)


@inner_kernel
def _stray_power(seen: np.ndarray, peak: Seen, body: float, near: np.ndarray, axis: _Axis) -> float:
    """The strongest stray's power over the peak's, as a mean over recent CPIs. ``body`` is a Doppler.

    Strays count if they are in the body's wake when the peak is, or out of it when the peak is, and could
    not be the body, or the peak itself, or the peak's own limbs.
    """
    strongest, cpis = np.zeros(_MEMORY_CPIS + 1), 1
    in_wake = _in_wake(body, peak["doppler"], axis)
    for index in near:
        age, doppler = seen[index]["age"], seen[index]["doppler"]
        cpis = max(cpis, age)
        if not seen[index]["stray"] or _in_wake(body, doppler, axis) != in_wake:
            continue
        own_limb = _could_be_limb(peak["doppler"], doppler, axis) and not _could_be_limb(body, doppler, axis)
        nearest_body = min(_apart(doppler, peak["doppler"], axis), _apart(doppler, body, axis))
        if not own_limb and nearest_body >= axis.pace_reach:
            strongest[age] = max(strongest[age], 10 ** ((seen[index]["snr_db"] - peak["snr_db"]) / 10))
    return strongest[1:].sum() / cpis


@inner_kernel
def _mirror(seen: np.ndarray, peak: Seen, centre: float, near: np.ndarray, axis: _Axis) -> int:
    """The newest peak that makes a pair with this one about the Doppler ``centre``, or `NONE`."""
    found = NONE
    for index in near:
        other = seen[index]
        if (
            _may_pair(peak, other)
            and _apart(other["doppler"], 2 * centre - peak["doppler"], axis) < _doppler_error(peak, other)
            and _apart(other["doppler"], peak["doppler"], axis) > DOPPLER_WIDTH
            and abs(peak["snr_db"] - other["snr_db"]) < _ALIKE_DB
            and _same_range(peak, other)
            and (found == NONE or other["age"] < seen[found]["age"])
        ):
            found = index
    return found


@inner_kernel
def _is_in_crowd(seen: np.ndarray, peak: Seen, near: np.ndarray, axis: _Axis) -> bool:
    """Whether many peaks at its range are about as strong, besides any that could be its limbs.

    Fewer will do if one is near its mirror: a hovering drone's body is in the clutter, but not quite at 0.
    """
    others, mirrored = 0, False
    for index in near:
        other = seen[index]
        alike = abs(other["snr_db"] - peak["snr_db"]) < _CROWD_DB and _same_range(peak, other)
        if not alike or _apart(other["doppler"], peak["doppler"], axis) <= axis.limb_reach:
            continue
        if other["age"] == 0:
            others += 1
        if _may_pair(peak, other) and _apart(other["doppler"], -peak["doppler"], axis) < axis.drift_reach:
            mirrored = True
    if mirrored and abs(peak["doppler"]) > axis.limb_reach:
        return others >= _MIRRORED_CROWD
    return others >= _CROWD


@inner_kernel
def _may_pair(peak: Seen, other: Seen) -> bool:
    """Whether the other could be the peak's pair in this CPI, or in one when the peak itself had faded.

    A peak of unknown direction shows at either sign in turn, and is no pair with itself.
    """
    if other["age"] == 0:
        return True
    return peak["snr_db"] < _FADING_DB and peak["signed"] != 0 and other["signed"] != 0


@inner_kernel
def _strongest_above(seen: np.ndarray, peak: Seen, near: np.ndarray) -> np.ndarray:
    """The strongest few of this CPI's peaks that are at a peak's range and stronger, strongest first."""
    found, count, ceiling = np.empty(_MOST_BODIES, np.int64), 0, math.inf
    while count < _MOST_BODIES:
        best, best_db = NONE, peak["snr_db"]
        for index in near:
            other = seen[index]
            if other["age"] == 0 and best_db < other["snr_db"] < ceiling and _same_range(peak, other):
                best, best_db = index, other["snr_db"]
        if best == NONE:
            break
        found[count], count, ceiling = best, count + 1, best_db
    return found[:count]


@inner_kernel
def _mark_persistent(seen: np.ndarray, peak: Seen, near: np.ndarray, axis: _Axis) -> None:
    """A peak that was in the last CPI too is no stray, and neither was it then."""
    for index in near:
        last = seen[index]
        expected = last["doppler"] + (last["doppler_rate"] + peak["doppler_rate"]) / 2
        if last["age"] == 1 and _apart(peak["doppler"], expected, axis) < _doppler_error(peak, last):
            peak["stray"] = last["stray"] = 0


@inner_kernel
def _could_be_limb(body: float, doppler: float, axis: _Axis) -> bool:
    return _in_wake(body, doppler, axis) and _apart(doppler, body, axis) < axis.limb_reach


@inner_kernel
def _in_wake(body: float, doppler: float, axis: _Axis) -> bool:
    """The wake of a fast body is aliased."""
    if body < 0:
        body, doppler = -body, -doppler
    return (doppler - WAKE[0] * body) % axis.pulses < (WAKE[1] - WAKE[0]) * body


@inner_kernel
def _apart(one: float, other: float, axis: _Axis) -> float:
    """Two Dopplers, the short way round."""
    return abs((one - other + axis.pulses / 2) % axis.pulses - axis.pulses / 2)


@inner_kernel
def _doppler_error(one: Seen, other: Seen) -> float:
    """How far two peaks of one Doppler may seem apart: two standard deviations, and a little more."""
    return _SAME_DOPPLER + 2 * DOPPLER_WIDTH * math.sqrt(one["noise"] + other["noise"])


@inner_kernel
def _same_range(one: Seen, other: Seen) -> bool:
    return abs(one["range"] - other["range"]) < _DEPTH + 3 * math.sqrt(one["noise"] + other["noise"])
