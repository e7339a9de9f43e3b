"""Measure the default design over many seeds, for the table in docs/banks.md.

Usage: python tools/design_table.py [SEEDS]
"""

import sys
import time

import numpy as np
from gnuradio import dfrc

# modulation, symbols, chips, PRI, and how many times fewer seeds the size gets
SIZES = [
    ("dpsk", 4, 30, 540, 1),
    ("msk", 4, 30, 540, 1),
    ("dpsk", 16, 64, 1024, 3),
    ("dpsk", 256, 128, 2048, 15),
]


def main(seeds: int) -> None:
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


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 60)
