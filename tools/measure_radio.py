#!/usr/bin/env python3
"""Measure the Pulse Aligner against the radio model: the figures in docs/alignment.md.

Usage: measure_radio.py [latency] [faults] [floor] [flaws]
"""

import sys
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from gnuradio import dfrc
from gnuradio.dfrc.dsp.align.alignment import Aligner, Cpi
from gnuradio.dfrc.dsp.receiver import RadarProcessor
from gnuradio.dfrc.sim.radio import Radio, RadioModel

PULSES = 50
RUNS = 100
BANK = dfrc.cached_design()
CPI = PULSES * BANK.pri
FAST_ROWS = np.abs(np.fft.fftshift(np.fft.fftfreq(PULSES))) >= 0.2


def receive(bank: Any, scene: Any, radio: Radio, cpis: int, **options: Any) -> tuple[list[Cpi], RadioModel]:
    """Send random symbols through the model and the aligner."""
    symbols = np.random.default_rng(radio.seed).integers(bank.num_symbols, size=cpis * PULSES + 1)
    train = np.zeros((len(symbols), bank.pri), np.complex64)
    train[:, : bank.pulse_length] = bank.waveforms[symbols] / np.abs(bank.waveforms).max()
    model = RadioModel(bank, scene, radio)
    aligner = Aligner(bank, PULSES, sample_rate_hz=radio.sample_rate_hz, **options)
    model.send(train.ravel())
    aligner.add_symbols(symbols)
    while model.ready:
        samples, events = model.receive(CPI)
        for kind, seconds, fraction in events:
            if kind == "rx_time":
                aligner.stream.stamp(seconds, fraction)
        aligner.add_samples(samples)
    aligner.samples_ended = aligner.symbols_ended = True
    return [cpi._replace(frames=cpi.frames.copy()) for cpi in iter(aligner.next_cpi, None)], model


def random_run(seed: int, cpis: int, radar: RadarProcessor, **settings: Any) -> tuple[Any, ...]:
    """(each CPI's validity, every target's range error, stray reports, the model) for a random scene."""
    rng = np.random.default_rng(seed)
    targets = [dfrc.Target(rng.uniform(5, 420), sign * rng.uniform(0.1, 0.4)) for sign in (1, -1)]
    radio = Radio(leakage_db=rng.uniform(20, 60), dc_offset_db=20, seed=seed, **settings)
    received, model = receive(BANK, dfrc.Scene(targets, seed=seed), radio, cpis)
    errors, strays = [], 0
    for cpi in (cpi for cpi in received if not cpi.reason):
        found = radar.process(cpi.frames, cpi.symbols)
        strays += max(len(found) - len(targets), 0)
        for target in targets:
            ranges = [each.range_bin for each in found if abs(each.doppler - target.doppler) < 0.02]
            errors.append(min((abs(r - target.range_bin) for r in ranges), default=np.inf))
    return [not cpi.reason for cpi in received], errors, strays, model


def latency() -> None:
    radar = RadarProcessor(BANK)
    for timestamps in (True, False):
        runs = [random_run(seed + RUNS * timestamps, 2, radar, timestamps=timestamps) for seed in range(RUNS)]
        errors = np.concatenate([run[1] for run in runs])
        print(
            f"time stamps {timestamps}: {sum(sum(run[0]) for run in runs)} of {2 * RUNS} CPIs valid, "
            f"range error {np.sqrt(np.mean(errors**2)):.3f} RMS and {errors.max():.3f} at worst, "
            f"{sum(run[2] for run in runs)} strays"
        )


def faults() -> None:
    radar, cpis = RadarProcessor(BANK), 30
    for timestamps in (True, False):
        count = invalid = total = latest = strays = 0
        worst = 0.0
        for seed in range(20):
            valid, errors, stray, model = random_run(
                seed + RUNS * timestamps, cpis, radar, timestamps=timestamps, fault_interval=5 * CPI
            )
            for fault in model.fault_log:
                later = valid[fault.sample // CPI :]
                latest = max(latest, later[1:].index(True) + 1 if any(later[1:]) else len(later))
            count, invalid, total = (
                count + model.fault_count,
                invalid + valid.count(False),
                total + len(valid),
            )
            worst, strays = max(worst, *errors), strays + stray
        print(
            f"time stamps {timestamps}: {count} faults, {invalid} of {total} CPIs invalid, valid again "
            f"{latest} CPIs after a fault's at the latest, range error {worst:.3f} at worst, {strays} strays"
        )


def floor_db(bank: Any, scene: Any, radio: Radio, **options: Any) -> float:
    """The maps' mean at |Doppler| >= 0.2 over that of noise alone, in a scene without targets."""
    radar = RadarProcessor(bank, clutter_band=0.1 if scene.clutter else 0)
    unit = 1 if radio.full_scale_db is None else 10 ** (radio.full_scale_db / 10)
    powers = [
        np.mean(np.abs(radar.range_doppler(cpi.frames, cpi.symbols)[FAST_ROWS]) ** 2)
        for seed in range(3)
        for cpi in receive(bank, replace(scene, seed=seed), replace(radio, seed=seed), 4, **options)[0]
        if not cpi.reason
    ]
    return 10 * np.log10(unit * np.mean(powers)) - bank.merit.snr_loss_db


def print_row(label: str, values: Iterable[float]) -> None:
    print(f"| {label} | " + " | ".join(f"{value:.1f}" for value in values) + " |")


def floor() -> None:
    print("| latency's fraction | 0 | 0.25 | 0.5 |")
    clutter = dfrc.Scene(clutter=dfrc.Clutter(70, 0.1))
    for bank in (BANK, BANK.with_filter("circular")):
        for label, scene, remove in (
            ("kept", dfrc.Scene(), False),
            ("removed", dfrc.Scene(), True),
            ("clutter", clutter, True),
        ):
            radios = [Radio(latency=1000 + fraction, leakage_db=60) for fraction in (0, 0.25, 0.5)]
            print_row(
                f"{bank.filter_name}, {label}",
                (floor_db(bank, scene, r, remove_leakage=remove) for r in radios),
            )


def flaws() -> None:
    print("| leakage, dB | 20 | 40 | 60 |")
    cases: list[dict[str, Any]] = [
        {},
        {"dc_offset_db": 40},
        {"iq_gain_db": 0.01, "iq_phase_deg": 0.1},
        {"iq_gain_db": 0.1, "iq_phase_deg": 1},
        {"phase_noise_deg": 0.1},
        {"phase_noise_deg": 1},
        {"full_scale_db": 6, "adc_bits": 12},
        {"full_scale_db": 6, "adc_bits": 8},
        {"full_scale_db": -1},
    ]
    for case in cases:
        radios = [Radio(latency=1000.3, leakage_db=level, **case) for level in (20, 40, 60)]
        if "full_scale_db" in case:  # given above the leakage
            radios = [replace(r, full_scale_db=r.leakage_db + r.full_scale_db) for r in radios]
        print_row(str(case), (floor_db(BANK, dfrc.Scene(), radio) for radio in radios))


if __name__ == "__main__":
    warnings.simplefilter("ignore", dfrc.DfrcWarning)
    parts = {part.__name__: part for part in (latency, faults, floor, flaws)}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        print(f"\n{name}")
        parts[name]()
