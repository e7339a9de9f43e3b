"""Micro-Doppler Display: the Doppler spectrum of an interval of range, against time."""

import threading
from collections import deque

import numpy as np
from PyQt5 import QtCore, QtWidgets

# isort: split
import pyqtgraph as pg  # after PyQt5, so that it picks the binding that GNU Radio uses

from ..blocks.settings import Rebuilt, setter
from ..dsp.banks.bank import Bank, check_bank
from ..dsp.checks import as_float, as_int
from ..dsp.maps.doppler import MapFormat
from ..dsp.maps.micro_doppler import doppler_spectrum, range_gate
from ..dsp.maps.pictures import axes_of, decibels
from ..dsp.units import DEFAULT_PULSES, Units
from .display import Caption, fill_space
from .map_display import MapDisplay, MapShape
from .map_widget import BACKGROUND, add_colour_bar, label_axis


class micro_doppler_display(MapDisplay, Rebuilt):
    """Show the last ``history`` maps' spectra between ``near`` and ``far``; a ``far`` of None is the end.

    The ranges and ``max_speed`` are in the units of the Range-Doppler Display's axes: metres and m/s where
    they are known. A ``max_speed`` of None shows every Doppler. A rate or carrier of 0 is the stream's.
    """

    def __init__(
        self,
        bank: Bank,
        pulses: int = DEFAULT_PULSES,
        near: float = 0.0,
        far: float | None = None,
        max_speed: float | None = None,
        history: int = 200,
        span_db: float = 40.0,
        title: str = "Micro-Doppler",
        sample_rate_hz: float = 0.0,
        carrier_hz: float = 0.0,
    ) -> None:
        check_bank(bank)
        self._settings = {"near": near, "far": far, "max_speed": max_speed, "span_db": span_db}
        self._apply(**self._settings)
        self._columns: deque[np.ndarray] = deque(maxlen=as_int("history", history, 2, 4096))
        units = Units(bank.pri, sample_rate_hz, carrier_hz)
        super().__init__("micro_doppler_display", MapFormat(bank.pri, pulses), units, refresh_hz=10)
        self._title = str(title)
        self._lock, self._count = threading.Lock(), 0
        self._drawn: object = None

        self.plot = pg.PlotWidget(background=BACKGROUND, enableMenu=False)
        self.plot.setMouseEnabled(False, False)
        self.plot.hideButtons()
        self.image, self.caption = pg.ImageItem(), Caption(f"{self._title}: waiting for a CPI")
        self.plot.addItem(self.image)
        self._bar = add_colour_bar(self.plot, self.image)
        fill_space(self.plot, 400, 240)
        layout = QtWidgets.QVBoxLayout(widget := QtWidgets.QWidget())
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.caption)
        layout.addWidget(self.plot, 1)
        self.attach(widget)

    set_near, set_far = setter("near"), setter("far")
    set_max_speed, set_span_db = setter("max_speed"), setter("span_db")

    @staticmethod
    def _apply(near: float, far: float | None, max_speed: float | None, span_db: float) -> None:
        range_gate(near, far, 1e9, 1000)
        as_float("max_speed", 1 if max_speed is None else max_speed, 1e-9)
        as_float("span_db", span_db, 1, 300)

    def _gate(self, shape: MapShape) -> slice:
        scale, pri = axes_of(shape.units)[0].scale, shape.units.pri
        near, far = self._settings["near"], self._settings["far"]
        return range_gate(min(near, (pri - 1) * scale), far, scale, pri)

    def add_map(self, cpi: int, power: np.ndarray) -> None:
        with self._lock:
            if self._columns and (cpi == 0 or len(self._columns[0]) != len(power)):
                self._columns.clear()
            self._columns.append(doppler_spectrum(power, self._gate(self.shape)))
            self._count += 1

    def refresh(self) -> None:
        with self._lock:
            if not self._columns or self._drawn == (self._count, self._settings):
                return
            self._drawn = self._count, self._settings
            shape, levels = self.shape, decibels(np.array(self._columns))
        (across, speed), gate, rows = axes_of(shape.units), self._gate(shape), levels.shape[1]
        floor_db = float(np.median(levels))
        self.image.setImage(levels, autoLevels=False)
        self._bar.setLevels((round(floor_db), round(floor_db) + self._settings["span_db"]))
        bottom = -(rows // 2 + 0.5) / rows * speed.scale
        self.image.setRect(QtCore.QRectF(-len(levels), bottom, len(levels), speed.scale))
        most = min(self._settings["max_speed"] or np.inf, speed.scale / 2)
        self.plot.setRange(xRange=(-(self._columns.maxlen or 0), 0), yRange=(-most, most), padding=0)
        label_axis(self.plot.getAxis("bottom"), "Time (CPIs)")
        label_axis(self.plot.getAxis("left"), speed.label)
        step = float(f"{most / 2:.1g}")  # pyqtgraph's own choice leaves a low plot with one label
        self.plot.getAxis("left").setTicks([[(n * step, f"{n * step:g}") for n in range(-2, 3)]])
        ends = (across.text(end, 1) for end in (gate.start, min(gate.stop, shape.units.pri) - 1))
        self.caption.setText(f"{self._title}: {' to '.join(ends)}")
