#!/usr/bin/env python3
"""Hold `plan` against the receiver, behind the AD936x radio: the figures in docs/planning.md.

usage: python tools/measure_plan.py [RUNS]     (default 10 for each row)
"""

import math
import sys
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from gnuradio import dfrc
from gnuradio.dfrc.sim import Radio, RadioModel
from gnuradio.dfrc.sim.channel import transmitted
from gnuradio.dfrc.sim.echoes import pulse_power
from gnuradio.dfrc.sim.scoring import assign
from scipy.constants import Boltzmann, c

SETTLING_CPIS, CPIS = 4, 6  # of each run
PULSES, PRI = 128, 540
CASES = [(2e6, 2.45e9), (10e6, 5.8e9)]  # sample rate and carrier
LEAKAGES_DB = (45, 55, 65, 70)
LEVELS_DB = (-3, 0, 3)  # of the target, over what is planned


def reports(bank: Any, scene: Any, radio: Radio, cpis: int) -> list[dict[str, Any]]:
    """Those of the receiver that `plan`'s command runs, once it has settled. It may give too few."""
    model, random, found = RadioModel(bank, scene, radio), np.random.default_rng(scene.seed), []
    receiver = dfrc.dsp.Receiver(bank, scene.pulses, align="leakage", clutter_band=1 / scene.pulses)
    for _ in range(SETTLING_CPIS + cpis + 1):  # the last makes up for the latency
        symbols = random.integers(bank.num_symbols, size=scene.pulses)
        model.send(transmitted(bank, symbols))
        found += receiver.feed(symbols=symbols)
        while model.ready:
            found += receiver.feed(model.receive(model.ready)[0])
    return found[SETTLING_CPIS : SETTLING_CPIS + cpis]


def planned(rate: float, carrier: float, leakage_db: float, **more: Any) -> Any:
    """A plan for 10 mW and 10 m², with a CPI of 128 × 540 and this much leakage."""
    span_mps = c / carrier * rate / PRI / 2
    isolation_db = 10 * math.log10(0.01 / (Boltzmann * 290 * rate)) - 8 - leakage_db
    speed, resolution = 0.39 * span_mps, 1.001 * span_mps / PULSES
    return dfrc.plan(rate, carrier, 100, speed, resolution, rcs_m2=10, isolation_db=isolation_db, **more)


def detection_rate(plan: Any, rate: float, carrier: float, more_db: float, runs: int) -> float:
    """Of a target at the planned range, in either direction. Each run has its own Doppler and latency."""
    bank, random, found = plan.bank, np.random.default_rng(0), 0
    mean_db, radar = 10 * math.log10(pulse_power(bank)), dfrc.sim.Radar(0.01, 6, 6, 8)
    snr_db = radar.snr_db(10, plan.detection_range_m, rate, carrier) + mean_db + more_db
    for seed in range(runs):
        target = dfrc.Target(2 * plan.detection_range_m / c * rate, random.uniform(0.05, 0.39), snr_db)
        scene = dfrc.Scene([target], pulses=plan.pulses, seed=seed, sample_rate_hz=rate, carrier_hz=carrier)
        radio = Radio.ad936x(sample_rate_hz=rate, leakage_db=plan.leakage_db + mean_db)
        either = [target, replace(target, doppler=-target.doppler)]
        for report in reports(bank, scene, radio, CPIS):
            found += any(assign(either, report["detections"], 2, 1.5 / plan.pulses))
    return found / (runs * CPIS)


def main(runs: int) -> None:
    warnings.simplefilter("ignore", dfrc.DfrcWarning)
    print("| radio | leakage, dB | thermal, m | planned, m | Pd: 3 dB weaker | as planned | 3 dB stronger |")
    print("|---" * 7 + "|")
    for rate, carrier in CASES:
        thermal_m = planned(rate, carrier, 0, phase_noise_deg=0).detection_range_m
        for leakage_db in LEAKAGES_DB:
            plan = planned(rate, carrier, leakage_db)
            rates = " | ".join(f"{detection_rate(plan, rate, carrier, db, runs):.2f}" for db in LEVELS_DB)
            radio = f"{rate / 1e6:g} MS/s, {carrier / 1e9:g} GHz"
            print(
                f"| {radio} | {leakage_db} | {thermal_m:.0f} | {plan.detection_range_m:.0f} | {rates} |",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10)
