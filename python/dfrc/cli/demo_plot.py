"""The demo's picture: the same echoes through matched filters and through the coherent bank."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..dsp.maps.doppler import MapFormat
from ..dsp.maps.pictures import decibels
from ..sim.scene import Scene
from .design_plot import save_figure

_RANGE_BINS = (190, 270)
_LEVELS_DB = (0, 90)


def plot_maps(scene: Scene, form: MapFormat, radars: dict[str, tuple[Any, Any]], path: Path) -> None:
    """``radars`` holds each panel's title, and that receiver's stream of cells and its reports."""
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (title, (cells, reports)) in zip(panels, radars.items(), strict=True):
        level = decibels(np.reshape(cells[: form.cells], (form.rows, form.pri)))
        image = axes.pcolormesh(np.arange(form.pri), form.dopplers, level, cmap="inferno", shading="nearest")
        image.set_clim(*_LEVELS_DB)
        truth = [(target.range_bin, target.doppler) for target in scene.targets]
        found = [(d["range_bin"], d["doppler"]) for d in reports[0]["detections"]]
        axes.plot(*np.transpose(truth), "o", color="white", fillstyle="none", ms=11, label="true target")
        axes.plot(*np.reshape(found, (-1, 2)).T, "+", color="cyan", ms=8, label="detection")
        axes.set(title=title, xlabel="range bin", xlim=_RANGE_BINS)
    panels[0].set_ylabel("Doppler (cycles per pulse)")
    panels[1].legend(loc="lower right", facecolor="0.25", labelcolor="white")
    figure.colorbar(image, ax=panels, label="power over thermal noise (dB)", pad=0.02)
    cnr_db = scene.clutter[0].cnr_db
    figure.suptitle(f"Six targets under {cnr_db:g} dB of clutter, while the pulses carry data")
    save_figure(figure, path)
