"""Measure the radar receiver by Monte Carlo, and print the tables of docs/limits.md.

usage: python tools/measure_radar.py [TABLE ...]     (all of them take about fifteen minutes)
"""

import sys
import warnings

import measure_radio
import numpy as np
from gnuradio import dfrc
from gnuradio.dfrc.dsp import RadarProcessor, Receiver
from gnuradio.dfrc.dsp.detection.cfar import KINDS
from gnuradio.dfrc.dsp.maps.doppler import WINDOWS
from gnuradio.dfrc.sim.channel import simulate
from gnuradio.dfrc.sim.radio import Radio, RadioModel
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


def aligned_clutter(bank, clutter, band, count, seed=0):
    """`measure_radio.receive` behind the ordinary radio, whose leakage is 5 dB under the clutter."""
    radio = Radio.ordinary(leakage_db=max(patch.cnr_db for patch in clutter) - 5, seed=seed)
    return measure_radio.receive(bank, dfrc.Scene([], clutter, seed=seed), radio, count, clutter_band=band)


def floor_row(label, bank, clutter, band):
    runs = [aligned_clutter(bank, clutter, band, 28, seed)[0][24:] for seed in range(3)]
    powers = np.concatenate([measure_radio.floors(bank, run, band + 0.1) if run else [] for run in runs])
    valid = powers[np.isfinite(powers)]
    late = f"{10 * np.log10(valid.mean()):.1f}" if len(valid) else "no lock"
    late += f" ({len(valid)} of {len(powers)} valid)" * (0 < len(valid) < len(powers))
    row(label, *(f"{floor_db(bank, clutter, band, setting):.1f}" for setting in (0, band)), late)


def floors():
    bank, columns = dfrc.cached_design(), ("without the canceller", "with it", "behind the ordinary radio")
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
    for pris in (1.0, 1.5, 2.0, 2.5, 4.0, 5.5):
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


def in_spiky_clutter(radar, data):
    """False reports in 10 000 of the cells whose training cells are all in the clutter, and Pd."""
    found = strays = 0
    for targets, cpi in data:
        reports = [d._asdict() for d in radar.process(*cpi)]
        own = [d for d in assign(targets, reports, 1.5, 0.03) if d is not None]
        found += len(own)
        strays += sum(105 <= d["range_bin"] < 345 and d not in own for d in reports)
    return f"{1e4 * strays / (len(data) * PULSES * 240):.1f}, {found / (len(data) * len(targets)):.2f}"


def spiky():
    """Clutter at 20 dB in every gate and at every Doppler, so that each cell of the map is tested in it."""
    bank, rng = dfrc.cached_design(), np.random.default_rng(0)
    head("clutter", "`pfa`", *KINDS)
    for shape, bins in ((None, 1), (10, 3), (3, 3), (1, 3)):
        patch, data = dfrc.Clutter(20, 0.5, shape=shape, texture_bins=bins), []
        for seed in range(10):
            places = zip(rng.uniform(105, 345, 8), (np.arange(8) + rng.random()) / 8 - 0.5, strict=True)
            targets = [dfrc.Target(*place, 3) for place in places]
            data.append((targets, cpis(bank, dfrc.Scene(targets, patch, seed=seed), 1)[0]))
        label = f"shape {shape}, {bins} bins" if shape else "Gaussian"
        for pfa in (1e-4, 1e-8):
            radars = (RadarProcessor(bank, PULSES, pfa=pfa, cfar=kind) for kind in KINDS)
            row(label, f"{pfa:.0e}".replace("-0", "-"), *(in_spiky_clutter(radar, data) for radar in radars))


# Sample rate, PRI, pulses and carrier: the rows of docs/hardware.md.
HARDWARE = ((2e6, 540, 1024, 2.45e9), (10e6, 2048, 512, 5.8e9), (20e6, 4096, 256, 5.8e9))


def record(bank, scene, count):
    """(samples, symbols) of so many CPIs, from the ordinary radio."""
    symbols = np.random.default_rng([scene.seed, 1]).integers(bank.num_symbols, size=count * scene.pulses + 2)
    train = np.zeros((len(symbols), bank.pri), np.complex64)
    train[:, : bank.pulse_length] = bank.waveforms[symbols] / np.abs(bank.waveforms).max()
    model = RadioModel(bank, scene, Radio.ordinary(sample_rate_hz=scene.sample_rate_hz, seed=scene.seed))
    model.send(train.ravel())
    parts = []
    while model.ready:
        parts.append(model.receive(1 << 20)[0])
    return np.concatenate(parts), symbols


def behind_a_radio(bank, scene, count, band, pfa=1e-9):
    """The detections in each valid CPI, by number, behind the ordinary radio and the aligner."""
    receiver = Receiver(bank, scene.pulses, pfa, band, align="leakage", sample_rate_hz=scene.sample_rate_hz)
    reports = receiver.feed(*record(bank, scene, count)) + receiver.finish()
    return [(report["cpi"], report["detections"]) for report in reports if report["valid"]]


def manoeuvre_trials(settings, motion, seed, count=5):
    """(SNR on the map, the truth, the detections) in each CPI in which a target is clear of the band."""
    rate, pri, pulses, carrier = settings
    bank, rng, band = dfrc.cached_design(pri=pri), np.random.default_rng([seed, pri]), 0.002
    units, form = dfrc.dsp.Units(pri, rate, carrier), RadarProcessor(bank, pulses).form
    gain = 10 * np.log10(pulses * bank.pulse_length) - bank.merit.snr_loss_db - form.window_loss_db
    level, walk, doppler = rng.uniform((25, -4, -0.5), (60, 4, 0.5))
    if motion == "fast":  # at the speed that the walk takes, so that its Doppler aliases
        doppler = -walk / pulses * carrier / rate
    target = dfrc.Target(
        rng.uniform(30, 420),
        snr_db=level - gain,
        velocity_mps=doppler * units.mps_per_doppler,
        acceleration_mps2=rng.uniform(-10, 10),
        range_rate=walk / pulses if motion == "walking" else None,
    )
    scene = dfrc.Scene([target], pulses=pulses, seed=seed, sample_rate_hz=rate, carrier_hz=carrier)
    for number, found in behind_a_radio(bank, scene, count, band):
        (truth,) = scene.targets_at(bank, (number + 0.5) * pulses - 0.5)
        if (
            abs((truth.doppler + 0.5) % 1 - 0.5)
            > band + (4 + abs(truth.doppler_rate) * pulses**2 / 2) / pulses
        ):
            yield level, truth, found


def manoeuvres(runs=8):
    columns = (
        "one report, in its place",
        "mean `snr_db` error (dB)",
        "acceleration given",
        "its RMS error (m/s²)",
    )
    head("settings", "motion", "CPIs", *columns)
    for settings in HARDWARE:
        rate, pri, pulses, carrier = settings
        scale = dfrc.dsp.Units(pri, rate, carrier).mps2_per_doppler_rate
        for index, motion in enumerate(("accelerating", "walking", "fast")):
            trials = [
                t for seed in range(runs) for t in manoeuvre_trials(settings, motion, index * runs + seed)
            ]
            alone = [
                (level, truth, found[0])
                for level, truth, found in trials
                if len(found) == 1 and assign([truth], found, 1, 1 / pulses)[0]
            ]
            bias = np.mean([found["snr_db"] - level for level, _, found in alone])
            errors = [
                scale * (d["doppler_rate"] - t.doppler_rate) for _, t, d in alone if "doppler_rate" in d
            ]
            shares = f"{len(alone) / len(trials):.1%}", f"{bias:+.1f}", f"{len(errors) / len(alone):.0%}"
            row(
                f"{rate / 1e6:g} MS/s",
                motion,
                len(trials),
                *shares,
                f"{np.sqrt(np.mean(np.square(errors))):.2f}",
            )


def late():
    """One echo of 0 to 20 dB a sample that runs into the next frame."""
    bank, rng, trials = dfrc.cached_design(), np.random.default_rng(0), 200
    radar = RadarProcessor(bank, PULSES, pfa=1e-9)
    head("range bins", "Doppler within ±0.35", "beyond")
    for ranges in ((451, 495), (495, 530)):
        cells = []
        for dopplers in ((0, 0.35), (0.35, 0.5)):
            found = strays = 0
            for seed in range(trials):
                doppler = rng.choice([-1, 1]) * rng.uniform(*dopplers)
                target = dfrc.Target(rng.uniform(*ranges), doppler, rng.uniform(0, 20))
                reports = radar.process(*cpis(bank, dfrc.Scene([target], seed=seed), 2)[1])
                own = assign([target], [d._asdict() for d in reports])[0] is not None
                found, strays = found + own, strays + len(reports) - own
            cells.append(f"{found / trials:.1%}, {strays / trials:.2f}")
        row("{} to {}".format(*ranges), *cells)


TABLES = {
    table.__name__: table for table in (floors, scenes, false_alarms, detection, spiky, manoeuvres, late)
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(TABLES):
        sys.exit(f"the tables are {', '.join(TABLES)}")
    warnings.simplefilter("ignore", dfrc.DfrcWarning)
    for table_name in sys.argv[1:] or TABLES:
        TABLES[table_name]()
