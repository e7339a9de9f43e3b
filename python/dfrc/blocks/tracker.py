"""Tracker: detections in, numbered tracks out."""

from typing import Any

from ..dsp.banks.bank import Bank
from ..dsp.checks import InputError
from ..dsp.tracking.reports import ReportTracker
from ..dsp.units import DEFAULT_PULSES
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
        agility: float | None = None,
    ) -> None:
        rules = {
            "confirm_hits": confirm_hits,
            "confirm_cpis": confirm_cpis,
            "coast": coast,
            "agility": agility,
        }
        tracks_of = ReportTracker(bank, pulses, sample_rate_hz, carrier_hz, **rules)
        super().__init__("tracker")
        self._tracks_of, self._settings = tracks_of, rules
        self._apply = tracks_of.tracker.set_rules
        self.add_bounded_input("detections", self._on_detections)
        self.add_message_output("tracks")

    set_confirm_hits, set_confirm_cpis = setter("confirm_hits"), setter("confirm_cpis")
    set_coast, set_agility = setter("coast"), setter("agility")

    def on_start(self) -> None:
        super().on_start()
        self._tracks_of.tracker.reset()

    def _on_detections(self, message: Any) -> None:
        report = read_report(message)
        if "tracks" in report:
            raise InputError("it holds tracks, not detections")
        tracks = self._tracks_of(report, lambda text: self.warn(text, once="full"))
        del report["detections"]
        self.publish("tracks", report | {"tracks": tracks})
