"""Measure the radar receiver by Monte Carlo, and print the tables of docs/limits.md.

usage: python tools/measure_radar.py [TABLE ...]     (all of them take about five minutes)
"""

import sys
import time
import warnings

import numpy as np
from gnuradio import dfrc
from gnuradio.dfrc.dsp.detection.cfar import KINDS
from gnuradio.dfrc.dsp.maps.doppler import WINDOWS
from gnuradio.dfrc.dsp.receiver import RadarProcessor
from gnuradio.dfrc.sim.channel import simulate
from gnuradio.dfrc.sim.scoring import assign
from scipy.optimize import brentq
from scipy.stats import ncx2

PULSES = 50


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def head(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def cpis(bank, scene, count):
    symbols = np.random.default_rng([scene.seed, 1]).integers(bank.num_symbols, size=count * PULSES)
    frames = simulate(bank, scene, symbols)
    return list(zip(np.split(frames, count), np.split(symbols, count), strict=True))


def noise(rng, bank):
    samples = rng.standard_normal((PULSES, 2 * bank.pri), np.float32).view(np.complex64) / np.float32(2**0.5)
    return samples, rng.integers(bank.num_symbols, size=PULSES)


def floor_db(bank, clutter, band, setting):
    """The mean map power at |Doppler| >= band + 0.1, over that of the same noise alone."""
    powers = np.zeros(2)
    for seed in range(8):
        for i, (patches, cancel) in enumerate([(clutter, setting), ([], 0)]):
            radar = RadarProcessor(bank, PULSES, clutter_band=cancel)
            clear = np.abs(radar.form.dopplers) >= band + 0.1 - 1e-9
            for cpi in cpis(bank, dfrc.Scene([], patches, seed=seed), 2):
                powers[i] += np.mean(np.abs(radar.range_doppler(*cpi)[clear]) ** 2)
    return 10 * np.log10(powers[0] / powers[1])


def floor_row(label, bank, clutter, band):
    row(label, *(f"{floor_db(bank, clutter, band, setting):.1f}" for setting in (0, band)))


def floors():
    bank, columns = dfrc.cached_design(), ("without the canceller", "with it")
    head("CNR (dB)", *columns)
    for cnr in (50, 60, 70, 80, 90, 100):
        floor_row(cnr, bank, [dfrc.Clutter(cnr, 0.1)], 0.1)
    head("duty cycle", *columns)
    for pri in (1800, 540, 270, 180):
        floor_row(f"{90 / pri:.0%}", dfrc.cached_design(pri=pri), [dfrc.Clutter(70, 0.1)], 0.1)
    head("clutter band", *columns)
    for band in (0.01, 0.05, 0.1, 0.2, 0.3):
        floor_row(f"±{band}", bank, [dfrc.Clutter(70, band)], band)
    head("distant clutter at 60 dB", *columns)
    for pris in (1.0, 1.5, 2.0, 2.5):
        floor_row(f"still, to {pris} PRIs", bank, [dfrc.Clutter(60, 0, stop_bin=pris * bank.pri)], 0.1)
    far = dfrc.Clutter(60, 0, stop_bin=1.5 * bank.pri)
    floor_row("still, to 1.5 PRIs, plus the moving 70 dB", bank, [far, dfrc.Clutter(70, 0.1)], 0.1)
    floor_row("±0.01, to 1.5 PRIs", bank, [dfrc.Clutter(60, 0.01, stop_bin=1.5 * bank.pri)], 0.1)


def scenes():
    head("bank", "scatterers", "CNR (dB)", "canceller", "targets found", "stray reports per CPI")
    cases = [("optimized", "shaped", False, 70, 0.1)]
    for name in ("linear", "circular"):
        cases += [("random", name, True, cnr, band) for cnr, band in ((50, 0), (70, 0), (70, 0.1))]
    for alphabet, name, frozen, cnr, band in [*cases, ("random", "matched", True, 70, 0)]:
        found = strays = count = 0
        for design_seed in range(20):
            bank = dfrc.cached_design(alphabet=alphabet, filter=name, seed=design_seed)
            radar = RadarProcessor(bank, PULSES, clutter_band=band)
            for seed in range(10):
                scene = dfrc.paper_scene(cnr, frozen, 10 * design_seed + seed)
                reports = [d._asdict() for d in radar.process(*cpis(bank, scene, 1)[0])]
                own = sum(d is not None for d in assign(scene.targets, reports))
                found, strays, count = found + own, strays + len(reports) - own, count + 1
        settings = f"{alphabet}, `{name}`", "frozen" if frozen else "moving", cnr, "on" if band else "off"
        row(*settings, f"{found / 6 / count:.1%}", f"{strays / count:.2f}")


def false_alarm_rates(bank, pfa, count, **options):
    """Crossings and reports per cell, over the requested Pfa."""
    radar, rng = RadarProcessor(bank, PULSES, pfa=pfa, **options), np.random.default_rng(0)
    crossings = reports = 0
    for _ in range(count):
        cpi = noise(rng, bank)
        crossings += len(radar.cfar.scan(radar.range_doppler(*cpi)).rows)
        reports += len(radar.process(*cpi))
    expected = pfa * count * radar.form.cells
    return f"{crossings / expected:.2f}, {reports / expected:.2f}"


def false_alarms():
    bank = dfrc.cached_design()
    head("window, at Pfa 1e-4", *KINDS)
    for window in WINDOWS:
        row(window, *(false_alarm_rates(bank, 1e-4, 300, window=window, cfar=kind) for kind in KINDS))
    head("Chebyshev window", *KINDS)
    for pfa, count in ((1e-2, 10), (1e-3, 50), (1e-6, 4000)):
        row(f"Pfa {pfa:g}", *(false_alarm_rates(bank, pfa, count, cfar=kind) for kind in KINDS))
    for name in ("matched", "linear", "circular"):
        bank = dfrc.cached_design(alphabet="random", filter=name)
        row(f"`{name}`, Pfa 1e-4", *(false_alarm_rates(bank, 1e-4, 300, cfar=kind) for kind in KINDS))


def detection():
    """The input SNR for Pd 0.9 of a steady target at a random range and Doppler, against Marcum's theory."""
    bank, pfa, trials = dfrc.cached_design(), 1e-6, 1000
    threshold = -2 * np.log(pfa)
    ideal = brentq(lambda db: ncx2.sf(threshold, 2, 2 * 10 ** (db / 10)) - 0.9, 0, 30)
    gain = 10 * np.log10(PULSES * np.sum(np.abs(bank.waveforms) ** 2) / bank.num_symbols)
    head("CFAR", "theory, with filter and window loss (dB)", "measured (dB)", "CFAR and straddle loss (dB)")
    rng, echoes = np.random.default_rng(0), []
    for seed in range(trials):
        target = dfrc.Target(rng.uniform(40, 410), rng.uniform(-0.5, 0.5), 0)
        echoes.append((target, *cpis(bank, dfrc.Scene([target], noise=False, seed=seed), 1)[0]))
    for kind in KINDS:
        radar = RadarProcessor(bank, PULSES, pfa=pfa, cfar=kind)
        theory = ideal - gain + bank.merit.snr_loss_db + radar.form.window_loss_db
        levels, hits = theory + np.arange(0, 2.1, 0.5), np.zeros(5)
        for target, echo, symbols in echoes:
            thermal = noise(rng, bank)[0]
            for i, level in enumerate(levels):
                reports = radar.process(10 ** (level / 20) * echo + thermal, symbols)
                hits[i] += assign([target], [d._asdict() for d in reports], 1.5, 0.03)[0] is not None
        measured = np.interp(0.9, hits / trials, levels, np.nan, np.nan)
        row(kind, f"{theory:.1f}", f"{measured:.1f}", f"{measured - theory:.1f}")


def cost():
    bank = dfrc.cached_design()
    head("clutter", "canceller", "first CPI (ms)", "later CPIs (ms)")
    moving, far = dfrc.Clutter(70, 0.1), dfrc.Clutter(60, 0, stop_bin=1.5 * bank.pri)
    cases = [("moving", [moving], 0), ("moving", [moving], 0.1), ("moving and distant", [moving, far], 0.1)]
    for label, clutter, band in cases:
        data = cpis(bank, dfrc.Scene([], clutter), 30)
        for _ in range(2):  # the first pass loads the compiled kernels
            radar, times = RadarProcessor(bank, PULSES, clutter_band=band), []
            for cpi in data:
                start = time.process_time()
                radar.process(*cpi)
                times.append(1e3 * (time.process_time() - start))
        row(label, "on" if band else "off", f"{times[0]:.1f}", f"{np.median(times[1:]):.1f}")


TABLES = {table.__name__: table for table in (floors, scenes, false_alarms, detection, cost)}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(TABLES):
        sys.exit(f"the tables are {', '.join(TABLES)}")
    warnings.simplefilter("ignore", dfrc.DfrcWarning)
    for table_name in sys.argv[1:] or TABLES:
        TABLES[table_name]()
