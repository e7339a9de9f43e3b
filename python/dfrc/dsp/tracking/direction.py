"""Peaks and tracks whose direction is not known.

Such a peak may be its target's *mirror*, at minus the Doppler, so it is paired at either sign. A track that
has only had such peaks is itself of unknown direction.
"""

import math

from . import kalman
from .peaks import Peak, Scales, widths_apart
from .state import State

_SURE = 4.0  # standard deviations of a range rate, which chance exceeds once in 16 000


def without_mirrors(peaks: list[Peak], scales: Scales) -> list[Peak]:
    """Less each peak of unknown direction that lies within a peak of another's mirror, weakest first."""
    kept = dict(enumerate(peaks))
    unsigned = [index for index, peak in kept.items() if not peak.direction_known]
    for index in sorted(unsigned, key=lambda index: peaks[index].snr_db):
        peak = kept.pop(index)
        gaps = ((other.range - peak.range, other.doppler + peak.doppler) for other in kept.values())
        if all(widths_apart(scales, *gap) >= 1 for gap in gaps):
            kept[index] = peak
    return [kept[index] for index in sorted(kept)]


def agree(track: State, peak: Peak, scales: Scales) -> tuple[State, Peak]:
    """The two with one sign. A peak of known direction gives its own. Any other takes the track's."""
    if (track.direction_known and peak.direction_known) or scales.fold(
        track.doppler.value
    ) * peak.doppler >= 0:
        return track, peak
    if peak.direction_known:
        return _turned_round(track), peak
    return track, peak._replace(doppler=-peak.doppler, doppler_rate=-peak.doppler_rate, angle_deg=None)


def is_known_after(track: State, peak: Peak, scales: Scales) -> bool:
    """Within a peak of its own mirror a target can turn round unseen, so there a track's sign is lost."""
    clear_of_mirror = widths_apart(scales, 0.0, 2 * track.doppler.value) > 1
    return peak.direction_known or (track.direction_known and clear_of_mirror)


def settle_by_range_rate(track: State, scales: Scales) -> State:
    """A target whose range surely falls is approaching. One too fast for its Doppler may be aliased."""
    if track.direction_known:
        return track
    rate, margin = track.range.rate, _SURE * math.sqrt(track.range.rate_variance)
    doppler = scales.fold(track.doppler.value)
    if abs(rate) <= margin or (scales.coupling and abs(rate) >= abs(doppler) * scales.coupling + margin):
        return track
    if rate * doppler > 0:
        track = _turned_round(track)
    return track._replace(direction_known=True)


def _turned_round(track: State) -> State:
    """The track has been following a mirror, whose range alone was right."""
    return track._replace(
        dopplers=tuple(map(kalman.negated, track.dopplers)), angle_deg=None, line=None, folds=None
    )
