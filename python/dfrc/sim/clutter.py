"""The echoes of distributed scatterers: a patch of clutter, trees, or a measured scene."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.constants import speed_of_light

from ..dsp.banks.bank import Bank
from ..dsp.banks.merit import responses
from ..dsp.checks import InputError, as_float
from .clutter_process import EXPONENTIAL_DECAYS, MAX_BAND, ClutterProcess, lagrange_basis
from .echoes import Draw, EchoSum, Slice, generator, pulse_power
from .scene import MAX_CLUTTER_GATES, MAX_DELAY, MAX_PATCHES, Clutter, Replay, Scene, check_units
from .trees import Trees, dc_to_ac, decay_mps, gate_contents, tree_gates

_BATCH_ITEMS = 1 << 15  # keeps the spectra of one batch in the processor's cache


def _texture(clutter: Clutter, gates: int, seed: int, patch: int) -> np.ndarray:
    """Each gate's mean power, which averages 1. A gamma texture on Gaussian speckle is K-distributed."""
    if clutter.shape is None:
        return np.ones(gates)
    powers = generator(seed, Draw.TEXTURE, patch).gamma(clutter.shape, 1 / clutter.shape, gates)
    return powers[np.arange(gates) // clutter.texture_bins]


class Patch(NamedTuple):
    """Gates that each hold an independent Gaussian scatterer, all with one spectrum."""

    stream: int  # which of the scene's random streams it draws from
    gates: range
    amplitudes: np.ndarray  # the RMS gain of each
    angle_deg: float
    band: float  # the spectrum's half-width, in cycles per pulse
    exponential: bool = False  # or else flat


def clutter_patch(bank: Bank, scene: Scene, clutter: Clutter, index: int) -> Patch:
    units = scene.units(bank)
    gates = clutter.gates(bank, units)
    overlapping = min(len(gates), bank.pulse_length)
    level = np.sqrt(10 ** ((clutter.cnr_db + scene.noise_db) / 10) / overlapping / pulse_power(bank))
    amplitudes = level * np.sqrt(_texture(clutter, len(gates), scene.seed, index))
    return Patch(index, gates, amplitudes, clutter.angle_deg, clutter.band(units))


def tree_patches(bank: Bank, scene: Scene, trees: Trees, index: int) -> list[Patch]:
    """What stands still, and what the wind moves."""
    check_units(scene, "a stand of trees")
    if scene.radar is None:
        raise InputError("a stand of trees needs the scene's radar (with peak_power_w) for its rcs_m2")
    metres_per_bin = speed_of_light / (2 * scene.sample_rate_hz)
    as_float("stop_m", trees.stop_m, 0, MAX_DELAY * metres_per_bin)
    decay_hz = 2 * decay_mps(trees.wind_mps) * scene.carrier_hz / speed_of_light
    band_hz, prf_hz = EXPONENTIAL_DECAYS * decay_hz, scene.sample_rate_hz / bank.pri
    if band_hz > MAX_BAND * prf_hz:
        raise InputError(
            f"this wind needs {band_hz / MAX_BAND:.4g} pulses a second or more, not {prf_hz:.4g}"
        )
    gates = tree_gates(trees, metres_per_bin)
    if len(gates) > MAX_CLUTTER_GATES:
        raise InputError(f"the trees fill {len(gates)} gates, over the limit of {MAX_CLUTTER_GATES}")
    shares, ranges_m = gate_contents(trees, metres_per_bin)
    snr_db = scene.radar.snr_db(trees.rcs_m2, ranges_m, scene.sample_rate_hz, scene.carrier_hz)
    powers = shares * 10 ** ((snr_db + scene.noise_db) / 10) / pulse_power(bank)
    ratio, stream = dc_to_ac(trees.wind_mps, scene.carrier_hz), MAX_PATCHES + 2 * index
    return [
        Patch(stream, gates, np.sqrt(powers * ratio / (ratio + 1)), trees.angle_deg, 0.0),
        Patch(stream + 1, gates, np.sqrt(powers / (ratio + 1)), trees.angle_deg, band_hz / prf_hz, True),
    ]


class ClutterEchoes:
    """y[n] = Σ_d g_d(n − d)·x[n − d], with g_d the gain of gate d.

    Across a pulse g_d(n) = Σ_p g_d(n_p)·ℓ_p(n) for a few nodes n_p, so the sum is a few convolutions.
    A patch that differs from ``before`` only in level is the same clutter.
    """

    def __init__(
        self,
        bank: Bank,
        scene: Scene,
        patch: Patch,
        before: "ClutterEchoes | None" = None,
        steering: complex = 1,
    ) -> None:
        self._bank, self._frozen = bank, scene.frozen
        self._gates, self._band, self._scale = patch.gates, patch.band, steering * patch.amplitudes
        self._identity = (patch.band, len(patch.gates), scene.seed, patch.stream, patch.exponential)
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
            nodes, weights = lagrange_basis(span, self._band / pri)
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
