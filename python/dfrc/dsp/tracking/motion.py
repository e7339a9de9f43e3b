"""How a target may move from CPI to CPI, and how a peak corrects its track.

Range and Doppler each have a Kalman filter. The range rate is learnt from the ranges and not tied to the
Doppler, which is ambiguous, and which a simulated target can have while it stays in one range bin.

No one filter suits an aircraft, a braking car and a person. So the Doppler has one for each *mode* of motion,
weighted by how well it has foreseen the track's peaks. This is the interacting multiple model filter
(Bar-Shalom, Li and Kirubarajan, section 11.6.6).
"""

import math
from typing import NamedTuple

from . import kalman
from .kalman import Estimate
from .peaks import Peak, Scales, noise_variance
from .state import State

_STEADY = 0.01  # the agility of a target that keeps its speed, in cells per CPI²
_SWITCH = 0.03  # the chance in a CPI that a target takes up a mode at random
_VEHICLE_MPS2, _VEHICLE_S = 5.0, 3.0  # an acceleration, and how long it lasts
_PERSON_MPS2, _PERSON_S = 0.7, 1.0
_TORSO_MPS = 0.25  # RMS, of a walker's strongest peak about the walker's speed
_HARD_MPS2 = 10.0  # more than brakes or rotors give
_FIRST_RANGE_RATE, _FIRST_DOPPLER_RATE = 0.7, 0.3  # in cells per CPI: the spread of a new track's rates
_LEVEL_GAIN = 0.3  # the weight of the newest SNR in a track's level
_BEAM_DEG, _ANGLE_WANDER = 30.0, 0.5  # two antennas' error at an SNR of −3 dB; a target's change in a CPI


class Mode(NamedTuple):
    agility: float  # in Doppler cells per CPI²
    lifetime: float = math.inf  # of an acceleration, in CPIs
    scatter: float = 0.0  # RMS, in cells, of a peak about its body's Doppler

    @property
    def rigid(self) -> bool:
        """Whether a peak's Doppler rate is the body's, and not a limb's."""
        return self.scatter == 0


class Model(NamedTuple):
    range_agility: float
    modes: tuple[Mode, ...]  # the first is the steadiest


def motion_model(scales: Scales, agility: float | None) -> Model:
    """One mode for an ``agility`` that is given. Otherwise three: steady, a vehicle and a person."""
    if agility is not None:
        return Model(agility, (Mode(agility),))
    cells_per_cpi = scales.cpi_s / scales.cell_mps  # at 1 m/s²
    # A driver or a flight controller can change the acceleration at once. A person's follows Singer's model.
    vehicle = Mode(max(_VEHICLE_MPS2 * cells_per_cpi, 5 * _STEADY), _VEHICLE_S / scales.cpi_s)
    lifetime = _PERSON_S / scales.cpi_s
    agility = max(_PERSON_MPS2 * cells_per_cpi * math.sqrt(2 / lifetime), 2 * _STEADY)
    return Model(_STEADY, (Mode(_STEADY), vehicle, Mode(agility, lifetime, _TORSO_MPS / scales.cell_mps)))


def person_chance(track: State, model: Model) -> float:
    return sum(chance for chance, mode in zip(track.chances, model.modes, strict=True) if not mode.rigid)


def first_state(peak: Peak, cpi: int, scales: Scales, model: Model) -> State:
    implied = -peak.doppler * scales.coupling
    if peak.direction_known:  # halfway between standing still and the rate that the Doppler implies
        rate, rate_variance = implied / 2, _FIRST_RANGE_RATE**2 + (implied / 2) ** 2
    else:
        rate, rate_variance = 0.0, _FIRST_RANGE_RATE**2 + implied**2
    return State(
        range=Estimate(peak.range, rate, peak.range_variance, 0.0, rate_variance),
        dopplers=tuple(_first_doppler(peak, mode) for mode in model.modes),
        chances=(1 / len(model.modes),) * len(model.modes),
        level_db=peak.snr_db,
        angle_deg=peak.angle_deg,
        angle_variance=_angle_variance(peak),
        last_peak=peak,
        last_hit=cpi,
        direction_known=peak.direction_known,
        born=cpi,
    )


def _first_doppler(peak: Peak, mode: Mode) -> Estimate:
    if peak.doppler_rate and mode.rigid:
        return Estimate(
            peak.doppler, peak.doppler_rate, _variance(peak, mode), 0.0, peak.doppler_rate_variance
        )
    return Estimate(peak.doppler, 0.0, _variance(peak, mode), 0.0, _FIRST_DOPPLER_RATE**2)


def _variance(peak: Peak, mode: Mode) -> float:
    """Of a peak's Doppler about its body's."""
    return peak.doppler_variance + mode.scatter**2


def predict(track: State, cpis: int, scales: Scales, model: Model) -> State:
    """The track ``cpis`` later. Each mode starts from a mixture of itself and of all modes."""
    count, overall = len(model.modes), track.doppler
    if len(track.chances) != count:  # the agility has been changed
        track = track._replace(dopplers=(overall,) * count, chances=(1 / count,) * count)
    dopplers, chances = [], []
    for mode, own, chance in zip(model.modes, track.dopplers, track.chances, strict=True):
        stays, arrives = (1 - _SWITCH) * chance, _SWITCH / count
        start = kalman.mixture((own, overall), (stays / (stays + arrives), arrives / (stays + arrives)))
        dopplers.append(
            kalman.add_process_noise(kalman.predict(start, cpis, mode.lifetime), mode.agility, cpis)
        )
        chances.append(stays + arrives)
    implied = overall.rate * scales.coupling if track.accelerating else 0.0
    range_agility = math.hypot(model.range_agility, implied)
    return track._replace(
        range=kalman.add_process_noise(kalman.predict(track.range, cpis), range_agility, cpis),
        dopplers=tuple(dopplers),
        chances=tuple(chances),
        angle_variance=track.angle_variance + _ANGLE_WANDER**2 * cpis,
    )


def allow_for_manoeuvre(track: State, peak: Peak, cpi: int, model: Model) -> State:
    """The track with the process noise of the change of Doppler rate that a peak shows, if it shows one.

    The change may have come at any time since the last hit. A peak with no rate says nothing, unless the
    last had one: then the rate may have fallen to 0.
    """
    if not (peak.doppler_rate or track.accelerating):
        return track
    unseen, dopplers = cpi - track.last_hit, []
    for mode, doppler in zip(model.modes, track.dopplers, strict=True):
        change_squared = (peak.doppler_rate - doppler.rate) ** 2 if mode.rigid else 0.0
        if peak.doppler_rate:  # two standard deviations are no manoeuvre
            change_squared = max(change_squared - 4 * (doppler.rate_variance + peak.doppler_rate_variance), 0)
        dopplers.append(kalman.add_process_noise(doppler, math.sqrt(change_squared / unseen), unseen))
    return track._replace(dopplers=tuple(dopplers))


def doppler_densities(track: State, peak: Peak, scales: Scales, model: Model) -> list[float]:
    """For each mode, its chance times the probability density that it gives to a peak's Doppler."""
    return [
        chance
        * normal_density(scales.fold(peak.doppler - own.value), own.value_variance + _variance(peak, mode))
        for mode, own, chance in zip(model.modes, track.dopplers, track.chances, strict=True)
    ]


def highest_doppler_density(track: State, peak: Peak, model: Model) -> float:
    """What those add up to if every mode has foreseen the peak exactly."""
    return sum(
        chance * normal_density(0.0, own.value_variance + _variance(peak, mode))
        for mode, own, chance in zip(model.modes, track.dopplers, track.chances, strict=True)
    )


def normal_density(gap: float, variance: float) -> float:
    return math.exp(-(gap**2) / variance / 2) / math.sqrt(2 * math.pi * variance)


def correct(track: State, peak: Peak, cpi: int, scales: Scales, model: Model) -> State:
    """The track after a hit. Each mode's chance grows with how well it foresaw the peak."""
    track = allow_for_manoeuvre(track, peak, cpi, model)
    densities, dopplers = doppler_densities(track, peak, scales, model), list(track.dopplers)
    for m, mode in enumerate(model.modes):
        if peak.doppler_rate and mode.rigid:
            change = peak.doppler_rate - dopplers[m].rate
            densities[m] *= _plausibility(change, scales)
            dopplers[m] = kalman.correct_rate(dopplers[m], change, peak.doppler_rate_variance)
    total = sum(densities)
    track = track._replace(
        dopplers=tuple(dopplers),
        chances=tuple(density / total for density in densities) if total else track.chances,
        level_db=track.level_db + _LEVEL_GAIN * (peak.snr_db - track.level_db),
        last_peak=peak,
        last_hit=cpi,
    )
    return _correct_angle(correct_place(track, peak, scales, model), peak)


def _plausibility(rate_change: float, scales: Scales) -> float:
    """How likely it is that a body has changed its Doppler rate by so much, against that a limb has."""
    mps2 = rate_change * scales.cell_mps / scales.cpi_s
    return max(1 / (1 + (mps2 / _HARD_MPS2) ** 2), _SWITCH)


def correct_place(track: State, peak: Peak, scales: Scales, model: Model) -> State:
    """By the peak's range and Doppler alone."""
    dopplers = (
        kalman.correct_value(doppler, scales.fold(peak.doppler - doppler.value), _variance(peak, mode))
        for mode, doppler in zip(model.modes, track.dopplers, strict=True)
    )
    return track._replace(
        range=kalman.correct_value(track.range, peak.range - track.range.value, peak.range_variance),
        dopplers=tuple(dopplers),
    )


def _angle_variance(peak: Peak) -> float:
    return _ANGLE_WANDER**2 + _BEAM_DEG**2 * noise_variance(peak.snr_db)


def _correct_angle(track: State, peak: Peak) -> State:
    """The angle is a random walk, and plays no part in the pairing."""
    if peak.angle_deg is None:
        return track
    if track.angle_deg is None:
        return track._replace(angle_deg=peak.angle_deg, angle_variance=_angle_variance(peak))
    gain = track.angle_variance / (track.angle_variance + _angle_variance(peak))
    return track._replace(
        angle_deg=track.angle_deg + gain * (peak.angle_deg - track.angle_deg),
        angle_variance=track.angle_variance * (1 - gain),
    )
