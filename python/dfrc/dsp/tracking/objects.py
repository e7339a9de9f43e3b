"""Each track's peak, grouped with the parts of the same object."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from .life_cycle import MOST_CREDIT
from .motion import Model, person_chance
from .parts import LIMB_MPS, NONE, WAKE, Verdict
from .peaks import Peak, Scales
from .state import State

_TORSO_MPS, _THIGH_MPS = 1.0, 1.3  # from a person's speed: peaks this near can be as strong as the body's
_DEPTH = 0.5  # range cells, within which peaks are of one person
_MAY_BE_PERSON, _IS_PERSON = 0.3, 0.5  # chances of that mode
_IS_STEADY, _SURELY_STEADY = 0.5, 0.9
_STRIDE_S = 1.0


class Hit(NamedTuple):
    """What one CPI says of an object."""

    peak: Peak  # its body
    evidence: float  # that it is a body: see `Verdict`
    spread: float  # the width of its parts' Dopplers, in cells


def group(
    tracks: list[State],
    paired: Mapping[int, int],
    peaks: list[Peak],
    verdicts: list[Verdict],
    scales: Scales,
    model: Model,
) -> dict[int, Hit]:
    """The hit of each track that has been ``paired`` with a peak, by the track's index."""
    bodies = {p for t, p in paired.items() if tracks[t].number}
    loose = [p for p in range(len(peaks)) if p not in bodies]
    surely_parts = [p for p in loose if verdicts[p].evidence <= 0]
    people = [track for track in tracks if track.number and _may_be_person(track, scales, model)]
    parts = _parts_by_body(loose, bodies, peaks, verdicts)
    hits = {}
    for t, p in paired.items():
        track, peak, (evidence, _, mirror) = tracks[t], peaks[p], verdicts[p]
        if track.number and mirror in bodies:  # two objects that pass each other at one speed
            evidence = 0.0
        for person in people:
            if not track.number or (track.credit < MOST_CREDIT / 2 and track.level_db < person.level_db):
                evidence = min(evidence, _evidence_beside(track, person, scales))
        others = loose if person_chance(track, model) > _IS_PERSON else surely_parts
        torso = [peaks[other] for other in others if other != p and _is_torso(peaks[other], peak, scales)]
        offsets = [scales.fold(part.doppler - peak.doppler) for part in [peak, *torso]]
        offsets += [scales.fold(peaks[part].doppler - peak.doppler) for part in parts.get(p, ())]
        hits[t] = Hit(_centroid(peak, torso), evidence, max(offsets) - min(offsets))
    return hits


def held_spread(track: State, hit: Hit, scales: Scales) -> float:
    """The hit's spread, unless a wider one was seen within about a stride. Under one cell it is 0."""
    spread = max(hit.spread, track.spread * math.exp(-scales.cpi_s / _STRIDE_S))
    return spread if spread >= 1 else 0.0


def _parts_by_body(
    loose: list[int], bodies: set[int], peaks: list[Peak], verdicts: list[Verdict]
) -> dict[int, list[int]]:
    """A part of a part belongs to the same body, if it is no faster than the body's wake."""
    parts: dict[int, list[int]] = {}
    for part in loose:
        owner = first_owner = verdicts[part].owner
        while owner != NONE and owner not in bodies:
            owner = verdicts[owner].owner
        if owner == NONE:
            continue
        if owner == first_owner or abs(peaks[part].doppler) < WAKE[1] * abs(peaks[owner].doppler):
            parts.setdefault(owner, []).append(part)
    return parts


def _is_slow(track: State, scales: Scales) -> bool:
    return abs(track.last_peak.doppler) * scales.cell_mps < LIMB_MPS


def has_limbs(track: State, scales: Scales) -> bool:
    """Whether it is as slow as a walker, and has parts."""
    return track.spread > 0 and _is_slow(track, scales)


def _may_be_person(track: State, scales: Scales, model: Model) -> bool:
    """By its mode; or because it is slow, and has parts or keeps changing its speed."""
    if person_chance(track, model) > _MAY_BE_PERSON or has_limbs(track, scales):
        return True
    return _is_slow(track, scales) and track.chances[0] < _IS_STEADY


def _evidence_beside(young: State, person: State, scales: Scales) -> float:
    """The most evidence that a hit gives to a young track near a person's.

    Some peak of the thighs is always there. A foot persists for part of a stride, which may be many CPIs.
    And the limbs can hide one line of a lamp's pair, which leaves the other alone and steady.
    """
    if abs(young.range.value - person.range.value) >= _DEPTH:
        return 1.0
    own, other = scales.fold(young.doppler.value), scales.fold(person.doppler.value)
    apart_mps = abs(abs(own) - abs(other)) * scales.cell_mps
    if apart_mps > LIMB_MPS:
        return 1.0
    if own * other > 0:
        return -1.0 if apart_mps < _THIGH_MPS else min(scales.cpi_s / (_STRIDE_S / 2), 1.0)
    if young.level_db >= person.level_db or young.chances[0] < _IS_STEADY:
        return 1.0
    return -1.0 if young.chances[0] > _SURELY_STEADY else 0.0


def _is_torso(other: Peak, peak: Peak, scales: Scales) -> bool:
    """Whether another peak is so near to a body's that the body's Doppler lies between them."""
    reach = min(_TORSO_MPS / scales.cell_mps, 0.7 * abs(peak.doppler))
    return abs(other.range - peak.range) < _DEPTH and abs(other.doppler - peak.doppler) < reach


def _centroid(peak: Peak, others: list[Peak]) -> Peak:
    """The peak, at the power-weighted mean Doppler of it and the others. Their variance adds to its error."""
    if not others:
        return peak
    top_db = max(part.snr_db for part in [peak, *others])
    weighted = [(10 ** ((part.snr_db - top_db) / 10), part.doppler) for part in [peak, *others]]
    total = sum(power for power, _ in weighted)
    mean = sum(power * doppler for power, doppler in weighted) / total
    variance = sum(power * (doppler - mean) ** 2 for power, doppler in weighted) / total
    return peak._replace(doppler=mean, doppler_variance=peak.doppler_variance + variance)
