"""Run the live radar behind the AD936x radio, with drift and faults, and check its memory and reports.

usage: python tools/soak.py [SAMPLES]     (default 1e10; exits 1 if a check fails)
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
from gnuradio import dfrc, gr
from gnuradio.dfrc.cli.flowgraph import run_flowgraph
from gnuradio.dfrc.sim.scoring import assign

PULSES, PRI = 128, 1024
FAULT_INTERVAL = 2e7
STAGES = 10
RATE_HZ = 20e6


class Tally:
    """The reports of one stage of the run."""

    def __init__(self):
        self.cpis = self.invalid = self.missed = self.strays = 0
        self.worst_error = self.memory_mb = 0.0

    def add(self, report, targets):
        self.cpis += 1
        self.invalid += not report["valid"]
        if report["valid"]:
            own = assign(targets, report["detections"], bins=0.5)
            errors = [abs(d["range_bin"] - t.range_bin) for t, d in zip(targets, own, strict=True) if d]
            self.missed += len(targets) - len(errors)
            self.strays += len(report["detections"]) - len(errors)
            self.worst_error = max([self.worst_error, *errors])
        if self.cpis % 100 == 1:
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            self.memory_mb = max(self.memory_mb, pages * os.sysconf("SC_PAGE_SIZE") / 1e6)


def soak(samples):
    bank = dfrc.cached_design(chips=64, pri=PRI)
    targets = [dfrc.Target(200.3, 0.3, 0), dfrc.Target(611.7, -0.22, -5)]
    radio = dfrc.radio_model(
        bank,
        dfrc.Scene(targets, pulses=PULSES),
        timestamps=True,
        fault_interval=FAULT_INTERVAL,
        preset="ad936x",
        leakage_db=55,
        sample_rate_hz=RATE_HZ,
    )
    source = dfrc.transmitter(bank)
    receiver = dfrc.radar_receiver(bank, PULSES, clutter_band=0.05, align="leakage", sample_rate_hz=RATE_HZ)
    graph = gr.top_block()
    graph.connect(source, radio, receiver)
    graph.connect((source, 1), (receiver, 1))
    graph.msg_connect(radio, "async_msgs", receiver, "async")

    per_stage = -(-samples // (PULSES * PRI * STAGES))
    stages, expected = [Tally() for _ in range(STAGES)], [0]

    def count(report):
        if report["cpi"] != expected[0]:
            raise RuntimeError(f"CPI {report['cpi']} came in place of {expected[0]}")
        if report["cpi"] < STAGES * per_stage:
            stages[report["cpi"] // per_stage].add(report, targets)
        expected[0] += 1

    receiver.subscribe("detections", count)
    start = time.monotonic()
    run_flowgraph(graph, lambda: expected[0] >= STAGES * per_stage)
    print(f"{time.monotonic() - start:.0f} s, {radio.model.fault_count} faults\n")
    print("| samples | CPIs | invalid | targets missed | strays | worst range error | memory (MB) |")
    print("|---" * 7 + "|")
    for number, s in enumerate(stages, 1):
        row = s.cpis, s.invalid, s.missed, s.strays, f"{s.worst_error:.2f}", f"{s.memory_mb:.0f}"
        print(f"| {number * per_stage * PULSES * PRI:.1e} | " + " | ".join(map(str, row)) + " |")
    return {
        "every CPI is reported, in order": all(s.cpis == per_stage for s in stages),
        "a fault costs at most two CPIs": sum(s.invalid for s in stages) <= 2 * radio.model.fault_count,
        "no valid CPI misses a target": not any(s.missed for s in stages),
        "memory is flat": np.ptp([s.memory_mb for s in stages[1:]]) < 20,
    }


if __name__ == "__main__":
    checks = soak(int(float(sys.argv[1])) if sys.argv[1:] else 10**10)
    for claim, holds in checks.items():
        print(f"{'ok' if holds else 'FAILED'}: {claim}")
    sys.exit(not all(checks.values()))
