"""Tabu search for chip sequences whose spectra have no dips, which is what makes coherent filters noisy.

Both modulations are linear in a vector of signs b, so a spectrum is X = Σ b_n·B_n and flipping one sign is
one subtraction. The cost is the shaped filter's noise gain, Σ_f |Y|² / |X|².

Every machine takes the same path: the tables are rounded to integers, the rest is single IEEE operations on
each element, and each term of a sum is rounded down to an integer, so the order of summing does not matter.
"""

from collections.abc import Iterator

import numpy as np
import scipy.fft

from .circular_filters import default_mainlobe, quietest_response
from .waveforms import modulate

COST_SCALE = 2**20  # the cost of a perfectly flat spectrum; sums are exact up to 16 times this

_SPECTRUM_SCALE = 1000 * np.pi  # irrational, so that no table entry falls on a rounding tie
_WEIGHT_FLOOR = 0.02  # the share of the cost that is spread evenly, to keep nulls out of the weak bins too
_MOVES = 32  # flips tried in one step
_TENURE = 4  # steps for which a flipped sign stays fixed
_BATCH_VALUES = 2**16  # keeps a step's arrays in the processor's cache


def chips_from_signs(signs: np.ndarray, modulation: str) -> np.ndarray:
    """The chips whose waveform is linear in ``signs``. MSK's signs are its phases at the chip edges."""
    if modulation == "dpsk":
        return signs
    return signs * np.concatenate([np.ones_like(signs[..., :1]), signs[..., :-1]], axis=-1)


def random_signs(bits: np.random.PCG64, shape: tuple[int, int]) -> np.ndarray:
    """±1 from the generator's raw bits, which NumPy keeps the same in every version."""
    return np.where(bits.random_raw(shape) >> np.uint64(63), 1, -1).astype(np.int8)


class ChipSearch:
    """The search for one modulation and pulse size, judged on a DFT of ``bins`` points."""

    def __init__(self, modulation: str, chips: int, samples_per_chip: int, bins: int) -> None:
        signs = np.vstack([np.ones(chips), 1 - 2 * np.eye(chips)])
        pulses = modulate(chips_from_signs(signs, modulation), modulation, samples_per_chip)
        basis = (pulses[0] - pulses[1:]) / 2
        spectra = scipy.fft.fft(np.vstack([basis, pulses[0] - basis.sum(axis=0)]), bins)
        power = (np.abs(spectra) ** 2).sum(axis=0)  # the mean over all signs
        power = np.maximum(power, 1e-9 * power.max())
        mainlobe = min(default_mainlobe(samples_per_chip), (bins + 1) // 2)
        weights = np.abs(quietest_response(1 / power, mainlobe)) ** 2 / power
        weights = (1 - _WEIGHT_FLOOR) * weights / weights.sum() + _WEIGHT_FLOOR / bins

        spectra *= _SPECTRUM_SCALE / np.sqrt(power)
        table = np.rint(np.stack([spectra.real, spectra.imag])).astype(np.float32)
        self._basis, self._fixed = table[:, :-1], table[:, -1]
        self._weights = (np.rint(weights * COST_SCALE * 16) * (_SPECTRUM_SCALE**2 // 16)).astype(np.float32)
        self._chips, self._bins = chips, bins
        self._moves = min(_MOVES, chips)

    def costs(self, signs: np.ndarray) -> np.ndarray:
        """The noise gain of each row of signs, times `COST_SCALE`."""
        return self._cost(self._spectra(signs))

    def improve(self, starts: np.ndarray, steps: int) -> Iterator[np.ndarray]:
        """Walk ``steps`` flips from each row of ``starts``. Yield the best rows met, a batch at a time."""
        batch = max(1, _BATCH_VALUES // (self._moves * self._bins))
        for first in range(0, len(starts), batch):
            yield self._walk(starts[first : first + batch].copy(), steps)

    def _spectra(self, signs: np.ndarray) -> np.ndarray:
        """Real and imaginary parts, along the first axis."""
        return signs.astype(np.float32) @ self._basis + self._fixed[:, None]

    def _cost(self, spectra: np.ndarray) -> np.ndarray:
        """Overwrites ``spectra``."""
        power, imaginary = np.square(spectra, out=spectra)
        power += imaginary
        power += 1
        terms = np.floor(np.divide(self._weights, power, out=power), out=power)
        costs = np.einsum("...f->...", terms).astype(float)
        inexact = costs >= 2**24
        costs[inexact] = terms[inexact].sum(axis=-1, dtype=float)
        return costs

    def _walk(self, signs: np.ndarray, steps: int) -> np.ndarray:
        walkers = np.arange(len(signs))
        spectra = self._spectra(signs)
        changes = -2 * signs[:, :, None] * self._basis[:, None]
        best, best_costs = signs.copy(), self._cost(spectra.copy())
        free_from = np.zeros(signs.shape, int)
        groups = -(-self._chips // self._moves)
        for step in range(steps):
            group = slice(step % groups, None, groups)
            costs = self._cost(spectra[:, :, None] + changes[:, :, group])
            costs[(free_from[:, group] > step) & (costs >= best_costs[:, None])] = np.inf
            choices = costs.argmin(axis=1)
            flips = step % groups + groups * choices
            spectra += changes[:, walkers, flips]
            changes[:, walkers, flips] *= -1
            signs[walkers, flips] *= -1
            free_from[walkers, flips] = step + 1 + _TENURE + step % 3
            better = costs[walkers, choices] < best_costs
            best[better], best_costs[better] = signs[better], costs[walkers, choices][better]
        return best
