"""When a track is confirmed, and when it ends.

A track earns *credit* from the evidence of each hit. For a lone point that is a count of hits, and the rule
is the usual M of N. A person or a car that stops is hidden in the clutter, so its number waits where it was.
"""

from typing import NamedTuple

from .motion import Model
from .peaks import Scales
from .state import State

MOST_CREDIT = 30.0  # so a track that has slipped on to another object's parts ends within so many CPIs
_TRUST = 0.5  # added to a numbered track's evidence, unless its peak is surely a part
_MERGED_MISS = 0.2  # what a CPI hidden behind another target counts towards ``coast``
_SLOW_MPS = 2.5  # the last speed seen of something that stops. It has twice that, at most, when found again
_WAIT_S = 10.0


class Rules(NamedTuple):
    confirm_hits: int
    confirm_cpis: int
    coast: int
    model: Model


def count_hit(track: State, evidence: float, rules: Rules) -> State:
    if track.number and evidence > -1:
        evidence = min(evidence + _TRUST, 1.0)
    credit = min(track.credit + evidence, max(MOST_CREDIT, rules.confirm_hits))
    return track._replace(credit=credit, misses=0.0 if track.number else track.misses)


def count_miss(track: State, merged: bool) -> State:
    return track._replace(misses=track.misses + (_MERGED_MISS if merged else 1))


def lives(track: State, rules: Rules) -> bool:
    most_misses = rules.coast if track.number else rules.confirm_cpis - rules.confirm_hits
    return track.credit > 0 and track.misses <= most_misses


def is_due_a_number(track: State, rules: Rules) -> bool:
    return not track.number and track.credit >= rules.confirm_hits


def may_be_waiting(ended: State, cpi: int, scales: Scales) -> bool:
    """Whether an ended track was slow, and was seen not long ago. None waits if an agility is given."""
    slow = abs(ended.last_peak.doppler) * scales.cell_mps < _SLOW_MPS
    recent = (cpi - ended.last_hit) * scales.cpi_s < _WAIT_S
    return ended.number > 0 and ended.credit > 0 and slow and recent and len(ended.chances) > 1


def who_moves_again(track: State, waiting: list[State], scales: Scales) -> State | None:
    """The nearest of the ``waiting`` tracks within a range cell, if this new one is slow enough to be it."""
    if abs(track.last_peak.doppler) * scales.cell_mps > 2 * _SLOW_MPS:
        return None
    gaps = {abs(other.last_peak.range - track.range.value): other for other in waiting}
    return gaps[min(gaps)] if gaps and min(gaps) < 1 else None
