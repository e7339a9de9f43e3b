"""Which peak belongs to which track: the likeliest pairing of all, inside each track's gate."""

import bisect
import heapq
import math
from collections.abc import Mapping

import numpy as np
from scipy.optimize import linear_sum_assignment

from . import direction, motion
from .motion import Model
from .parts import Verdict
from .peaks import DOPPLER_WIDTH, Peak, Scales, widths_apart
from .state import State

_GATE = -2 * math.log(1e-5)  # chi-squared with two degrees of freedom: loses one true detection in 100 000
_FADE_DB, _FREEDOM = 5.0, 3  # a target's change of level is Student's t: its scale and degrees of freedom
_PART_COST = 2.0  # so a peak that is surely a part is e² times less likely than one that is surely a body
_AMONG_LIMBS = 2.0  # times as much again for a person, beside whom some peak is always in the gate
_MOST_TRIED = 16  # peaks for each track
_PER_DB = 0.4  # of two peaks that no other track wants, the stronger is the likelier body


def pair(
    tracks: list[State], peaks: list[Peak], verdicts: list[Verdict], cpi: int, scales: Scales, model: Model
) -> dict[int, int]:
    """The index of each track's peak, by the track's index. Numbered tracks choose first."""
    by_range = sorted(range(len(peaks)), key=lambda index: peaks[index].range)
    ranges = [peaks[index].range for index in by_range]
    worst_variance = max((peak.range_variance for peak in peaks), default=0.0)
    paired: dict[int, int] = {}
    for numbered in (True, False):
        costs, taken = {}, set(paired.values())
        for t, track in enumerate(tracks):
            if bool(track.number) != numbered:
                continue
            reach = math.sqrt(_GATE * (track.range.value_variance + worst_variance))
            first, last = (bisect.bisect(ranges, track.range.value + edge) for edge in (-reach, reach))
            free = [p for p in by_range[first:last] if p not in taken]
            for p in _nearest_in_doppler(track, free, peaks):
                costs[t, p] = _cost(track, peaks[p], verdicts[p], cpi, scales, model)
        paired |= _cheapest({pair: cost for pair, cost in costs.items() if cost < math.inf})
    return paired


def _nearest_in_doppler(track: State, among: list[int], peaks: list[Peak]) -> list[int]:
    """At most `_MOST_TRIED`, to bound the work. Signs are ignored, since one of the two may be a mirror."""
    if len(among) <= _MOST_TRIED:
        return among
    speed = abs(track.last_peak.doppler)
    return heapq.nsmallest(_MOST_TRIED, among, key=lambda p: abs(abs(peaks[p].doppler) - speed))


def _cost(track: State, peak: Peak, verdict: Verdict, cpi: int, scales: Scales, model: Model) -> float:
    """−2·ln of the likelihood that the peak is the track's, or infinity outside the gate."""
    track, peak = direction.agree(track, peak, scales)
    track = motion.allow_for_manoeuvre(track, peak, cpi, model)
    range_variance = track.range.value_variance + peak.range_variance
    density = motion.normal_density(peak.range - track.range.value, range_variance)
    density *= sum(motion.doppler_densities(track, peak, scales, model))
    if not density:
        return math.inf
    cost = -2 * math.log(density) + _cost_of_kind(track, peak, verdict, model)
    highest = motion.normal_density(0.0, range_variance) * motion.highest_doppler_density(track, peak, model)
    if cost + 2 * math.log(highest) >= _GATE:
        return math.inf
    return cost - _PER_DB * peak.snr_db


def _cost_of_kind(track: State, peak: Peak, verdict: Verdict, model: Model) -> float:
    """What a peak costs for not being as strong as the track's usually are, and for looking like a part."""
    fade = (peak.snr_db - track.level_db) / _FADE_DB
    for_level = min((_FREEDOM + 1) * math.log1p(fade**2 / _FREEDOM), _GATE / 2)
    for_part = _PART_COST * (1 - verdict.evidence)
    return (for_level + for_part) * (1 + _AMONG_LIMBS * motion.person_chance(track, model))


def _cheapest(costs: Mapping[tuple[int, int], float]) -> dict[int, int]:
    """Of these (track, peak) pairs, those with the least total cost that use neither twice."""
    tracks, peaks = (sorted({pair[side] for pair in costs}) for side in (0, 1))
    if len(tracks) == len(peaks) == len(costs):  # none competes
        return dict(costs.keys())
    # A pair is worth what it saves on the dearest one; a pair outside its gate is worth nothing.
    savings, dearest = np.zeros((len(tracks), len(peaks))), max(_GATE, max(costs.values()) + 1)
    for (track, peak), cost in costs.items():
        savings[bisect.bisect_left(tracks, track), bisect.bisect_left(peaks, peak)] = dearest - cost
    chosen = zip(*linear_sum_assignment(savings, maximize=True), strict=True)
    return {tracks[row]: peaks[column] for row, column in chosen if savings[row, column] > 0}


def share_merged(tracks: list[State], hits: Mapping[int, Peak], scales: Scales) -> dict[int, Peak]:
    """A peak for each of two numbered tracks that lie within one peak, if only one of them has a hit.

    The hit then marks their common centre. Moving both by the same gap keeps their relative motion, which is
    all that tells them apart when they separate.
    """
    seen = sorted((tracks[t].range.value, t) for t in hits if tracks[t].number)
    shared = {}
    for lost, track in enumerate(tracks):
        if lost in hits or not track.number:
            continue
        first, last = (bisect.bisect(seen, (track.range.value + edge, 0)) for edge in (-1, 1))
        gaps = {t: _gap(track, tracks[t], scales) for _, t in seen[first:last]}
        widths, host = min(((widths_apart(scales, *gap), t) for t, gap in gaps.items()), default=(1.0, 0))
        if widths >= 1:
            continue
        peak, (range_gap, doppler_gap) = hits[host], gaps[host]
        for index, side in ((lost, 0.5), (host, -0.5)):
            shared[index] = peak._replace(
                range=peak.range + side * range_gap,
                doppler=peak.doppler + side * doppler_gap,
                range_variance=peak.range_variance + 0.5**2,
                doppler_variance=peak.doppler_variance + (DOPPLER_WIDTH / 2) ** 2,
            )
    return shared


def _gap(track: State, other: State, scales: Scales) -> tuple[float, float]:
    return track.range.value - other.range.value, scales.fold(track.doppler.value - other.doppler.value)
