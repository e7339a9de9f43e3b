"""Measure a radio's flaws from what a locked receiver has learnt, for ``dfrc radio --check``."""

import math

import numpy as np

from .align.clipping import peak_level
from .banks.bank import Bank
from .maps.doppler import power
from .receiver import Receiver

_SAMPLES = 1 << 16
_RINGING = 32  # samples at the end of a frame, where linear filters ring ahead of the next pulse
LOWEST_DB = -80.0  # a level that is too small to measure


def _db(ratio: float) -> float:
    return max(10 * math.log10(ratio + 1e-30), LOWEST_DB)


def measure_flaws(receiver: Receiver) -> dict[str, float]:
    """Channel 0's levels in dB, once a CPI has been valid. Those in dBc are against the leakage."""
    stream, model = receiver.inputs.stream, receiver.canceller.models[0]
    bank, noise = model.setup.settings.bank, model.noise.power
    count = min(_SAMPLES, stream.end - stream.start)
    samples = stream.read(stream.end - count, count)
    step = np.diff(np.unique(samples.real)).min(initial=np.inf)
    leakage = model.gain.level * np.abs(bank.waveforms).max()
    static = model.static + model.templates.coherent_part(model.setup.spectra)
    return {
        "noise_dbfs": 10 * math.log10(noise + 1e-30),
        "headroom_db": -20 * math.log10(peak_level(samples) + 1e-30),
        "quantisation_db": min(_db(step**2 / 6 / (noise + 1e-30)), -LOWEST_DB),
        "dc_dbc": _db(abs(model.removed_dc + model.iq_dc.dc) ** 2 / leakage**2),
    } | transmitter_flaws(bank, static, model.templates.tables()[0])


def transmitter_flaws(bank: Bank, static: np.ndarray, table: np.ndarray) -> dict[str, float]:
    """Split a ``table`` of what each waveform brings besides X_k·``static``: an image, and other distortion.

    A static channel can explain one of the K values in each bin, so that one is left out of both.
    """
    ideal = np.fft.fft(bank.waveforms, bank.pri)
    leakage = power(ideal * static).sum()

    def unexplained(spectra: np.ndarray) -> np.ndarray:
        rest = spectra - ideal * np.sum(spectra * ideal.conj(), axis=0) / (power(ideal).sum(axis=0) + 1e-30)
        return rest[:, 1:]  # DC is reported apart

    own = np.arange(bank.pri) < max(bank.pri - _RINGING, bank.pulse_length)
    rest = unexplained(np.fft.fft((table - table.mean()) * own))
    mirror = unexplained(np.fft.fft(bank.waveforms.conj(), bank.pri) * static)
    image = np.vdot(mirror, rest) / (power(mirror).sum() + 1e-3 * leakage)
    frequency = np.abs(np.fft.fftfreq(bank.pri, 1))
    sent, heard = power(ideal).sum(axis=0), power(ideal * static).sum(axis=0)
    centre, sides = (heard[b].sum() / (sent[b].sum() + 1e-30) for b in (frequency < 0.1, frequency > 0.1))
    return {
        "tx_image_dbc": _db(abs(image) ** 2),
        "distortion_dbc": _db(power(rest - image * mirror).sum() / leakage),
        "band_edge_db": _db(sides / (centre + 1e-30)),
    }
