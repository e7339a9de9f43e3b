"""dfrc radio: run the radar live, on a radio or on a model of one."""

import argparse
import contextlib
import dataclasses
import json
import math
import os
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from gnuradio import blocks, gr

from ..blocks.pulse_aligner import AlignerBlock
from ..blocks.radar_receiver import ReceiverBlock
from ..blocks.radio_device import RadioSilent, radio_device
from ..blocks.radio_model import radio_model
from ..blocks.recorder import recorder
from ..blocks.transmitter import transmitter
from ..dsp.angle import as_channels
from ..dsp.banks.bank import Bank
from ..dsp.checks import InputError, as_float, as_int
from ..dsp.packet.packets import MAX_PAYLOAD_BYTES
from ..dsp.settings import Settings
from ..dsp.units import Units
from ..io.atomic import check_writable
from ..io.bank_file import load_bank
from ..io.design_cache import cached_design
from ..io.recording_files import META, base_name
from ..io.scene_file import load_scene
from ..sim.radio_settings import Radio
from ..sim.scene import Scene, Target
from . import radio_check
from .common import say
from .flowgraph import StartHung, run_flowgraph
from .radio_arguments import DEFAULT_RATE_HZ
from .radio_arguments import add_arguments as add_arguments
from .report_printer import ReportPrinter
from .reports import packet_log, receiver_options, with_tracks

_START_S = 5.0  # a driver has opened its device by then, and only starts its streams
_TEXT_INTERVAL_S = 1.0
_CHECK_OVERRUN = 10  # how many times too slow a computer may be before a check is cut short
_NOT_SETTINGS = ("run", "command", "check", "json", "text", "track")
_MODEL_CLOCK_PPM = 18.0
_NEWS_SAMPLES = 0.5  # a smaller change of the delay is not printed


class _Console:
    """Prints the reports, and on standard error each change in the alignment."""

    def __init__(self, as_json: bool, limit: float, print_reports: bool = True) -> None:
        self._print, self._limit, self._print_reports = ReportPrinter(as_json), limit, print_reports
        self.cpis = self.valid = 0
        self._slides = False
        self._delay, self._reason = math.inf, ""  # whichever was printed last

    @property
    def done(self) -> bool:
        return self.cpis >= self._limit

    def report(self, report: dict[str, Any]) -> None:
        if not self.done:
            if self._print_reports:
                self._print(report)
            self.cpis += 1
            self.valid += report["valid"]

    def _is_news(self, delay: float) -> bool:
        return self._delay == math.inf if self._slides else abs(delay - self._delay) > _NEWS_SAMPLES

    def status(self, status: dict[str, Any]) -> None:
        if self.done:
            return
        if not status["locked"] and status["reason"] != self._reason:
            self._delay, self._reason = math.inf, status["reason"]
            say(f"searching: {self._reason}")
        elif status["locked"] and self._is_news(status["delay_samples"]):
            self._delay, self._reason = status["delay_samples"], ""
            if "clock_offset_ppm" in status:
                self._slides = True
                say(f"the transmitter's clock is {status['clock_offset_ppm']:+.2f} ppm from this one")
            level = f", leakage {status['leakage_db']:.1f} dBFS" if "leakage_db" in status else ""
            say(f"aligned: delay {self._delay:.2f} samples{level}")


class _Radio(NamedTuple):
    """A radio or its model, with the rate and the carrier that it has set."""

    transmit: Any
    receive: Any
    sample_rate_hz: float
    carrier_hz: float


def _flaws(settings: list[str]) -> dict[str, Any]:
    """The model's settings from words such as ``offset_hz=30``."""
    names = {field.name for field in dataclasses.fields(Radio)} - {"sample_rate_hz"}
    flaws = {}
    for name, _, value in (setting.partition("=") for setting in settings):
        if name not in names:
            raise InputError(f"--flaw takes NAME=VALUE, with one of these names: {', '.join(sorted(names))}")
        try:
            flaws[name] = json.loads(value)
        except (ValueError, RecursionError):
            raise InputError(f"--flaw {name} takes a number, null or a list in JSON, not '{value}'") from None
    return flaws


def _open_model(graph: Any, bank: Bank, scene: Scene, args: argparse.Namespace) -> _Radio:
    names = ("latency", "timestamps", "fault_interval", "seed", "preset", "channels")
    settings = {name: getattr(args, name) for name in names}
    if args.separate_clocks:
        settings["clock_offset_ppm"] = _MODEL_CLOCK_PPM
    rate = scene.sample_rate_hz
    model = radio_model(bank, scene, sample_rate_hz=rate, **settings | _flaws(args.flaw))
    throttle = blocks.throttle(gr.sizeof_gr_complex, rate)
    throttle.set_max_noutput_items(math.ceil(rate / 20))  # it cannot stop while it sleeps
    graph.connect(throttle, model)
    return _Radio(throttle, model, rate, scene.carrier_hz)


def _scene(bank: Bank, args: argparse.Namespace) -> Scene:
    if args.scene:
        scene = load_scene(args.scene)
    else:
        targets = [
            Target(0.2 * bank.max_range_bin, 0.3, angle_deg=20),
            Target(0.6 * bank.max_range_bin, -0.2, angle_deg=-35),
        ]
        scene = Scene(targets, noise_db=-60)
    rate = (scene.sample_rate_hz or DEFAULT_RATE_HZ) if args.sample_rate is None else args.sample_rate
    carrier = scene.carrier_hz if args.carrier is None else args.carrier
    return dataclasses.replace(scene, sample_rate_hz=as_float("--sample-rate", rate, 1), carrier_hz=carrier)


def _open_device(args: argparse.Namespace) -> radio_device:
    device = radio_device(
        "wide_pluto" if args.wide else args.radio,
        args.carrier,
        args.sample_rate,
        args.device,
        args.tx_gain,
        args.rx_gain,
        args.channel if args.tx_channel is None else args.tx_channel,
        args.channel if args.rx_channel is None else args.rx_channel,
        args.tx_antenna,
        args.rx_antenna,
        transmit=not args.receive_only,
        exact_rate=False,
        receive=not args.transmit_only,
        channels=args.channels,
    )
    if not math.isclose(device.sample_rate_hz, args.sample_rate):
        say(f"the radio has set the sample rate to {device.sample_rate_hz:.9g}")
    return device


def _connect_transmitter(
    graph: Any, bank: Bank, radio: _Radio, args: argparse.Namespace
) -> transmitter | None:
    if args.receive_only and isinstance(radio.transmit, radio_device):  # a model has the other radio too
        return None
    ahead = 0 if args.radio == "sim" else radio.sample_rate_hz  # a model cannot starve
    sender = transmitter(bank, as_float("--amplitude", args.amplitude, 1e-6, 1), sample_rate_hz=ahead)
    graph.connect(sender, radio.transmit)
    return sender


def _settings(bank: Bank, radio: _Radio, args: argparse.Namespace, options: dict[str, Any]) -> Settings:
    return Settings(
        bank,
        **options,
        align="leakage",
        sample_rate_hz=radio.sample_rate_hz,
        carrier_hz=radio.carrier_hz,
        channels=args.channels,
        calibration=args.calibration,
        separate_clocks=args.separate_clocks,
        delay=args.delay,
    )


def _connect_receiver(
    graph: Any, radio: _Radio, sender: transmitter | None, settings: Settings, record: str | None
) -> tuple[AlignerBlock | ReceiverBlock, ReceiverBlock]:
    """(the block that aligns, the one that detects). They are one, unless aligned frames are recorded."""

    def feed(outputs: list[Any], block: Any) -> Any:
        for port, output in enumerate(outputs):
            graph.connect(output, (block, port))
        return block

    streams = [(radio.receive, port) for port in range(settings.channels)]
    if settings.with_symbols:
        streams.append((sender, 1))
    aligned = settings.delay is not None
    if record and aligned:  # a replay could not find that delay again, so the frames are what is recorded
        aligner = feed(streams, AlignerBlock(settings))
        streams = [(aligner, 0), (aligner, 1)]
        receiver = feed(streams, ReceiverBlock(dataclasses.replace(settings, align="none", delay=None)))
    else:
        aligner = receiver = feed(streams, ReceiverBlock(settings))
    graph.msg_connect(radio.receive, "async_msgs", aligner, "async")
    if record:
        described = settings.pulses, settings.sample_rate_hz, settings.carrier_hz, settings.channels
        feed(streams, recorder(settings.bank, record, settings.with_symbols, aligned, *described))
    return aligner, receiver


def _rehearse(bank: Bank, args: argparse.Namespace, options: dict[str, Any], *hertz: float) -> None:
    """Check every argument before a device is opened, and load the kernels, which a radio cannot wait for."""
    scene = Scene([Target(bank.max_range_bin / 2, 0.47, 10)])
    model = radio_model(bank, scene, latency=0.5, channels=args.channels)
    graph, radio = gr.top_block(), _Radio(model, model, *hertz)
    sender, settings = _connect_transmitter(graph, bank, radio, args), _settings(bank, radio, args, options)
    _connect_receiver(graph, radio, sender, settings, args.record)
    if args.record:
        check_writable(base_name(args.record) + META)
    graph, sender = gr.top_block(), transmitter(bank, sample_rate_hz=0)
    settings = dataclasses.replace(settings, delay=None, calibration=None, sample_rate_hz=0, carrier_hz=0)
    reports: list[Any] = []
    _connect_receiver(graph, radio, sender, settings, None)[1].subscribe("detections", reports.append)
    graph.connect(sender, model)
    run_flowgraph(graph, lambda: bool(reports))


def _repeating(sender: transmitter | None, text: bytes | None) -> Callable[[], None]:
    """Send ``text``. The function returned sends it again, if that is due and the queue is empty."""
    if not sender or text is None:
        return lambda: None
    queue, last_sent = {"queued_packets": 0}, time.monotonic()
    sender.subscribe("status", queue.update)
    sender.send(text)

    def repeat() -> None:
        nonlocal last_sent
        if time.monotonic() - last_sent >= _TEXT_INTERVAL_S and not queue["queued_packets"]:
            last_sent = time.monotonic()
            sender.send(text)

    return repeat


def _operate(
    graph: Any, device: radio_device | None, repeat_text: Callable[[], None], done: Callable[[float], bool]
) -> None:
    """Run until Ctrl-C, or until ``done``, which is given the seconds since the first sample."""
    started, finished, watchdog = time.monotonic(), False, device.watchdog if device else None

    def tick() -> bool:
        nonlocal finished
        now, first = time.monotonic(), watchdog.first if watchdog else started
        if watchdog and watchdog.silent:
            raise RadioSilent
        repeat_text()
        finished = first is not None and done(now - first)
        return finished

    try:
        if device:
            device.arm()
        with contextlib.suppress(KeyboardInterrupt):
            run_flowgraph(graph, tick, _START_S if device else None)
            if watchdog and not finished:  # a source that fails ends its stream
                raise RadioSilent
    except StartHung:
        assert device
        device.mute()
        say(
            "error: the radio's streams did not start; the driver's message is above. Check that no other "
            "program has the radio, and that it takes this sample rate on this many channels"
        )
        os._exit(1)  # an ordinary exit would wait for the flowgraph
    finally:
        if device:
            device.mute()


def _check_roles(args: argparse.Namespace) -> None:
    args.channels = as_channels(args.channels)
    args.separate_clocks |= args.receive_only
    if args.check and args.delay is not None:
        raise InputError("--check measures the leakage, so it takes no --delay")
    if args.check and args.track:
        raise InputError("--check reports on the radio and not on targets, so it takes no --track")
    if args.packets and not args.separate_clocks:
        raise InputError("--packets needs --separate-clocks")
    if args.receive_only and args.text is not None and args.radio != "sim":
        raise InputError("--receive-only cannot send --text: give it to the transmitter")
    for name in ("check", "record", "calibration", "packets", "track") if args.transmit_only else ():
        if vars(args)[name]:
            raise InputError(f"--transmit-only receives nothing, so it takes no --{name}")


def run(args: argparse.Namespace) -> int:
    bank = load_bank(args.bank) if args.bank else cached_design()
    cpis = math.inf if args.cpis is None else as_int("--cpis", args.cpis, 1)
    seconds = math.inf if args.seconds is None else as_float("--seconds", args.seconds, 0)
    text = None if args.text is None else os.fsencode(args.text)
    if text and len(text) > MAX_PAYLOAD_BYTES:
        raise InputError(f"--text has {len(text)} bytes, and a packet holds {MAX_PAYLOAD_BYTES}")
    _check_roles(args)

    graph, device = gr.top_block(), None
    if args.radio == "sim":
        scene = _scene(bank, args)
        options = receiver_options(args, scene.units(bank), scene.pulses)
        radio = _open_model(graph, bank, dataclasses.replace(scene, pulses=options["pulses"]), args)
        if args.check:  # loading the kernels must not count against the model
            _rehearse(bank, args, options, radio.sample_rate_hz, radio.carrier_hz)
    else:
        hertz = as_float("--sample-rate", args.sample_rate, 1), as_float("--carrier", args.carrier, 1)
        options = receiver_options(args, Units(bank.pri, *hertz))
        _rehearse(bank, args, options, *hertz)
        device = _open_device(args)
        radio = _Radio(device, device, device.sample_rate_hz, device.carrier_hz)
    sender = _connect_transmitter(graph, bank, radio, args)
    cpi_seconds, check = options["pulses"] * bank.pri / radio.sample_rate_hz, None
    if args.transmit_only:
        for port in range(0 if device else args.channels):
            graph.connect((radio.receive, port), blocks.null_sink(gr.sizeof_gr_complex))
        say(f"transmitting on {radio.carrier_hz:.9g} Hz")
        seconds = min(seconds, cpis * cpi_seconds)
        _operate(graph, device, _repeating(sender, text), lambda spent: spent >= seconds)
        return 0
    settings = _settings(bank, radio, args, options)
    aligner, receiver = _connect_receiver(graph, radio, sender, settings, args.record)
    if args.check:
        check = radio_check.RadioCheck(cpi_seconds, receiver.measure_flaws)
        receiver.subscribe("status", check.status)
        if cpis == seconds == math.inf:
            cpis = max(math.ceil(radio_check.SECONDS / cpi_seconds), radio_check.LEAST_CPIS)
            seconds = _CHECK_OVERRUN * cpis * cpi_seconds
    console = _Console(args.json, cpis, print_reports=not check)
    aligner.subscribe("status", console.status)
    receiver.subscribe("detections", with_tracks(settings, console.report) if args.track else console.report)
    with packet_log(args.packets) as note:
        receiver.subscribe("pdus", note)
        try:
            _operate(graph, device, _repeating(sender, text), lambda spent: console.done or spent >= seconds)
        except RadioSilent as error:
            say(f"error: {error}")
            return 1
    say(f"stopped after {console.cpis} CPIs, {console.valid} of them valid")
    if check:
        flags = {name: value for name, value in vars(args).items() if name not in _NOT_SETTINGS}
        flags.update(sample_rate=radio.sample_rate_hz, carrier=radio.carrier_hz, pulses=options["pulses"])
        return 0 if check.print(flags, args.json) else 1
    return 0 if console.valid or not console.cpis else 1
