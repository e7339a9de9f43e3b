"""The paper's first experiment: each waveform's response through its filter."""

import numpy as np

from ...dsp.banks.merit import response_lags
from ..design_plot import amplitude_db, draw_responses
from ..trials.table import Table
from .study import DEFAULT, Receivers, Study, panel_grid, paper_receivers

_FIGURES = ("peak_sidelobe_db", "rsm_db", "snr_loss_db")
_REACH = 225


def run(study: Study) -> Table:
    _plot(study)
    samples = [
        {"receiver": name, "symbol": symbol, "lag": int(lag), "response_db": float(level)}
        for name, bank in study.receivers.items()
        for lags in [response_lags(bank.responses.shape[1], bank.delay, bank.circular)]
        for symbol, levels in enumerate(amplitude_db(bank.responses, -400))
        for lag, level in zip(lags, levels, strict=True)
    ]
    Table("responses", "Responses", samples).save(study.folder)

    others = study.trials("other alphabets", _figures_of_an_alphabet, 12)
    rows = []
    for name, bank in study.receivers.items():
        row = {"receiver": name} | {figure: getattr(bank.merit, figure) for figure in _FIGURES}
        for index, figure in enumerate(_FIGURES):
            median = None if name == DEFAULT else float(np.median([other[name][index] for other in others]))
            row[f"median_{figure}"] = median
        rows.append(row)
    return Table("merit", f"Filters: this run's alphabets, and medians of {len(others)} random ones", rows)


def _figures_of_an_alphabet(_: Receivers, seed: int) -> dict[str, list[float]]:
    return {name: [getattr(bank.merit, f) for f in _FIGURES] for name, bank in paper_receivers(seed).items()}


def _plot(study: Study) -> None:
    figure, panels, spare = panel_grid(study.receivers)
    for axes, (name, bank) in zip(panels, study.receivers.items(), strict=True):
        draw_responses(axes, bank, _REACH)
        figures = f"loss {bank.merit.snr_loss_db:.1f} dB, RSM {bank.merit.rsm_db:.0f} dB"
        axes.set_title(f"{name}: {figures}", fontsize="medium")
    spare.legend(*panels[0].get_legend_handles_labels(), loc="center", title="coherent responses coincide")
    study.save_plot("responses", figure)
