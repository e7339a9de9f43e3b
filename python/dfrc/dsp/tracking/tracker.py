"""Numbered tracks from the detections of successive CPIs.

Range and Doppler each have a constant-rate Kalman filter, with time counted in CPIs. The range rate is
learnt from the ranges and not tied to the Doppler, which is ambiguous, and which a simulated target can
have while it stays in one range bin. Inside, both axes are in resolution cells.

A detection may also measure the Doppler's rate. If that is not the rate expected, the target has begun or
ended a manoeuvre since the last CPI, and the change counts as process noise.

A detection whose direction is not known may be its target's *mirror*, at minus the Doppler. It is paired at
either sign. A track that has only had such detections is itself of unknown direction.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from ..checks import InputError, as_float, as_int
from ..extras import WithExtras
from ..units import DEFAULT_PULSES

MAX_TRACKS = 512
MAX_BLIND_CPIS = 100  # invalid or missing CPIs in a row that a track outlives

_RANGE, _DOPPLER = 0, 1
_GATE = -2 * np.log(1e-5)  # chi-squared with two degrees of freedom: loses one true detection in 100 000
_PEAK_WIDTH = np.array([1.0, 2.0])  # in cells: a window doubles the Doppler lobe
_LEAST_ERROR = 0.15  # in cells: what a neighbour or a model error adds at any SNR
_FIRST_RATE = np.array([0.7, 0.3])  # in cells per CPI: the spread of a new track's rates
_RATE_WIDTH = 20.0  # in cells per CPI: the Doppler rate that alters a windowed peak by about its own size
_BEAM_DEG, _ANGLE_WANDER = 30.0, 0.5  # two antennas' error at an SNR of −3 dB; a target's change in a CPI
_MERGED_MISS = 0.2  # what a CPI hidden behind another target counts towards ``coast``
_SURE = 4.0  # standard deviations of a range rate, which chance exceeds once in 16 000

_STATE = np.dtype(
    [
        ("position", float, 2),
        ("rate", float, 2),
        ("position_variance", float, 2),
        ("covariance", float, 2),
        ("rate_variance", float, 2),
        ("snr_db", float),
        ("angle_deg", float),
        ("angle_variance", float),  # infinite until a detection has an angle
        ("accelerating", bool),  # its last detection had a Doppler rate
        ("direction_known", bool),
        ("number", np.int64),  # 0 until confirmed
        ("born", np.int64),
        ("last_hit", np.int64),
        ("hits", np.int64),
        ("looks", np.int64),
        ("misses", float),
    ]
)


class _Estimate(NamedTuple):
    id: int  # from 1, never used twice
    range_bin: float
    doppler: float  # cycles per pulse, in [−0.5, 0.5)
    snr_db: float  # of the last detection
    bins_per_cpi: float  # the range rate; positive moves away
    age_cpis: int
    coasting: bool  # true if this CPI gave no detection, so that the position is a prediction


class Track(WithExtras, _Estimate):
    """A track after one CPI.

    ``doppler_rate``, in cycles per pulse per pulse, is None unless its last detection had one.
    ``angle_deg`` is None unless some detection had one. ``direction_known`` is False where the sign of
    ``doppler`` could be wrong, and otherwise None.
    """

    doppler_rate: float | None = None
    angle_deg: float | None = None
    direction_known: bool | None = None
    _extras = "doppler_rate", "angle_deg", "direction_known"

    def __new__(
        cls,
        id: int,
        range_bin: float,
        doppler: float,
        snr_db: float,
        bins_per_cpi: float,
        age_cpis: int,
        coasting: bool,
        *,
        doppler_rate: float | None = None,
        angle_deg: float | None = None,
        direction_known: bool | None = None,
    ) -> "Track":
        self = super().__new__(cls, id, range_bin, doppler, snr_db, bins_per_cpi, age_cpis, coasting)
        self.doppler_rate, self.angle_deg, self.direction_known = doppler_rate, angle_deg, direction_known
        return self


class _Measurements(NamedTuple):
    """A row for each detection, in cells and CPIs."""

    position: np.ndarray
    variance: np.ndarray
    snr_db: np.ndarray
    doppler_rate: np.ndarray  # or 0
    doppler_rate_variance: np.ndarray  # infinite where it was not measured
    angle_deg: np.ndarray
    angle_variance: np.ndarray  # likewise
    direction_known: np.ndarray

    def rows(self, index: np.ndarray) -> "_Measurements":
        return _Measurements(*(column[index] for column in self))

    def mirrored(self, which: np.ndarray) -> "_Measurements":
        """With ``which`` of them at minus their Doppler. A mirror's angle is not its target's, so it goes."""
        return self._replace(
            position=np.where(which[..., None], _mirror(self.position), self.position),
            doppler_rate=np.where(which, -self.doppler_rate, self.doppler_rate),
            angle_variance=np.where(which, np.inf, self.angle_variance),
        )


def _mirror(position: np.ndarray) -> np.ndarray:
    return position * [1, -1]


class Tracker:
    """Global nearest-neighbour tracking of up to `MAX_TRACKS` targets.

    Args:
        pulses: pulses in a CPI, which makes the Doppler cell 1 / pulses.
        range_cell: the range resolution, in bins.
        bins_per_cycle: range bins per half wavelength (sample rate / carrier), or 0 if unknown.
            It lets a new track expect the range rate that its Doppler implies.
        confirm_hits, confirm_cpis: a track gets its number after that many detections in its first
            ``confirm_cpis`` valid CPIs.
        coast: valid CPIs in a row without a detection that a numbered track outlives.
        agility: the RMS acceleration of a target, in resolution cells per CPI².
    """

    def __init__(
        self,
        pulses: int = DEFAULT_PULSES,
        range_cell: float = 3.0,
        bins_per_cycle: float = 0.0,
        confirm_hits: int = 3,
        confirm_cpis: int = 5,
        coast: int = 8,
        agility: float = 0.01,
    ) -> None:
        self._pulses = as_int("pulses", pulses, 2)
        self._cell = np.array([as_float("range_cell", range_cell, 1), 1 / self._pulses])
        self._bins_per_cycle = as_float("bins_per_cycle", bins_per_cycle, 0)
        self.set_rules(confirm_hits, confirm_cpis, coast, agility)
        self._next_number = 1
        #: Detections that started no track because there were `MAX_TRACKS` already.
        self.left_out = 0
        self.reset()

    def set_rules(self, confirm_hits: int, confirm_cpis: int, coast: int, agility: float) -> None:
        """Change them. The tracks stay."""
        hits = as_int("confirm_hits", confirm_hits, 1, 100)
        rules = as_int("confirm_cpis", confirm_cpis, hits, 100), as_int("coast", coast, 0, 1000)
        self._agility = as_float("agility", agility, 0, 10)
        self._confirm_hits, (self._confirm_cpis, self._coast) = hits, rules

    def reset(self) -> None:
        """End every track. Their numbers are not used again."""
        self._tracks: np.ndarray = np.zeros(0, _STATE)
        self._cpi = self._last_valid = -1

    def update(self, cpi: int, detections: Sequence[ArrayLike] | None) -> list[Track]:
        """Take one CPI's (range_bin, doppler, snr_db) rows, or None if it is invalid; return the tracks.

        A row that has a ``doppler_rate`` attribute, as a `Detection` has, also gives its acceleration.
        One whose ``direction_known`` is False may update a track of either sign.
        CPIs that are skipped count as invalid. If ``cpi`` goes back, the radar has restarted: all tracks end.
        """
        cpi = as_int("cpi", cpi, 0, 2**62)
        rows = None if detections is None else _as_rows(detections)
        last_blind = cpi if rows is None else cpi - 1
        if cpi <= self._cpi or last_blind - self._last_valid > MAX_BLIND_CPIS:
            self.reset()
        self._predict(float(cpi - self._cpi))
        self._cpi = cpi
        if rows is not None:
            self._last_valid = cpi
            self._observe(self._without_mirrors(self._in_cells(rows)))
        return self._report()

    def _in_cells(self, rows: np.ndarray) -> _Measurements:
        snr_db, doppler_rate = rows[:, 2], rows[:, 3] * self._pulses**2
        noise = 1 / (2 * 10 ** (snr_db.clip(0, 100) / 10))
        return _Measurements(
            rows[:, :2] / self._cell,
            _LEAST_ERROR**2 + _PEAK_WIDTH**2 * noise[:, None],
            snr_db,
            doppler_rate,
            np.where(doppler_rate != 0, _LEAST_ERROR**2 + _RATE_WIDTH**2 * noise, np.inf),
            np.nan_to_num(rows[:, 4]),
            np.where(np.isnan(rows[:, 4]), np.inf, _ANGLE_WANDER**2 + _BEAM_DEG**2 * noise),
            rows[:, 5] != 0,
        )

    def _predict(self, steps: float) -> None:
        """x ← F·x and P ← F·P·Fᵀ + Q, for continuous white acceleration."""
        t, q = self._tracks, np.full((len(self._tracks), 2), self._agility**2)
        implied = t["rate"][:, _DOPPLER] * self._bins_per_cycle / self._cell[_RANGE]  # range cells per CPI²
        q[:, _RANGE] += np.where(t["accelerating"], implied**2, 0)
        t["position"] += steps * t["rate"]
        t["position_variance"] += (
            2 * steps * t["covariance"] + steps**2 * t["rate_variance"] + q * steps**3 / 3
        )
        t["covariance"] += steps * t["rate_variance"] + q * steps**2 / 2
        t["rate_variance"] += q * steps
        t["angle_variance"] += _ANGLE_WANDER**2 * steps

    def _gap(self, to: np.ndarray, start: np.ndarray) -> np.ndarray:
        """``to`` − ``start``, the short way round in Doppler."""
        gap = to - start
        gap[..., _DOPPLER] = (gap[..., _DOPPLER] + self._pulses / 2) % self._pulses - self._pulses / 2
        return gap

    def _without_mirrors(self, seen: _Measurements) -> _Measurements:
        """Less each of unknown direction that lies within a peak of another's mirror, weakest first."""
        kept = np.ones(len(seen.position), bool)
        for index in sorted(np.flatnonzero(~seen.direction_known), key=seen.snr_db.item):
            kept[index] = False
            apart = self._gap(_mirror(seen.position[index]), seen.position[kept])
            kept[index] = np.all(np.sum((apart / _PEAK_WIDTH) ** 2, axis=1) >= 1)
        return seen.rows(kept)

    def _observe(self, seen: _Measurements) -> None:
        t, opposed = self._tracks, self._opposed(seen)
        facing = seen.mirrored(opposed)  # tracks × detections
        manoeuvres = self._manoeuvres(facing)
        given = self._assign(facing.position, seen.variance, manoeuvres)
        hit = given >= 0
        paired = self._agree_on_signs(hit, seen.rows(given[hit]), opposed[hit, given[hit]])
        self._correct_doppler_rate(hit, manoeuvres[hit, given[hit]], paired)
        gap, variance = np.zeros((len(t), 2)), np.full((len(t), 2), np.inf)
        gap[hit] = self._gap(paired.position, t["position"][hit])
        variance[hit] = paired.variance
        hidden = self._share_merged(hit, gap, variance)
        self._correct("position", "rate", slice(None), gap, variance)

        self._correct_angle(hit, paired.angle_deg, paired.angle_variance)
        self._settle_by_range_rate()
        t["snr_db"][hit] = paired.snr_db
        t["last_hit"][hit] = self._cpi
        t["hits"] += hit
        t["looks"] += 1
        t["misses"] = np.where(hit, 0, t["misses"] + np.where(hidden, _MERGED_MISS, 1))
        hopeful = t["looks"] - t["hits"] <= self._confirm_cpis - self._confirm_hits
        self._tracks = t[np.where(t["number"] > 0, t["misses"] <= self._coast, hopeful)]

        self._start(seen.rows(np.setdiff1d(np.arange(len(seen.position)), given)))
        t = self._tracks
        for index in np.flatnonzero((t["number"] == 0) & (t["hits"] >= self._confirm_hits)):
            t["number"][index] = self._next_number
            self._next_number += 1

    def _doppler(self, position: np.ndarray) -> np.ndarray:
        """In cells, and within half a cycle of 0."""
        return self._gap(position, np.zeros(2))[:, _DOPPLER]

    def _opposed(self, seen: _Measurements) -> np.ndarray:
        """Tracks × detections: whether their signs differ, and one of the two may be a mirror."""
        t = self._tracks
        differ = np.outer(self._doppler(t["position"]), self._doppler(seen.position)) < 0
        return differ & ~np.outer(t["direction_known"], seen.direction_known)

    def _agree_on_signs(self, hit: np.ndarray, paired: _Measurements, opposed: np.ndarray) -> _Measurements:
        """A detection of known direction gives its sign to its track. Any other takes the track's.

        Within a peak of its own mirror a target can turn round unseen, so there the track's sign is lost.
        """
        t = self._tracks
        self._turn_round(np.flatnonzero(hit)[opposed & paired.direction_known])
        apart = self._gap(_mirror(t["position"][hit]), t["position"][hit])[:, _DOPPLER]
        still_known = t["direction_known"][hit] & (np.abs(apart) > _PEAK_WIDTH[_DOPPLER])
        t["direction_known"][hit] = paired.direction_known | still_known
        return paired.mirrored(opposed & ~paired.direction_known)

    def _settle_by_range_rate(self) -> None:
        """A target whose range surely falls is approaching. One too fast for its Doppler may be aliased."""
        t = self._tracks
        rate, doubt = t["rate"][:, _RANGE], _SURE * np.sqrt(t["rate_variance"][:, _RANGE])
        doppler = self._doppler(t["position"])
        settled = ~t["direction_known"] & (np.abs(rate) > doubt)
        if self._bins_per_cycle:
            settled &= np.abs(rate) < np.abs(doppler) * self._bins_per_cycle / self._cell[_RANGE] + doubt
        self._turn_round(np.flatnonzero(settled & (rate * doppler > 0)))
        t["direction_known"] |= settled

    def _turn_round(self, index: np.ndarray) -> None:
        """These tracks have been following mirrors. Only their ranges were right."""
        t = self._tracks
        t["position"][index], t["rate"][index] = _mirror(t["position"][index]), _mirror(t["rate"][index])
        t["angle_variance"][index] = np.inf

    def _manoeuvres(self, seen: _Measurements) -> np.ndarray:
        """Tracks × detections: the squared change of Doppler rate, beyond two standard deviations.

        A detection with no rate says nothing, unless the last had one: then it may have fallen to 0.
        """
        t = self._tracks[:, None]
        expected = t["rate_variance"][..., _DOPPLER] + seen.doppler_rate_variance
        expected = np.where(t["accelerating"] & (seen.doppler_rate == 0), 0, expected)
        return np.maximum((seen.doppler_rate - t["rate"][..., _DOPPLER]) ** 2 - 4 * expected, 0)

    def _correct_doppler_rate(self, hit: np.ndarray, manoeuvre: np.ndarray, seen: _Measurements) -> None:
        """Add the Q of a change of rate at any time since the last hit, and correct by the rate measured."""
        t, at = self._tracks, (hit, _DOPPLER)
        steps = (self._cpi - t["last_hit"][hit]).astype(float)
        t["position_variance"][at] += manoeuvre * steps**2 / 3
        t["covariance"][at] += manoeuvre * steps / 2
        t["rate_variance"][at] += manoeuvre
        self._correct("rate", "position", at, seen.doppler_rate - t["rate"][at], seen.doppler_rate_variance)
        t["accelerating"][hit] = seen.doppler_rate != 0

    def _correct_angle(self, hit: np.ndarray, angle_deg: np.ndarray, variance: np.ndarray) -> None:
        """The angle is a random walk, and plays no part in the pairing."""
        t = self._tracks
        precision = 1 / t["angle_variance"][hit] + 1 / variance
        t["angle_deg"][hit] += (angle_deg - t["angle_deg"][hit]) / variance / (precision + 1e-300)
        with np.errstate(divide="ignore"):
            t["angle_variance"][hit] = 1 / precision

    def _assign(self, measured: np.ndarray, noise: np.ndarray, manoeuvres: np.ndarray) -> np.ndarray:
        """Each track's detection, or −1: the likeliest pairing inside the gates, numbered tracks first."""
        t = self._tracks
        spread = t["position_variance"][:, None] + noise
        spread[..., _DOPPLER] += manoeuvres * (self._cpi - t["last_hit"][:, None]) ** 2.0 / 3
        distance = np.sum(self._gap(measured, t["position"][:, None]) ** 2 / spread, axis=-1)
        cost = distance + np.log(spread).sum(axis=-1)
        allowed = distance < _GATE
        given = np.full(len(t), -1)
        for group in (t["number"] > 0, t["number"] == 0):
            inside = allowed & group[:, None]
            rows, columns = np.flatnonzero(inside.any(axis=1)), np.flatnonzero(inside.any(axis=0))
            if len(rows):
                # A pair is worth what it saves on the dearest one; a pair outside its gate is worth nothing.
                saving = np.where(inside, max(_GATE, cost[inside].max() + 1) - cost, 0)[np.ix_(rows, columns)]
                i, j = linear_sum_assignment(saving, maximize=True)
                paired = saving[i, j] > 0
                given[rows[i[paired]]] = columns[j[paired]]
                allowed[:, columns[j[paired]]] = False
        return given

    def _share_merged(self, hit: np.ndarray, gap: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Let two tracks within one peak share its detection. Returns the tracks that had none of their own.

        The detection then marks their common centre. Moving both by the same gap keeps their relative
        motion, which is all that tells them apart when they separate.
        """
        t = self._tracks
        hidden = np.zeros(len(t), bool)
        seen = np.flatnonzero(hit & (t["number"] > 0))
        for lost in np.flatnonzero(~hit & (t["number"] > 0)) if len(seen) else ():
            apart = self._gap(t["position"][lost], t["position"][seen])
            nearness = np.sum((apart / _PEAK_WIDTH) ** 2, axis=1)
            if nearness.min() < 1:
                host = seen[nearness.argmin()]
                hidden[lost] = True
                gap[host] = gap[lost] = gap[host] - apart[nearness.argmin()] / 2
                variance[host] = variance[lost] = variance[host] + (_PEAK_WIDTH / 2) ** 2
        return hidden

    def _correct(self, measured: str, other: str, at: Any, gap: np.ndarray, variance: np.ndarray) -> None:
        """x ← x + K·gap and P ← (I − K·H)·P, where H picks either the position or the rate as ``measured``.

        ``at`` indexes tracks × axes. An infinite variance leaves a track as it is.
        """
        t = self._tracks
        spread = t[f"{measured}_variance"][at] + variance
        gain, other_gain = t[f"{measured}_variance"][at] / spread, t["covariance"][at] / spread
        t[measured][at] += gain * gap
        t[other][at] += other_gain * gap
        t[f"{other}_variance"][at] -= other_gain * t["covariance"][at]
        t["covariance"][at] *= 1 - gain
        t[f"{measured}_variance"][at] *= 1 - gain

    def _start(self, seen: _Measurements) -> None:
        strongest = np.sort(np.argsort(-seen.snr_db, kind="stable")[: MAX_TRACKS - len(self._tracks)])
        self.left_out += len(seen.position) - len(strongest)
        seen, new = seen.rows(strongest), np.zeros(len(strongest), _STATE)
        new["position"], new["position_variance"] = seen.position, seen.variance
        # Halfway between standing still and the rate that the Doppler implies, with both in reach.
        new["rate"][:, _RANGE] = -seen.position[:, _DOPPLER] * self._bins_per_cycle / self._cell[_RANGE] / 2
        new["rate_variance"] = _FIRST_RATE**2 + new["rate"] ** 2
        new["direction_known"], either_way = seen.direction_known, (~seen.direction_known, _RANGE)
        new["rate_variance"][either_way] += 3 * new["rate"][either_way] ** 2  # all of that rate, from 0
        new["rate"][either_way] = 0
        new["accelerating"], new["rate"][:, _DOPPLER] = seen.doppler_rate != 0, seen.doppler_rate
        new["rate_variance"][new["accelerating"], _DOPPLER] = seen.doppler_rate_variance[new["accelerating"]]
        new["snr_db"] = seen.snr_db
        new["angle_deg"], new["angle_variance"] = seen.angle_deg, seen.angle_variance
        new["born"] = new["last_hit"] = self._cpi
        new["hits"] = new["looks"] = 1
        self._tracks = np.concatenate([self._tracks, new])

    def _report(self) -> list[Track]:
        tracks = []
        for t in self._tracks[self._tracks["number"] > 0]:
            range_bin, doppler = (self._gap(t["position"], np.zeros(2)) * self._cell).tolist()
            track = Track(
                id=int(t["number"]),
                range_bin=max(range_bin, 0.0),
                doppler=doppler,
                snr_db=float(t["snr_db"]),
                bins_per_cpi=float(t["rate"][_RANGE] * self._cell[_RANGE]),
                age_cpis=self._cpi - int(t["born"]),
                coasting=int(t["last_hit"]) < self._cpi,
                doppler_rate=float(t["rate"][_DOPPLER]) / self._pulses**2 if t["accelerating"] else None,
                angle_deg=float(t["angle_deg"]) if t["angle_variance"] < np.inf else None,
                direction_known=None if t["direction_known"] else False,
            )
            tracks.append(track)
        return sorted(tracks)


def _as_rows(detections: Sequence[ArrayLike]) -> np.ndarray:
    """Range, Doppler, SNR, the Doppler's rate or 0, the angle or NaN, and whether the direction is known."""
    problem = "each detection must be three finite numbers: range_bin, doppler and snr_db"
    try:
        rows = np.array(detections, float) if len(detections) else np.empty((0, 3))
    except (TypeError, ValueError):
        raise InputError(problem) from None
    if rows.shape[1:] != (3,) or not np.all(np.abs(rows) < 1e15):
        raise InputError(problem)
    rates = [as_float("doppler_rate", getattr(row, "doppler_rate", None) or 0, -1, 1) for row in detections]
    angles = [getattr(row, "angle_deg", None) for row in detections]
    degrees = [np.nan if a is None else as_float("angle_deg", a, -90, 90) for a in angles]
    known = [getattr(row, "direction_known", None) in (None, True) for row in detections]
    return np.column_stack([rows, rates, degrees, known])
