"""The echoes of distributed scatterers: a patch of clutter, or a measured scene."""

import functools

import numpy as np
import scipy.fft
from numpy.polynomial import chebyshev

from ..dsp.banks.bank import Bank
from ..dsp.banks.merit import responses
from .clutter_process import ClutterProcess, interpolation_nodes
from .echoes import Draw, EchoSum, Slice, generator, pulse_power
from .scene import Clutter, Replay, Scene

_BATCH_ITEMS = 1 << 15  # keeps the spectra of one batch in the processor's cache


@functools.lru_cache(maxsize=16)
def _lagrange_basis(span: int, band_per_sample: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in a span of samples, and the weight of each node's gain in each sample's."""
    nodes = interpolation_nodes(band_per_sample * (span - 1))
    degree = len(nodes) - 1
    at_samples = chebyshev.chebvander(np.linspace(-1, 1, span), degree)
    return (nodes + 1) / 2 * (span - 1), np.linalg.solve(chebyshev.chebvander(nodes, degree).T, at_samples.T)


def _texture(clutter: Clutter, gates: int, seed: int, patch: int) -> np.ndarray:
    """Each gate's mean power, which averages 1. A gamma texture on Gaussian speckle is K-distributed."""
    if clutter.shape is None:
        return np.ones(gates)
    powers = generator(seed, Draw.TEXTURE, patch).gamma(clutter.shape, 1 / clutter.shape, gates)
    return powers[np.arange(gates) // clutter.texture_bins]


class ClutterEchoes:
    """y[n] = Σ_d g_d(n − d)·x[n − d], with g_d the gain of gate d.

    Across a pulse g_d(n) = Σ_p g_d(n_p)·ℓ_p(n) for a few nodes n_p, so the sum is a few convolutions.
    A patch that differs from ``before`` only in level is the same clutter.
    """

    def __init__(
        self,
        bank: Bank,
        scene: Scene,
        clutter: Clutter,
        index: int,
        before: "ClutterEchoes | None" = None,
        steering: complex = 1,
    ) -> None:
        units = scene.units(bank)
        self._bank, self._frozen = bank, scene.frozen
        self._gates, self._band = clutter.gates(bank, units), clutter.band(units)
        overlapping = min(len(self._gates), bank.pulse_length)
        self._scale = (
            steering
            * np.sqrt(10 ** ((clutter.cnr_db + scene.noise_db) / 10) / overlapping / pulse_power(bank))
            * np.sqrt(_texture(clutter, len(self._gates), scene.seed, index))
        )
        self._identity = (self._band, len(self._gates), scene.seed, index)
        if before is not None and before._identity == self._identity:
            self._process: ClutterProcess = before._process
        else:
            self._process = ClutterProcess(*self._identity)
        self._segment = -1
        self._series = np.zeros((0, 0), complex)
        self._spectra: dict[int, np.ndarray] = {}

    def add_echoes(self, sent: Slice, total: EchoSum) -> None:
        (count, span), pri = sent.samples.shape, self._bank.pri
        if self._frozen:
            nodes, weights = np.array([(self._bank.pulse_length - 1) / 2]), np.ones((1, span))
        else:
            nodes, weights = _lagrange_basis(span, self._band / pri)
            nodes = nodes + sent.offset
        length = span + len(self._gates) - 1
        size = scipy.fft.next_fast_len(length)
        batch = max(_BATCH_ITEMS // (size * len(nodes)), 1)
        row = 0
        while row < count:
            segment, frame = divmod(sent.first_pulse + row, self._process.segment_frames)
            rows = sent.samples[row : row + min(batch, self._process.segment_frames - frame)]
            basis = self._process.basis((frame + np.arange(len(rows))[:, None] + nodes / pri).ravel())
            gains = (basis @ self._series_spectra(segment, size).view(float)).view(complex)
            spectra = scipy.fft.fft(rows[:, None] * weights, size)
            spectra *= gains.reshape(spectra.shape)
            echoes = scipy.fft.ifft(spectra.sum(axis=1), overwrite_x=True)[:, :length]
            total.add(sent.first_pulse + row, sent.offset + self._gates.start, echoes)
            row += len(rows)

    def _series_spectra(self, segment: int, size: int) -> np.ndarray:
        if segment != self._segment:
            self._segment, self._spectra = segment, {}
            self._series = self._scale * self._process.coefficients(segment)
        if size not in self._spectra:
            self._spectra[size] = scipy.fft.fft(self._series, size)
        return self._spectra[size]


class ReplayEchoes:
    """Each frame convolved with its row of a measured scene."""

    def __init__(self, replay: Replay) -> None:
        self._replay = replay

    def add_echoes(self, sent: Slice, total: EchoSum) -> None:
        replay = self._replay
        gain = 10 ** (replay.gain_db / 20)
        rows = gain * replay.profiles[sent.pulses % len(replay.profiles)].astype(complex)
        total.add(sent.first_pulse, sent.offset + replay.start_bin, responses(sent.samples, rows))
