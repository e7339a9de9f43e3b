"""Whether a target's direction could be told from its mirror's, once the phase noise has been cancelled."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..banks.bank import Bank
from ..detection.extraction import Detection, Extraction
from ..maps.doppler import MapFormat, power

_SURE = 12.0  # the mean log-likelihood ratio at which the wrong direction wins in one CPI of 100 or fewer
_LEAST_PULSES = 10  # an echo and its mirror fill all Dopplers of fewer, so neither stands out to be fitted
_SAME_ROWS = 1.5  # Doppler bins


@functools.lru_cache(8)
def contrast(bank: Bank) -> tuple[np.ndarray, np.ndarray]:
    """(delays, the share of an echo from each that no echo in the other direction explains).

    That is with nothing left in quadrature with the leakage. It is 0 at range 0.
    """
    length, size = bank.pulse_length, 4 * bank.pulse_length
    delays = np.append(np.arange(0, 2, 1 / 8), np.unique(np.rint(np.geomspace(2, max(length, 2), 24))))
    ramps = np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(size, 1)))
    direct = np.zeros(len(delays))
    mirror: np.ndarray = np.zeros((len(delays), len(delays)), complex)
    for waveform in bank.waveforms:
        echoes = np.fft.ifft(np.fft.fft(waveform, size) * ramps)
        overlap = echoes[:, :length] * np.exp(-1j * np.angle(waveform)) * (waveform != 0)
        direct += power(echoes).sum(axis=1) - power(overlap).sum(axis=1) / 2
        mirror += overlap @ overlap.T / 2
    return delays, np.maximum(1 - np.max(power(mirror) / np.outer(direct, direct), axis=1), 0)


def mark_directions(found: Extraction, health: Mapping[str, Any], bank: Bank, form: MapFormat) -> Extraction:
    """With ``direction_known`` false where it may be wrong, and without those targets' mirrors.

    The CPI's ``health`` says how far the part in quadrature with the leakage has been lowered. What is left
    of that part shows the direction of a strong target at any range.
    """
    if "phase_noise_cancelled_db" not in health:
        return found
    targets, left = found.detections, 10 ** (-health["phase_noise_cancelled_db"] / 10)
    # At range 0 the filter leaves (1 + left) / 2 of an echo, and a mirror of (1 − left) / 2. They differ by:
    shown, kept = 4 * left / (1 + left) ** 2, []
    for target in targets:
        delay, snr = _delay(target, bank), 10 ** (target.snr_db / 10)
        nearest = delay - bank.samples_per_chip / np.sqrt(snr)  # less about twice the range's error
        share = shown + (1 - shown) * np.interp(nearest, *contrast(bank))
        if delay >= bank.pulse_length or (snr * share >= _SURE and form.pulses >= _LEAST_PULSES):
            kept.append(target)
        elif not any(_is_mirror(target, other, bank, form) for other in targets):
            kept.append(target._replace(direction_known=False))
    return found._replace(detections=kept)


def _delay(target: Detection, bank: Bank) -> float:
    """Its range bin, which is 0 if it lies just before range 0 and so has wrapped round the map."""
    return 0.0 if target.range_bin > bank.pri - bank.samples_per_chip else target.range_bin


def _is_mirror(target: Detection, other: Detection, bank: Bank, form: MapFormat) -> bool:
    """Whether ``target`` lies where the mirror of a stronger one would."""
    rows = abs((target.doppler + other.doppler + 0.5) % 1 - 0.5) * form.pulses
    same_range = abs(_delay(target, bank) - _delay(other, bank)) <= bank.samples_per_chip / 2
    return (
        same_range and rows <= _SAME_ROWS and (other.snr_db, other.doppler) > (target.snr_db, target.doppler)
    )
