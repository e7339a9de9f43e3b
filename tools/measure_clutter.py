"""Measure the detector in a wood, and the time that clutter costs it: tables of docs/limits.md.

usage: python tools/measure_clutter.py [trees] [times]
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
from gnuradio import dfrc
from gnuradio.dfrc.dsp import RadarProcessor, Receiver, Units
from gnuradio.dfrc.sim import Trees
from gnuradio.dfrc.sim.scene import Radar
from gnuradio.dfrc.sim.scoring import assign
from measure_radar import HARDWARE, PULSES, behind_a_radio, cpis, head, record, row

RADAR = Radar(peak_power_w=0.01, tx_gain_dbi=12, rx_gain_dbi=12, noise_figure_db=6)
WINDS_MPS, SPEEDS_MPS = (1, 5, 20), (2, 4)
BAND_MPS, PFA = 0.5, 1e-8


def wood(wind_mps):
    return Trees(50, 300, rcs_m2=600, wind_mps=wind_mps)


def outdoor_scene(settings, targets, trees, seed, band_mps=BAND_MPS):
    """(bank, scene, clutter band) for a row of `HARDWARE`."""
    rate, pri, pulses, carrier = settings
    scene = dfrc.Scene(
        targets, trees=trees, radar=RADAR, pulses=pulses, seed=seed, sample_rate_hz=rate, carrier_hz=carrier
    )
    return dfrc.cached_design(pri=pri), scene, band_mps / Units(pri, rate, carrier).mps_per_doppler


def weak_target(settings, speed_mps, seed):
    """A target in the middle of the wood that stands 20 dB over the thermal noise on the map."""
    _, pri, pulses, _ = settings
    bank, rng = dfrc.cached_design(pri=pri), np.random.default_rng(seed)
    losses = bank.merit.snr_loss_db + RadarProcessor(bank, pulses).form.window_loss_db
    return dfrc.Target(
        range_m=rng.uniform(150, 200),
        velocity_mps=rng.choice([-1, 1]) * speed_mps,
        snr_db=20 + losses - 10 * np.log10(pulses * bank.pulse_length),
    )


def in_a_wood(settings, band_mps, wind_mps, speed_mps, seeds):
    """(valid CPIs, those with a report of the target, other reports). A speed of 0 is no target."""
    valid = found = others = 0
    for seed in seeds:
        targets = [weak_target(settings, speed_mps, seed)] if speed_mps else []
        bank, scene, band = outdoor_scene(settings, targets, wood(wind_mps), seed, band_mps)
        for number, detections in behind_a_radio(bank, scene, 6, band, PFA)[1:]:
            truth = scene.targets_at(bank, (number + 0.5) * scene.pulses - 0.5)
            own = sum(d is not None for d in assign(truth, detections, 1.5, 1.5 / scene.pulses))
            valid, found, others = valid + 1, found + own, others + len(detections) - own
    return valid, found, others


def wood_row(settings, band_mps, wind_mps, runs=3):
    """So many runs with no target, and with one at each speed. Each has its own seed."""
    counts = [
        in_a_wood(settings, band_mps, wind_mps, speed, range(i * runs, (i + 1) * runs))
        for i, speed in enumerate((0, *SPEEDS_MPS))
    ]
    valid, found, others = np.transpose(counts)
    shares = (f"{share:.0%}" for share in found[1:] / valid[1:])
    row(f"{settings[0] / 1e6:g} MS/s", band_mps, wind_mps, f"{others.sum() / valid.sum():.2f}", *shares)


def trees():
    found = (f"found at {speed} m/s" for speed in SPEEDS_MPS)
    head("settings", "band (m/s)", "wind (m/s)", "false reports a CPI", *found)
    for settings in HARDWARE:
        for wind in WINDS_MPS:
            wood_row(settings, BAND_MPS, wind)
    for wind in WINDS_MPS[1:]:  # the last settings' band is only one Doppler bin
        wood_row(HARDWARE[-1], 2 * BAND_MPS, wind)


def five_targets(seed):
    """Points of −10 to 5 dB a sample, as in `dfrc bench`."""
    rng = np.random.default_rng(seed)
    dopplers = rng.choice([-1, 1], 5) * rng.uniform(0.15, 0.45, 5)
    return list(map(dfrc.Target, rng.uniform(10, 440, 5), dopplers, np.linspace(-10, 5, 5)))


class TimedReceiver(Receiver):
    """Notes the CPU time of the stages after the canceller: the maps and the search."""

    detect_seconds = 0.0

    def detect(self, *arguments):
        start = time.process_time()
        reports = super().detect(*arguments)
        self.detect_seconds += time.process_time() - start
        return reports


def seconds_in_turn(streams, warm_up, repeats=3):
    """Streams × CPIs × (whole receiver, detector): the least CPU time of each CPI after the ``warm_up``.

    A stream is (a function that makes its `TimedReceiver`, the arguments of `feed` for each CPI).
    """
    seconds = np.empty((repeats, len(streams), len(streams[0][1]), 2))
    for repeat in range(repeats):
        receivers = [make() for make, _ in streams]
        for number in range(seconds.shape[2]):
            for i, (receiver, (_, pieces)) in enumerate(zip(receivers, streams, strict=True)):
                receiver.detect_seconds, start = 0.0, time.process_time()
                receiver.feed(*pieces[number])
                seconds[repeat, i, number] = time.process_time() - start, receiver.detect_seconds
    return seconds.min(axis=0)[:, warm_up:]


def time_row(label, points, clutter):
    """The clutter's mean and slowest CPI, over the mean CPI of the points."""
    points, clutter = points.reshape(-1, 2), clutter.reshape(-1, 2)
    ratios = clutter / points.mean(axis=0)
    whole, detector = (f"{stage.mean():.1f}, {stage.max():.1f}" for stage in ratios.T)
    row(label, f"{1e3 * points[:, 1].mean():.1f}", detector, whole)


def spiky_times(kinds, pfa, count=40):
    """The clutter of `measure_radar.spiky`, at each shape."""
    bank = dfrc.cached_design()

    def streams(scenes):
        data = [cpis(bank, scene, 1)[0] for scene in scenes]
        pieces = [(frames.ravel(), symbols) for frames, symbols in data]
        return [(partial(TimedReceiver, bank, PULSES, pfa, cfar=kind), pieces) for kind in kinds]

    runs = streams(dfrc.Scene(five_targets(seed), seed=seed) for seed in range(count + 1))
    for shape in (10, 3, 1):
        patch = dfrc.Clutter(20, 0.5, shape=shape, texture_bins=3)
        runs += streams(dfrc.Scene([], patch, seed=seed) for seed in range(count + 1))
    label = f"spiky, {', '.join(kinds)}, `pfa` {pfa:.0e}".replace("-0", "-")
    time_row(label, *np.split(seconds_in_turn(runs, warm_up=1), [len(kinds)]))


def radio_stream(bank, scene, band, count=14):
    samples, symbols = record(bank, scene, count)
    size = scene.pulses * bank.pri
    pieces = [(samples[i * size : (i + 1) * size], [] if i else symbols) for i in range(count)]
    return partial(TimedReceiver, bank, scene.pulses, PFA, band, align="leakage"), pieces


def wood_times(settings):
    """Each wind, with the target at 4 m/s. The canceller learns the radio during the warm-up."""
    woods = [([weak_target(settings, 4, seed=0)], wood(wind)) for wind in WINDS_MPS]
    streams = [radio_stream(*outdoor_scene(settings, *each, 0)) for each in [(five_targets(0), []), *woods]]
    time_row(f"woods, {settings[0] / 1e6:g} MS/s", *np.split(seconds_in_turn(streams, 6, repeats=2), [1]))


def times():
    head("clutter", "five points (ms)", "detector: mean, slowest", "whole receiver: mean, slowest")
    for kinds in (("ca", "go", "os"), ("so",)):
        for pfa in (1e-4, 1e-8):
            spiky_times(kinds, pfa)
    for settings in HARDWARE:
        wood_times(settings)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (trees, times)}
    if set(sys.argv[1:]) - set(tables):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", dfrc.DfrcWarning)
    for name in sys.argv[1:] or tables:
        tables[name]()
