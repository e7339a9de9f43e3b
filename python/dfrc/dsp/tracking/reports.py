"""The tracker on the receiver's reports, in the keys and units of the ``tracks`` message."""

import cmath
import math
from collections.abc import Callable, Mapping
from typing import Any

from scipy.constants import speed_of_light

from ..banks.bank import Bank, check_bank
from ..detection.extraction import Detection
from ..units import Units, motion_keys
from .track import Track
from .tracker import MAX_TRACKS, Tracker


class ReportTracker:
    """Call it with each report, in order, for that CPI's tracks. ``rules`` are those of `Tracker`."""

    def __init__(
        self, bank: Bank, pulses: int, sample_rate_hz: float = 0.0, carrier_hz: float = 0.0, **rules: Any
    ) -> None:
        check_bank(bank)
        self._units = Units(bank.pri, sample_rate_hz, carrier_hz)
        bins_per_cycle = sample_rate_hz / carrier_hz if carrier_hz else 0.0
        range_cell = max(bank.samples_per_chip, 2)  # a peak is never placed much better than at 2
        wavelength_m = speed_of_light / carrier_hz if carrier_hz else 0.0
        self.tracker = Tracker(
            pulses,
            range_cell,
            bins_per_cycle,
            prf_hz=sample_rate_hz / bank.pri,
            wavelength_m=wavelength_m,
            **rules,
        )

    def __call__(self, report: Mapping[str, Any], warn: Callable[[str], None]) -> list[dict[str, Any]]:
        """``warn`` is told if there are too many tracks, each time."""
        peaks = [_as_detection(entry) for entry in report["detections"]]
        left_out = self.tracker.left_out
        tracks = self.tracker.update(report["cpi"], peaks if report["valid"] else None)
        if self.tracker.left_out > left_out:
            warn(f"over {MAX_TRACKS} tracks: the weakest new detections start none")
        return [_entry(track, self._units) for track in tracks]


def _as_detection(entry: Mapping[str, Any]) -> Detection:
    place = entry["range_bin"], entry["doppler"], entry["snr_db"]
    extras: dict[str, Any] = {key: entry.get(key) for key in ("doppler_rate", "angle_deg", "direction_known")}
    return Detection(*place, **extras)


def _entry(track: Track, units: Units) -> dict[str, Any]:
    entry = track._asdict() | motion_keys(units, track.range_bin, track.doppler, track.doppler_rate)
    entry["unfolded_doppler"], entry["doppler_spread"] = track.unfolded_doppler, track.doppler_spread
    if mps := units.mps_per_doppler:
        entry["unfolded_velocity_mps"] = track.unfolded_doppler * mps
        entry["velocity_spread_mps"] = track.doppler_spread * mps
    if track.direction_known is False:
        entry["direction_known"] = False
    if track.angle_deg is not None:
        entry["angle_deg"] = track.angle_deg
        if "range_m" in entry:
            place = cmath.rect(entry["range_m"], math.radians(track.angle_deg))
            entry["x_m"], entry["y_m"] = place.imag, place.real
    return entry
