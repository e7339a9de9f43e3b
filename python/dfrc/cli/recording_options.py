"""The arguments with which ``process`` and ``receive`` name a recording."""

import argparse

from ..dsp.checks import as_float
from ..io.recording import Recording, open_recording
from .common import say, whole


def _channel(text: str) -> int | str:
    return "all" if text.lower() == "all" else whole(text)


def add_recording_arguments(parser: argparse.ArgumentParser) -> None:
    """Add RECORDING, and the options for reading it."""
    parser.add_argument(
        "recording",
        metavar="RECORDING",
        help="a SigMF, WAV, .sdriq, .npy, .mat, CSV or File Meta Sink file, or raw .cf32, .ci16 or .cu8",
    )
    add = parser.add_argument_group("reading the recording").add_argument
    add(
        "--datatype",
        metavar="TYPE",
        help="a raw file's sample type: cf32, ci16 (UHD's short), cu8, ci16_be, ...",
    )
    add(
        "--channel",
        type=_channel,
        default=0,
        metavar="N|all",
        help="the channel to read (default 0), or all of an array's",
    )
    add("--channels", type=whole, default=1, metavar="N", help="how many a raw file interleaves")
    add("--variable", metavar="NAME", help="the array to read from a .mat file that has several")
    add("--sample-rate", type=float, metavar="HZ", help="in place of the recording's own")
    add("--carrier", type=float, metavar="HZ", help="in place of the recording's own")


def open_from_arguments(args: argparse.Namespace, pri: int = 0) -> Recording:
    """Open the recording, with ``sample_rate_hz`` and ``carrier_hz`` as the arguments give them."""
    recording = open_recording(
        args.recording, args.datatype, args.channel, args.channels, args.variable, pri=pri
    )
    if args.sample_rate is not None:
        recording.sample_rate_hz = as_float("--sample-rate", args.sample_rate, 0)
    if args.carrier is not None:
        recording.carrier_hz = as_float("--carrier", args.carrier, 0)
    return recording


def tell_what_was_taken(args: argparse.Namespace, recording: Recording) -> None:
    """Say which rate and carrier came from the file, since every range and speed rests on them."""
    taken, caveat = [], ""
    if args.sample_rate is None and recording.sample_rate_hz:
        taken.append(f"a sample rate of {recording.sample_rate_hz / 1e6:.9g} MS/s")
    if args.carrier is None and recording.carrier_hz:
        taken.append(f"a carrier of {recording.carrier_hz / 1e6:.9g} MHz")
        if recording.carrier_caveat:
            caveat = f". {recording.carrier_caveat}: if so, give --carrier"
    if taken:
        say(f"{recording.name} has {' and '.join(taken)}, by {recording.source}{caveat}")
