"""A drone, seen in the plane of its rotors: a steady body, and blades that are thin rotating lines.

A blade whose tip is nearer than its hub by d gives the mean of exp(j·4π·x / λ) for x from 0 to d, which is
exp(j·2π·d / λ)·sinc(2·d / λ). It flashes when it lies across the line of sight, at every Doppler out to its
tip's. Over many turns the flashes make lines about the body's Doppler, blades × turns a second apart.
"""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from ...dsp.checks import as_float, as_int
from ..fields import as_level, check_field
from .body import Body, Parts, random_phasors, two_way
from .course import Progress

MAX_BLADE_WAVELENGTHS = 2000
_WANDER = 0.3  # of the spread: how far the flight controller moves each rotor's speed
_WANDER_HZ = (0.3, 1.5)


@dataclass(frozen=True)
class Multirotor(Body):
    """A drone. The defaults are those of a quadcopter of about a kilogram."""

    TYPICAL_RCS_M2 = 0.03

    _: KW_ONLY
    rotors: int = 4
    blades: int = 2  # on each rotor
    blade_length_m: float = 0.12  # from the hub to the tip
    rpm: float = 5400.0
    rpm_spread: float = 0.03  # the slowest and the fastest rotor are this share from rpm
    blades_db: float = -12.0  # the mean power of all blades over the body's

    def __post_init__(self) -> None:
        super().__post_init__()
        check_field(self, "rotors", as_int, 1, 16)
        check_field(self, "blades", as_int, 1, 16)
        check_field(self, "blade_length_m", as_float, 0.001, 20)
        check_field(self, "rpm", as_float, 0, 100_000)
        check_field(self, "rpm_spread", as_float, 0, 0.5)
        check_field(self, "blades_db", as_level)


def _rotor(drone: Multirotor, angles: np.ndarray, wavelength_m: float) -> np.ndarray:
    """The echo of one rotor whose first blade is at ``angles`` from the line of sight."""
    echo = np.zeros(angles.shape, complex)
    for blade in range(drone.blades):
        tip_m = drone.blade_length_m * np.cos(angles + 2 * np.pi * blade / drone.blades)
        echo += two_way(tip_m / 2, wavelength_m) * np.sinc(2 * tip_m / wavelength_m)
    return echo


def multirotor_parts(drone: Multirotor, wavelength_m: float, random: np.random.Generator) -> Parts:
    wavelengths = drone.blade_length_m / wavelength_m
    as_float("blade_length_m, in wavelengths,", wavelengths, 0, MAX_BLADE_WAVELENGTHS)
    one_turn = np.linspace(0, 2 * np.pi, int(32 * wavelengths) + 64, endpoint=False)
    rms = np.sqrt(np.mean(np.abs(_rotor(drone, one_turn, wavelength_m)) ** 2))
    rotor_powers = np.full(drone.rotors, 10 ** (drone.blades_db / 10) / drone.rotors)
    phasors = random_phasors(np.append(1, rotor_powers), random)

    column, nominal_hz = (drone.rotors, 1), drone.rpm / 60
    ranks = np.linspace(-1, 1, drone.rotors) if drone.rotors > 1 else np.zeros(1)
    turns_hz = nominal_hz * (1 + drone.rpm_spread * ranks.reshape(column))
    wander_hz = random.uniform(*_WANDER_HZ, column)
    wander_rad = _WANDER * drone.rpm_spread * nominal_hz / wander_hz
    first_turn, first_wander = random.random(column), random.random(column)

    def gains(progress: Progress) -> np.ndarray:
        wander = wander_rad * np.sin(2 * np.pi * (wander_hz * progress.time_s + first_wander))
        angles = 2 * np.pi * (turns_hz * progress.time_s + first_turn) + wander
        return phasors * np.vstack([np.ones(angles.shape[1]), _rotor(drone, angles, wavelength_m) / rms])

    def band_hz(speed_mps: float) -> float:
        fastest_hz = nominal_hz * (1 + (1 + _WANDER) * drone.rpm_spread)
        return (4 * np.pi * wavelengths + 3) * fastest_hz  # the tip's Doppler, and the lines just beyond it

    return Parts(np.zeros(len(phasors)), gains, band_hz)
