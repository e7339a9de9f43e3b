"""dfrc radio: run the radar live, on a radio or on a model of one."""

import argparse
import contextlib
import dataclasses
import math
import os
import sys
import time
from typing import Any

from gnuradio import blocks, gr

from ..blocks.pulse_aligner import pulse_aligner
from ..blocks.radar_receiver import radar_receiver
from ..blocks.radio_model import radio_model
from ..blocks.recorder import recorder
from ..blocks.transmitter import transmitter
from ..dsp.banks.bank import Bank
from ..dsp.checks import InputError, as_float, as_int
from ..dsp.packet.packets import MAX_PAYLOAD_BYTES
from ..io.bank_file import load_bank
from ..io.design_cache import cached_design
from ..io.scene_file import load_scene
from ..sim.scene import Scene, Target
from .common import whole
from .flowgraph import run_flowgraph
from .radio_drivers import DRIVERS, Frontend, Settings
from .reports import add_receiver_arguments, print_report, receiver_options

_DEFAULT_RATE_HZ = 2e6
_TEXT_INTERVAL_S = 1.0
_NEWS_SAMPLES = 0.5  # a smaller change of the delay is not printed
_RADIOS = {
    "uhd": ("a USRP", "UHD device arguments, such as serial=31A9F2C", "0"),
    "soapy": ("a full-duplex SoapySDR device", "Soapy device arguments, such as driver=lime", "the lowest"),
    "pluto": ("an ADALM-Pluto", "IIO URI, such as usb:1.4.5", "-60"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    radios = parser.add_subparsers(dest="radio", required=True, metavar="RADIO")
    for name, (summary, device, low_gain) in _RADIOS.items():
        command = radios.add_parser(name, help=summary, allow_abbrev=False)
        add = command.add_argument_group("radio").add_argument
        add("--carrier", type=float, required=True, metavar="HZ", help="a frequency that you may transmit on")
        add("--sample-rate", type=float, default=_DEFAULT_RATE_HZ, metavar="HZ", help="default: 2e6")
        add("--device", default="", metavar="ARGS", help=f"{device} (default: the first found)")
        add("--tx-gain", type=float, metavar="DB", help=f"default: {low_gain}")
        add("--rx-gain", type=float, default=20.0, metavar="DB", help="default: 20")
        command.set_defaults(channel=0, tx_antenna="", rx_antenna="")
        if name != "pluto":
            add("--channel", type=whole, metavar="N", help="default: 0")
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
    add("--preset", choices=("ordinary", "ideal"), default="ordinary", help="its flaws (default: ordinary)")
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
    add("--json", action="store_true", help="print a line of JSON per CPI")
    add_receiver_arguments(parser)


class _Console:
    """Prints the reports, and on standard error each change in the alignment."""

    def __init__(self, as_json: bool, limit: float) -> None:
        self._as_json, self._limit = as_json, limit
        self.cpis = self.valid = 0
        self._delay, self._reason = math.inf, ""  # whichever was printed last

    @property
    def done(self) -> bool:
        return self.cpis >= self._limit

    def report(self, report: dict[str, Any]) -> None:
        if not self.done:
            print_report(report, self._as_json)
            self.cpis += 1
            self.valid += report["valid"]

    def status(self, status: dict[str, Any]) -> None:
        if self.done:
            return
        if not status["locked"] and status["reason"] != self._reason:
            self._delay, self._reason = math.inf, status["reason"]
            _say(f"searching: {self._reason}")
        elif status["locked"] and abs(status["delay_samples"] - self._delay) > _NEWS_SAMPLES:
            self._delay, self._reason = status["delay_samples"], ""
            level = f", leakage {status['leakage_db']:.1f} dBFS" if "leakage_db" in status else ""
            _say(f"aligned: delay {self._delay:.2f} samples{level}")


def _say(text: str) -> None:
    print(f"dfrc: {text}", file=sys.stderr)


def _open_model(graph: Any, bank: Bank, scene: Scene, args: argparse.Namespace) -> Frontend:
    model = radio_model(
        bank,
        scene,
        latency=args.latency,
        timestamps=args.timestamps,
        sample_rate_hz=scene.sample_rate_hz,
        fault_interval=args.fault_interval,
        seed=args.seed,
        preset=args.preset,
    )
    throttle = blocks.throttle(gr.sizeof_gr_complex, scene.sample_rate_hz)
    throttle.set_max_noutput_items(math.ceil(scene.sample_rate_hz / 20))  # it cannot stop while it sleeps
    graph.connect(throttle, model)
    return Frontend((throttle, 0), (model, 0), scene.sample_rate_hz, (model, "async_msgs"))


def _scene(bank: Bank, args: argparse.Namespace) -> Scene:
    if args.scene:
        scene = load_scene(args.scene)
    else:
        targets = [Target(0.2 * bank.max_range_bin, 0.3), Target(0.6 * bank.max_range_bin, -0.2)]
        scene = Scene(targets, noise_db=-60)
    rate = (scene.sample_rate_hz or _DEFAULT_RATE_HZ) if args.sample_rate is None else args.sample_rate
    carrier = scene.carrier_hz if args.carrier is None else args.carrier
    return dataclasses.replace(scene, sample_rate_hz=as_float("--sample-rate", rate, 1), carrier_hz=carrier)


def _rehearse(bank: Bank, options: dict[str, Any]) -> None:
    """Run the chain on the model first: a radio cannot wait while the kernels are compiled or loaded."""
    graph, sender = gr.top_block(), transmitter(bank)
    model = radio_model(bank, Scene([Target(bank.max_range_bin / 2, 0.47, 10)]), latency=0.5)
    receiver = radar_receiver(bank, **options, align="leakage")
    reports: list[Any] = []
    receiver.subscribe("detections", reports.append)
    graph.connect(sender, model, receiver)
    graph.connect((sender, 1), (receiver, 1))
    run_flowgraph(graph, lambda: bool(reports))


def run(args: argparse.Namespace) -> int:
    bank = load_bank(args.bank) if args.bank else cached_design()
    console = _Console(args.json, math.inf if args.cpis is None else as_int("--cpis", args.cpis, 1))
    seconds = math.inf if args.seconds is None else as_float("--seconds", args.seconds, 0)
    text = None if args.text is None else os.fsencode(args.text)
    if text and len(text) > MAX_PAYLOAD_BYTES:
        raise InputError(f"--text has {len(text)} bytes, and a packet holds {MAX_PAYLOAD_BYTES}")
    graph, sender = gr.top_block(), transmitter(bank, as_float("--amplitude", args.amplitude, 1e-6, 1))
    queue = {"queued_packets": 0}
    sender.subscribe("status", queue.update)
    if text is not None:
        sender.send(text)

    if args.radio == "sim":
        scene = _scene(bank, args)
        options, carrier = receiver_options(args, scene.pulses), scene.carrier_hz
        radio = _open_model(graph, bank, dataclasses.replace(scene, pulses=options["pulses"]), args)
    else:
        options, carrier = receiver_options(args), args.carrier
        ports = args.device, args.channel, args.tx_antenna, args.rx_antenna
        settings = Settings(args.sample_rate, carrier, *ports, args.tx_gain, args.rx_gain)
        _rehearse(bank, options)
        radio = DRIVERS[args.radio](graph, settings)

    units: dict[str, Any] = {"sample_rate_hz": radio.sample_rate_hz, "carrier_hz": carrier}
    aligner = pulse_aligner(
        bank,
        options["pulses"],
        args.delay,
        radio.sample_rate_hz,
        clutter_band=options["clutter_band"],
        **{name: options[name] for name in ("reach", "remove_tones", "blank_bursts")},
    )
    receiver = radar_receiver(bank, **options, **units)
    aligner.subscribe("status", console.status)
    receiver.subscribe("detections", console.report)
    graph.connect(sender, radio.transmit)
    raw, aligned = (radio.receive, (sender, 1)), ((aligner, 0), (aligner, 1))
    feeds = [(raw, aligner), (aligned, receiver)]
    if args.record:
        fixed = args.delay is not None  # a replay could not find that delay again
        store = recorder(bank, args.record, aligned=fixed, pulses=options["pulses"], **units)
        feeds.append((aligned if fixed else raw, store))
    for outputs, block in feeds:
        for port, output in enumerate(outputs):
            graph.connect(output, (block, port))
    if radio.reports:
        graph.msg_connect(*radio.reports, aligner, "async")

    started = last_sent = time.monotonic()

    def tick() -> bool:
        nonlocal last_sent
        now = time.monotonic()
        if text is not None and now - last_sent >= _TEXT_INTERVAL_S and not queue["queued_packets"]:
            last_sent = now
            sender.send(text)
        return console.done or now - started >= seconds

    radio.arm()
    with contextlib.suppress(KeyboardInterrupt):
        run_flowgraph(graph, tick)
    _say(f"stopped after {console.cpis} CPIs, {console.valid} of them valid")
    return 0 if console.valid or not console.cpis else 1
