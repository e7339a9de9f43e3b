"""dfrc process --plot: one picture of a whole recording."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..dsp.checks import InputError, warn
from ..dsp.maps.doppler import MapFormat
from ..dsp.maps.micro_doppler import doppler_spectrum, range_gate
from ..dsp.units import Units
from ..io.atomic import atomic_write, check_writable

_COLUMNS = 1024  # of the spectrogram: a longer recording shares them among its CPIs
_MAX_DETECTIONS = 100_000
_SPAN_DB = 50


class RecordingPlot:
    """Give it the cells of every map and each report, and then `save`. Its memory is bounded."""

    def __init__(
        self, path: str, form: MapFormat, units: Units, cpis: int, ranges: list[float] | None
    ) -> None:
        self._path, self._format = path, Path(path).suffix.lower()[1:]
        if self._format not in ("png", "pdf", "svg", "jpg", "jpeg"):
            raise InputError(f"--plot needs a name that ends in .png, .jpg, .pdf or .svg, not {path}")
        check_writable(path)
        self._form, self._units, self._metres = form, units, units.metres_per_bin or 1.0
        near, far = ranges or (0, None)
        self._gate = range_gate(near, far, self._metres, form.pri)
        self._per_column = cpis // _COLUMNS + 1
        self._map, self._peaks = np.zeros(form.cells, np.float32), np.zeros((form.rows, form.pri), np.float32)
        self._spectra = np.zeros((_COLUMNS + 1, form.rows), np.float32)
        self._filled = self._cpis = 0
        self._detections: list[tuple[float, ...]] = []

    def add_cells(self, cells: np.ndarray) -> None:
        while len(cells):
            part, cells = np.split(cells, [len(self._map) - self._filled])
            self._map[self._filled :][: len(part)] = part
            self._filled = (self._filled + len(part)) % len(self._map)
            if not self._filled:
                power = np.nan_to_num(self._map, posinf=0).reshape(self._peaks.shape)
                np.maximum(self._peaks, power, out=self._peaks)
                column = self._spectra[min(self._cpis // self._per_column, _COLUMNS)]
                np.maximum(column, doppler_spectrum(power, self._gate), out=column)
                self._cpis += 1

    def add_report(self, report: dict[str, Any]) -> None:
        if len(self._detections) <= _MAX_DETECTIONS:
            self._detections += [
                (report["cpi"], d["range_bin"], d["doppler"], d["snr_db"])
                for d in report["detections"]
                if self._gate.start - 0.5 <= d["range_bin"] < self._gate.stop - 0.5
            ]

    def save(self) -> None:
        if len(self._detections) > _MAX_DETECTIONS:
            warn(f"the picture shows only the first {_MAX_DETECTIONS} detections")
        form, units, metres = self._form, self._units, self._metres
        speed = units.mps_per_doppler or 1.0
        step = form.pulses * form.pri / units.sample_rate_hz if units.sample_rate_hz else 1.0
        unit = "m" if units.metres_per_bin else "bins"
        time = "Time (s)" if units.sample_rate_hz else "Time (CPIs)"
        doppler = "Closing speed (m/s)" if units.mps_per_doppler else "Doppler (cycles per pulse)"
        cpis, bins, dopplers, snrs = np.reshape(self._detections, (-1, 4)).T
        edges = (form.dopplers[0] + np.array([-0.5, form.rows - 0.5]) / form.rows) * speed

        figure = Figure((12, 8), layout="constrained")
        (on_map, spectrogram), (ranges, speeds) = figure.subplots(2, 2)
        near, far = self._gate.start * metres, (min(self._gate.stop, form.pri) - 1) * metres
        _image(on_map, self._peaks[:, self._gate], (near - metres / 2, far + metres / 2, *edges))
        on_map.scatter(bins * metres, dopplers * speed, 60, "none", edgecolors="white", linewidths=0.6)
        on_map.set(
            title=f"The highest of {self._cpis} maps, and the detections",
            xlabel=f"Range ({unit})",
            ylabel=doppler,
        )
        columns = max(-(-self._cpis // self._per_column), 1)
        _image(spectrogram, self._spectra[:columns].T, (0, columns * self._per_column * step, *edges))
        spectrogram.set(
            title=f"Micro-Doppler, from {near:.0f} to {far:.0f} {unit}", xlabel=time, ylabel=doppler
        )
        for axes, values, label in (
            (ranges, bins * metres, f"Range ({unit})"),
            (speeds, dopplers * speed, doppler),
        ):
            dots = axes.scatter((cpis + 0.5) * step, values, 14, snrs, vmin=10, vmax=snrs.max(initial=20))
            axes.set(xlabel=time, ylabel=label, xlim=(0, max(self._cpis, 1) * step))
            axes.set_title(f"{label.partition(' (')[0]} of each detection" if len(cpis) else "No detections")
            axes.grid(alpha=0.3)
            figure.colorbar(dots, ax=axes, label="SNR (dB)")
        with atomic_write(self._path) as file:
            figure.savefig(file, format=self._format, dpi=110)


def _image(axes: Axes, power: np.ndarray, extent: tuple[float, ...]) -> None:
    levels = 10 * np.log10(np.maximum(power, 1e-30))
    floor = float(np.median(levels[power > 0])) if power.any() else 0.0
    for axis, most in enumerate((300, 450)):  # keep the peaks where there are more cells than pixels
        levels = np.maximum.reduceat(
            levels, np.linspace(0, levels.shape[axis], min(most, levels.shape[axis]), False, dtype=int), axis
        )
    options: dict[str, Any] = {
        "origin": "lower",
        "aspect": "auto",
        "interpolation": "nearest",
        "extent": extent,
    }
    image = axes.imshow(levels, "inferno", vmin=floor, vmax=floor + _SPAN_DB, **options)
    axes.figure.colorbar(image, ax=axes, label="Power (dB)")
