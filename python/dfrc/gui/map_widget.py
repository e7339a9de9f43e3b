"""The range-Doppler picture: a map in dB with detections, track trails and a cursor read-out."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtWidgets

# isort: split
import pyqtgraph as pg  # after PyQt5, so that it picks the binding that GNU Radio uses

from ..dsp.maps.pictures import axes_of, decibels, pool
from ..dsp.units import Units
from ..io.report_text import direction_known
from .display import ALIGN_RIGHT, Caption, fill_space, lay_out

_TRAIL_POINTS = 600
_MAX_LABELS = 40
BACKGROUND, _FOREGROUND = "#12161c", "#d0d7de"
_DETECTION, TRACK_COLOUR = "#ffffff", "#4fe3ff"
_GAP = math.nan, math.nan
_FLOOR_STEP_DB = 3.0  # the automatic floor stays put until the noise has moved this far


def label_axis(axis: pg.AxisItem, label: str) -> None:
    axis.enableAutoSIPrefix(False)
    axis.setLabel(label)
    axis.setPen(_FOREGROUND)
    axis.setTextPen(_FOREGROUND)


def add_colour_bar(plot: pg.PlotWidget, image: pg.ImageItem) -> pg.ColorBarItem:
    bar = pg.ColorBarItem(width=14, colorMap=pg.colormap.get("inferno"), interactive=False)
    bar.setImageItem(image, insert_in=plot.getPlotItem())
    label_axis(bar.getAxis("right"), "Power (dB)")
    plot.getPlotItem().layout.setContentsMargins(4, 12, 8, 4)
    return bar


def broken_curve(lines: Iterable[Any]) -> np.ndarray:
    """Several lines of (x, y) points as the two rows of one curve, with NaN between them."""
    return np.concatenate([np.empty((0, 2)), *([*line, _GAP] for line in lines)]).T


def marker(entry: dict[str, Any]) -> str:
    """A circle, or a diamond for a target of unknown direction."""
    return "o" if direction_known(entry) else "d"


class Trails(pg.PlotCurveItem):
    """Each track's recent path in a view, and its number. One of unknown direction has a "?", and no path."""

    def __init__(self, view: pg.ViewBox) -> None:
        super().__init__(pen=pg.mkPen(TRACK_COLOUR), connect="finite", antialias=True)
        self.paths: dict[int, deque[tuple[float, float]]] = {}
        self.labels = [pg.TextItem(color=TRACK_COLOUR, anchor=(-0.15, 1.05)) for _ in range(_MAX_LABELS)]
        for item in (self, *self.labels):
            view.addItem(item, ignoreBounds=True)

    def extend(self, tracks: list[dict[str, Any]], points: list[Any], wrap: float = math.inf) -> None:
        """Add each track's point, and forget those that have ended. The y axis repeats after ``wrap``."""
        self.paths = {t["id"]: self.paths.get(t["id"], deque(maxlen=_TRAIL_POINTS)) for t in tracks}
        for track, point in zip(tracks, points, strict=True):
            path = self.paths[track["id"]]
            if path and abs(point[1] - path[-1][1]) > wrap / 2:
                path.append(_GAP)
            path.append(point)
            if not direction_known(track):  # this may be where its mirror is
                path.clear()
        self.setData(*broken_curve(self.paths.values()), connect="finite")
        for index, label in enumerate(self.labels):
            label.setVisible(index < len(tracks))
            if index < len(tracks):
                label.setText(f"{tracks[index]['id']}{'' if direction_known(tracks[index]) else '?'}")
                label.setOpacity(0.5 if tracks[index].get("coasting") else 1.0)
                label.setPos(*points[index])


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

        self.view = _Canvas(enableMenu=False)
        self.plot = pg.PlotWidget(viewBox=self.view, background=BACKGROUND, enableMenu=False)
        self.image = pg.ImageItem(axisOrder="row-major")
        self.marks = pg.ScatterPlotItem(size=15, symbol="o", pen=pg.mkPen(_DETECTION, width=1.2), brush=None)
        self.view.addItem(self.image)
        self.trails = Trails(self.view)
        self.view.addItem(self.marks, ignoreBounds=True)
        self.colour_bar = add_colour_bar(self.plot, self.image)
        self._set_floor(floor_db or 0.0)
        self.set_axes(units, rows)
        self.caption = Caption("Waiting for a CPI")
        self.readout = Caption("The very first run compiles for a while")
        self.readout.setAlignment(ALIGN_RIGHT)
        fill_space(self.plot, 620, 300)
        lay_out(self, title, self.plot, self.caption, self.readout)
        self.view.sigRangeChanged.connect(self._draw)
        self.view.sigResized.connect(self._draw)
        self.plot.scene().sigMouseMoved.connect(self._move_cursor)

    def set_axes(
        self, units: Units, rows: int, max_range: float | None = None, max_speed: float | None = None
    ) -> None:
        """Start again with maps of this shape. The limits are in the axes' units, and None shows all."""
        self._rows, self._columns, self._power, self.trails.paths = rows, units.pri, None, {}
        self._x, self._y = axes_of(units)
        self._bottom = -(rows // 2 + 0.5) / rows
        label_axis(self.plot.getAxis("bottom"), self._x.label)
        label_axis(self.plot.getAxis("left"), self._y.label)
        left, right = -0.5 * self._x.scale, (self._columns - 0.5) * self._x.scale
        bottom, top = self._bottom * self._y.scale, (self._bottom + 1) * self._y.scale
        self.view.setLimits(xMin=left, xMax=right, yMin=bottom, yMax=top)
        right, most = min(right, max_range or math.inf), max_speed or math.inf
        self.view.setRange(xRange=(left, right), yRange=(max(bottom, -most), min(top, most)), padding=0)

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
        """One of unknown direction is marked at both signs."""
        mirrors = [d | {"doppler": -d["doppler"]} for d in detections if not direction_known(d)]
        points = [self._to_view(entry) for entry in detections + mirrors]
        self.marks.setData(pos=np.reshape(points, (-1, 2)), symbol=list(map(marker, detections + mirrors)))

    def show_tracks(self, tracks: list[dict[str, Any]]) -> None:
        self.trails.extend(tracks, [self._to_view(track) for track in tracks], wrap=self._y.scale)

    def _move_cursor(self, position: QtCore.QPointF) -> None:
        self._cursor = position
        self._read_cursor()

    def leaveEvent(self, event: QtCore.QEvent | None) -> None:
        self._cursor = None
        self._read_cursor()

    def _read_cursor(self) -> None:
        bounds = self.view.sceneBoundingRect()
        if self._power is None or self._cursor is None or not bounds.contains(self._cursor):
            self.readout.clear()
            return
        where = self.view.mapSceneToView(self._cursor)
        range_bin, doppler = self.to_cells(where.x(), where.y())
        row = (round(doppler * self._rows) + self._rows // 2) % self._rows
        level_db = decibels(self._power[row, round(range_bin)])
        position = f"{self._x.text(range_bin, 0.5)},  {self._y.text(doppler, 0.1 / self._rows)}"
        self.readout.setText(f"{position},  {level_db:.1f} dB")
