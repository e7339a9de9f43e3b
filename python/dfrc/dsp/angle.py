"""Angle from a line array. Channel n sees exp(+j2π·n·spacing·sin θ), times a phase of its own."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from .checks import InputError, as_float, as_int, warn

MAX_CHANNELS = 8

_BEAMS = 256
_SAME_CARRIER = 5e-4  # turns a path of ten wavelengths by two degrees
_MAX_SCATTER_DEG = 20


def as_channels(channels: int) -> int:
    return as_int("the number of channels", channels, 1, MAX_CHANNELS)


@dataclass(frozen=True)
class Calibration:
    """A line array: its spacing, and each channel's phase for a target at broadside, less channel 0's.

    ``carrier_hz`` is the one that it was made at, or 0 if that is unknown.
    """

    spacing_wavelengths: float
    phases_deg: Sequence[float]
    carrier_hz: float = 0.0

    def __post_init__(self) -> None:
        as_float("the spacing, in wavelengths,", self.spacing_wavelengths, 0.01, 100)
        as_float("carrier_hz", self.carrier_hz, 0)
        if not isinstance(self.phases_deg, (list, tuple, np.ndarray)):
            raise InputError("phases_deg must be a list, with a phase for each channel")
        as_int("the number of phases", len(self.phases_deg), 2, MAX_CHANNELS)
        object.__setattr__(self, "phases_deg", tuple(as_float("a phase", each) for each in self.phases_deg))

    def check(self, channels: int, carrier_hz: float) -> None:
        """Raise `InputError` unless it is for such an array and carrier."""
        if channels != len(self.phases_deg):
            raise InputError(
                f"the calibration is for an array of {len(self.phases_deg)} channels, but the receiver has "
                f"{channels}"
            )
        if carrier_hz and self.carrier_hz and abs(carrier_hz / self.carrier_hz - 1) > _SAME_CARRIER:
            raise InputError(
                f"the calibration is for a carrier of {self.carrier_hz:.9g} Hz, not {carrier_hz:.9g}: "
                "calibrate again"
            )

    def warn_if_ambiguous(self) -> None:
        if self.spacing_wavelengths > 0.5:
            widest = math.degrees(math.asin(0.5 / self.spacing_wavelengths))
            warn(
                f"a spacing of {self.spacing_wavelengths:g} wavelengths makes angles ambiguous: "
                f"a target beyond ±{widest:.0f}° is reported inside that span"
            )

    def angle(self, peaks: np.ndarray) -> tuple[float, float]:
        """(θ in degrees, the share of the power that a plane wave from there explains)."""
        beams = np.abs(scipy.fft.fft(peaks * np.exp(-1j * np.radians(self.phases_deg)), _BEAMS)) ** 2
        best = int(beams.argmax())
        low, top, high = beams.take([best - 1, best, best + 1], mode="wrap")
        cycles = ((best + (high - low) / (2 * (2 * top - low - high) + 1e-300)) / _BEAMS + 0.5) % 1 - 0.5
        sine = min(max(cycles / self.spacing_wavelengths, -1), 1)
        return math.degrees(math.asin(sine)), float(top / (len(peaks) * beams.mean() + 1e-300))


def phase_differences_deg(peaks: np.ndarray) -> list[float]:
    """Of channels 1, 2, …, less channel 0's."""
    first, *others = map(complex, peaks)
    return [math.degrees(cmath.phase(each * first.conjugate())) for each in others]


def calibrate(
    differences_deg: np.ndarray, snrs_db: np.ndarray, spacing: float, angle_deg: float, carrier_hz: float
) -> Calibration:
    """From a row of phase differences for each observation of a target at a known angle."""
    mean = np.average(np.exp(1j * np.radians(differences_deg)), axis=0, weights=10 ** (snrs_db / 10))
    if (scatter := math.degrees(math.sqrt(abs(2 * math.log(np.abs(mean).min()))))) > _MAX_SCATTER_DEG:
        raise InputError(
            f"the strongest mover's phases scatter by {scatter:.0f}° from CPI to CPI: record one mover that "
            "stays at its angle, and check that the channels share an oscillator"
        )
    steering = 2 * np.pi * spacing * math.sin(math.radians(angle_deg)) * np.arange(len(mean) + 1)
    phases = np.angle(np.append(1, mean) * np.exp(-1j * steering))
    return Calibration(spacing, np.degrees(phases).round(3).tolist(), carrier_hz)
