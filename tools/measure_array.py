"""Measure angles, the gain of several channels and the limits of two radios, for angle.md and two-radios.md.

Usage: python tools/measure_array.py [angles] [channels] [pair]
"""

import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
import literal
from array_tools import calibration_of, detect, from_radio, literal_channels
from gnuradio import dfrc

BANK, PULSES = dfrc.cached_design(), 128


def angles() -> None:
    calibration, truths = calibration_of(BANK, 2), [-50, -25, 0, 25, 50]
    print("| SNR on the map | RMS error at 0° | at ±50° | worst | over the bound |\n" + "|---" * 5 + "|")
    for level_db in (-18, -10, -1):
        targets = [
            dfrc.Target(40.3 + 70 * n, 0.4 - 0.17 * n, level_db, angle_deg=a) for n, a in enumerate(truths)
        ]
        rows = [
            (target.angle_deg, found["angle_deg"] - target.angle_deg, found["snr_db"])
            for seed in range(1, 6)
            for report in from_radio(BANK, targets, 12, seed, channels=2, calibration=calibration)
            for found in report["detections"]
            for target in targets
            if abs(found["range_bin"] - target.range_bin) < 1.5
            and abs(found["doppler"] - target.doppler) < 0.02
        ]
        truth, error, snr_db = np.transpose(rows)
        bound = np.degrees(1 / (np.pi * np.cos(np.radians(truth)))) ** 2 / (
            10 ** (level_db / 10) * 90 * PULSES
        )
        ahead, aside = (np.sqrt(np.mean(error[np.abs(truth) == a] ** 2)) for a in (0, 50))
        over = 10 * np.log10(np.mean(error**2 / bound))
        print(
            f"| {snr_db.mean():.0f} dB | {ahead:.2f}° | {aside:.2f}° "
            f"| {np.abs(error).max():.1f}° | {over:.1f} dB |"
        )


def channels() -> None:
    rng = np.random.default_rng(0)
    print("| channels | Pd | false reports, over Pfa × cells |\n|---|---|---|")
    for count in (1, 2, 4, 8):
        cpis = (
            literal_channels(rng, BANK, 50, [(100.3, 0.21, -25, rng.uniform(-60, 60))], count)
            for _ in range(500)
        )
        found, strays = np.mean(
            [literal.match(d, [(100.3, 0.21)], 1.5, 0.03) for d in detect(BANK, cpis, count, 1e-4)], 0
        )
        print(f"| {count} | {found:.2f} | {strays / 2.7:.2f} |")


def pair() -> None:
    print("| line width | direct path | valid CPIs | floor near range 0 | found |\n" + "|---" * 5 + "|")
    targets = [dfrc.Target(5, -0.17, -12), dfrc.Target(260, 0.3, -12)]
    for width_hz in (0, 0.01, 0.1, 1):
        for direct_db in (20, 30, 40, 50):
            # A first-order spectrum with a corner far below 1 / CPI is a random walk of this line width.
            noise = {"phase_noise_deg": np.degrees(np.sqrt(width_hz / 2 / 0.1)), "phase_noise_hz": 0.1}
            reports = from_radio(
                BANK, targets, 20, 1, separate_clocks=True, leakage_db=direct_db, clock_offset_ppm=25, **noise
            )
            valid = [report for report in reports if report["valid"]]
            floor = np.median([report["near_floor_db"] for report in valid] or [np.nan])
            found = np.mean(
                [literal.match(r["detections"], [(5, -0.17), (260, 0.3)])[0] / 2 for r in valid] or [0]
            )
            print(
                f"| {width_hz:g} Hz | {direct_db} dB | {len(valid)} of {len(reports)} "
                f"| {floor:+.1f} dB | {found:.0%} |"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", dfrc.DfrcWarning)
    for name in sys.argv[1:] or ("angles", "channels", "pair"):
        {"angles": angles, "channels": channels, "pair": pair}[name]()
