"""Track simulated people, cars and drones at each row of the hardware guide's settings.

usage: python tools/measure_tracks.py [SEEDS [SCENE ...]]     (each seed takes about five minutes)

It prints the table in docs/tracking.md.
"""

import sys
import warnings

import numpy as np
from gnuradio import dfrc
from gnuradio.dfrc.dsp import Receiver
from gnuradio.dfrc.dsp.tracking.reports import ReportTracker
from gnuradio.dfrc.sim import Car, Channel, Lamp, Multirotor, Scene, Vibrator, Walker
from gnuradio.dfrc.sim.channel import transmitted
from gnuradio.dfrc.sim.objects.body import course_of
from measure_radar import head, row

SETTINGS = [(2e6, 540, 1024, 2.45e9), (10e6, 2048, 512, 5.8e9), (20e6, 4096, 256, 5.8e9)]
BAND_MPS, FIRST_CPI = 0.4, 6
SCENES = {  # seconds, and the objects
    "a walker": (4, [Walker(60, 1.4, snr_db=-5)]),
    "a walker who stops and turns": (
        8,
        [Walker(60, waypoints=[(0, 1.4), (2.5, 1.4), (3.5, 0), (5, 0), (6, -1.3)], snr_db=-5)],
    ),
    "a car that brakes": (5, [Car(200, waypoints=[(0, 22), (2, 22), (4.5, 6)], snr_db=5)]),
    "a drone that darts": (5, [Multirotor(150, waypoints=[(0, 3), (2, 3), (3.5, 9), (5, 2)], snr_db=5)]),
    "a car that passes a walker": (4, [Car(130, 14, snr_db=5), Walker(100, 1.4, snr_db=-5)]),
    "two walkers who meet": (4, [Walker(63, 1.5, snr_db=-5), Walker(57, -1.2, snr_db=-8)]),
    "a lamp, a machine and a hovering drone": (
        3,
        [Lamp(20, snr_db=5), Vibrator(300, snr_db=5), Multirotor(600, snr_db=5)],
    ),
}


def tracks_by_cpi(bank, scene, seconds):
    """Yields (the CPI's middle in seconds, its tracks)."""
    units = {"sample_rate_hz": scene.sample_rate_hz, "carrier_hz": scene.carrier_hz}
    receiver = Receiver(bank, scene.pulses, pfa=1e-8, clutter_band_mps=BAND_MPS, **units)
    tracks_of, air = ReportTracker(bank, scene.pulses, **units), Channel(bank, scene)
    rng, cpi_s = np.random.default_rng(scene.seed), scene.pulses * bank.pri / scene.sample_rate_hz
    for _ in range(round(seconds / cpi_s)):
        symbols = rng.integers(bank.num_symbols, size=scene.pulses)
        for report in receiver.feed(air(transmitted(bank, symbols)), symbols):
            tracks = tracks_of(report, print)
            if report["cpi"] >= FIRST_CPI:
                yield (report["cpi"] + 0.5) * cpi_s, tracks


def score(bank, scene, seconds):
    """Counts of CPIs, of movers that were due, of those found, of other tracks and of changes of number."""
    units = scene.units(bank)
    movers = [body for body in scene.objects if body.velocity_mps or body.waypoints]
    cpis = due = found = others = 0
    numbers = set()
    for time_s, tracks in tracks_by_cpi(bank, scene, seconds):
        for index, body in enumerate(movers):
            truth = course_of(body).at(np.array([time_s]))
            metres, speed = body.range_m - truth.distance_m[0], truth.velocity_mps[0]
            near = [track for track in tracks if abs(track["range_m"] - metres) < units.metres_per_bin + 4]
            track = min(near, key=lambda track: abs(track["velocity_mps"] - speed), default=None)  # noqa: B023
            error = abs(track["velocity_mps"] - speed) if track else np.inf
            if abs(speed) > 2 * BAND_MPS:
                due, found = due + 1, found + (error < units.mps_per_doppler / scene.pulses + 0.3)
            if error < 1.5:
                tracks.remove(track)
                numbers.add((index, track["id"]))
        cpis, others = cpis + 1, others + len(tracks)
    return np.array([cpis, due, found, others, len(numbers) - len(dict(numbers))])


def cell(bank, settings, name, seeds):
    (rate, _, pulses, carrier), (seconds, objects) = settings, SCENES[name]
    options = {"leakage_db": 55, "pulses": pulses, "sample_rate_hz": rate, "carrier_hz": carrier}
    scenes = (Scene(objects=objects, seed=seed, **options) for seed in range(seeds))
    cpis, due, found, others, changes = sum(score(bank, scene, seconds) for scene in scenes)
    return f"{f'{100 * found / due:.0f} %' if due else '–'}, {others / cpis:.2f}, {changes}"


if __name__ == "__main__":
    if not set(sys.argv[2:]) <= set(SCENES):
        sys.exit(f"the scenes are: {'; '.join(SCENES)}")
    warnings.simplefilter("ignore", dfrc.DfrcWarning)
    banks = [dfrc.design(pri=pri) for _, pri, _, _ in SETTINGS]
    head("scene", *(f"{rate / 1e6:.0f} MS/s" for rate, *_ in SETTINGS))
    for scene_name in sys.argv[2:] or SCENES:
        count = int(sys.argv[1]) if sys.argv[1:] else 3
        row(scene_name, *(cell(*pair, scene_name, count) for pair in zip(banks, SETTINGS, strict=True)))
