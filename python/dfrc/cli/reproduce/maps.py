"""The paper's second experiment: six targets in heavy clutter. Scatterers that move are added to it."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from ...dsp.detection.extraction import Detection
from ...dsp.processor import RadarProcessor
from ...sim.scene import paper_scene
from ...sim.scoring import assign
from ..trials import statistics
from ..trials.table import Table
from .study import PULSES, Receivers, Study, echoes, panel_grid

_GATES = slice(175, 275)  # the ones that the paper shows
_CLUTTER_BAND = 0.1
_CLEAR_DOPPLER = 0.15  # reports nearer to zero than this are of the clutter itself
_FLOOR_DOPPLER = 0.2  # the floor is read from here outwards, with the targets left out of the scene


class _Case(NamedTuple):
    cnr_db: float
    frozen: bool
    clutter_band: float
    title: str


_CASES = {
    "cnr50": _Case(50, True, 0, "CNR 50 dB, scatterers frozen during the pulse"),
    "cnr70": _Case(70, True, 0, "CNR 70 dB, scatterers frozen during the pulse"),
    "cnr70_moving": _Case(70, False, 0, "CNR 70 dB, scatterers moving"),
    "cnr70_cancelled": _Case(70, False, _CLUTTER_BAND, "CNR 70 dB, scatterers moving, clutter canceller on"),
}


class _Outcome(NamedTuple):
    found: int
    strays: int
    floor: float  # over the receiver's own thermal noise
    power: np.ndarray
    detections: list[Detection]


def run(study: Study) -> Table:
    rows: list[dict[str, Any]] = []
    for key, case in _CASES.items():
        scenes = study.trials(f"maps, {key}", functools.partial(_one_scene, case), 8)
        _save_maps(study, key, case, scenes[0])
        for name in study.receivers:
            outcomes = [scene[name] for scene in scenes]
            complete = sum(outcome.found == len(paper_scene().targets) for outcome in outcomes)
            rate, low, high = map(float, statistics.proportion(complete, len(outcomes)))
            found, strays, floor = np.mean([outcome[:3] for outcome in outcomes], axis=0).tolist()
            rows.append(
                {"scene": key, "receiver": name, "floor_db": 10 * float(np.log10(floor)), "found": found}
                | {"strays": strays, "all_six": rate, "all_six_low": low, "all_six_high": high}
            )
    return Table("targets", f"The paper's scene at Pfa 1e-6: means over {len(scenes)} CPIs", rows)


def _one_scene(case: _Case, receivers: Receivers, seed: int) -> dict[str, _Outcome]:
    scene = paper_scene(case.cnr_db, case.frozen, seed)
    symbols = np.random.default_rng(seed).integers(4, size=PULSES)
    backgrounds = echoes(receivers, dataclasses.replace(scene, targets=[]), symbols)
    outcomes = {}
    for name, (frames,) in echoes(receivers, scene, symbols).items():
        new_radar = functools.partial(RadarProcessor, receivers[name], PULSES, clutter_band=case.clutter_band)
        radar = new_radar()
        background = new_radar().range_doppler(backgrounds[name][0], symbols)
        floor = np.mean(np.abs(background[np.abs(radar.form.dopplers) >= _FLOOR_DOPPLER, _GATES]) ** 2)
        detections = [d for d in radar.process(frames, symbols) if abs(d.doppler) > _CLEAR_DOPPLER]
        power = radar.power_map()[:, _GATES]
        thermal = 10 ** (receivers[name].merit.snr_loss_db / 10)
        found = sum(map(bool, assign(scene.targets, [report._asdict() for report in detections])))
        outcomes[name] = _Outcome(found, len(detections) - found, floor / thermal, power, detections)
    return outcomes


def _save_maps(study: Study, key: str, case: _Case, outcomes: dict[str, _Outcome]) -> None:
    dopplers, gates = (np.arange(PULSES) - PULSES // 2) / PULSES, range(_GATES.start, _GATES.stop)
    levels = {name: 10 * np.log10(outcome.power + 1e-10) for name, outcome in outcomes.items()}
    cells = [
        {"doppler": float(doppler), "range_bin": gate}
        | {f"{name}_db": float(level[row, column]) for name, level in levels.items()}
        for row, doppler in enumerate(dopplers)
        for column, gate in enumerate(gates)
    ]
    Table(f"maps_{key}", case.title, cells).save(study.folder)

    figure, panels, spare = panel_grid(study.receivers)
    figure.suptitle(case.title)
    extent = (gates[0] - 0.5, gates[-1] + 0.5, dopplers[0] - 0.5 / PULSES, dopplers[-1] + 0.5 / PULSES)
    for axes, (name, outcome) in zip(panels, outcomes.items(), strict=True):
        image = axes.imshow(levels[name], origin="lower", extent=extent, aspect="auto", vmin=0, vmax=70)
        x, y = np.array([report[:2] for report in outcome.detections]).reshape(-1, 2).T
        axes.scatter(x, y, s=45, facecolors="none", edgecolors="red", linewidths=0.8, label="report")
        axes.set(title=f"{name}: {outcome.found} of 6 found", xlim=extent[:2], ylim=extent[2:])
        axes.set(xlabel="range bin", ylabel="Doppler (cycles per pulse)")
    spare.legend(*panels[0].get_legend_handles_labels(), loc="upper center")
    scale = spare.inset_axes((0.05, 0.45, 0.9, 0.08))
    figure.colorbar(image, scale, orientation="horizontal", label="dB over a matched filter's noise")
    study.save_plot(f"maps_{key}", figure)
