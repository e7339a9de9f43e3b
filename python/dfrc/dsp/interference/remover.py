"""The interference in a CPI. Tones are subtracted, and bursts give way to the clutter's model.

Both are found on the canceller's residual, where they stand out, and blanking cuts no hole in the leakage.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..core.spectrum import hann
from ..maps.doppler import power
from ..settings import Settings
from .bursts import Background, find_bursts
from .tones import Tone, find_tones, subtract_tones

_MUCH_BLANKED, _MAX_BLANKED = 0.2, 0.5  # of a CPI
_SETTLED = 0.1  # of the residual's energy


class Interference(NamedTuple):
    """An estimate of one CPI's interference. Arrays are pulses × PRI, and None where there is none."""

    frames: np.ndarray  # the CPI's, less this estimate
    unblanked: np.ndarray  # the CPI's, less only the tones that were known before it
    tones: tuple[Tone, ...]
    tone_samples: np.ndarray | None
    burst_samples: np.ndarray | None = None
    blanked: np.ndarray | None = None  # which samples are in bursts

    @property
    def clear_pulses(self) -> np.ndarray:
        """Which pulses have no burst."""
        return (
            np.ones(len(self.frames), bool) if self.blanked is None else np.invert(self.blanked.any(axis=1))
        )

    @property
    def jams(self) -> bool:
        """Whether too much of the CPI is blanked, counting its middle most."""
        return self.blanked is not None and hann(len(self.frames)) @ self.blanked.mean(axis=1) > _MAX_BLANKED

    def status(self, noise: float) -> dict[str, Any]:
        """The status keys of what was removed, with ``noise`` a sample."""
        status: dict[str, Any] = {}
        if self.tones:
            frequency, strongest = self.tones[0]
            level = round(10 * math.log10(strongest / noise), 1)
            status |= {"tones": len(self.tones), "tone_db": level, "tone_frequency": float(frequency)}
        if self.blanked is not None:
            status["blanked_percent"] = round(100 * (share := float(self.blanked.mean())), 2)
            if share > _MUCH_BLANKED:
                status["warning"] = "bursts of interference fill much of the CPI, so weak targets are hidden"
        return status


def first_estimate(frames: np.ndarray, tones: tuple[Tone, ...], slow: np.ndarray) -> Interference:
    """The ``tones`` that are already known. ``slow`` is 1 over the still echoes' gain in each pulse."""
    left = subtract_tones(frames, tones, 1 / slow)
    return Interference(left, left, tones, None if left is frames else frames - left)


def refine(
    last: Interference,
    rest: np.ndarray,
    scales: tuple[np.ndarray, np.ndarray],
    settings: Settings,
    background: Background,
) -> tuple[Interference, np.ndarray, bool]:
    """(a better estimate, what the clutter's model leaves after it, whether it differs much from the last).

    The model left ``rest`` of ``last.frames``, times the two ``scales``: one for each pulse, and one for each
    sample.
    """
    if not (settings.remove_tones or settings.blank_bursts):
        return last, rest, False
    slow, fast = scales
    left = before = rest * np.outer(1 / slow, 1 / fast)
    tones, tone_samples, burst_samples, blanked = last.tones, None, None, None
    if settings.remove_tones:
        heard = left if last.tone_samples is None else left + last.tone_samples
        left, tones = find_tones(heard, last.tones, 1 / slow)
        tone_samples = None if left is heard else heard - left
    if settings.blank_bursts:
        left = left if last.burst_samples is None else left + last.burst_samples
        if (blanked := find_bursts(last.unblanked, left, background)) is not None:
            burst_samples = np.where(blanked, left, 0)
            left = left - burst_samples
    better = Interference(last.frames, last.unblanked, tones, tone_samples, burst_samples, blanked)
    if left is before:
        return better, rest, False
    change: np.ndarray = before - left
    changed = bool(power(change).sum() > _SETTLED * power(left).sum())
    return better._replace(frames=last.frames - change), left * np.outer(slow, fast), changed
