"""The paths of a recording's tracks, for dfrc process --track --plot."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

MAX_POINTS = 100_000
_NUMBERED = 40  # tracks, the longest: more numbers would hide each other
_COLOURS = "tab:blue", "tab:orange", "tab:green", "tab:red", "tab:purple", "tab:pink", "tab:olive", "tab:cyan"
_HALO = [withStroke(linewidth=3, foreground="white")]  # so that it shows on a map too


class TrackPath(NamedTuple):
    """Where one track was. A NaN parts the points between which its speed has folded or unfolded."""

    number: int
    cpis: np.ndarray
    range_bins: np.ndarray
    dopplers: np.ndarray  # as the map has them
    unfolded_dopplers: np.ndarray


class TrackPaths:
    """Keeps a point of each track in every ``stride`` CPIs, and about MAX_POINTS in all."""

    def __init__(self, stride: int) -> None:
        self._stride, self._count = stride, 0
        self._points: dict[int, list[tuple[int, float, float, float]]] = {}

    @property
    def full(self) -> bool:
        return self._count >= MAX_POINTS

    def add(self, cpi: int, tracks: list[dict[str, Any]]) -> None:
        """A coasting track is left out, since its place is only a prediction."""
        if self.full:
            return
        for track in (track for track in tracks if not track["coasting"]):
            points, doppler = self._points.setdefault(track["id"], []), track["doppler"]
            if not points or cpi - points[-1][0] >= self._stride:
                points.append((cpi, track["range_bin"], doppler, track.get("unfolded_doppler", doppler)))
                self._count += 1

    def longest_first(self) -> list[TrackPath]:
        paths = []
        for number, points in sorted(self._points.items(), key=lambda item: -len(item[1])):
            rows = np.array(points, float)
            folds = np.flatnonzero(np.abs(np.diff(rows[:, 2:], axis=0)).max(axis=1) > 0.5)
            paths.append(TrackPath(number, *np.insert(rows, folds + 1, np.nan, axis=0).T))
        return paths


def draw_paths(axes: Axes, lines: list[tuple[int, np.ndarray, np.ndarray]]) -> None:
    """Each line is (a track's number, x, y), longest first. A dot and the number mark its end."""
    for place, (number, x, y) in enumerate(lines):
        colour = _COLOURS[(number - 1) % len(_COLOURS)]
        axes.plot(x, y, ".-", color=colour, markevery=[-1], markersize=8, path_effects=_HALO)
        if place < _NUMBERED:
            style: dict[str, Any] = {"color": colour, "weight": "bold", "path_effects": _HALO, "ha": "right"}
            label = axes.annotate(str(number), (x[-1], y[-1]), (-3, 5), textcoords="offset points", **style)
            label.set_in_layout(False)
