"""The paper's last experiment: symbol error rate against SNR, on one path with known timing."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...dsp.link.symbol_detection import SymbolDetector
from ...dsp.theory import orthogonal_error_rate
from ..trials import statistics
from ..trials.table import Table
from .study import DEFAULT, Receivers, Study, colour

_ES_N0_DB = np.arange(0.0, 41)
_GOAL = 0.01
_CURVE_COLUMNS = ("es_n0_db", "ser", "ser_low", "ser_high", "ser_theory")
_SYMBOLS_PER_BATCH = 1000


def run(study: Study) -> Table:
    batches = study.trials("symbol errors", _one_batch, 10)
    trials = len(batches) * _SYMBOLS_PER_BATCH
    theory = orthogonal_error_rate(_ES_N0_DB, study.receivers[DEFAULT].num_symbols)
    figure = Figure(figsize=(9, 4.8), layout="constrained")
    axes = figure.subplots()
    curves: list[dict[str, Any]] = []
    summary: list[dict[str, Any]] = []
    for name, rule in batches[0]:
        ser = statistics.proportion(np.sum([batch[name, rule] for batch in batches], axis=0), trials)
        line = colour(study.receivers, name)
        alphabet = "optimized" if name == DEFAULT else "random"
        label = f"{name}, the paper's rule" if rule == "bank" else f"matched, {alphabet} alphabet"
        axes.plot(
            _ES_N0_DB, np.where(ser[0], ser[0], np.nan), "-" if rule == "bank" else "--", c=line, label=label
        )
        axes.fill_between(_ES_N0_DB, ser[1], ser[2], ser[0] > 0, color=line, alpha=0.25, linewidth=0)
        labels = {"receiver": name, "rule": rule}
        for point in np.vstack([_ES_N0_DB, ser, theory]).T.tolist():
            curves.append(labels | dict(zip(_CURVE_COLUMNS, point, strict=True)))
        columns = ("es_n0_db", "es_n0_low_db", "es_n0_high_db", "theory_db")
        summary.append(labels | dict(zip(columns, map(_needed_db, [*ser, theory]), strict=True)))
    axes.plot(_ES_N0_DB, theory, ":", color="grey", label="orthogonal non-coherent theory")
    axes.set(yscale="log", xlim=(0, _ES_N0_DB[-1]), ylim=(10 / trials, 1))
    axes.set(title="K = 4. Bands: 95 % confidence", xlabel="Es/N0 (dB)", ylabel="symbol error rate")
    axes.grid(alpha=0.3)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    study.save_plot("symbol_errors", figure)
    Table("symbol_errors", "Symbol error rate", curves).save(study.folder)
    title = f"Es/N0 for a symbol error rate of {_GOAL} (the rule 'bank' is the paper's): {trials} symbols"
    return Table("symbol_errors_summary", title, summary)


def _needed_db(ser: np.ndarray) -> float | None:
    return statistics.crossing(_ES_N0_DB, -np.log(np.maximum(ser, 1e-12)), -np.log(_GOAL))


def _one_batch(receivers: Receivers, seed: int) -> dict[tuple[str, str], np.ndarray]:
    """The errors at each Es/N0, by receiver and rule. The matched rule runs once an alphabet."""
    random = np.random.default_rng(seed)
    pri = receivers[DEFAULT].pri
    sent = random.integers(4, size=_SYMBOLS_PER_BATCH)
    noise = (random.normal(0, np.sqrt(0.5), (sent.size, 2 * pri)).view(complex)).astype(np.complex64)
    phases = np.exp(2j * np.pi * random.random((sent.size, 1)))
    errors = {}
    for name, bank in receivers.items():
        pulses = phases * bank.waveforms[sent] / np.linalg.norm(bank.waveforms[sent], axis=1, keepdims=True)
        for rule in {"matched": ["matched"], DEFAULT: ["bank", "matched"]}.get(name, ["bank"]):
            detector, frames = SymbolDetector(bank, rule, delay_spread_chips=0), noise.copy()
            errors[name, rule] = np.zeros(_ES_N0_DB.size, int)
            for index, level in enumerate(_ES_N0_DB):
                frames[:, : bank.pulse_length] = noise[:, : bank.pulse_length] + 10 ** (level / 20) * pulses
                errors[name, rule][index] = np.sum(detector.process(frames)[0] != sent)
    return errors
