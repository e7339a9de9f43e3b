"""A car that drives along the line of sight: glints on its body, and four wheels that roll.

A point at radius r on a wheel of radius R moves at v·(1 + r/R·cos θ): from 0 at the road to 2v at the top.
The road rocks each glint a little, so their sum fades as the car moves.
"""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from ...dsp.checks import as_float
from ..fields import check_field
from .body import Body, Parts, random_phasors, two_way
from .course import Progress

_GLINT_PLACES = np.array([0.5, 0.2, 0.0, -0.25, -0.5])  # in lengths of the car, from its middle
_GLINT_POWERS = np.array([0.4, 0.15, 0.2, 0.1, 0.1])
_ROCKING_M, _ROAD_WAVES_M = 0.01, (8, 25)
_AXLES = np.array([0.3, 0.3, -0.3, -0.3])  # of each wheel
_RADII = np.array([1.0, 1.0, 0.85, 0.7, 0.55, 0.35])  # of a wheel's scatterers: tread, rim, spokes and nuts
_WHEELS_POWER = 0.05


@dataclass(frozen=True)
class Car(Body):
    """A car, or with other sizes a lorry. ``range_m`` is that of its middle."""

    TYPICAL_RCS_M2 = 10.0

    _: KW_ONLY
    length_m: float = 4.5
    wheel_radius_m: float = 0.32

    def __post_init__(self) -> None:
        super().__post_init__()
        check_field(self, "length_m", as_float, 0.1, 100)
        check_field(self, "wheel_radius_m", as_float, 0.01, 5)


def car_parts(car: Car, wavelength_m: float, random: np.random.Generator) -> Parts:
    """Glints and wheels alike swing about their places as amplitude·sin(distance / radius + angle)."""
    glints, on_wheels = len(_GLINT_PLACES), len(_AXLES) * len(_RADII)
    places = np.append(_GLINT_PLACES, np.repeat(_AXLES, len(_RADII)))
    phasors = random_phasors(np.append(_GLINT_POWERS, np.full(on_wheels, _WHEELS_POWER / on_wheels)), random)
    amplitudes_m = np.append(np.full(glints, _ROCKING_M), car.wheel_radius_m * np.tile(_RADII, len(_AXLES)))
    road_radii_m = random.uniform(*_ROAD_WAVES_M, glints) / (2 * np.pi)
    radii_m = np.append(road_radii_m, np.full(on_wheels, car.wheel_radius_m))
    first_angles = random.uniform(0, 2 * np.pi, len(places))

    def gains(progress: Progress) -> np.ndarray:
        angles = progress.distance_m / radii_m[:, None] + first_angles[:, None]
        return phasors * two_way(amplitudes_m[:, None] * np.sin(angles), wavelength_m)

    def band_hz(speed_mps: float) -> float:
        return 2 * speed_mps / wavelength_m + 3 * speed_mps / (2 * np.pi * car.wheel_radius_m)

    return Parts(car.length_m * places, gains, band_hz)
