"""Explain each pair of Dopplers ±f by a few atoms: orthogonal matching pursuit, on all pairs at once.

Each step takes the atom that explains most of what is left. Its score is a log-likelihood ratio, so choosing
between +f and −f is the best test of an echo's direction that there is.
"""

from typing import NamedTuple

import numpy as np

from ..maps.doppler import power
from .echo_model import MirrorModel

THRESHOLD = 12.0  # a score that noise reaches in one cell of 160 000
NEIGHBOURS = 2  # Doppler bins on each side that an echo fills, under a Hann window

_SHARED = 8.0  # the log of the odds that an atom belongs to the echo found beside it
_MOST_ATOMS = 16  # for each pair
_LOADING = 1e-4  # of an atom's energy: more than round-off leaves of one that has been taken already


class Atoms(NamedTuple):
    """Those that were taken, with one entry for each."""

    bins: np.ndarray = np.zeros(0, int)  # the Doppler bin +f of its pair
    numbers: np.ndarray = np.zeros(0, int)  # its place among the delays, plus their count if it is at −f
    amplitudes: np.ndarray = np.zeros(0, np.complex64)


def columns(model: MirrorModel, numbers: np.ndarray) -> np.ndarray:
    """A row for each of these atoms: its `MirrorModel.column`."""
    used, index = np.unique(numbers, return_inverse=True)
    return np.array([model.column(number) for number in used.tolist()])[index]


def pursue(model: MirrorModel, pairs: np.ndarray, matches: np.ndarray, noise: np.ndarray) -> Atoms:
    """``matches`` is pairs × atoms: each atom's correlation with the data. ``noise`` is its variance."""
    energy = np.tile(model.energies.direct, 2)
    loading = np.float32(_LOADING * energy.max())
    left, unspanned = matches, np.tile(energy + loading, (len(pairs), 1))
    # The Cholesky factor of the correlations, a column for each step, and the data in that orthonormal basis.
    factor, projections = (
        np.zeros((len(pairs), 0, len(energy)), np.complex64),
        np.zeros((len(pairs), 0), "c8"),
    )
    taken, found = np.zeros((len(pairs), 0), int), []
    while len(pairs):
        scores = power(left) / np.maximum(unspanned, loading) * (energy / noise)
        best, worthwhile = _choose(pairs, _with_prior(scores, taken, model.grid.delays))
        worthwhile &= taken.shape[1] < _MOST_ATOMS
        if taken.shape[1] and (done := ~worthwhile).any():
            found.append(_solve(pairs[done], taken[done], factor[done], projections[done]))
        pairs, best, left, unspanned, factor, projections, taken = (
            each[worthwhile] for each in (pairs, best, left, unspanned, factor, projections, taken)
        )
        if not len(pairs):
            break
        rows, column = np.arange(len(pairs)), columns(model, best)
        column[rows, best] += loading
        column -= (factor[rows, :, best].conj()[:, None] @ factor)[:, 0]
        pivot = np.sqrt(np.maximum(column[rows, best].real, loading))
        column /= pivot[:, None]
        projection = left[rows, best] / pivot
        left, unspanned = left - projection[:, None] * column, unspanned - power(column)
        factor = np.concatenate([factor, column[:, None]], axis=1)
        projections, taken = np.column_stack([projections, projection]), np.column_stack([taken, best])
    return Atoms(*map(np.concatenate, zip(*found, strict=True))) if found else Atoms()


def _with_prior(scores: np.ndarray, taken: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """The scores, less the log of the odds against each atom after those that each pair has ``taken``.

    A further atom most likely refines the first one's echo, and so has its direction. Only such an atom may
    have a negative delay.
    """
    against = np.tile(np.where(delays < 0, np.inf, 0), 2).astype(np.float32)
    if not taken.shape[1]:
        return scores - against
    negative = np.arange(scores.shape[1]) >= len(delays)
    return np.where(negative == negative[taken[:, :1]], scores, scores - against - _SHARED)


def _choose(pairs: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(each pair's next atom, whether it is worth taking).

    An echo fills several Doppler bins. So each leans to the choice of the peak whose slope it is on, which
    gives them all one direction even where the data cannot tell which.
    """
    rows, best = np.arange(len(pairs)), scores.argmax(axis=1)
    highest = scores[rows, best]
    around = np.clip(rows[:, None] + np.arange(-NEIGHBOURS, NEIGHBOURS + 1), 0, len(rows) - 1)
    heights = np.where(np.abs(pairs[around] - pairs[:, None]) <= NEIGHBOURS, highest[around], -1)
    peak = around[rows, heights.argmax(axis=1)]
    for _ in range(len(rows).bit_length()):  # climb on from there
        peak = peak[peak]
    shared = scores[rows, best[peak]] + _SHARED
    follows = (peak != rows) & (highest[peak] > THRESHOLD) & (shared > highest)
    return np.where(follows, best[peak], best), np.where(follows, shared, highest) > THRESHOLD


def _solve(pairs: np.ndarray, taken: np.ndarray, factor: np.ndarray, projections: np.ndarray) -> Atoms:
    """The least-squares amplitudes of the atoms that these pairs have taken."""
    triangle = np.triu(np.take_along_axis(factor, taken[:, None], axis=2).conj())
    amplitudes = np.linalg.solve(triangle, projections[..., None])
    return Atoms(np.repeat(pairs, taken.shape[1]), taken.ravel(), amplitudes.ravel())
