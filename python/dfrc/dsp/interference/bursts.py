"""Bursts: stretches of the stream that stand far above the same ranges in the other pulses."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import label, maximum_filter1d

from ..maps.doppler import power

_RUN = 16  # samples whose mean power is judged
_NOISE = 4.2  # times the level that a fifth of noise's runs are under: one run in 10⁹ reaches that
_ECHO = 90  # likewise for an echo, whose samples may all fade and flash together
_PHASE_NOISE = 37  # times its mean power, which a single Gaussian reaches once in 10⁹
_SELDOM = 0.15
_COPY = 0.15  # of a burst's power
_LEAST_PULSES = 8


class Background(NamedTuple):
    """What a burst must be told from."""

    noise: float  # the power of a sample
    phase_noise: np.ndarray  # its power at each of the first samples of a frame
    spread: (
        int  # pulses over which the fit of moving clutter smears a weak copy of a burst, which is not blanked
    )
    trained: bool  # the clutter's model is


def _runs(frames: np.ndarray) -> np.ndarray:
    """The mean power of each run of each frame. The last run takes the samples that are left over."""
    count, parts = frames.shape[1] // _RUN, frames.view(np.float32)
    whole = parts[:, : 2 * _RUN * count].reshape(len(frames), count, -1)
    runs = np.einsum("mrn,mrn->mr", whole, whole) / _RUN
    runs[:, -1] = np.mean(power(frames[:, _RUN * (count - 1) :]), axis=1)
    return runs


def _loud(runs: np.ndarray, noise: float = np.inf, echo: float = _ECHO) -> np.ndarray:
    """Which runs stand above what noise and echoes give at their range."""
    usual = np.sort(runs, axis=0)[len(runs) // 5]
    echoes = maximum_filter1d(usual, 3, mode="wrap") - 1.3 * min(usual.min(), noise)
    return runs > _NOISE * usual + echo * np.maximum(echoes, 0) + 1e-30


def find_bursts(raw: np.ndarray, rest: np.ndarray, background: Background) -> np.ndarray | None:
    """Which samples of ``rest``, the ``raw`` frames less their clutter, are in bursts; None if none are.

    A loud stretch could also be a fault of the clutter's model. So some of it must be loud in the raw
    frames too, unless the model is trained and seldom fails at those ranges, or it fills a frame.
    """
    noise, phase_noise, spread, trained = background
    if len(rest) < _LEAST_PULSES or rest.shape[1] < _RUN:
        return None
    runs = _runs(rest)
    flicker = np.pad(np.sqrt(phase_noise), (0, rest.shape[1] - len(phase_noise)))[None].astype(np.complex64)
    if not (loud := _loud(runs) & (runs > _PHASE_NOISE * _runs(flicker))).any():
        return None
    heard = _loud(_runs(np.diff(raw, append=raw[:, :1])), 2 * noise)  # without DC
    heard |= loud_pulses(np.einsum("mn,mn->m", raw.view("f4"), raw.view("f4")))[:, None]
    own = runs > _COPY * maximum_filter1d(runs, 2 * spread + 1, axis=0)
    if trained:
        seldom_loud, fills_frame = loud.mean(axis=0) < _SELDOM, loud.all(axis=1, keepdims=True)
        heard |= seldom_loud | fills_frame
    sure = loud & own & heard
    # It goes on through echoes for as long as it is louder than noise would be, and for one run more.
    stretches, _ = label(maximum_filter1d((_loud(runs, echo=0) & own).ravel(), 3))
    bursts = np.isin(stretches, stretches[sure.ravel()]).reshape(loud.shape)
    if not trained:  # no frame with a burst is learnt from, so the rest of it cannot be cleaned either
        bursts |= bursts.any(axis=1, keepdims=True)
    return bursts[:, np.minimum(np.arange(rest.shape[1]) // _RUN, loud.shape[1] - 1)] if sure.any() else None


def loud_pulses(energy: np.ndarray) -> np.ndarray:
    """Which raw frames have clearly more energy than the others, as a burst gives them and no fault does."""
    ranked = np.sort(energy)
    low, usual = float(ranked[len(energy) // 16]), float(ranked[len(energy) // 4])
    return energy > 1.02 * usual + 8 * (usual - low)
