"""Hold the false-alarm rate on the ridge of phase noise that has been measured and left in.

The detector finds a ridge by itself, in what its fits leave. But it can fit a high and narrow one away, peak
by peak. Here the ridge is known to be there, so each near peak is tested on the map as it was.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.spectrum import doppler_distance
from ..detection.extraction import Detection, Extraction
from ..detection.ridges import ridge_test
from ..maps.doppler import power
from ..settings import Settings

_HIGH_DB = 6.0  # of the floor near range 0. Under that the detector's own test is enough

_ridge_test = functools.lru_cache(8)(ridge_test)


def above_ridge(
    found: Extraction, cells: np.ndarray, health: Mapping[str, Any], settings: Settings
) -> Extraction:
    """Without the peaks near range 0 that do not stand above the median of their range bin in ``cells``."""
    left_in = "phase_noise_deg" in health and "phase_noise_cancelled_db" not in health
    if not (left_in and health.get("near_floor_db", 0) > _HIGH_DB):
        return found
    form, factors = settings.form, _ridge_test(settings.form, settings.cfar_test).factors
    clear = doppler_distance(form.dopplers, settings.centre) >= settings.band

    def stands_out(target: Detection) -> bool:
        column = round(target.range_bin) % form.pri
        if min(column, form.pri - column) >= settings.bank.pulse_length:
            return True
        powers, row = power(cells[:, column]), round(target.doppler * form.rows) + form.rows // 2
        return bool(powers[row % form.rows] > factors[column] * np.median(powers[clear]) / math.log(2))

    return found._replace(detections=[target for target in found.detections if stands_out(target)])
