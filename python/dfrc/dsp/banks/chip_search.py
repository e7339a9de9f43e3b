"""Tabu search for chip sequences whose spectra have no dips, since dips make coherent filters noisy.

Both modulations are linear in a vector of signs b, so a spectrum is X = Σ b_n·B_n and flipping one sign is
one addition. The cost is the shaped filter's noise gain, Σ_f |Y|² / |X|², on a coarse grid of frequencies.

Every machine takes the same path: the tables are rounded to integers, the rest is single IEEE operations on
each element, and each term of a sum is rounded down to an integer, so the order of summing does not matter.
"""

from collections.abc import Iterator

import numpy as np
import scipy.fft

from .circular_filters import default_mainlobe, quietest_response
from .waveforms import modulate

_COST_SCALE = 2**20  # the cost of a flat spectrum
_COST_CEILING = 2**24  # single precision sums whole numbers exactly up to here
_SPECTRUM_SCALE = 1000 * np.pi  # irrational, so that no table entry falls on a rounding tie
_WEIGHT_KEPT = 0.95  # the search ignores the weak bins that make up the rest of the cost
_MOVES = 32  # flips tried in one step
_TENURE = 3  # a flipped sign stays fixed for this many steps, and up to two more
_STEPS_PER_CHIP = 3
_BATCH_VALUES = 2**16  # keeps a step's arrays in the processor's cache


def walk_work(chips: int, samples_per_chip: int) -> int:
    """About how many spectrum values one walk computes."""
    return _STEPS_PER_CHIP * chips * min(_MOVES, chips) * chips * (3 + min(samples_per_chip, 3))


def _chips_from_signs(signs: np.ndarray, modulation: str) -> np.ndarray:
    """DPSK is linear in its chips, and MSK in the signs of its samples at the chip edges."""
    if modulation == "dpsk":
        return signs
    return signs * np.concatenate([np.ones_like(signs[:, :1]), signs[:, :-1]], axis=1)


class ChipSearch:
    """The search for one modulation and pulse size."""

    def __init__(self, modulation: str, chips: int, samples_per_chip: int) -> None:
        self._modulation = modulation
        self._groups = -(-chips // _MOVES)  # a step tries every n-th sign
        signs = np.vstack([np.ones(chips), 1 - 2 * np.eye(chips)])
        pulses = modulate(_chips_from_signs(signs, modulation), modulation, samples_per_chip)
        basis = (pulses[0] - pulses[1:]) / 2
        # The grid holds the multiples of a quarter of the chip rate, where exact nulls are most common.
        bins = 4 * samples_per_chip * -(-3 * chips // 4)
        spectra = scipy.fft.fft(np.vstack([basis, pulses[0] - basis.sum(axis=0)]), bins)
        power = (np.abs(spectra) ** 2).sum(axis=0)  # the mean over all signs
        power = np.maximum(power, 1e-9 * power.max())

        weights = np.abs(quietest_response(1 / power, default_mainlobe(samples_per_chip))) ** 2 / power
        weights = np.floor(weights / weights.sum() * _COST_SCALE * np.e)
        strongest = np.argsort(-weights, kind="stable")
        kept = strongest[: 1 + np.searchsorted(np.cumsum(weights[strongest]), _WEIGHT_KEPT * weights.sum())]
        spectra = spectra[:, kept] * _SPECTRUM_SCALE / np.sqrt(power[kept])
        table = np.ascontiguousarray(np.rint([spectra.real, spectra.imag]), np.float32)
        self._basis, self._fixed = table[:, :-1], table[:, -1]
        self._weights = (weights[kept] * (_SPECTRUM_SCALE**2 // np.e)).astype(np.float32)

    def walks(self, starts: np.ndarray) -> Iterator[np.ndarray]:
        """Walk from each row of signs in ``starts``. Yield the best chips of each walk, a batch at a time."""
        batch = max(1, _BATCH_VALUES // (_MOVES * self._weights.size))
        for first in range(0, len(starts), batch):
            yield _chips_from_signs(self._walk(starts[first : first + batch].copy()), self._modulation)

    def _cost(self, spectra: np.ndarray) -> np.ndarray:
        """``spectra`` has its real and imaginary parts along the first axis, and is overwritten."""
        power, imaginary = np.square(spectra, out=spectra)
        power += imaginary
        power += 1
        terms = np.floor(np.divide(self._weights, power, out=power), out=power)
        return np.minimum(np.einsum("...f->...", terms), _COST_CEILING)

    def _walk(self, signs: np.ndarray) -> np.ndarray:
        walkers = np.arange(len(signs))
        spectra = signs.astype(np.float32) @ self._basis + self._fixed[:, None]
        changes = -2 * signs[:, :, None] * self._basis[:, None]
        best, best_costs = signs.copy(), self._cost(spectra.copy())
        free_from = np.zeros(signs.shape, int)
        for step in range(_STEPS_PER_CHIP * signs.shape[1]):
            group = slice(step % self._groups, None, self._groups)
            costs = self._cost(spectra[:, :, None] + changes[:, :, group])
            costs[(free_from[:, group] > step) & (costs >= best_costs[:, None])] = np.inf
            choices = costs.argmin(axis=1)
            flips, reached = group.start + group.step * choices, costs[walkers, choices]
            spectra += changes[:, walkers, flips]
            changes[:, walkers, flips] *= -1
            signs[walkers, flips] *= -1
            free_from[walkers, flips] = step + 1 + _TENURE + step % 3
            better = reached < best_costs
            best[better], best_costs[better] = signs[better], reached[better]
        return best
