"""The IQ and DC estimator. A receiver delivers r = z + β·conj(z) + DC, where z = g(t)·(the scene) + noise.

While g holds still, the templates could absorb both. But the image rotates against g, DC does not rotate
at all, and a moving target has a mirror.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..jit import kernel
from ..maps.doppler import power
from .gain import Gain
from .residual import Residual, by_sample

_SIGNIFICANT = 16  # an explained energy, in noise variances, that chance reaches about once in 10⁴ CPIs
_LARGEST_IMAGE = 1e-2  # |β|²
_FORGETTING = 0.99  # the share of the past evidence that each adaptation keeps


class IqDc(NamedTuple):
    """What has been learnt of the receiver's image and DC."""

    dc: complex = 0j
    image: complex = 0j  # the β that is undone: the estimate if that is significant, and otherwise 0
    estimate: complex = 0j  # of β
    precision: float = 0.0  # of the estimate: 1 over its variance
    settled: bool = True  # the last change of the image was too small to matter
    noise_image: complex = 0j  # β as the noise shows it, summed over
    noise_samples: float = 0.0  # so many samples

    @property
    def status(self) -> dict[str, float]:
        """The status key ``image_db``, if β is known."""
        image = self.image
        if not image and abs(self.noise_image) ** 2 > _SIGNIFICANT * self.noise_samples:
            image = self.noise_image / self.noise_samples
        return {"image_db": round(20 * math.log10(abs(image)), 1)} if image else {}


@kernel
def undo_radio(
    frames: np.ndarray,
    dc: np.complex64,
    image: np.complex64,
    slow: np.ndarray,
    fast: np.ndarray,
    less: np.ndarray,
) -> np.ndarray:
    """(z − image·conj(z))·slow·fast − less, where z = frames − dc."""
    out = np.empty_like(less)
    for m in range(len(frames)):
        frame, row, known, factor = frames[m], out[m], less[m], slow[m]
        for n in range(len(row)):
            z = frame[n] - dc
            row[n] = (z - image * z.conjugate()) * (factor * fast[n]) - known[n]
    return out


@kernel
def _image_along_still(
    clutter: np.ndarray, still: np.ndarray, mean: np.complex64, slow: np.ndarray, fast: np.ndarray
) -> np.ndarray:
    """How far the image looks like a change of each pulse's gain.

    Σ_n (conj(clutter)·slow·fast − mean·conj(still))·conj(still)
    """
    sums = np.zeros(len(slow), np.complex64)
    for m in range(len(slow)):
        heard, fixed, factor, total = clutter[m], still[m], slow[m], np.complex64(0)
        for n in range(len(fast)):
            mirror = fixed[n].conjugate()
            total += (heard[n].conjugate() * (factor * fast[n]) - mean * mirror) * mirror
        sums[m] = total
    return sums


@kernel
def _image_signature(
    clutter: np.ndarray,
    still: np.ndarray,
    movers: np.ndarray,
    mean: np.complex64,
    absorbed: np.ndarray,
    weights: np.ndarray,
    slow: np.ndarray,
    fast: np.ndarray,
) -> np.ndarray:
    """What a unit error in β leaves in the weighted residual.

    conj(weights·clutter + movers)·slow·fast − weights·(mean·conj(still) + absorbed·still)
    """
    shape = np.empty_like(movers)
    for m in range(len(slow)):
        row, heard, fixed, moving = shape[m], clutter[m], still[m], movers[m]
        weight, factor, taken = weights[m], slow[m], absorbed[m]
        for n in range(len(fast)):
            known = mean * fixed[n].conjugate() + taken * fixed[n]
            row[n] = (weight * heard[n] + moving[n]).conjugate() * (factor * fast[n]) - weight * known
    return shape


def image_evidence(
    gain: Gain,
    still: np.ndarray,
    clutter: np.ndarray,
    movers: np.ndarray,
    weights: np.ndarray,
    noise: float,
    correlate: Callable[[np.ndarray], tuple[complex, float]],
) -> tuple[complex, float]:
    """(match, precision) of an error in β, from the image of the ``clutter`` and of the ``movers``.

    The clutter includes the ``still`` echoes. ``correlate`` gives both figures for a shape in the residual.
    What the templates or the gain would take up is left out of that shape.
    """
    slow, fast, mean = _rotation(gain, weights)
    visible_energy = np.vdot(still, still).real * np.var(slow) + np.vdot(movers, movers).real
    if clutter is still and _LARGEST_IMAGE * visible_energy <= _SIGNIFICANT * noise:
        return 0j, 0.0
    along = _image_along_still(clutter, still, mean, slow, fast) / (np.vdot(still, still) + 1e-30)
    absorbed = gain.absorbed(along * len(still)).astype(np.complex64)
    match, precision = correlate(
        _image_signature(clutter, still, movers, mean, absorbed, weights, slow, fast)
    )
    if abs(match) ** 2 > 4 * _LARGEST_IMAGE * precision**2:  # whatever fits so well is no image
        return 0j, 0.0
    return match, precision


def _rotation(gain: Gain, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.complex64]:
    """conj(g) / g, by which an image rotates against the scene: (slow part, fast part, weighted mean)."""
    slow, fast = gain.slow / gain.slow.conj(), gain.fast / gain.fast.conj()
    return slow, fast, np.complex64(weights @ slow / weights.sum() * fast.mean())


def learn_image(prior: IqDc, last: IqDc, match: complex, precision: float) -> IqDc:
    """Join the evidence of frames that were corrected by ``last`` to the ``prior`` from earlier CPIs."""
    past, fresh = _FORGETTING * prior.precision, precision + 1 / _LARGEST_IMAGE
    innovation = (precision * last.image + match) / fresh - prior.estimate
    if abs(innovation) ** 2 * fresh * past >= _SIGNIFICANT * (fresh + past):  # the past is contradicted
        past = 0.0
    estimate = prior.estimate + innovation * fresh / (fresh + past)
    image = estimate if abs(estimate) ** 2 * (fresh + past) > _SIGNIFICANT else 0j
    settled = abs(image - last.image) ** 2 * precision < _SIGNIFICANT
    return last._replace(image=image, estimate=estimate, precision=fresh + past, settled=settled)


def template_mirror(before: IqDc, after: IqDc, gain: Gain, weights: np.ndarray) -> complex:
    """How much of conj(still echoes) the templates must gain when β changes: they hold its mean image."""
    if before.image == after.image:
        return 0j
    return complex(_rotation(gain, weights)[2]) * (before.image - after.image)


def learn_dc(
    last: IqDc, rest: np.ndarray, weights: np.ndarray, gain: Gain, sums: np.ndarray
) -> tuple[IqDc, complex, np.ndarray]:
    """Fit two constants to the means of ``rest``, which is frames times ``weights``, if they are significant.

    Returns (the receiver's DC, corrected; the transmitter's carrier, which goes with g; what is then left).
    ``sums`` holds X_k(0) of each pulse. What follows that has been taken for still echoes already.
    """
    ripple = gain.fast - gain.fast.mean()
    terms = np.array([np.ones(len(rest)), gain.slow * gain.fast.mean()])
    ridge = np.diag(1e-4 * np.abs(terms) ** 2 @ weights)
    terms -= np.outer(terms @ (weights * sums.conj()), sums) / (weights @ np.abs(sums) ** 2 + 1e-30)
    # With a large frequency offset, most of the receiver's DC is a ripple across each frame.
    size = math.sqrt(power(ripple).mean()) + 1e-30
    terms = np.hstack([terms, [np.zeros(len(rest)), size * gain.slow]])
    means = np.append(rest.mean(axis=1), rest @ ripple.conj() / (size * len(ripple)))
    match, both = terms.conj() @ means, np.tile(weights, 2)
    carrier, dc = steps = np.linalg.solve((terms.conj() * both) @ terms.T + ridge, match)
    fit = (steps @ terms * both).astype(np.complex64)
    explained, unexplained = np.vdot(match, steps).real, power(means - fit)[: len(rest)].sum()
    if explained * (weights @ weights) <= _SIGNIFICANT * unexplained:
        return last, 0j, rest
    constants, ripples = np.split(fit[:, None], 2)
    left = rest - (constants + ripples * (ripple / np.float32(size)))
    return last._replace(dc=last.dc + dc), complex(carrier), left


def observe_noise(last: IqDc, residual: Residual, gain: Gain, first: int) -> IqDc:
    """Noise is circular, so E[z²] / 2E|z|² on the quiet samples is what is left of β.

    That shows the image when nothing rotates or moves, but is too easily misled to correct by. Samples before
    the ``first`` are left out, since phase noise is not circular.
    """
    usable = by_sample(residual.quiet, len(gain.fast)) * (np.arange(len(gain.fast)) >= first)
    quiet, noise = usable[::2], residual.smoothed[:, ::2].copy()
    slow, fast, count = gain.slow.conj() ** 2, quiet * gain.fast[::2].conj() ** 2, len(noise) * quiet.sum()
    image = last.image + slow @ (noise * noise) @ fast / (2 * abs(slow) @ power(noise) @ abs(fast) + 1e-30)
    return last._replace(
        noise_image=_FORGETTING * last.noise_image + image * count,
        noise_samples=_FORGETTING * last.noise_samples + count,
    )
