"""Arithmetic between frames and a table that has a row for each symbol. A negative symbol has no row."""

import numpy as np

from ..jit import kernel


@kernel
def add_rows(table: np.ndarray, symbols: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """out[m] += weights[m]·table[symbols[m]]"""
    for m in range(len(symbols)):
        if symbols[m] >= 0:
            row, weight, total = table[symbols[m]].view(np.float32), weights[m], out[m].view(np.float32)
            for n in range(len(total)):
                total[n] += weight * row[n]


@kernel
def sum_rows(rows: np.ndarray, symbols: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """table[k] = Σ weights[m]·rows[m], over the m whose symbol is k."""
    table = np.zeros((count, rows.shape[1]), np.complex64)
    for m in range(len(symbols)):
        if symbols[m] >= 0:
            row, weight, total = rows[m].view(np.float32), weights[m], table[symbols[m]].view(np.float32)
            for n in range(len(total)):
                total[n] += weight * row[n]
    return table


@kernel
def subtract_products(rows: np.ndarray, table: np.ndarray, symbols: np.ndarray, out: np.ndarray) -> None:
    """out[m] −= rows[m]·table[symbols[m]]"""
    for m in range(len(symbols)):
        row, weights, total = rows[m], table[symbols[m]], out[m]
        for n in range(len(row)):
            total[n] -= row[n] * weights[n]
