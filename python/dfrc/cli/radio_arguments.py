"""The options of dfrc radio."""

import argparse

from .common import whole
from .reports import add_radio_arguments, add_receiver_arguments, add_track_argument

DEFAULT_RATE_HZ = 2e6

_RADIOS = {
    "uhd": ("a USRP", "UHD device arguments, such as serial=31A9F2C", "0"),
    "soapy": ("a SoapySDR device", "Soapy device arguments, such as driver=lime", "the lowest"),
    "pluto": ("an ADALM-Pluto", "IIO URI, such as usb:1.4.5", "-60"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    radios = parser.add_subparsers(dest="radio", required=True, metavar="RADIO")
    for name, (summary, device, low_gain) in _RADIOS.items():
        command = radios.add_parser(name, help=summary, allow_abbrev=False)
        add = command.add_argument_group("radio").add_argument
        add("--carrier", type=float, required=True, metavar="HZ", help="a frequency that you may transmit on")
        add("--sample-rate", type=float, default=DEFAULT_RATE_HZ, metavar="HZ", help="default: 2e6")
        add("--device", default="", metavar="ARGS", help=f"{device} (default: the first found)")
        add("--tx-gain", type=float, metavar="DB", help=f"default: {low_gain}")
        add("--rx-gain", type=float, default=20.0, metavar="DB", help="default: 20")
        command.set_defaults(
            channel=0, tx_channel=None, rx_channel=None, tx_antenna="", rx_antenna="", wide=False
        )
        if name == "pluto":
            add("--wide", action="store_true", help="it has been set to tune from 70 MHz to 6 GHz")
        else:
            add("--channel", type=whole, metavar="N", help="to send and receive on (default: 0)")
            add("--tx-channel", type=whole, metavar="N", help="default: --channel")
            add("--rx-channel", type=whole, metavar="N", help="default: --channel")
            add("--tx-antenna", metavar="NAME", help="default: the driver's")
            add("--rx-antenna", metavar="NAME", help="default: the driver's")
        _add_common_arguments(command)

    command = radios.add_parser("sim", help="a model of a radio", allow_abbrev=False)
    add = command.add_argument_group("radio model").add_argument
    add("--scene", metavar="SCENE.toml", help="default: two targets")
    add("--carrier", type=float, metavar="HZ", help="default: the scene's")
    add("--sample-rate", type=float, metavar="HZ", help="also sets the pace (default: the scene's, or 2e6)")
    add("--latency", type=float, metavar="SAMPLES", help="default: random, up to 50 PRIs")
    add("--timestamps", action="store_true", help="give time stamps and underflow reports, as a USRP does")
    add("--fault-interval", type=float, default=0.0, metavar="SAMPLES", help="between faults (default: none)")
    add("--preset", choices=("ad936x", "ordinary", "ideal"), default="ad936x", help="default: ad936x")
    add("--flaw", action="append", default=[], metavar="NAME=VALUE", help="one more, such as offset_hz=30")
    add("--seed", type=whole, default=0, metavar="N", help="default: 0")
    _add_common_arguments(command)


def _add_common_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--bank", metavar="BANK.npz", help="default: the default design")
    add("--amplitude", type=float, default=0.7, metavar="A", help="peak, of full scale (default: 0.7)")
    add("--text", help="send this text as a packet, once a second")
    add("--delay", type=float, metavar="SAMPLES", help="a fixed delay, in place of the leakage's")
    add("-o", "--record", metavar="RECORDING", help="record the run as SigMF")
    add("--cpis", type=whole, metavar="N", help="stop after N CPIs (default: at Ctrl-C)")
    add("--seconds", type=float, metavar="S", help="stop after S seconds")
    add("--check", action="store_true", help="run for a few seconds, and report on the radio with advice")
    add("--json", action="store_true", help="print a line of JSON per CPI, or the check's report as JSON")
    add(
        "--channels", type=whole, default=1, metavar="N", help="receive on this many, for angles (default: 1)"
    )
    add = parser.add_mutually_exclusive_group().add_argument
    add("--transmit-only", action="store_true", help="be the transmitter of a pair of radios")
    add("--receive-only", action="store_true", help="be its receiver; this implies --separate-clocks")
    add_track_argument(parser)
    add_receiver_arguments(parser)
    add_radio_arguments(parser)
