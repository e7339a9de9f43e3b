"""A discharge lamp. Its plasma reflects in proportion to the current, |sin 2πft|, and its fitting steadily.

|sin x| = 2/π·(1 − 2·Σ cos 2nx / (4n² − 1)), so the echo has pairs of lines at multiples of twice the mains.
"""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from ...dsp.checks import as_float
from ..fields import check_field
from .body import Body, Parts, random_phasors
from .course import Progress

_HARMONICS = np.arange(1, 9)  # the next would be 41 dB below the first


@dataclass(frozen=True)
class Lamp(Body):
    """A lamp that flickers with the mains."""

    TYPICAL_RCS_M2 = 0.1

    _: KW_ONLY
    mains_hz: float = 50.0
    flicker: float = 0.5  # the share of its echo's peak amplitude that goes out with the current

    def __post_init__(self) -> None:
        super().__post_init__()
        check_field(self, "mains_hz", as_float, 1, 100_000)
        check_field(self, "flicker", as_float, 0, 1)


def lamp_parts(lamp: Lamp, wavelength_m: float, random: np.random.Generator) -> Parts:
    steady = 1 - lamp.flicker + 2 / np.pi * lamp.flicker
    ripples = -4 / np.pi * lamp.flicker / (4 * _HARMONICS**2 - 1)
    phasor = random_phasors(np.ones(1), random) / np.sqrt(steady**2 + np.sum(ripples**2) / 2)
    first_cycle = random.random()

    def gains(progress: Progress) -> np.ndarray:
        cycles = 2 * lamp.mains_hz * progress.time_s + first_cycle
        return phasor * (steady + ripples @ np.cos(2 * np.pi * np.outer(_HARMONICS, cycles)))

    def band_hz(speed_mps: float) -> float:
        return 2 * lamp.mains_hz * len(_HARMONICS)

    return Parts(np.zeros(1), gains, band_hz)
