"""The receiver's options, tracks and packets, as ``process`` and ``radio`` share them."""

import argparse
import base64
import contextlib
import functools
import json
from collections.abc import Callable, Iterator
from typing import Any

from ..dsp.checks import warn
from ..dsp.detection.cfar import KINDS
from ..dsp.maps.doppler import WINDOWS
from ..dsp.packet.packets import Packet
from ..dsp.report import Report
from ..dsp.settings import Settings
from ..dsp.tracking.reports import ReportTracker
from ..dsp.units import DEFAULT_PULSES, Units
from ..io.atomic import atomic_write
from ..io.text import printable
from .common import say, whole

_SHOWN = 200  # characters of a packet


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


def add_track_argument(parser: argparse.ArgumentParser) -> None:
    text = "follow the targets from CPI to CPI, and show their tracks. The JSON has the detections too"
    parser.add_argument("--track", action="store_true", help=text)


def with_tracks(settings: Settings, take_report: Callable[[Report], None]) -> Callable[[Report], None]:
    """A callback for a receiver's reports, which hands each one on with its ``tracks`` added."""
    tracks_of = ReportTracker(settings.bank, settings.pulses, settings.sample_rate_hz, settings.carrier_hz)
    warn_once = functools.cache(warn)
    return lambda report: take_report(report | {"tracks": tracks_of(report, warn_once)})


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
