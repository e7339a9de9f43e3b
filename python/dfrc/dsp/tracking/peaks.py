"""Detections as the tracker measures with them: in resolution cells, with their errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..checks import InputError, as_float, as_int

DOPPLER_WIDTH = 2.0  # of a peak, in cells: a window doubles the lobe. In range a peak is one cell wide
LEAST_ERROR = 0.15  # in cells: what a neighbour or a model error adds at any SNR

_USUAL_UNITS = 4000.0, 0.1  # the PRF in Hz and the wavelength in m of an SDR radar, if not given
_RATE_WIDTH = 20.0  # in cells per CPI: the Doppler rate that alters a windowed peak by about its own size


class Scales(NamedTuple):
    """What the tracker's cells and CPIs stand for."""

    pulses: int  # in a CPI, and so Doppler cells in a cycle per pulse
    range_cell: float  # in bins
    coupling: float  # range cells a CPI by which one Doppler cell moves a target; 0 if unknown
    cpi_s: float
    cell_mps: float  # a Doppler cell

    def fold(self, doppler: float) -> float:
        """A Doppler, or a difference of two, within half a cycle of 0."""
        return (doppler + self.pulses / 2) % self.pulses - self.pulses / 2


def make_scales(
    pulses: int, range_cell: float, bins_per_cycle: float, prf_hz: float, wavelength_m: float
) -> Scales:
    """From the arguments of `Tracker`. Scales that no radar has are brought within what floats can hold."""
    pulses, range_cell = as_int("pulses", pulses, 2), as_float("range_cell", range_cell, 1)
    coupling = min(as_float("bins_per_cycle", bins_per_cycle, 0) / range_cell, 1e9)
    units = as_float("prf_hz", prf_hz, 0), as_float("wavelength_m", wavelength_m, 0)
    prf_hz, wavelength_m = np.clip(units, 1e-6, 1e9).tolist() if all(units) else _USUAL_UNITS
    return Scales(pulses, range_cell, coupling, pulses / prf_hz, wavelength_m / 2 * prf_hz / pulses)


class Peak(NamedTuple):
    range: float
    doppler: float
    snr_db: float
    range_variance: float
    doppler_variance: float
    doppler_rate: float  # in cells per CPI; 0 if it was not measured
    angle_deg: float | None
    direction_known: bool

    @property
    def doppler_rate_variance(self) -> float:
        return LEAST_ERROR**2 + _RATE_WIDTH**2 * noise_variance(self.snr_db)


def noise_variance(snr_db: float) -> float:
    """1 / (2·SNR): the variance of a peak's place, in units of its width squared."""
    return 0.5 * 10 ** (-min(max(snr_db, 0), 100) / 10)


def widths_apart(scales: Scales, range_gap: float, doppler_gap: float) -> float:
    """The distance between two places, in widths of a peak. Under 1, their echoes make one peak."""
    return abs(complex(range_gap, scales.fold(doppler_gap) / DOPPLER_WIDTH))


def as_peaks(detections: Sequence[ArrayLike], scales: Scales) -> list[Peak]:
    """From (range_bin, doppler, snr_db) rows, which may have the optional attributes of a `Detection`."""
    problem = "each detection must be three finite numbers: range_bin, doppler and snr_db, all under 1e15"
    try:
        rows = np.array(detections, float) if len(detections) else np.empty((0, 3))
    except (TypeError, ValueError, OverflowError):
        raise InputError(problem) from None
    if rows.shape[1:] != (3,) or not np.all(np.abs(rows) < 1e15):
        raise InputError(problem)
    peaks = []
    for detection, (range_bin, doppler, snr_db) in zip(detections, rows.tolist(), strict=True):
        rate, angle = getattr(detection, "doppler_rate", None), getattr(detection, "angle_deg", None)
        noise = noise_variance(snr_db)
        peak = Peak(
            range=range_bin / scales.range_cell,
            doppler=scales.fold(doppler * scales.pulses),
            snr_db=snr_db,
            range_variance=LEAST_ERROR**2 + noise,
            doppler_variance=LEAST_ERROR**2 + DOPPLER_WIDTH**2 * noise,
            doppler_rate=as_float("doppler_rate", rate, -1, 1) * scales.pulses**2 if rate else 0.0,
            angle_deg=None if angle is None else as_float("angle_deg", angle, -90, 90),
            direction_known=getattr(detection, "direction_known", None) in (None, True),
        )
        peaks.append(peak)
    return peaks
