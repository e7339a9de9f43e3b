"""A sweep's counts as curves, with their confidence intervals and the theory beside them."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ...dsp import theory
from ...dsp.banks.bank import Bank
from ...dsp.settings import Settings
from ...io.text import printable
from ...sim.scene import Scene
from ..trials import statistics
from ..trials.table import Table
from .trial import link_pulses

_MEASURES = {  # each file's name, and its column and axis
    "detection": ("pd", "detection probability"),
    "false_reports": ("per_cpi", "false reports a CPI"),
    "symbol_errors": ("ser", "symbol error rate"),
}


class Curve(NamedTuple):
    measured: np.ndarray  # rows: estimate, low, high
    expected: np.ndarray


def curves(
    bank: Bank, scene: Scene, options: dict[str, Any], snrs_db: np.ndarray, counts: np.ndarray
) -> dict[str, Curve]:
    """``counts`` is SNRs × trials × the fields of a `Count`. Theory knows of noise alone, and of CA-CFAR."""
    radar = Settings(bank, **options | {"cfar": "ca"})
    form, band, (found, false, errors) = radar.form, options["clutter_band"], np.moveaxis(counts, 2, 0)
    chance, pd = theory.Detectability(bank, form, radar.cfar_test), np.zeros(len(snrs_db))
    for target in scene.targets_at(bank, (form.pulses - 1) / 2):
        if not radar.in_clutter(target.doppler):
            response = chance.response(target.range_bin, target.doppler, scene.frozen)
            pd += [chance(response, snr, target.swerling) for snr in snrs_db + theory.map_gain_db(bank, form)]
    swept = len(scene.targets) + len(scene.objects)
    result = {
        "detection": Curve(
            np.transpose([statistics.grouped_proportion(row, swept) for row in found]),
            pd / swept,
        ),
        "false_reports": Curve(
            np.transpose([statistics.event_rate(row) for row in false]),
            np.full(len(snrs_db), radar.cfar_test.pfa * form.cells * (1 - 2 * band)),
        ),
    }
    if bank.num_symbols > 1:
        result["symbol_errors"] = Curve(
            statistics.proportion(errors.sum(axis=1), errors.shape[1] * link_pulses(scene)),
            theory.orthogonal_error_rate(snrs_db + theory.pulse_gain_db(bank), bank.num_symbols),
        )
    return result


def tables(banks: dict[str, dict[str, Curve]], snrs_db: np.ndarray) -> Iterator[Table]:
    measured: dict[str, list[dict[str, Any]]] = {measure: [] for measure in _MEASURES}
    expected = []
    for (name, bank_curves), (n, snr_db) in itertools.product(banks.items(), enumerate(snrs_db.tolist())):
        place = {"bank": name, "snr_db": snr_db}
        in_theory: dict[str, Any] = {column: None for column, _ in _MEASURES.values()}
        for measure, curve in bank_curves.items():
            column, (value, low, high) = _MEASURES[measure][0], curve.measured[:, n].tolist()
            measured[measure].append(place | {column: value, "low": low, "high": high})
            in_theory[column] = float(curve.expected[n])
        expected.append(place | in_theory)
    for measure, (_, title) in _MEASURES.items():
        if measured[measure]:
            yield Table(measure, f"{title[0].upper()}{title[1:]}, with its 95 % interval", measured[measure])
    yield Table("theory", "Theory, in noise alone", expected)


def draw(banks: dict[str, dict[str, Curve]], snrs_db: np.ndarray, trials: int) -> Figure:
    figure = Figure(figsize=(13, 4.6), layout="constrained")
    measures = [measure for measure in _MEASURES if any(measure in each for each in banks.values())]
    for axes, measure in zip(figure.subplots(1, len(measures)), measures, strict=True):
        for index, each in enumerate(banks.values()):
            if curve := each.get(measure):
                value, low, high = curve.measured
                if measure == "symbol_errors":  # a rate of 0 has no place on its axis
                    axes.set(yscale="log", ylim=(min(high.min() / 3, axes.get_ylim()[0] or 1), 1.2))
                    value = np.where(value, value, np.nan)
                axes.plot(snrs_db, value, "o-", color=f"C{index}", markersize=3)
                axes.fill_between(snrs_db, low, high, color=f"C{index}", alpha=0.2)
                axes.plot(snrs_db, curve.expected, ":", color=f"C{index}")
        axes.set(xlabel="SNR per sample (dB)", ylabel=_MEASURES[measure][1])
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylim(0, 1.02)
    figure.axes[1].set_ylim(bottom=0)
    labels = [" " + printable(name if len(name) < 40 else f"…{name[-38:]}") for name in banks]
    lines = figure.axes[0].lines[::2]  # the measured ones
    legend = figure.axes[-1].legend(lines, labels, loc="center left", bbox_to_anchor=(1, 0.5))
    for text in legend.get_texts():
        text.set_parse_math(False)
    figure.suptitle(f"{trials} trials a point. Bands: 95 % confidence. Dotted: theory in noise alone")
    return figure
