"""Numbered tracks from the peaks of successive CPIs: one for each body, and none for its parts.

    predict ─▶ judge peaks ─▶ pair ─────▶ group ────▶ correct ─▶ end, start and confirm
    motion.py  parts.py       pairing.py  objects.py  motion.py  life_cycle.py

A correction also settles a track's sign (direction.py) and unfolds its speed (unfolding.py).
Three things are kept from CPI to CPI: each track's `State`, the peaks of the last few CPIs, and the tracks
of objects that have stopped.
"""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from ..checks import as_float, as_int
from ..units import DEFAULT_PULSES
from . import direction, life_cycle, motion, objects, pairing, parts, unfolding
from .life_cycle import Rules
from .objects import Hit
from .peaks import Peak, Scales, as_peaks, make_scales
from .state import State
from .track import Track, as_track

MAX_TRACKS = 512
MAX_BLIND_CPIS = 100  # invalid or missing CPIs in a row that a track outlives


class Tracker:
    """Global nearest-neighbour tracking of up to `MAX_TRACKS` objects.

    Args:
        pulses: pulses in a CPI, which makes the Doppler cell 1 / pulses.
        range_cell: the range resolution, in bins.
        bins_per_cycle: range bins per half wavelength (sample rate / carrier), or 0 if unknown.
            It lets a new track expect the range rate that its Doppler implies, and unfolds an aliased one.
        confirm_hits, confirm_cpis: a track gets its number after that many detections in its first
            ``confirm_cpis`` valid CPIs. One that could be a part of a stronger object takes longer.
        coast: valid CPIs in a row without a detection that a numbered track outlives.
        agility: the RMS acceleration of every target, in resolution cells per CPI². With None, each track
            finds out whether it moves steadily, as a vehicle does or as a person does.
        prf_hz, wavelength_m: they turn cells into m/s and seconds. Without both it takes 4 kHz and 0.1 m.
    """

    def __init__(
        self,
        pulses: int = DEFAULT_PULSES,
        range_cell: float = 3.0,
        bins_per_cycle: float = 0.0,
        confirm_hits: int = 3,
        confirm_cpis: int = 5,
        coast: int = 8,
        agility: float | None = None,
        *,
        prf_hz: float = 0.0,
        wavelength_m: float = 0.0,
    ) -> None:
        self._scales = make_scales(pulses, range_cell, bins_per_cycle, prf_hz, wavelength_m)
        self.set_rules(confirm_hits, confirm_cpis, coast, agility)
        self._next_number = 1
        #: Detections that started no track because there were `MAX_TRACKS` already.
        self.left_out = 0
        self.reset()

    def set_rules(self, confirm_hits: int, confirm_cpis: int, coast: int, agility: float | None) -> None:
        """Change them. The tracks stay."""
        hits = as_int("confirm_hits", confirm_hits, 1, 100)
        cpis, coast = as_int("confirm_cpis", confirm_cpis, hits, 100), as_int("coast", coast, 0, 1000)
        agility = None if agility is None else as_float("agility", agility, 0, 10)
        self._rules = Rules(hits, cpis, coast, motion.motion_model(self._scales, agility))

    def reset(self) -> None:
        """End every track. Their numbers are not used again."""
        self._tracks: list[State] = []
        self._waiting: list[State] = []
        self._memory = parts.no_memory()
        self._cpi = self._last_valid = -1

    def update(self, cpi: int, detections: Sequence[ArrayLike] | None) -> list[Track]:
        """Take one CPI's (range_bin, doppler, snr_db) rows, or None if it is invalid; return the tracks.

        A row that has a ``doppler_rate`` attribute, as a `Detection` has, also gives its acceleration.
        One whose ``direction_known`` is False may update a track of either sign.
        Skipped CPIs count as invalid. Unless ``cpi`` has risen, the radar has restarted: all tracks end.
        """
        cpi, scales, rules = as_int("cpi", cpi, 0, 2**62), self._scales, self._rules
        peaks = None if detections is None else as_peaks(detections, scales)
        last_blind = cpi if peaks is None else cpi - 1
        if cpi <= self._cpi or last_blind - self._last_valid > MAX_BLIND_CPIS:
            self.reset()
        tracks = [_predict(track, cpi - self._cpi, scales, rules) for track in self._tracks]
        if peaks is not None:
            tracks = self._observe(tracks, direction.without_mirrors(peaks, scales), cpi, rules)
            self._last_valid = cpi
        self._tracks, self._cpi = tracks, cpi
        return sorted(as_track(track, cpi, scales) for track in tracks if track.number)

    def _observe(self, tracks: list[State], peaks: list[Peak], cpi: int, rules: Rules) -> list[State]:
        """The predicted ``tracks`` after one valid CPI."""
        scales, model = self._scales, rules.model
        verdicts, seen = parts.judge(peaks, self._memory, scales)
        paired = pairing.pair(tracks, peaks, verdicts, cpi, scales, model)
        self._memory = parts.remember(seen, [p for t, p in paired.items() if tracks[t].number])
        hits = objects.group(tracks, paired, peaks, verdicts, scales, model)
        tracks = _correct_all(tracks, hits, cpi, scales, rules)

        ended = self._waiting + [track for track in tracks if not life_cycle.lives(track, rules)]
        waiting = [track for track in ended if life_cycle.may_be_waiting(track, cpi, scales)]
        self._waiting = waiting[-MAX_TRACKS:]
        tracks = [track for track in tracks if life_cycle.lives(track, rules)]

        taken = set(paired.values())
        new = [p for p, verdict in enumerate(verdicts) if verdict.evidence > 0 and p not in taken]
        strongest = sorted(new, key=lambda p: -peaks[p].snr_db)[: MAX_TRACKS - len(tracks)]
        self.left_out += len(new) - len(strongest)
        for p in sorted(strongest):
            first = motion.first_state(peaks[p], cpi, scales, model)
            tracks.append(life_cycle.count_hit(first, verdicts[p].evidence, rules))
        return [self._numbered(t) if life_cycle.is_due_a_number(t, rules) else t for t in tracks]

    def _numbered(self, track: State) -> State:
        """With the next number, or with that of the object that stopped here."""
        if before := life_cycle.who_moves_again(track, self._waiting, self._scales):
            self._waiting.remove(before)
            return track._replace(number=before.number, born=before.born, misses=0.0)
        self._next_number += 1
        return track._replace(number=self._next_number - 1, misses=0.0)


def _predict(track: State, cpis: int, scales: Scales, rules: Rules) -> State:
    return unfolding.predict(motion.predict(track, cpis, scales, rules.model), cpis, scales)


def _correct_all(
    tracks: list[State], hits: dict[int, Hit], cpi: int, scales: Scales, rules: Rules
) -> list[State]:
    """Each track after its hit, its share of another's, or its miss."""
    tracks, own_peaks = list(tracks), {}
    for t, hit in hits.items():
        tracks[t], own_peaks[t] = direction.agree(tracks[t], hit.peak, scales)
    shared = pairing.share_merged(tracks, own_peaks, scales)
    for t, track in enumerate(tracks):
        if t in hits:
            track = _after_hit(track, hits[t]._replace(peak=shared.get(t, own_peaks[t])), cpi, scales, rules)
        elif t in shared:
            track = life_cycle.count_miss(
                motion.correct_place(track, shared[t], scales, rules.model), merged=True
            )
        else:
            track = life_cycle.count_miss(track, merged=False)
        tracks[t] = direction.settle_by_range_rate(track, scales)
    return tracks


def _after_hit(track: State, hit: Hit, cpi: int, scales: Scales, rules: Rules) -> State:
    track = track._replace(
        direction_known=direction.is_known_after(track, hit.peak, scales),
        spread=objects.held_spread(track, hit, scales),
    )
    track = unfolding.correct(motion.correct(track, hit.peak, cpi, scales, rules.model), hit.peak, scales)
    return life_cycle.count_hit(track, hit.evidence, rules)
