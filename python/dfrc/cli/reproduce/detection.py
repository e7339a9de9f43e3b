"""The paper's third experiment: detection probability against SNR, at a false-alarm rate that is measured.

A detection is a CFAR crossing in the cell of one steady target. The receiver is linear up to the CFAR
test, so one map of the target and one of the clutter and noise serve every SNR.
"""

import functools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...dsp.banks.bank import Bank
from ...dsp.maps.doppler import MapFormat
from ...dsp.processor import RadarProcessor
from ...dsp.theory import detection_probability
from ...sim.scene import Clutter, Scene, Target
from ..trials import statistics
from ..trials.table import Table
from .study import PULSES, Receivers, Study, colour, echoes

_PFA = 1e-4
_GOAL = 0.9
_SNRS_DB = np.arange(-32.0, 58)
_TARGET = Target(range_bin=225, doppler=0.3, snr_db=0)
_CLUTTER = {"noise": [], "cnr50": [Clutter(50, 0.1)], "cnr70": [Clutter(70, 0.1)]}
_CLEAR_DOPPLER = 0.2  # false alarms are counted from here outwards, in the paper's range gates
_CPIS_PER_BATCH = 50


def run(study: Study) -> Table:
    figure = Figure(figsize=(13, 4.4), layout="constrained")
    curves: list[dict[str, Any]] = []
    summary: list[dict[str, Any]] = []
    for axes, key in zip(figure.subplots(1, len(_CLUTTER)), _CLUTTER, strict=True):
        batches = study.trials(f"detection, {key}", functools.partial(_one_batch, _CLUTTER[key]), 8)
        for name, bank in study.receivers.items():
            hits, alarms = (np.concatenate(part) for part in zip(*(b[name] for b in batches), strict=True))
            pd, theory = statistics.proportion(hits.sum(axis=0), len(hits)), _theory(bank)
            _draw(axes, name, colour(study.receivers, name), pd, theory if key == "noise" else None)
            labels = {"scene": key, "receiver": name}
            columns = ("snr_db", "pd", "pd_low", "pd_high", "pd_theory_in_noise")
            for point in np.vstack([_SNRS_DB, pd, theory]).T.tolist():
                curves.append(labels | dict(zip(columns, point, strict=True)))
            summary.append(labels | _summarise(pd, theory, alarms))
        title = f"frozen clutter, CNR {_CLUTTER[key][0].cnr_db:g} dB" if _CLUTTER[key] else "noise alone"
        axes.set(title=title, xlabel="SNR per sample (dB)", ylabel="detection probability")
        axes.set(xlim=(_SNRS_DB[0], _SNRS_DB[-1] if _CLUTTER[key] else 15), ylim=(0, 1.02))
        axes.grid(alpha=0.3)
    figure.suptitle(f"CA-CFAR at Pfa {_PFA:g}. Bands: 95 % confidence. Dotted: theory with no CFAR loss")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    study.save_plot("detection", figure)
    Table("detection", "Detection probability", curves).save(study.folder)
    title = f"SNR per sample for Pd {_GOAL}, and the measured Pfa where {_PFA:g} is asked: {len(hits)} CPIs"
    return Table("detection_summary", title, summary)


def _one_batch(clutter: list[Clutter], receivers: Receivers, seed: int) -> dict[str, tuple[np.ndarray, ...]]:
    """For each receiver: the hits, CPIs × SNRs, and each CPI's false-alarm rate without the target."""
    symbols = np.random.default_rng(seed).integers(4, size=(_CPIS_PER_BATCH, PULSES))
    backgrounds = echoes(receivers, Scene([], clutter, frozen=True, seed=seed), symbols)
    targets = echoes(receivers, Scene([_TARGET], noise=False, frozen=True, seed=seed), symbols)
    amplitudes = (10 ** (_SNRS_DB[:, None] / 20)).astype(np.float32)
    results: dict[str, tuple[np.ndarray, ...]] = {}
    for name, bank in receivers.items():
        radar = RadarProcessor(bank, PULSES, pfa=_PFA)
        row = np.argmin(np.abs(radar.form.dopplers - _TARGET.doppler))
        clear = np.flatnonzero(np.abs(radar.form.dopplers) >= _CLEAR_DOPPLER)
        hits, alarms = np.zeros((len(symbols), _SNRS_DB.size), bool), np.empty(len(symbols))
        for cpi, sent in enumerate(symbols):
            echo = amplitudes * radar.range_doppler(targets[name][cpi], sent)[row]
            background = radar.range_doppler(backgrounds[name][cpi], sent)
            gates = radar.cfar.scan(background, clear).columns
            alarms[cpi] = np.sum(gates < bank.max_range_bin) / (clear.size * bank.max_range_bin)
            crossings = radar.cfar.scan(background[row] + echo)
            hits[cpi, crossings.rows[crossings.columns == _TARGET.range_bin]] = True
        results[name] = hits, alarms
    return results


def _theory(bank: Bank) -> np.ndarray:
    energy = np.linalg.norm(bank.waveforms) ** 2 / bank.num_symbols
    losses_db = bank.merit.snr_loss_db + MapFormat(bank.pri, PULSES).window_loss_db
    return detection_probability(_SNRS_DB + 10 * np.log10(energy * PULSES) - losses_db, _PFA)


def _summarise(pd: np.ndarray, theory: np.ndarray, alarms: np.ndarray) -> dict[str, Any]:
    # The upper curve of Pd bounds the SNR from below. Neighbouring cells are correlated but CPIs are not.
    curves = {"snr_db": pd[0], "snr_low_db": pd[2], "snr_high_db": pd[1], "theory_in_noise_db": theory}
    needed_db = {name: statistics.crossing(_SNRS_DB, curve, _GOAL) for name, curve in curves.items()}
    pfa, low, high = np.maximum(statistics.mean(alarms), 0).tolist()
    return needed_db | {"pfa": pfa, "pfa_low": low, "pfa_high": high}


def _draw(axes: Axes, name: str, line_colour: str, pd: np.ndarray, theory: np.ndarray | None) -> None:
    axes.plot(_SNRS_DB, pd[0], color=line_colour, label=name)
    axes.fill_between(_SNRS_DB, pd[1], pd[2], color=line_colour, alpha=0.25, linewidth=0)
    if theory is not None:
        axes.plot(_SNRS_DB, theory, ":", color=line_colour, linewidth=1)
