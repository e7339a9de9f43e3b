"""Keep what is left of the leakage out of the reports.

The canceller takes the leakage off the map, but a little stays at zero Doppler: the ringing of the radio's
filters, and whatever the gain has wandered in the CPI. Those peaks are sharp, so they pass the CFAR test.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..banks.bank import Bank
from ..maps.doppler import MapFormat
from .extraction import Detection, Extraction

_LEFT = 1e-5  # of the leakage's peak power. Behind the modelled radios the most that stays is 6 dB less
_STILL = 0.15  # Doppler bins
_RINGING = 16  # range bins on each side


def without_leakage(
    found: Extraction, cells: np.ndarray, health: Mapping[str, Any], bank: Bank, form: MapFormat
) -> Extraction:
    """Without the still peaks beside range 0 that are weak enough to be the leakage's, in ``cells``."""
    if "leakage_db" not in health:
        return found

    def is_leakage(target: Detection) -> bool:
        rows = min(_STILL + 4 * 10 ** (-target.snr_db / 20), 1)  # a weak peak's Doppler is less sure
        delay = min(target.range_bin, form.pri - target.range_bin)
        if abs(target.doppler) * form.pulses > rows or delay > _RINGING:
            return False
        energy = np.sum(np.abs(bank.waveforms) ** 2) / bank.num_symbols / np.abs(bank.waveforms).max() ** 2
        peak = 10 ** (health["leakage_db"] / 10) * energy * form.taper.sum() ** 2
        row = round(target.doppler * form.rows) + form.rows // 2
        return bool(abs(cells[row % form.rows, round(target.range_bin) % form.pri]) ** 2 < _LEFT * peak)

    return found._replace(detections=[target for target in found.detections if not is_leakage(target)])
