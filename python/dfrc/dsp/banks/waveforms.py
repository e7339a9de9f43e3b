"""DPSK and MSK pulses, and the checks that any alphabet of waveforms must pass."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..checks import InputError, as_choice
from .merit import half_height_width, zero_lag_correlations

CHIP_MODULATIONS = ("dpsk", "msk")
MODULATIONS = (*CHIP_MODULATIONS, "fm")
MAX_SYMBOLS = 256  # a symbol travels as one byte

_MAGNITUDE_RANGE = (1e-12, 1e12)  # powers of waveforms and filters must fit in single precision


def modulate(chips: ArrayLike, modulation: str, samples_per_chip: int) -> np.ndarray:
    """Turn chips s_n = ±1, along the last axis, into pulses sampled at t = 0, 1/S, … chips.

    DPSK is s(t − ½)·|cos πt| + j·s(t)·|sin πt|. MSK is exp(−jθ(t)), where θ starts at 0 and moves
    by s_n·π/2 across chip n.
    """
    signs = np.asarray(chips, float)[..., None]
    t = np.arange(samples_per_chip) / samples_per_chip
    if as_choice("modulation", modulation, CHIP_MODULATIONS) == "dpsk":
        previous = np.concatenate([np.zeros_like(signs[..., :1, :]), signs[..., :-1, :]], axis=-2)
        in_phase = np.where(t < 0.5, previous, signs) * np.abs(np.cos(np.pi * t))
        pulses = in_phase + 1j * signs * np.sin(np.pi * t)
    else:
        quarter_turns = (np.cumsum(signs, axis=-2) - signs) % 4 + signs * t
        pulses = np.exp(-0.5j * np.pi * quarter_turns)
    return pulses.reshape(*signs.shape[:-2], -1)


def as_rows(name: str, values: ArrayLike) -> np.ndarray:
    """Return a complex128 copy of ``values``, one signal a row. Every row is finite and not all zero."""
    try:
        array = np.atleast_2d(values)
    except ValueError:
        raise InputError(f"{name} must all have the same length") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must be an array of numbers, with rows of the same length")
    if array.ndim != 2 or not array.size:
        raise InputError(f"{name} must be a 2-D array with one row a symbol, not of shape {array.shape}")
    rows = np.array(array, np.complex128, order="C")
    low, high = _MAGNITUDE_RANGE
    for index, peak in enumerate(np.abs(rows).max(axis=1)):
        if not np.isfinite(peak):
            raise InputError(f"row {index} of the {name} holds a NaN or an infinity")
        if peak == 0:
            raise InputError(f"row {index} of the {name} is all zeros")
        if not low <= peak <= high:
            raise InputError(f"row {index} of the {name} peaks at {peak:.3g}, outside {low:g} to {high:g}")
    return rows


def as_waveforms(values: ArrayLike) -> np.ndarray:
    """Return ``values`` as a K × L alphabet whose symbols a non-coherent receiver can tell apart."""
    waveforms = as_rows("waveforms", values)
    count, length = waveforms.shape
    hint = f". The array is {count} × {length}: each waveform must be a row" if count > length else ""
    if count > MAX_SYMBOLS:
        raise InputError(f"a bank holds at most {MAX_SYMBOLS} waveforms, not {count}{hint}")
    twins = np.argwhere(zero_lag_correlations(waveforms) > 1 - 1e-10)
    if twins.size:
        raise InputError(
            f"waveforms {twins[0, 0]} and {twins[0, 1]} are duplicates (equal up to a constant factor), "
            f"so no receiver could tell them apart{hint}"
        )
    return waveforms


def estimate_samples_per_chip(waveforms: np.ndarray) -> int:
    """The width of the mean autocorrelation at half its height, which is one chip for a binary code."""
    length = waveforms.shape[1]
    power = (np.abs(scipy.fft.fft(waveforms, 2 * length)) ** 2).sum(axis=0)
    return int(np.clip(half_height_width(np.abs(scipy.fft.ifft(power))) + 0.3, 1, length))
