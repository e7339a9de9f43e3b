"""The receiver's own flaws: it delivers r = z + β·conj(z) + DC, where z = g(t)·(the scene) + noise.

While g holds still, the templates could absorb both. But the image turns against g, DC does not turn at all,
and a moving target has a mirror.
"""

import math
from collections.abc import Callable

import numpy as np

from ..jit import kernel
from ..maps.doppler import power
from .residual import REST, Residual, by_sample

_SIGNIFICANT = 16  # an explained energy, in noise variances, that chance reaches about once in 10⁴ CPIs
_LARGEST_IMAGE = 1e-2  # |β|²
_FORGETTING = 0.99  # a CPI


class Gain:
    """1 / g(t) in a CPI is ``slow``, for each pulse, times ``fast``, for each sample. This one stays at 1."""

    def __init__(self, pulses: int, pri: int) -> None:
        self.slow, self.fast = np.ones(pulses, np.complex64), np.ones(pri, np.complex64)

    def refit(self, frames: np.ndarray, symbols: np.ndarray, scene: np.ndarray, known: np.ndarray) -> None:
        """Correct it, from the ``known`` ones of frames that were divided by it."""

    def followed(self, changes: np.ndarray) -> np.ndarray:
        """The part of a change in each pulse's gain that `refit` would take up."""
        return 0 * changes


@kernel
def _undo(frames: np.ndarray, flaws: np.ndarray, slow: np.ndarray, fast: np.ndarray, out: np.ndarray) -> None:
    dc, image = flaws[0], flaws[1]
    for m in range(len(frames)):
        frame, row, factor = frames[m], out[m], slow[m]
        for n in range(len(row)):
            z = frame[n] - dc
            row[n] += (z - image * z.conjugate()) * (factor * fast[n])


@kernel
def _along(
    clutter: np.ndarray, still: np.ndarray, mean: np.complex64, slow: np.ndarray, fast: np.ndarray
) -> np.ndarray:
    """Σ_n (conj(clutter)·slow·fast − mean·conj(still))·conj(still), for each pulse."""
    sums = np.zeros(len(slow), np.complex64)
    for m in range(len(slow)):
        heard, fixed, turn, total = clutter[m], still[m], slow[m], np.complex64(0)
        for n in range(len(fast)):
            total += (heard[n].conjugate() * (turn * fast[n]) - mean * fixed[n].conjugate()) * fixed[
                n
            ].conjugate()
        sums[m] = total
    return sums


@kernel
def _image(
    clutter: np.ndarray,
    still: np.ndarray,
    movers: np.ndarray,
    mean: np.complex64,
    followed: np.ndarray,
    weights: np.ndarray,
    slow: np.ndarray,
    fast: np.ndarray,
) -> np.ndarray:
    """conj(weights·clutter + movers)·slow·fast − weights·(mean·conj(still) + followed·still)"""
    shape = np.empty_like(movers)
    for m in range(len(slow)):
        row, heard, fixed, moving, weight, turn, taken = (
            shape[m],
            clutter[m],
            still[m],
            movers[m],
            weights[m],
            slow[m],
            followed[m],
        )
        for n in range(len(fast)):
            known = mean * fixed[n].conjugate() + taken * fixed[n]
            row[n] = (weight * heard[n] + moving[n]).conjugate() * (turn * fast[n]) - weight * known
    return shape


class Mixer:
    """``image`` is β, and is 0 until the evidence for it is significant."""

    def __init__(self) -> None:
        self.dc = self.image = self._heard = 0j
        self._past = self._now = 0j, 0.0  # the estimate of β, and its precision
        self._count, self.settled, self._cpis = 0.0, True, 0

    def undo(self, frames: np.ndarray, gain: Gain, table: np.ndarray) -> np.ndarray:
        """The scene, z / g, less ``table``."""
        _undo(frames, np.array([self.dc, self.image], np.complex64), gain.slow, gain.fast, scene := -table)
        return scene

    def commit(self, residual: Residual, gain: Gain) -> dict[str, float]:
        """Remember this CPI's evidence, and return the status key ``image_db`` if β is known.

        Noise is circular, so E[z²] / 2E|z|² is what is left of β. That shows it when nothing turns or moves,
        but is too easily misled to correct by.
        """
        self._cpis += 1
        self._past = self._now[0], _FORGETTING * self._now[1]
        quiet, hiss = by_sample(residual.quiet, len(gain.fast))[::2], residual.hiss[:, ::2].copy()
        slow, fast, count = gain.slow.conj() ** 2, quiet * gain.fast[::2].conj() ** 2, len(hiss) * quiet.sum()
        heard = self.image + slow @ (hiss * hiss) @ fast / (2 * abs(slow) @ power(hiss) @ abs(fast) + 1e-30)
        self._heard = _FORGETTING * self._heard + heard * count
        self._count = _FORGETTING * self._count + count
        image = self.image or self._heard / self._count * (abs(self._heard) ** 2 > _SIGNIFICANT * self._count)
        return {"image_db": round(20 * math.log10(abs(image)), 1)} if image else {}

    def learn_image(
        self, residual: Residual, gain: Gain, still: np.ndarray, clutter: np.ndarray, evidence: Callable
    ) -> complex:
        """Fit β to the image of the ``clutter``, which includes the ``still`` scene, and of the movers.

        ``evidence`` gives a shape's (match, precision). The templates hold the still scene's mean image, so
        that is left out, and the amount of conj(still) that they must gain in its place is returned.
        """
        if self.settled and residual.is_noise and self._cpis > REST and self._cpis % REST:
            return 0j
        weights, slow, fast = residual.weights, gain.slow / gain.slow.conj(), gain.fast / gain.fast.conj()
        mean = weights @ slow / weights.sum() * fast.mean()
        turning = np.vdot(still, still).real * np.var(slow) + residual.strong.sum() * (weights @ weights)
        match, precision = 0j, 0.0
        if clutter is not still or _LARGEST_IMAGE * turning > _SIGNIFICANT * residual.noise:
            along = _along(clutter, still, np.complex64(mean), slow, fast) / (np.vdot(still, still) + 1e-30)
            followed = gain.followed(along * len(still)).astype(np.complex64)
            shape = _image(clutter, still, residual.movers, np.complex64(mean), followed, weights, slow, fast)
            match, precision = evidence(shape)
        if abs(match) ** 2 > 4 * _LARGEST_IMAGE * precision**2:  # whatever fits so well is no image
            match, precision = 0j, 0.0

        (estimate, past), fresh = self._past, precision + 1 / _LARGEST_IMAGE
        news = (precision * self.image + match) / fresh - estimate
        past *= abs(news) ** 2 * fresh * past < _SIGNIFICANT * (fresh + past)  # unless it is contradicted
        self._now = estimate, total = estimate + news * fresh / (fresh + past), fresh + past
        change = estimate * (abs(estimate) ** 2 * total > _SIGNIFICANT) - self.image
        self.image, self.settled = self.image + change, abs(change) ** 2 * precision < _SIGNIFICANT
        return -mean * change

    def learn_dc(self, residual: Residual, gain: Gain, sums: np.ndarray) -> complex:
        """Fit DC to the frames' means, and return the constant that the scene has: the transmitter's carrier.

        ``sums`` holds X_k(0) of each pulse. What follows that has been taken for still echoes already.
        """
        rest, weights, ripple = residual.rest, residual.weights, gain.fast - gain.fast.mean()
        terms = np.array([np.ones(len(rest)), gain.slow * gain.fast.mean()])
        ridge = np.diag(1e-4 * np.abs(terms) ** 2 @ weights)
        terms -= np.outer(terms @ (weights * sums.conj()), sums) / (weights @ np.abs(sums) ** 2 + 1e-30)
        # With a large carrier offset, most of the receiver's DC is a ripple across each frame.
        size = math.sqrt(power(ripple).mean()) + 1e-30
        terms = np.hstack([terms, [0 * gain.slow, size * gain.slow]])
        means = np.append(rest.mean(axis=1), rest @ ripple.conj() / (size * len(ripple)))
        match, both = terms.conj() @ means, np.tile(weights, 2)
        steps = np.linalg.solve((terms.conj() * both) @ terms.T + ridge, match)
        fit = (steps @ terms * both).astype(np.complex64)
        if (
            np.vdot(match, steps).real * (weights @ weights)
            <= _SIGNIFICANT * power(means - fit)[: len(rest)].sum()
        ):
            return 0j
        rest -= fit[: len(rest), None] + fit[len(rest) :, None] * (ripple / np.float32(size))
        self.dc += steps[1]
        return complex(steps[0])
