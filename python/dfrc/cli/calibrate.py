"""dfrc calibrate: measure an array's phases from one recording of a mover at a known angle."""

import argparse
from typing import Any

import numpy as np

from ..dsp.angle import Calibration, calibrate
from ..dsp.checks import InputError, as_float, warn
from ..dsp.maps.floor import MAIN_LOBE
from ..io.atomic import check_writable, refuse_overwrite
from ..io.calibration_file import save_calibration
from ..io.report_text import direction_known
from . import process
from .common import print_json

_LEAST_SNR_DB = 20.0  # over all the CPIs: a phase is then good to about 6°
_RIVAL_DB, _RIVAL_DEG = 6.0, 20.0
_NO_DIRECTION = "the phase noise hides the mover's direction: use a stronger one, or one beyond range bin 1"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    process.add_arguments(parser)
    parser.set_defaults(channel="all")
    add = parser.add_argument_group("the array").add_argument
    add("--spacing", type=float, required=True, metavar="WAVELENGTHS", help="from one antenna to the next")
    add(
        "--angle", type=float, required=True, metavar="DEGREES", help="of the strongest mover, from broadside"
    )
    add("-o", "--output", required=True, metavar="CAL.json", help="the calibration to write")


def _is_rival(other: dict[str, Any], mover: dict[str, Any]) -> bool:
    """About as strong, and from another direction. The parts of one object all come from the same."""
    if other["snr_db"] < mover["snr_db"] - _RIVAL_DB or "phase_differences_deg" not in other:
        return False
    turns = np.subtract(other["phase_differences_deg"], mover["phase_differences_deg"])
    return bool(np.abs((turns + 180) % 360 - 180).max() > _RIVAL_DEG)


def run(args: argparse.Namespace) -> int:
    as_float("--angle", args.angle, -90, 90)
    Calibration(args.spacing, [0, 0]).warn_if_ambiguous()
    check_writable(args.output)
    refuse_overwrite(args.output, args.recording, args.bank, args.sent)
    job = process.Job(args)
    if job.settings.channels < 2:
        raise InputError(f"an array has 2 channels or more, and only one of {job.recording.name} is read")
    movers: list[dict[str, Any]] = []
    rivals: list[bool] = []  # for each of those, whether another could have been meant
    troubles: dict[str, None] = {}

    def keep(report: dict[str, Any]) -> None:
        trouble = report.get("reason") or report.get("warning", "")
        troubles[trouble] = None
        moving = [d for d in report["detections"] if abs(d["doppler"]) > MAIN_LOBE / 2 / job.settings.pulses]
        if moving and "phase_differences_deg" in (best := max(moving, key=lambda d: d["snr_db"])):
            if direction_known(best):
                movers.append(best)
                rivals.append(any(_is_rival(other, best) for other in moving))
            else:  # it may be the mirror, whose phases are negated
                troubles[_NO_DIRECTION] = None

    job.run(keep)
    snrs_db = np.array([mover["snr_db"] for mover in movers])
    strong = snrs_db > snrs_db.max(initial=0) - 10  # in the other CPIs it was not the mover
    if np.sum(10 ** (snrs_db[strong] / 10)) < 10 ** (_LEAST_SNR_DB / 10):
        why = "; ".join(filter(None, troubles)) or "bring it nearer, or record for longer"
        raise InputError(f"{job.recording.name} shows no mover to calibrate on: {why}")
    if np.mean(np.array(rivals)[strong]) > 0.5:
        warn(
            f"another mover, at another angle, is within {_RIVAL_DB:g} dB of the strongest, so the wrong one "
            "may have been used: record again with only one"
        )
    differences = np.array([mover["phase_differences_deg"] for mover in movers])[strong]
    result = calibrate(differences, snrs_db[strong], args.spacing, args.angle, job.recording.carrier_hz)
    save_calibration(result, args.output)
    mover = movers[int(snrs_db.argmax())]
    if args.json:
        print_json(vars(result) | {"cpis": int(strong.sum()), "mover": mover})
    else:
        print(
            f"Saved {args.output}, from {strong.sum()} CPIs of the mover at range bin "
            f"{mover['range_bin']:.1f}, Doppler {mover['doppler']:+.3f} and {mover['snr_db']:.0f} dB."
        )
    return 0
