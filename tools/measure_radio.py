#!/usr/bin/env python3
"""Measure the Pulse Aligner against the radio model: the figures in docs/alignment.md.

Usage: measure_radio.py [latency] [faults] [room] [floor] [flaws]
"""

import sys
import time
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from gnuradio import dfrc
from gnuradio.dfrc.dsp import RadarProcessor, Receiver
from gnuradio.dfrc.dsp.cpi import Cpi
from gnuradio.dfrc.sim.radio import Radio, RadioModel

PULSES = 50
RUNS = 100
RATE_HZ = 2e6
BANK = dfrc.cached_design()
CPI = PULSES * BANK.pri
WALLS = [dfrc.Target(r, 0, level) for r, level in ((1.5, 40), (8.2, 35), (30.7, 30), (150.4, 20))]
HILLS = [dfrc.Target(r, 0, 38) for r in (700.2, 1300.6, 2100.4)]


def receive(
    bank: Any, scene: Any, radio: Radio, cpis: int, pulses: int = PULSES, **options: Any
) -> tuple[list[Cpi], RadioModel, list[float]]:
    """Send random symbols through the model and the aligner. The last result is each CPI's CPU time."""
    symbols = np.random.default_rng(radio.seed).integers(bank.num_symbols, size=cpis * pulses + 1)
    train = np.zeros((len(symbols), bank.pri), np.complex64)
    train[:, : bank.pulse_length] = bank.waveforms[symbols] / np.abs(bank.waveforms).max()
    model = RadioModel(bank, scene, radio)
    receiver = Receiver(bank, pulses, align="leakage", sample_rate_hz=radio.sample_rate_hz, **options)
    inputs = receiver.inputs
    model.send(train.ravel())
    inputs.add_symbols(symbols)
    while model.ready:
        samples, events = model.receive(CPI)
        for kind, seconds, fraction in events:
            if kind == "rx_time":
                inputs.stream.stamp(seconds, fraction)
        inputs.add_samples(samples)
    inputs.samples_ended = inputs.symbols_ended = True
    received, seconds, start = [], [], time.process_time()
    while cpi := receiver.sync.next_cpi():
        received.append(receiver.cancel(cpi))
        seconds.append(time.process_time() - start)
        start = time.process_time()
    return received, model, seconds


def radios() -> list[tuple[str, Any, bool]]:
    """(label, maker, whether it has time stamps)"""
    makers = ("ideal", Radio), ("ordinary", Radio.ordinary)
    return [(f"{name}, time stamps {timed}", make, timed) for name, make in makers for timed in (True, False)]


def random_run(seed: int, cpis: int, radar: RadarProcessor, make: Any, **settings: Any) -> tuple[Any, ...]:
    """(each CPI's validity, every target's range error, stray reports, the model) for a random scene."""
    rng = np.random.default_rng(seed)
    targets = [dfrc.Target(rng.uniform(5, 420), sign * rng.uniform(0.1, 0.4)) for sign in (1, -1)]
    radio = make(leakage_db=rng.uniform(20, 60), dc_offset_db=20, seed=seed, **settings)
    received, model, _ = receive(BANK, dfrc.Scene(targets, seed=seed), radio, cpis)
    errors, strays = [], 0
    for cpi in (cpi for cpi in received if not cpi.fault):
        found = radar.process(cpi.frames[0], cpi.symbols)
        strays += max(len(found) - len(targets), 0)
        for target in targets:
            ranges = [each.range_bin for each in found if abs(each.doppler - target.doppler) < 0.02]
            errors.append(min((abs(r - target.range_bin) for r in ranges), default=np.inf))
    return [not cpi.fault for cpi in received], errors, strays, model


def latency() -> None:
    radar = RadarProcessor(BANK)
    for label, make, timed in radios():
        runs = [random_run(seed + RUNS * timed, 2, radar, make, timestamps=timed) for seed in range(RUNS)]
        errors = np.concatenate([run[1] for run in runs])
        print(
            f"{label}: {sum(sum(run[0]) for run in runs)} of {2 * RUNS} CPIs valid, "
            f"range error {np.sqrt(np.mean(errors**2)):.3f} RMS and {errors.max():.3f} at worst, "
            f"{sum(run[2] for run in runs)} strays"
        )


def faults() -> None:
    radar, cpis = RadarProcessor(BANK), 30
    for label, make, timed in radios():
        count = invalid = total = latest = strays = 0
        worst = 0.0
        for seed in range(20):
            valid, errors, stray, model = random_run(
                seed + RUNS * timed, cpis, radar, make, timestamps=timed, fault_interval=5 * CPI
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
            f"{label}: {count} faults, {invalid} of {total} CPIs invalid, valid again "
            f"{latest} CPIs after a fault's at the latest, range error {worst:.3f} at worst, {strays} strays"
        )


def floors(bank: Any, cpis: list[Cpi], least_doppler: float = 0.2) -> np.ndarray:
    """Each map's mean from that |Doppler| on, over what unit noise gives; NaN for an invalid CPI."""
    radar = RadarProcessor(bank, len(cpis[0].symbols))
    rows = np.abs(radar.form.dopplers) >= least_doppler - 1e-9
    powers = [
        np.nan if c.fault else np.mean(np.abs(radar.range_doppler(c.frames[0], c.symbols)[rows]) ** 2)
        for c in cpis
    ]
    return np.array(powers) / 10 ** (bank.merit.snr_loss_db / 10)


def floor_db(bank: Any, scene: Any, radio: Radio, **options: Any) -> float:
    """The floor of the first four CPIs, in a scene without targets."""
    unit = 1 if radio.full_scale_db is None else 10 ** (radio.full_scale_db / 10)
    options["clutter_band"] = 0.1 if scene.clutter else 0
    runs = [receive(bank, replace(scene, seed=n), replace(radio, seed=n), 4, **options)[0] for n in range(3)]
    return 10 * np.log10(unit * np.nanmean([floors(bank, run)[:4] for run in runs]))


def print_row(label: str, values: Iterable[float]) -> None:
    print(f"| {label} | " + " | ".join(f"{value:.1f}" for value in values) + " |", flush=True)


def room() -> None:
    print("| scene | pulses | first CPI | second | sixth | last | reported | MS/s | slowest over median |")
    big = dfrc.cached_design(modulation="msk", symbols=256, chips=32, pri=128)
    walls, moving = dfrc.Scene(WALLS), dfrc.Scene(clutter=dfrc.Clutter(70, 0.1))
    for label, bank, scene, pulses, settings in (
        ("room", BANK, walls, 50, {}),
        ("room", BANK, walls, 128, {}),
        ("room", BANK, walls, 1024, {}),
        ("room, 300 Hz", BANK, walls, 50, {"offset_hz": 300}),
        ("room and hills", BANK, dfrc.Scene(WALLS + HILLS), 50, {}),
        ("room, K = 256", big, dfrc.Scene(WALLS[:3]), 1024, {}),
        ("moving clutter", BANK, moving, 50, {}),
    ):
        powers, reported, seconds = [], [], []
        for seed in range(3):
            radio = Radio.ordinary(leakage_db=65, sample_rate_hz=RATE_HZ, seed=seed, **settings)
            band = 0.1 if scene.clutter else 0
            cpis, _, times = receive(bank, replace(scene, seed=seed), radio, 25, pulses, clutter_band=band)
            powers.append(floors(bank, cpis)[[0, 1, 5, -1]])
            reported.append(cpis[-1].health["floor_db"])
            seconds += times[1:]
        speed = [pulses * bank.pri / np.mean(seconds) / 1e6, max(seconds) / np.median(seconds)]
        print_row(f"{label} | {pulses}", [*10 * np.log10(np.mean(powers, axis=0)), np.mean(reported), *speed])


def floor() -> None:
    print("| latency's fraction | ideal: 0 | 0.25 | 0.5 | ordinary: 0 | 0.25 | 0.5 |")
    clutter = dfrc.Scene(clutter=dfrc.Clutter(70, 0.1))
    makers = Radio, Radio.ordinary
    cases = [make(latency=1000 + fraction, leakage_db=60) for make in makers for fraction in (0, 0.25, 0.5)]
    for bank in (BANK, BANK.with_filter("circular")):
        for label, scene, remove in (
            ("kept", dfrc.Scene(), False),
            ("removed", dfrc.Scene(), True),
            ("clutter", clutter, True),
        ):
            print_row(
                f"{bank.filter_name}, {label}",
                (floor_db(bank, scene, radio, remove_leakage=remove) for radio in cases),
            )


def flaws() -> None:
    print("| leakage, dB | ideal: 20 | 40 | 60 | ordinary: 20 | 40 | 60 |")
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
        makers = Radio, Radio.ordinary
        flawed = [make(latency=1000.3, leakage_db=level, **case) for make in makers for level in (20, 40, 60)]
        if "full_scale_db" in case:  # given above the leakage
            flawed = [replace(r, full_scale_db=r.leakage_db + r.full_scale_db) for r in flawed]
        print_row(str(case), (floor_db(BANK, dfrc.Scene(), radio) for radio in flawed))


if __name__ == "__main__":
    warnings.simplefilter("ignore", dfrc.DfrcWarning)
    parts = {part.__name__: part for part in (latency, faults, room, floor, flaws)}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        print(f"\n{name}")
        parts[name]()
