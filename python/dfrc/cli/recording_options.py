"""The arguments with which ``process`` and ``receive`` name a recording."""

import argparse

from ..dsp.checks import as_float
from ..io.recording import Recording, open_recording
from .common import whole


def _channel(text: str) -> int | str:
    return "all" if text.lower() == "all" else whole(text)


def add_recording_arguments(parser: argparse.ArgumentParser) -> None:
    """Add RECORDING, and the options for reading it."""
    parser.add_argument(
        "recording",
        metavar="RECORDING",
        help="a SigMF, WAV, .npy, .mat, CSV or File Meta Sink file, or a raw .cf32, .ci16 or .cu8 one",
    )
    add = parser.add_argument_group("reading the recording").add_argument
    add("--datatype", metavar="TYPE", help="a raw file's sample type: cf32, ci16, cu8, ci16_be, ...")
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


def open_from_arguments(args: argparse.Namespace) -> Recording:
    """Open the recording, with ``sample_rate_hz`` and ``carrier_hz`` as the arguments give them."""
    recording = open_recording(args.recording, args.datatype, args.channel, args.channels, args.variable)
    if args.sample_rate is not None:
        recording.sample_rate_hz = as_float("--sample-rate", args.sample_rate, 0)
    if args.carrier is not None:
        recording.carrier_hz = as_float("--carrier", args.carrier, 0)
    return recording
