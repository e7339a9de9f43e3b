"""Measure the default design over many seeds, and time the linear filter, for banks.md and performance.md.

Usage: python tools/design_table.py [SEEDS]
"""

import contextlib
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from gnuradio import dfrc

# modulation, symbols, chips, PRI, and how many times fewer seeds the size gets
SIZES = [
    ("dpsk", 4, 30, 540, 1),
    ("msk", 4, 30, 540, 1),
    ("fm", 4, 30, 540, 1),
    ("fm", 16, 64, 1024, 4),
    ("fm", 256, 128, 2048, 25),
    ("dpsk", 16, 64, 1024, 4),
    ("dpsk", 256, 128, 2048, 25),
]


def print_table(seeds: int) -> None:
    print("| alphabet | chips | PRI | seeds | loss, median | loss | cross-correlation | at lag 0 ", end="")
    print("| sidelobes | RSM | CPU time |\n" + "|---" * 11 + "|")
    for modulation, symbols, chips, pri, fewer in SIZES:
        count, start = max(seeds // fewer, 1), time.process_time()
        banks = [dfrc.design(modulation, symbols, chips, pri=pri, seed=seed) for seed in range(count)]
        seconds = (time.process_time() - start) / count
        worst = {name: max(getattr(bank.merit, name) for bank in banks) for name in vars(banks[0].merit)}
        median = np.median([bank.merit.snr_loss_db for bank in banks])
        print(
            f"| {symbols} {modulation.upper()} | {chips} | {pri} | {count} | {median:.2f} "
            f"| {worst['snr_loss_db']:.2f} | {worst['cross_correlation_db']:.1f} "
            f"| {worst['zero_lag_correlation_db']:.1f} | {worst['peak_sidelobe_db']:.0f} "
            f"| {worst['rsm_db']:.0f} | {seconds:.1f} s |",
            flush=True,
        )


def time_linear() -> None:
    sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
    import paper_formulas as literal

    warnings.simplefilter("ignore", dfrc.DfrcWarning)
    for symbols in (16, 4):
        start = time.process_time()
        bank = dfrc.design(symbols=symbols, alphabet="random", filter="linear")
        print(f"linear, K = {symbols}: {time.process_time() - start:.2f} s, RSM {bank.merit.rsm_db:.0f} dB")
    matrices = literal.convolution_matrices(bank.waveforms, bank.filters.shape[1])
    start = time.process_time()
    with contextlib.suppress(np.linalg.LinAlgError):  # D is singular; only the time matters here
        literal.closed_form(matrices)
    print(f"the paper's formula, K = 4: {time.process_time() - start:.2f} s")


if __name__ == "__main__":
    print_table(int(sys.argv[1]) if len(sys.argv) > 1 else 50)
    time_linear()
