#!/usr/bin/env python3
"""Measure what the synthesisers' phase noise costs: the tables in docs/limits.md.

Usage: measure_phase_noise.py [losses] [false_alarms]
"""

import sys
import warnings

import numpy as np
from gnuradio import dfrc
from gnuradio.dfrc.dsp import Receiver
from gnuradio.dfrc.sim.channel import transmitted
from gnuradio.dfrc.sim.radio import Radio, RadioModel
from scipy.optimize import minimize
from scipy.stats import norm

BANK, PULSES, PFA = dfrc.cached_design(), 128, 1e-6
DELAYS = (0, 1, 4, 40, 200)
WALLS = [dfrc.Target(r, 0, level) for r, level in ((0.2, 30), (1.5, 18), (5.6, 10))]
#: Sample rate, leakage in dB, and degrees RMS of each PLL.
RADIOS = ((2e6, 45, 0.4), (2e6, 55, 0.4), (2e6, 65, 0.4), (10e6, 60, 0.7), (20e6, 65, 1.0))


def record(targets, cpis, rate, leakage_db, degrees, seed, pulses=PULSES):
    plls = {"tx_phase_noise_deg": degrees, "rx_phase_noise_deg": degrees}
    radio = Radio.ad936x(sample_rate_hz=rate, leakage_db=leakage_db, seed=seed, **plls)
    model = RadioModel(BANK, dfrc.Scene(WALLS + targets, seed=seed), radio)
    symbols, parts = np.random.default_rng(seed).integers(4, size=cpis * pulses + 2), []
    model.send(transmitted(BANK, symbols))
    while model.ready:
        parts.append(model.receive(1 << 20)[0])
    return np.concatenate(parts), symbols


def receive(recording, cancel, pfa=PFA, pulses=PULSES):
    """The detections of each CPI but the first."""
    receiver = Receiver(BANK, pulses, pfa, 0.002, align="leakage", cancel_phase_noise=cancel)
    return [report["detections"] for report in receiver.feed(*recording)[1:]]


def is_found(target, detections):
    for each in detections:
        dopplers = [each["doppler"], -each["doppler"]] if "direction_known" in each else [each["doppler"]]
        apart = abs((each["range_bin"] - target.range_bin + BANK.pri / 2) % BANK.pri - BANK.pri / 2)
        if apart < 1.5 and min(abs(doppler - target.doppler) for doppler in dopplers) < 1.5 / PULSES:
            return True
    return False


def level_for_pd90(levels, hits):
    """From a normal curve through the share of the CPIs with a hit, at each level."""

    def cost(curve):
        z = (levels - curve[0]) / np.exp(curve[1])
        return -np.sum(hits * norm.logcdf(z) + (1 - hits) * norm.logcdf(-z))

    middle, spread = minimize(cost, [np.mean(levels), 0.3], method="Nelder-Mead").x
    return middle + norm.ppf(0.9) * np.exp(spread)


def needed_db(radio, cancel):
    """The level a sample for Pd 0.9, at each delay. Short runs find it roughly first."""
    rng = np.random.default_rng(0)

    def run(levels, cpis, seed):
        dopplers = rng.permutation(len(DELAYS)) * 0.08 + rng.uniform(0.08, 0.1, len(DELAYS))
        dopplers *= rng.choice([-1, 1], len(DELAYS))
        targets = [dfrc.Target(*each) for each in zip(DELAYS, dopplers, levels, strict=True)]
        return targets, receive(record(targets, cpis, *radio, seed), cancel)

    guess = np.full(len(DELAYS), -22.0)
    for step in (16, 8, 4, 2, 1) if not cancel else (8, 4, 2, 1):
        targets, cpis = run(guess, 5, step)
        guess += [-step if np.mean([is_found(t, cpi) for cpi in cpis]) > 0.6 else step for t in targets]
    levels, hits = guess + np.linspace(-2, 2, 5)[:, None], []
    for seed, row in enumerate(levels):
        targets, cpis = run(row, 41, 100 + seed)
        hits.append([np.mean([is_found(target, cpi) for cpi in cpis]) for target in targets])
    return np.array([level_for_pd90(*each) for each in zip(levels.T, np.transpose(hits), strict=True)])


def losses():
    print("| rate, leakage, each PLL |" + "".join(f" at bin {delay} |" for delay in DELAYS))
    quiet = needed_db((2e6, 55, 0.0), True).mean()
    for radio, cancel in [*((radio, True) for radio in RADIOS), (RADIOS[1], False)]:
        label = f"{radio[0] / 1e6:g} MS/s, {radio[1]} dB, {radio[2]:g}°{'' if cancel else ', not cancelled'}"
        print(f"| {label} |" + "".join(f" {db:.1f} |" for db in needed_db(radio, cancel) - quiet), flush=True)


def false_alarms():
    """Reports over those requested, at a Pfa of 1e-5 and in 8000 pulses."""
    print("| rate, leakage, each PLL | pulses | cancelled | not cancelled |")
    for radio in (RADIOS[1], RADIOS[2], RADIOS[3]):
        recording = record([], 8000, *radio, seed=1, pulses=1)
        for pulses in (50, 256):
            runs = [receive(recording, cancel, 1e-5, pulses) for cancel in (True, False)]
            ratios = [sum(map(len, run)) / (1e-5 * len(run) * pulses * BANK.pri) for run in runs]
            label = f"{radio[0] / 1e6:g} MS/s, {radio[1]} dB, {radio[2]:g}°"
            print(f"| {label} | {pulses} | {ratios[0]:.1f} | {ratios[1]:.1f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dfrc.DfrcWarning)
    parts = {part.__name__: part for part in (losses, false_alarms)}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        parts[name]()
