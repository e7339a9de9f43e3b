"""Gaussian quadrature for a weighted sum: a few nodes stand for all the terms, if those vary smoothly."""

import numpy as np
from scipy.linalg import eigh_tridiagonal

_SIZES = (12, 16, 24, 32, 48, 64, 96, 128)


def gauss_rules(points: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    """Rules of growing size, each a row of nodes and a row of weights, with fewer nodes than ``points``.

    One of N nodes gives Σ weights·p(points) exactly for a polynomial p of degree 2N − 1. The method is Golub
    and Welsch's, with the Jacobi matrix from a Lanczos iteration. No weight may be below zero.
    """
    sizes = [size for size in _SIZES if size < 0.75 * len(points)]
    basis = np.zeros((max(sizes, default=0) + 1, len(points)))
    basis[0] = np.sqrt(np.maximum(weights, 0) / weights.sum())
    diagonal, beside = np.zeros((2, len(basis)))
    for n in range(len(basis) - 1):
        vector = points * basis[n]
        diagonal[n] = vector @ basis[n]
        vector -= basis[: n + 1] @ vector @ basis[: n + 1]
        beside[n] = np.linalg.norm(vector)
        basis[n + 1] = vector / beside[n]
    rules = (eigh_tridiagonal(diagonal[:size], beside[: size - 1]) for size in sizes)
    return [np.array([nodes, weights.sum() * vectors[0] ** 2]) for nodes, vectors in rules]
