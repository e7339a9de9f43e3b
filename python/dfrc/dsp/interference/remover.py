"""Other people's signals in a CPI. Tones are subtracted, and bursts give way to the clutter's model.

Both are found on the canceller's residual, where they stand out, and blanking cuts no hole in the leakage.
"""

import functools
import math
from typing import Any

import numpy as np

from ..maps.doppler import power
from .bursts import find_bursts
from .tones import Tones

_MUCH_BLANKED = 0.2
_SETTLED = 0.1  # of the residual's energy


class InterferenceRemover:
    """`begin` a CPI, and `refine` the estimate until it has settled.

    ``blanked`` marks the samples in bursts, if there are any, and ``clear`` the pulses that have none.
    """

    def __init__(self, pri: int, remove_tones: bool = True, blank_bursts: bool = True) -> None:
        self._pri = pri
        self.tones: Tones | None = None
        self.switch(remove_tones, blank_bursts)

    def switch(self, remove_tones: bool, blank_bursts: bool) -> None:
        self.tones = (self.tones or Tones(self._pri)) if remove_tones else None
        self.blank_bursts = bool(blank_bursts)

    @property
    def has_tones(self) -> bool:
        return bool(self.tones and self.tones.known)

    def look_for_tones(self, frames: np.ndarray) -> None:
        """Find the strong tones in raw frames, which need not be aligned."""
        if self.tones:
            self.tones.find_strong(frames)

    def without_tones(self, frames: np.ndarray, still: np.ndarray | None = None) -> np.ndarray:
        """Raw frames, less the tones that are already known."""
        return self.tones.follow(frames, False, still) if self.tones and self.tones.known else frames

    def begin(self, frames: np.ndarray, slow: np.ndarray, noise: float, trusted: bool) -> np.ndarray:
        """Returns the frames less a first estimate. ``trusted`` says that the clutter's model is mature."""
        self._frames = self.without_tones(frames, 1 / slow)
        self._find_bursts = functools.partial(find_bursts, self._frames, noise=noise, trusted=trusted)
        self._tones = None if self._frames is frames else frames - self._frames
        self.clear: Any = np.ones(len(frames), bool)
        self._bursts: np.ndarray | None = None
        self.blanked: np.ndarray | None = None
        return self._frames

    def refine(
        self, rest: np.ndarray, slow: np.ndarray, fast: np.ndarray, spread: int
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """(better frames, what a model leaves of them, whether they differ much from the last ones).

        The model left ``rest`` of the last ones, times ``slow`` for each pulse and ``fast`` for each sample.
        It fits each pulse with the help of those up to ``spread`` away.
        """
        if not (self.tones or self.blank_bursts):
            return self._frames, rest, False
        left = raw = rest * np.outer(1 / slow, 1 / fast)
        if self.tones:
            heard = raw if self._tones is None else raw + self._tones
            left = self.tones.follow(heard, True, 1 / slow)
            self._tones = None if left is heard else heard - left
        if self.blank_bursts:
            left = left if self._bursts is None else left + self._bursts
            self.blanked = self._find_bursts(left, spread)
            self._bursts = None if self.blanked is None else left * self.blanked
            left = left if self._bursts is None else left - self._bursts
            self.clear = np.ones(len(left), bool) if self.blanked is None else ~self.blanked.any(axis=1)
        if left is raw:
            return self._frames, rest, False
        change: np.ndarray = raw - left
        self._frames = self._frames - change
        return (
            self._frames,
            left * np.outer(slow, fast),
            bool(power(change).sum() > _SETTLED * power(left).sum()),
        )

    def unblanked(self, frames: np.ndarray, slow: np.ndarray, fast: np.ndarray) -> np.ndarray:
        """Frames on the model's scale, with those bursts put back that are mostly a change in their gain."""
        if self._bursts is None:
            return frames
        bursts = self._bursts * np.outer(slow, fast)
        match, energy = np.sum(bursts * frames.conj(), axis=1), power(frames).sum(axis=1)
        return frames + bursts * (2 * power(match) > energy * power(bursts).sum(axis=1))[:, None]

    def tone_status(self, noise: float) -> dict[str, Any]:
        """The tones that were removed from the CPI, over ``noise`` a sample."""
        if not (self.tones and (known := self.tones.known)):
            return {}
        level = round(10 * math.log10(known[0][1] / noise), 1)
        return {"tones": len(known), "tone_db": level, "tone_frequency": float(known[0][0])}

    def burst_status(self) -> dict[str, Any]:
        if self.blanked is None:
            return {}
        status: dict[str, Any] = {"blanked_percent": round(100 * (share := float(self.blanked.mean())), 2)}
        if share > _MUCH_BLANKED:
            status["warning"] = "bursts of interference fill much of the CPI, so weak targets are hidden"
        return status
