"""The demo's picture: the same echoes through matched filters and through the coherent bank."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..dsp.maps.doppler import MapFormat
from ..sim.scene import Scene
from .demo_results import Radar
from .design_plot import save_figure

_RANGE_BINS = (190, 270)
_LEVELS_DB = (0, 90)


def plot_maps(scene: Scene, matched: Radar, coherent: Radar, path: Path) -> None:
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    form = MapFormat(coherent.bank.pri, scene.pulses)
    titles = "Matched filters", f"Coherent bank ({coherent.bank.filter_name})"
    for axes, radar, title in zip(panels, (matched, coherent), titles, strict=True):
        level = 10 * np.log10(radar.maps[0] + 1e-30)
        image = axes.pcolormesh(np.arange(form.pri), form.dopplers, level, cmap="inferno", shading="nearest")
        image.set_clim(*_LEVELS_DB)
        truth = [(target.range_bin, target.doppler) for target in scene.targets]
        found = [(d["range_bin"], d["doppler"]) for d in radar.reports[0]["detections"]]
        axes.plot(
            *np.reshape(truth, (-1, 2)).T, "o", color="white", fillstyle="none", ms=11, label="true target"
        )
        axes.plot(*np.reshape(found, (-1, 2)).T, "+", color="cyan", ms=8, label="detection")
        axes.set(title=title, xlabel="range bin", xlim=_RANGE_BINS)
    panels[0].set_ylabel("Doppler (cycles per pulse)")
    panels[1].legend(loc="lower right", facecolor="0.25", labelcolor="white")
    figure.colorbar(image, ax=panels, label="power over thermal noise (dB)", pad=0.02)
    figure.suptitle(
        f"Six targets under {scene.clutter[0].cnr_db:g} dB of clutter, while the pulses carry data"
    )
    save_figure(figure, path)
