"""Plan View: where the targets are, seen from above. The array lies along the bottom edge."""

import math
from typing import Any

import numpy as np
from PyQt5 import QtWidgets

# isort: split
import pyqtgraph as pg  # after PyQt5, so that it picks the binding that GNU Radio uses

from ..dsp.checks import as_float
from .display import IDLE, WARY, Caption, ReportDisplay, fill_space, lay_out, set_colour
from .map_widget import BACKGROUND, TRACK_COLOUR, Trails, broken_curve, label_axis, marker

_SPOKES_DEG = range(-60, 61, 30)


class plan_view(ReportDisplay):
    """Draw the newest message on "reports". A ``max_range`` of 0 grows to hold the farthest target."""

    def __init__(self, max_range: float = 0.0, refresh_hz: float = 10.0, title: str = "Plan view") -> None:
        max_range = as_float("max_range", max_range, 0)
        super().__init__("plan_view", refresh_hz)
        self.attach(_PlanWidget(max_range, str(title)))


def _place(distance: Any, angle_deg: Any) -> tuple[Any, Any]:
    return distance * np.sin(np.radians(angle_deg)), distance * np.cos(np.radians(angle_deg))


class _PlanWidget(QtWidgets.QWidget):
    def __init__(self, max_range: float, title: str) -> None:
        super().__init__()
        self._grows = not max_range
        self.caption, self.plot = Caption(), pg.PlotWidget(background=BACKGROUND, enableMenu=False)
        self.plot.setAspectLocked()
        self._grid = pg.PlotCurveItem(pen=pg.mkPen("#39424e"), connect="finite", antialias=True)
        self.marks = pg.ScatterPlotItem(size=10, pen=None, brush=TRACK_COLOUR)
        self._spokes = [pg.TextItem(f"{angle}°", IDLE, anchor=(0.5, 1)) for angle in _SPOKES_DEG]
        for item in (self._grid, self.marks, *self._spokes):
            self.plot.addItem(item)
        self.trails = Trails(self.plot.getViewBox())
        self._set_reach(max_range or 1)
        fill_space(self.plot, 320, 200)
        lay_out(self, title, self.plot, self.caption)

    def _set_reach(self, reach: float) -> None:
        self._reach, arc = reach, np.linspace(-90, 90, 61)
        rings = [np.transpose(_place(reach * share / 4, arc)) for share in range(1, 5)]
        spokes = [[(0, 0), _place(reach, angle)] for angle in (-90, *_SPOKES_DEG, 90)]
        self._grid.setData(*broken_curve(rings + spokes))
        for label, angle in zip(self._spokes, _SPOKES_DEG, strict=True):
            label.setPos(*_place(1.02 * reach, angle))
        self.plot.setRange(xRange=(-reach, reach), yRange=(0, 1.1 * reach))

    def show_report(self, report: dict[str, Any]) -> None:
        entries = report["tracks" if "tracks" in report else "detections"]
        placed = [entry for entry in entries if "angle_deg" in entry]
        if entries and not placed:
            self.caption.show_report(report, "; no angles: the receiver needs a calibration")
            set_colour(self.caption, WARY)
        else:
            self.caption.show_report(report)
        key, unit = ("range_m", "m") if all("range_m" in entry for entry in placed) else ("range_bin", "bins")
        points = [_place(entry[key], entry["angle_deg"]) for entry in placed]
        if placed:
            label_axis(self.plot.getAxis("bottom"), f"Along the array ({unit})")
            label_axis(self.plot.getAxis("left"), f"Ahead ({unit})")
            if self._grows and (farthest := max(entry[key] for entry in placed)) > self._reach:
                step = 10 ** math.floor(math.log10(farthest))
                self._set_reach(step * math.ceil(1.1 * farthest / step))
        self.marks.setData(pos=np.reshape(points, (-1, 2)), symbol=list(map(marker, placed)))
        if "tracks" in report:
            self.trails.extend(placed, points)
        else:
            self.trails.extend([], [])
