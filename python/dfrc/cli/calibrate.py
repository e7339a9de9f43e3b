"""dfrc calibrate: measure an array's phases from one recording of a mover at a known angle."""

import argparse
from typing import Any

import numpy as np

from ..dsp.angle import Calibration, calibrate
from ..dsp.checks import InputError, as_float
from ..dsp.maps.floor import MAIN_LOBE
from ..io.atomic import check_writable, refuse_overwrite
from ..io.calibration_file import save_calibration
from ..io.report_text import direction_known
from . import process
from .common import print_json

_LEAST_SNR_DB = 20.0  # over all the CPIs: a phase is then good to about 6°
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


def run(args: argparse.Namespace) -> int:
    as_float("--angle", args.angle, -90, 90)
    Calibration(args.spacing, [0, 0]).warn_if_ambiguous()
    check_writable(args.output)
    refuse_overwrite(args.output, args.recording, args.bank, args.sent)
    job = process.Job(args)
    if job.settings.channels < 2:
        raise InputError(f"an array has 2 channels or more, and only one of {job.recording.name} is read")
    movers: list[dict[str, Any]] = []
    troubles: dict[str, None] = {}

    def keep(report: dict[str, Any]) -> None:
        trouble = report.get("reason") or report.get("warning", "")
        troubles[trouble] = None
        moving = [d for d in report["detections"] if abs(d["doppler"]) > MAIN_LOBE / 2 / job.settings.pulses]
        if moving and "phase_differences_deg" in (best := max(moving, key=lambda d: d["snr_db"])):
            if direction_known(best):
                movers.append(best)
            else:  # it may be the mirror, whose phases are negated
                troubles[_NO_DIRECTION] = None

    job.run(keep)
    snrs_db = np.array([mover["snr_db"] for mover in movers])
    strong = snrs_db > snrs_db.max(initial=0) - 10  # in the other CPIs it was not the mover
    if np.sum(10 ** (snrs_db[strong] / 10)) < 10 ** (_LEAST_SNR_DB / 10):
        why = "; ".join(filter(None, troubles)) or "bring it nearer, or record for longer"
        raise InputError(f"{job.recording.name} shows no mover to calibrate on: {why}")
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
