"""The receiver's options, printed reports and packets, as ``process`` and ``radio`` share them."""

import argparse
import base64
import contextlib
import json
from collections.abc import Callable, Iterator
from typing import Any

from ..dsp.checks import warn
from ..dsp.detection.cfar import KINDS
from ..dsp.maps.doppler import WINDOWS
from ..dsp.packet.packets import Packet
from ..dsp.settings import Settings
from ..dsp.units import DEFAULT_PULSES, Units
from ..io.atomic import atomic_write
from ..io.report_text import direction_known, figure_text
from ..io.text import printable
from .common import print_json, say, whole

_SHOWN = 200  # characters of a packet
_COLUMNS = {
    "range_bin": ".2f",
    "doppler": "+.4f",
    "snr_db": ".1f",
    "range_m": ".1f",
    "velocity_mps": "+.2f",
    "angle_deg": "+.1f",
    "doppler_rate": "+.2e",
    "acceleration_mps2": "+.2f",
}
_UNKNOWN_DIRECTION = (
    "± marks a target that may be approaching or receding: it is too weak and too near to tell through "
    "the phase noise.\n? marks a figure that depends on which."
)


def add_receiver_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("radar receiver").add_argument

    def setting(name: str, text: str, **options: Any) -> None:
        """The flag of a field of `Settings`, with that field's default."""
        add("--" + name.replace("_", "-"), default=getattr(Settings, name), help=text, **options)

    text = f"pulses in a CPI (default: as recorded, or {DEFAULT_PULSES})"
    add("--pulses", type=whole, metavar="M", help=text)
    setting("pfa", "false-alarm probability per cell (default: 1e-6)", type=float, metavar="P")
    setting(
        "clutter_band",
        "the clutter's Doppler half-width in cycles per pulse: turns the clutter canceller on, "
        "and nothing inside it is reported (default: 0)",
        type=float,
        metavar="B",
    )
    setting("clutter_band_mps", "the same in m/s, in its place", type=float, metavar="V")
    setting(
        "clutter_centre",
        "the middle of that band, for a radar that moves: positive if the ground approaches (default: 0)",
        type=float,
        metavar="C",
    )
    setting("clutter_centre_mps", "the same in m/s, in its place", type=float, metavar="V")
    setting("reach", "how far still echoes are cancelled (default: %(default)s)", type=whole, metavar="PRIS")
    add("--keep-tones", action="store_true", help="do not remove other people's steady tones")
    add("--keep-bursts", action="store_true", help="do not blank other people's bursts")
    add("--keep-phase-noise", action="store_true", help="do not cancel the oscillators' phase noise")
    setting("window", "Doppler window (default: chebyshev, 100 dB)", choices=WINDOWS)
    setting("padding", "Doppler bins per pulse (default: 1)", type=whole, metavar="N")
    setting("cfar", "kind of CFAR (default: ca)", choices=KINDS)
    setting("train", "training cells a side (default: to suit the bank)", type=whole, metavar="N")
    setting("guard", "guard cells a side (default: to suit the bank)", type=whole, metavar="N")


def add_radio_arguments(parser: argparse.ArgumentParser) -> None:
    """Those for what is behind the samples, which a simulated trial has no use for."""
    add = parser.add_argument_group("several channels, and two radios").add_argument
    add("--calibration", metavar="CAL.json", help="from 'dfrc calibrate': gives each target's angle")
    add(
        "--separate-clocks",
        action="store_true",
        help="the transmitter is another radio: lock to its direct path, and decode its symbols and packets",
    )
    add("--packets", metavar="PACKETS.jsonl", help="with separate clocks, keep the packets in this file")


def receiver_options(
    args: argparse.Namespace, units: Units, recorded_pulses: int | None = None
) -> dict[str, Any]:
    """Keyword arguments for `Settings`. A sweep's journal depends on their order."""
    options = {name: getattr(args, name) for name in ("pfa", "clutter_band", "window", "padding", "cfar")}
    options["clutter_band"] = units.clutter_band(args.clutter_band, args.clutter_band_mps)
    pulses = (recorded_pulses or DEFAULT_PULSES) if args.pulses is None else args.pulses
    options |= {"remove_tones": not args.keep_tones, "blank_bursts": not args.keep_bursts}
    # The next two are left out by default, so that the journals of earlier releases resume.
    if args.keep_phase_noise:
        options["cancel_phase_noise"] = False
    if centre := units.clutter_centre(args.clutter_centre, args.clutter_centre_mps):
        options["clutter_centre"] = centre
        if not options["clutter_band"]:
            warn("the clutter has a centre but no width, so the ground is reported: give --clutter-band too")
    return options | {"pulses": pulses, "train": args.train, "guard": args.guard, "reach": args.reach}


class ReportPrinter:
    """Prints each CPI's detections message, as a line of JSON or as a table. It explains ± once."""

    def __init__(self, as_json: bool) -> None:
        self._as_json, self._explained = as_json, False

    def __call__(self, report: dict[str, Any]) -> None:
        if self._as_json:
            print_json(report)
            return
        _print_table(report)
        if not self._explained and not all(map(direction_known, report["detections"])):
            self._explained = True
            print(_UNKNOWN_DIRECTION)


def _print_table(report: dict[str, Any]) -> None:
    detections = report["detections"]
    if not report["valid"]:
        reason = "".join(c if c.isprintable() else "?" for c in report["reason"])
        print(f"CPI {report['cpi']}: invalid ({reason})")
        return
    note = f" ({report['warning']})" if "warning" in report else ""
    if "warning" in report and "floor_db" in report:
        floor_db, near_floor_db = report["floor_db"], report["near_floor_db"]
        note = f", floor {floor_db:+.1f} dB and {near_floor_db:+.1f} dB near range 0{note}"
    lines = [f"CPI {report['cpi']}: {len(detections)} target{'' if len(detections) == 1 else 's'}{note}"]
    if detections:
        keys = [key for key in _COLUMNS if any(key in d for d in detections)]
        keys = [key for key in keys if key != "doppler_rate" or "acceleration_mps2" not in keys]
        rows = [keys] + [[figure_text(d, k, _COLUMNS[k]) for k in keys] for d in detections]
        if "angle_deg" not in keys and "phase_differences_deg" in detections[0]:
            phases = map(_phases, detections)
            rows = [[*row, text] for row, text in zip(rows, ["phase_differences_deg", *phases], strict=True)]
        widths = [max(14, 2 + max(map(len, column))) for column in zip(*rows, strict=True)]
        lines += ["".join(map(str.rjust, row, widths)).rstrip() for row in rows]
    print("\n".join(lines))


def _phases(detection: dict[str, Any]) -> str:
    text = " ".join(f"{each:+4.0f}" for each in detection["phase_differences_deg"])
    return text if direction_known(detection) else text + "?"


def _text(packet: Packet) -> str | None:
    try:
        return packet.payload.decode()
    except UnicodeDecodeError:
        return None


@contextlib.contextmanager
def packet_log(path: str | None) -> Iterator[Callable[[Packet], None]]:
    """Yield a callback that tells of each packet on standard error, and keeps it in ``path`` as JSON."""
    with atomic_write(path) if path else contextlib.nullcontext() as file:

        def note(packet: Packet) -> None:
            text = _text(packet)
            shown = printable(text) if text and len(text) <= _SHOWN else f"{len(packet.payload)} bytes"
            say(f"packet {packet.sequence}: {shown}")
            if file:
                encoded = base64.b64encode(packet.payload).decode()
                fields = {"format_version": 1, "sequence": packet.sequence, "text": text, "base64": encoded}
                file.write(json.dumps(fields).encode() + b"\n")

        yield note
