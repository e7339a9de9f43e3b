"""Tracker: detections in, numbered tracks out."""

import cmath
import math
from typing import Any

from ..dsp.banks.bank import Bank, check_bank
from ..dsp.checks import InputError
from ..dsp.detection.extraction import Detection
from ..dsp.tracking import MAX_TRACKS, Track, Tracker
from ..dsp.units import DEFAULT_PULSES, Units, motion_keys
from .consumer import MessageConsumer, read_report
from .settings import Rebuilt, setter


class tracker(MessageConsumer, Rebuilt):
    """Answer each message on "detections" with one on "tracks". See `dsp.tracking.Tracker`."""

    def __init__(
        self,
        bank: Bank,
        pulses: int = DEFAULT_PULSES,
        sample_rate_hz: float = 0.0,
        carrier_hz: float = 0.0,
        confirm_hits: int = 3,
        confirm_cpis: int = 5,
        coast: int = 8,
        agility: float = 0.01,
    ) -> None:
        check_bank(bank)
        units = Units(bank.pri, sample_rate_hz, carrier_hz)
        bins_per_cycle = sample_rate_hz / carrier_hz if carrier_hz else 0.0
        range_cell = max(bank.samples_per_chip, 2)  # a peak is never placed much better than at 2
        core = Tracker(pulses, range_cell, bins_per_cycle, confirm_hits, confirm_cpis, coast, agility)
        super().__init__("tracker")
        self._units, self._tracker = units, core
        self._settings = {
            "confirm_hits": confirm_hits,
            "confirm_cpis": confirm_cpis,
            "coast": coast,
            "agility": agility,
        }
        self._apply = core.set_rules
        self.add_bounded_input("detections", self._on_detections)
        self.add_message_output("tracks")

    set_confirm_hits, set_confirm_cpis = setter("confirm_hits"), setter("confirm_cpis")
    set_coast, set_agility = setter("coast"), setter("agility")

    def on_start(self) -> None:
        super().on_start()
        self._tracker.reset()

    def _on_detections(self, message: Any) -> None:
        report = read_report(message)
        if "tracks" in report:
            raise InputError("it holds tracks, not detections")
        rows = [_as_detection(entry) for entry in report.pop("detections")]
        tracks = self._tracker.update(report["cpi"], rows if report["valid"] else None)
        if self._tracker.left_out:
            self.warn(f"over {MAX_TRACKS} tracks: the weakest new detections start none", once="full")
        self.publish("tracks", report | {"tracks": [self._entry(track) for track in tracks]})

    def _entry(self, track: Track) -> dict[str, Any]:
        entry = track._asdict() | motion_keys(self._units, track.range_bin, track.doppler, track.doppler_rate)
        if track.direction_known is False:
            entry["direction_known"] = False
        if track.angle_deg is not None:
            entry["angle_deg"] = track.angle_deg
            if "range_m" in entry:
                place = cmath.rect(entry["range_m"], math.radians(track.angle_deg))
                entry["x_m"], entry["y_m"] = place.imag, place.real
        return entry


def _as_detection(entry: dict[str, Any]) -> Detection:
    place = entry["range_bin"], entry["doppler"], entry["snr_db"]
    extras: dict[str, Any] = {key: entry.get(key) for key in ("doppler_rate", "angle_deg", "direction_known")}
    return Detection(*place, **extras)
