"""dfrc process --plot: one picture of a whole recording."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..dsp.checks import InputError, warn
from ..dsp.maps.doppler import MapFormat
from ..dsp.maps.micro_doppler import doppler_spectrum, range_gate
from ..dsp.maps.pictures import MapCutter, axes_of, decibels, pool
from ..dsp.units import Units
from ..io.atomic import check_writable
from ..io.report_text import direction_known
from .design_plot import save_figure
from .track_paths import MAX_POINTS, TrackPaths, draw_paths

_COLUMNS = 1024  # of the spectrogram: a longer recording shares them among its CPIs
_MAX_DETECTIONS = 100_000
_SPAN_DB = 50
_EITHER_WAY = "D"  # a diamond marks a detection of unknown direction
_PIXELS = 300, 450  # the least height and width of a panel


class RecordingPlot:
    """Give it the cells of every map and each report, and then `save`. Its memory is bounded."""

    def __init__(
        self, path: str, form: MapFormat, units: Units, cpis: int, ranges: list[float] | None
    ) -> None:
        if Path(path).suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg"):
            raise InputError(f"--plot needs a name that ends in .png, .jpg, .pdf or .svg, not {path}")
        check_writable(path)
        self._path, self._form, self._units = path, form, units
        near, far = ranges or (0, None)
        self._gate = range_gate(near, far, axes_of(units)[0].scale, form.pri)
        self._per_column = cpis // _COLUMNS + 1
        self._cutter = MapCutter(form.rows, form.pri)
        self._peaks = np.zeros((form.rows, form.pri), np.float32)
        self._spectra = np.zeros((_COLUMNS + 1, form.rows), np.float32)
        self._cells = self._cpis = 0
        self._detections: list[tuple[float, ...]] = []
        self._tracks = TrackPaths(self._per_column)

    def add_cells(self, cells: np.ndarray) -> None:
        for cpi, power in self._cutter.cut(cells, self._cells):
            np.nan_to_num(power, copy=False, posinf=0)
            np.maximum(self._peaks, power, out=self._peaks)
            column = self._spectra[min(cpi // self._per_column, _COLUMNS)]
            np.maximum(column, doppler_spectrum(power, self._gate), out=column)
            self._cpis = cpi + 1
        self._cells += len(cells)

    def add_report(self, report: dict[str, Any]) -> None:
        if len(self._detections) <= _MAX_DETECTIONS:
            self._detections += [
                (report["cpi"], d["range_bin"], d["doppler"], d["snr_db"], direction_known(d))
                for d in report["detections"]
                if self._is_shown(d)
            ]
        self._tracks.add(report["cpi"], list(filter(self._is_shown, report.get("tracks", []))))

    def _is_shown(self, entry: dict[str, Any]) -> bool:
        return self._gate.start - 0.5 <= entry["range_bin"] < self._gate.stop - 0.5

    def save(self) -> None:
        if len(self._detections) > _MAX_DETECTIONS:
            warn(f"the picture shows only the first {_MAX_DETECTIONS} detections")
        if self._tracks.full:
            warn(f"the picture shows only the first {MAX_POINTS} points of the tracks")
        form, rate, (across, up) = self._form, self._units.sample_rate_hz, axes_of(self._units)
        time, step = ("Time (s)", form.pulses * form.pri / rate) if rate else ("Time (CPIs)", 1.0)
        rows = np.reshape(self._detections, (-1, 5))
        mirrors = rows[rows[:, 4] == 0] * [1, 1, -1, 1, 1]
        cpis, bins, dopplers, snrs, known = np.concatenate([rows, mirrors]).T
        ranges, speeds = bins * across.scale, dopplers * up.scale
        markers = ("o", known == 1), (_EITHER_WAY, known == 0)
        edges = (form.dopplers[0] + np.array([-0.5, form.rows - 0.5]) / form.rows) * up.scale

        figure = Figure((12, 8), layout="constrained")
        (on_map, spectrogram), histories = figure.subplots(2, 2)
        near, far = self._gate.start * across.scale, (min(self._gate.stop, form.pri) - 1) * across.scale
        _image(on_map, self._peaks[:, self._gate], (near - across.scale / 2, far + across.scale / 2, *edges))
        for marker, own in markers:
            on_map.scatter(ranges[own], speeds[own], 60, "none", marker, edgecolors="white", linewidths=0.6)
        on_map.set_title(f"The highest of {self._cpis} maps, and the detections")
        on_map.set(xlabel=across.label, ylabel=up.label)
        columns = max(-(-self._cpis // self._per_column), 1)
        _image(spectrogram, self._spectra[:columns].T, (0, columns * self._per_column * step, *edges))
        spectrogram.set_title(f"Micro-Doppler, from {near:.0f} to {far:.0f} {across.unit}")
        spectrogram.set(xlabel=time, ylabel=up.label)
        scale = Normalize(10, snrs.max(initial=20))
        for axes, values, axis in zip(histories, (ranges, speeds), (across, up), strict=True):
            for marker, own in markers:
                dots = axes.scatter((cpis[own] + 0.5) * step, values[own], 14, snrs[own], marker, norm=scale)
            axes.set(xlabel=time, ylabel=axis.label, xlim=(0, max(self._cpis, 1) * step))
            axes.set_title(f"{axis.name} of each detection" if len(cpis) else "No detections")
            axes.grid(alpha=0.3)
            figure.colorbar(dots, ax=axes, label="SNR (dB)")
        self._draw_tracks(on_map, histories, step)
        if len(mirrors):
            key = Line2D([], [], color="black", linestyle="", marker=_EITHER_WAY, fillstyle="none")
            figure.legend([key], ["Direction not known: drawn at both signs"], loc="lower center")
            figure.supxlabel(" ", fontsize=20)  # keeps room for it
        save_figure(figure, self._path, dpi=110)

    def _draw_tracks(self, on_map: Axes, histories: np.ndarray, step: float) -> None:
        """Over the detections, which fade. ``step`` is a CPI's length on the ``histories``' time axes."""
        if not (paths := self._tracks.longest_first()):
            return
        across, up = axes_of(self._units)
        for axes in (on_map, *histories):
            for detections in axes.collections:
                detections.set_alpha(0.3)
        on_map.autoscale(False)
        on_map.set_title(f"The highest of {self._cpis} maps, and the tracks")
        draw_paths(on_map, [(p.number, p.range_bins * across.scale, p.dopplers * up.scale) for p in paths])
        ranges = [(p.number, (p.cpis + 0.5) * step, p.range_bins * across.scale) for p in paths]
        speeds = [(p.number, (p.cpis + 0.5) * step, p.unfolded_dopplers * up.scale) for p in paths]
        for axes, lines, axis in zip(histories, (ranges, speeds), (across, up), strict=True):
            draw_paths(axes, lines)
            axes.margins(y=0.1)  # room for the highest number
            axes.set_title(f"{axis.name} of each track, over the detections")


def _image(axes: Axes, power: np.ndarray, extent: tuple[float, float, float, float]) -> None:
    floor = float(np.median(decibels(power[power > 0]))) if power.any() else 0.0
    levels = decibels(pool(power, *_PIXELS))
    image = axes.imshow(
        levels, "inferno", aspect="auto", interpolation="nearest", origin="lower", extent=extent
    )
    image.set_clim(floor, floor + _SPAN_DB)
    axes.figure.colorbar(image, ax=axes, label="Power (dB)")
