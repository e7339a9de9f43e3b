"""A surface that shakes along the line of sight, such as a machine's casing or a fan's guard.

Its echo is exp(j·β·sin 2πft) with β = 4π·amplitude / λ, so the line at n·f has the amplitude Jₙ(β).
"""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from ...dsp.checks import as_float
from ..fields import check_field
from .body import Body, Parts, random_phasors, two_way
from .course import Progress


@dataclass(frozen=True)
class Vibrator(Body):
    """Something that vibrates."""

    TYPICAL_RCS_M2 = 1.0

    _: KW_ONLY
    frequency_hz: float = 50.0
    amplitude_m: float = 0.001  # the peak, either way

    def __post_init__(self) -> None:
        super().__post_init__()
        check_field(self, "frequency_hz", as_float, 0, 100_000)
        check_field(self, "amplitude_m", as_float, 0, 10)


def vibrator_parts(vibrator: Vibrator, wavelength_m: float, random: np.random.Generator) -> Parts:
    phasor, first_cycle = random_phasors(np.ones(1), random), random.random()

    def gains(progress: Progress) -> np.ndarray:
        cycles = vibrator.frequency_hz * progress.time_s + first_cycle
        return phasor * two_way(vibrator.amplitude_m * np.sin(2 * np.pi * cycles), wavelength_m)

    def band_hz(speed_mps: float) -> float:
        return (4 * np.pi * vibrator.amplitude_m / wavelength_m + 3) * vibrator.frequency_hz  # Jₙ dies past β

    return Parts(np.zeros(1), gains, band_hz)
