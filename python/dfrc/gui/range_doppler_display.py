"""Range-Doppler Display: power maps, with their detections and tracks."""

import functools
from typing import Any

import numpy as np
import pmt

from ..blocks.consumer import read_report
from ..blocks.settings import Rebuilt, setter
from ..dsp.banks.bank import Bank, check_bank
from ..dsp.checks import InputError, as_float, as_int
from ..dsp.maps.doppler import MapFormat
from ..dsp.units import DEFAULT_PULSES, Units
from .display import set_colour
from .map_display import MapDisplay
from .map_store import MapStore
from .map_widget import MapWidget

_CPI = pmt.intern("cpi")
_TRACK_LAG = 64  # CPIs by which the tracks drawn may trail the map
_MOST_LEAD = 128  # CPIs between maps and detections: more than the buffers explain


class range_doppler_display(MapDisplay, Rebuilt):
    """Show the newest map of the input stream, and count the ones that there was no time for.

    "detections" and "tracks" take the messages of those names. "status" gives the frame counts. With
    ``pointer``, a click or a drag on the map sends its range bin and Doppler on "pointer".
    ``floor_db`` is the bottom of the colour scale; None follows the map's median. ``max_range`` and
    ``max_speed`` limit the axes, in their units.
    """

    def __init__(
        self,
        bank: Bank,
        pulses: int = DEFAULT_PULSES,
        padding: int = 1,
        sample_rate_hz: float = 0.0,
        carrier_hz: float = 0.0,
        floor_db: float | None = None,
        span_db: float = 60.0,
        refresh_hz: float = 20.0,
        pointer: bool = False,
        title: str = "Range-Doppler map",
        max_range: float | None = None,
        max_speed: float | None = None,
    ) -> None:
        check_bank(bank)
        form = MapFormat(bank.pri, pulses, padding=padding)
        units = Units(bank.pri, sample_rate_hz, carrier_hz)
        self._settings = {
            "floor_db": floor_db,
            "span_db": span_db,
            "max_range": max_range,
            "max_speed": max_speed,
        }
        self._apply(**self._settings)
        super().__init__("range_doppler_display", form, units, refresh_hz)
        self._axes: object = None  # what the widget has been set to
        self._scale = floor_db, span_db
        self._store = MapStore()
        self._cpi: int | None = None
        self._detections = self._tracks = None  # the messages that are drawn
        for port in ("detections", "tracks"):
            self.add_bounded_input(port, functools.partial(self._keep, port))
        self.add_message_output("status")
        self.add_message_output("pointer")
        self.attach(MapWidget(units, form.rows, floor_db, span_db, str(title)))
        if pointer:
            self.widget.view.pointed.connect(self._point)

    set_floor_db, set_span_db = setter("floor_db"), setter("span_db")
    set_max_range, set_max_speed = setter("max_range"), setter("max_speed")

    @staticmethod
    def _apply(floor_db: float | None, span_db: float, **limits: float | None) -> None:
        """Only check them: `refresh` hands them to the widget, in the GUI's thread."""
        as_float("floor_db", 0 if floor_db is None else floor_db, -300, 300)
        as_float("span_db", span_db, 1, 300)
        for name, limit in limits.items():
            as_float(name, 1 if limit is None else limit, 1e-9)

    def on_start(self) -> None:
        super().on_start()
        self._store.clear()

    def add_map(self, cpi: int, power: np.ndarray) -> None:
        self._store.add_map(cpi, power)

    def _keep(self, kind: str, message: Any) -> None:
        """File a report by its CPI. Only the few that get drawn are converted in full."""
        try:
            cpi = pmt.to_python(pmt.dict_ref(message, _CPI, pmt.PMT_NIL))
        except (ValueError, TypeError, RuntimeError):
            raise InputError("a report is a dictionary with a 'cpi'") from None
        self._store.add_report(kind, as_int("cpi", cpi, 0), message)

    def refresh(self) -> None:
        taken, settings, (rows, units) = self._store.take_map(), self._settings, self.shape
        if self._axes != (axes := (units, rows, settings["max_range"], settings["max_speed"])):
            self._axes = axes
            self.widget.set_axes(*axes)
        if self._scale != (scale := (settings["floor_db"], settings["span_db"])):
            self._scale = scale
            self.widget.set_scale(*scale)
        if taken and taken[1].shape == (rows, units.pri):
            self._cpi, power = taken
            self.widget.show_map(power)
            counts = {"shown_frames": self._store.shown, "dropped_frames": self._store.dropped}
            self.publish("status", {"source": "display"} | counts)
            if abs(self._store.report_lead(self._cpi)) > _MOST_LEAD:
                self.warn("maps and detections are out of step: check the Bank, CPI and Padding", once="step")
        if self._cpi is None:
            return
        detections = self._store.report("detections", self._cpi, self._cpi)
        if taken or detections is not self._detections:
            self._detections = detections
            self._show_detections(detections)
        tracks = self._store.report("tracks", self._cpi, self._cpi - _TRACK_LAG)
        if tracks is not self._tracks:
            self._tracks = tracks
            self.widget.show_tracks([] if tracks is None else _entries(read_report(tracks), "tracks"))

    def _show_detections(self, message: Any) -> None:
        if message is None:
            self.widget.show_detections([])
            self.widget.caption.setText(f"CPI {self._cpi}")
            set_colour(self.widget.caption, None)
        else:
            report = read_report(message)
            self.widget.show_detections(_entries(report, "detections"))
            self.widget.caption.show_report(report)

    def _point(self, x: float, y: float) -> None:
        range_bin, doppler = self.widget.to_cells(x, y)
        self.publish("pointer", {"range_bin": range_bin, "doppler": doppler})


def _entries(report: dict[str, Any], kind: str) -> list[dict[str, Any]]:
    if kind not in report:
        raise InputError(f"the port '{kind}' got a report without {kind}: are the two ports swapped?")
    return report[kind]
