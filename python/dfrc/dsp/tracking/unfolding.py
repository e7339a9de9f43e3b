"""An aliased Doppler, unfolded by the range rate.

A Doppler that lacks n cycles per pulse explains all of the range's change but a steady rate, n times that of
one cycle. This holds through any manoeuvre. So a straight line is fitted to what the Doppler leaves of the
ranges, and its slope is known far sooner than the range rate itself.
"""

import math

from . import kalman
from .kalman import Estimate
from .peaks import Peak, Scales, noise_variance
from .state import State

_LEAST_ERROR = 0.03  # of a range, in cells. An error that is steady does not tilt the line
_WANDER = 0.002  # cycles per pulse: how far the slope may change in a CPI, so that old ranges are forgotten
_MOST_FOLDS = 100.0
_SURE = 4.0  # standard deviations, which chance exceeds once in 16 000


def predict(track: State, cpis: int, scales: Scales) -> State:
    """The line ``cpis`` later, once the track's Doppler has been predicted."""
    if track.line is None:
        return track
    line = kalman.add_process_noise(kalman.predict(track.line, cpis), _WANDER * _cycle(scales), cpis)
    doppler = track.doppler
    approach = (doppler.value - doppler.rate * cpis / 2) * scales.coupling * cpis
    return track._replace(line=line._replace(value=line.value - approach))


def correct(track: State, peak: Peak, scales: Scales) -> State:
    """Add a peak's range to the line. Take the nearest number of folds, if the next is surely wrong."""
    if not (scales.coupling and track.direction_known):
        return track
    variance, cycle = _LEAST_ERROR**2 + noise_variance(peak.snr_db), _cycle(scales)
    if track.line is None:
        return track._replace(line=Estimate(peak.range, 0.0, variance, 0.0, (_MOST_FOLDS * cycle) ** 2))
    line = kalman.correct_value(track.line, peak.range - track.line.value, variance)
    folds, deviation = -line.rate / cycle, math.sqrt(line.rate_variance) / cycle
    error = abs(folds - round(folds))
    if (1 - error) ** 2 - error**2 > (_SURE * deviation) ** 2:
        return track._replace(line=line, folds=round(folds))
    return track._replace(line=line)


def missing_cycles(track: State, scales: Scales) -> int:
    """What the track's Doppler lacks once it is folded. It is 0 until the range rate has shown otherwise."""
    if track.folds is None:
        return 0
    doppler = track.doppler.value
    return track.folds + round((doppler - scales.fold(doppler)) / scales.pulses)


def _cycle(scales: Scales) -> float:
    """Range cells a CPI, at one cycle per pulse."""
    return scales.coupling * scales.pulses
