"""A micro-Doppler spectrogram has one column a CPI: the Doppler spectrum of an interval of range."""

import math

import numpy as np

from ..checks import InputError, as_float


def range_gate(near: float, far: float | None, scale: float, pri: int) -> slice:
    """The range bins from ``near`` to ``far``, which are in units of which a bin has ``scale``."""
    near = as_float("the nearest range", near, 0)
    if near > (pri - 1) * scale:
        raise InputError(f"the nearest range is {near:g}, but the map ends at {(pri - 1) * scale:g}")
    last = pri if far is None else min(as_float("the farthest range", far, near) / scale, pri)
    return slice(math.floor(near / scale), math.ceil(last) + 1)


def doppler_spectrum(power: np.ndarray, gate: slice) -> np.ndarray:
    """Each Doppler's strongest cell in the gate. A sum would bury a target under the noise of a wide one."""
    return power[:, gate].max(axis=1)
