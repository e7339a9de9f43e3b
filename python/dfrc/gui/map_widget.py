"""The range-Doppler picture: a map in dB with detections, track trails and a cursor read-out."""

import math
from collections import deque
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtWidgets

# isort: split
import pyqtgraph as pg  # after PyQt5, so that it picks the binding that GNU Radio uses

from ..dsp.maps.pictures import axes_of, decibels, pool
from ..dsp.units import Units
from .display import ALIGN_RIGHT, elastic_label, fill_space, plain_label

TRAIL_POINTS = 600
MAX_LABELS = 40
BACKGROUND, _FOREGROUND = "#12161c", "#d0d7de"
_DETECTION, TRACK_COLOUR = "#ffffff", "#4fe3ff"
_FLOOR_STEP_DB = 3.0  # the automatic floor stays put until the noise has moved this far


def label_axis(axis: pg.AxisItem, label: str) -> None:
    axis.enableAutoSIPrefix(False)
    axis.setLabel(label)
    axis.setPen(_FOREGROUND)
    axis.setTextPen(_FOREGROUND)


class _Canvas(pg.ViewBox):
    """A view in which the left button points, if anyone listens, and otherwise pans."""

    pointed = QtCore.pyqtSignal(float, float)

    def mouseClickEvent(self, event: Any) -> None:
        if not self._point(event):
            super().mouseClickEvent(event)

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        if axis is not None or not self._point(event):
            super().mouseDragEvent(event, axis)

    def _point(self, event: Any) -> bool:
        if event.button() != QtCore.Qt.MouseButton.LeftButton or not self.receivers(self.pointed):
            return False
        event.accept()
        where = self.mapSceneToView(event.scenePos())
        self.pointed.emit(where.x(), where.y())
        return True


class MapWidget(QtWidgets.QWidget):
    """Takes positions in range bins and cycles per pulse, and shows them in SI units where it can."""

    def __init__(self, units: Units, rows: int, floor_db: float | None, span_db: float, title: str) -> None:
        super().__init__()
        self._fixed_floor_db, self._span_db = floor_db, span_db
        self._power: np.ndarray | None = None
        self._cursor: QtCore.QPointF | None = None
        self._trails: dict[int, deque[tuple[float, float]]] = {}

        self.view = _Canvas(enableMenu=False)
        self.plot = pg.PlotWidget(viewBox=self.view, background=BACKGROUND, enableMenu=False)
        self.image = pg.ImageItem(axisOrder="row-major")
        self.marks = pg.ScatterPlotItem(size=15, symbol="o", pen=pg.mkPen(_DETECTION, width=1.2), brush=None)
        self.trails = pg.PlotCurveItem(pen=pg.mkPen(TRACK_COLOUR), connect="finite", antialias=True)
        self.labels: list[pg.TextItem] = []
        for item in (self.image, self.trails, self.marks):
            self.view.addItem(item, ignoreBounds=item is not self.image)
        self.colour_bar = pg.ColorBarItem(width=14, colorMap=pg.colormap.get("inferno"), interactive=False)
        self.colour_bar.setImageItem(self.image, insert_in=self.plot.getPlotItem())
        self._set_floor(floor_db or 0.0)
        self.set_axes(units, rows)
        self.caption, self.readout = elastic_label(), elastic_label()
        self.caption.setText("Waiting for a CPI")
        self.readout.setText("The very first run compiles for a while")
        self._lay_out(title)
        self.view.sigRangeChanged.connect(self._draw)
        self.view.sigResized.connect(self._draw)
        self.plot.scene().sigMouseMoved.connect(self._move_cursor)

    def set_axes(
        self, units: Units, rows: int, max_range: float | None = None, max_speed: float | None = None
    ) -> None:
        """Start again with maps of this shape. The limits are in the axes' units, and None shows all."""
        self._rows, self._columns, self._power, self._trails = rows, units.pri, None, {}
        self._x, self._y = axes_of(units)
        self._bottom = -(rows // 2 + 0.5) / rows
        for axis, label in (
            (self.plot.getAxis("bottom"), self._x.label),
            (self.plot.getAxis("left"), self._y.label),
            (self.colour_bar.getAxis("right"), "Power (dB)"),
        ):
            label_axis(axis, label)
        left, right = -0.5 * self._x.scale, (self._columns - 0.5) * self._x.scale
        bottom, top = self._bottom * self._y.scale, (self._bottom + 1) * self._y.scale
        self.view.setLimits(xMin=left, xMax=right, yMin=bottom, yMax=top)
        right, most = min(right, max_range or math.inf), max_speed or math.inf
        self.view.setRange(xRange=(left, right), yRange=(max(bottom, -most), min(top, most)), padding=0)
        self.plot.getPlotItem().layout.setContentsMargins(4, 12, 8, 4)

    def _lay_out(self, title: str) -> None:
        self.readout.setAlignment(ALIGN_RIGHT)
        fill_space(self.plot, 620, 300)
        header = QtWidgets.QHBoxLayout()
        header.setSpacing(12)
        header.addWidget(plain_label(title, bold=True))
        header.addWidget(self.caption, 1)
        header.addWidget(self.readout, 1)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addLayout(header)
        layout.addWidget(self.plot, 1)

    def set_scale(self, floor_db: float | None, span_db: float) -> None:
        self._fixed_floor_db, self._span_db = floor_db, span_db
        self._set_floor(self._floor_db if floor_db is None else floor_db)

    def _set_floor(self, floor_db: float) -> None:
        self._floor_db = floor_db
        self.colour_bar.setLevels((floor_db, floor_db + self._span_db))

    def to_cells(self, x: float, y: float) -> tuple[float, float]:
        """The range bin and Doppler at a point of the view, kept inside the map."""
        range_bin, doppler = x / self._x.scale, y / self._y.scale
        return min(max(range_bin, 0.0), self._columns - 1.0), min(max(doppler, -0.5), 0.5 - 1e-9)

    def _to_view(self, entry: dict[str, Any]) -> tuple[float, float]:
        doppler = (entry["doppler"] - self._bottom) % 1 + self._bottom  # the first row straddles the wrap
        return entry["range_bin"] * self._x.scale, doppler * self._y.scale

    def show_map(self, power: np.ndarray) -> None:
        self._power = power
        if self._fixed_floor_db is None:
            sample = power[:, :: max(1, power.size // 4096)]
            sample = sample[np.isfinite(sample) & (sample > 0)]
            median_db = 10 * math.log10(np.median(sample)) if sample.size else self._floor_db
            if abs(median_db - self._floor_db) > _FLOOR_STEP_DB:
                self._set_floor(round(median_db))
        self._draw()
        self._read_cursor()

    def _draw(self) -> None:
        if self._power is None:
            return
        (left, right), (bottom, top) = self.view.viewRange()
        x, y = self._x.scale, self._y.scale
        whole = QtCore.QRectF(-0.5 * x, self._bottom * y, self._columns * x, y)
        # The pixels that the whole map would fill at this zoom.
        rows = self.view.height() * whole.height() / (top - bottom)
        columns = self.view.width() * whole.width() / (right - left)
        self.image.setImage(decibels(pool(self._power, rows, columns)), autoLevels=False)
        self.image.setRect(whole)

    def show_detections(self, detections: list[dict[str, Any]]) -> None:
        self.marks.setData(pos=np.reshape([self._to_view(entry) for entry in detections], (-1, 2)))

    def show_tracks(self, tracks: list[dict[str, Any]]) -> None:
        """Add a point to each track's trail, and forget the tracks that have ended."""
        self._trails = {t["id"]: self._trails.get(t["id"], deque(maxlen=TRAIL_POINTS)) for t in tracks}
        lines: list[np.ndarray] = [np.empty((0, 2))]
        for track in tracks:
            trail, point = self._trails[track["id"]], self._to_view(track)
            if trail and abs(point[1] - trail[-1][1]) > self._y.scale / 2:
                trail.append((math.nan, math.nan))  # no line across the map where the Doppler wraps
            trail.append(point)
            lines += [np.array(trail), np.full((1, 2), math.nan)]
        self.trails.setData(*np.concatenate(lines).T, connect="finite")

        while len(self.labels) < min(len(tracks), MAX_LABELS):
            self.labels.append(pg.TextItem(color=TRACK_COLOUR, anchor=(-0.15, 1.05)))
            self.view.addItem(self.labels[-1], ignoreBounds=True)
        for index, label in enumerate(self.labels):
            label.setVisible(index < len(tracks))
            if index < len(tracks):
                label.setText(str(tracks[index]["id"]))
                label.setOpacity(0.5 if tracks[index].get("coasting") else 1.0)
                label.setPos(*self._to_view(tracks[index]))

    def _move_cursor(self, position: QtCore.QPointF) -> None:
        self._cursor = position
        self._read_cursor()

    def leaveEvent(self, event: QtCore.QEvent | None) -> None:
        self._cursor = None
        self._read_cursor()

    def _read_cursor(self) -> None:
        if (
            self._power is None
            or self._cursor is None
            or not self.view.sceneBoundingRect().contains(self._cursor)
        ):
            self.readout.clear()
            return
        where = self.view.mapSceneToView(self._cursor)
        range_bin, doppler = self.to_cells(where.x(), where.y())
        row = (round(doppler * self._rows) + self._rows // 2) % self._rows
        level_db = decibels(self._power[row, round(range_bin)])
        position = f"{self._x.text(range_bin, 0.5)},  {self._y.text(doppler, 0.1 / self._rows)}"
        self.readout.setText(f"{position},  {level_db:.1f} dB")
