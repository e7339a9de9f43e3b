"""Describes what a release promises to keep, as a flat table of facts in JSON.

Usage: surface.py names|commands|blocks|messages. A later release may add facts, and must keep each of these.
`store.py` keeps them for a release.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pmt
import yaml
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.dsp.cpi import Cpi
from gnuradio.dfrc.dsp.report import report as make_report
from gnuradio.dfrc.dsp.settings import Settings

# What the manual and the examples show, besides the names in each __all__.
SHOWN = {
    "dfrc.blocks.base": ["Block", "HierBlock"],
    "dfrc.blocks.frames": ["FrameBlock"],
    "dfrc.dsp.banks.bank": ["check_bank"],
    "dfrc.dsp.checks": ["DfrcWarning", "InputError", "as_choice", "as_float", "as_int", "as_symbols", "warn"],
    "dfrc.dsp.jit": ["inner_kernel", "kernel"],
    "dfrc.dsp.tracking": ["Track", "Tracker"],
    "dfrc.io.recording": ["open_recording"],
    "dfrc.io.resources": ["examples_folder"],
    "dfrc.sim.channel": ["Channel", "simulate"],
    "dfrc.sim.radio": ["Radio", "RadioModel"],
    "dfrc.sim.scene": ["Clutter", "Radar", "Replay", "Scene", "Target"],
}
# The methods by which a finished block works with its base class. Its users do not call them.
PLUMBING = {
    *("add_bounded_input", "add_message_input", "add_message_output", "attach", "backlog", "drain", "fail"),
    *("invalid_units", "on_start", "on_stop", "print_errors", "process", "process_units", "publish"),
    *("refresh", "request_input_buffers", "tag_output", "warn"),
    *("add_cells", "measure_flaws", "print_warnings", "process_channels", "stops_flowgraph"),
}
# Those by which our own radar blocks read each other's tags. The manual does not show them.
INTERNAL = {"cancelled_units", "health_of_units"}
GNU_RADIO_HOOKS = {"forecast", "general_work", "start", "stop", "to_basic_block", "work"}
UNITS = {"sample_rate_hz": 1e6, "carrier_hz": 2.4e9}


def arguments(name, function):
    """Each argument's place and default. The required ones are one fact, so that none can be added."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    required = []
    for index, parameter in enumerate(parameters):
        fact = parameter.kind.description
        if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD:
            fact += f" {index}"
        if parameter.default is not parameter.empty:
            fact += ", a function" if callable(parameter.default) else f", default {parameter.default!r}"
        elif parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            required.append(parameter.name)
        yield f"{name}({parameter.name})", fact
    yield f"{name} requires", " ".join(required)


def members(name, kind, skipped):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("gnuradio.dfrc")]
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in sorted({*fields, *(key for base in ours for key in vars(base))} - skipped):
        value = inspect.getattr_static(kind, member, None)
        if inspect.isroutine(value) and callable(getattr(kind, member)):
            if member == "__call__" or not member.startswith("_"):
                yield from arguments(f"{name}.{member}", getattr(kind, member))
        elif member.islower() and not member.startswith("_"):
            yield f"{name}.{member}", "attribute"


def describe_name(name, value, skipped):
    if not inspect.isclass(value):
        yield from arguments(name, value)
    elif issubclass(value, Exception):
        yield name, next(base.__name__ for base in value.__mro__ if base.__module__ == "builtins")
    else:
        yield from arguments(name, value if issubclass(value, tuple) else value.__init__)
        yield from members(name, value, skipped)


def names():
    exported = {
        package.__name__.removeprefix("gnuradio."): package.__all__ for package in (dfrc, dfrc.dsp, dfrc.sim)
    }
    for module, listed in (exported | SHOWN).items():
        for name in listed:
            value = getattr(import_module(f"gnuradio.{module}"), name)
            finished_block = module == "dfrc" and name.islower()
            skipped = GNU_RADIO_HOOKS | INTERNAL | (PLUMBING if finished_block else set())
            yield from describe_name(f"{module}.{name}", value, skipped)
    yield from members("a recording", import_module("gnuradio.dfrc.io.recording").Recording, set())
    yield "dfrc.dsp.Detection unpacks to", " ".join(dfrc.dsp.Detection._fields)
    bank = dfrc.design(alphabet="random", filter="matched")
    yield from ((f"dfrc.Bank.merit.{key}", "attribute") for key in dir(bank.merit) if key.endswith("_db"))
    yield "dfrc.dsp.RadarProcessor.health", type(dfrc.dsp.RadarProcessor(bank).health).__name__
    yield (
        "dfrc.blocks.settings.Adjustable",
        type(import_module("gnuradio.dfrc.blocks.settings").Adjustable).__name__,
    )


def flags(command, parser):
    places = [action for action in parser._actions if not action.option_strings]
    required = []
    for action in parser._actions:
        spellings = action.option_strings or [f"argument {places.index(action)}"]
        required += spellings[:1] if action.required else []
        for flag in spellings:
            count = 1 if action.nargs is None else action.nargs
            yield f"{command} {flag}", f"takes {count}, default {action.default}"
            yield from ((f"{command} {flag} {choice}", "choice") for choice in action.choices or ())
        if action.nargs == argparse.PARSER:
            for name, inner in action.choices.items():
                yield from flags(f"{command} {name}", inner)
    yield f"{command} requires", " ".join(sorted(required))


def parser_of(command):
    parser = argparse.ArgumentParser(add_help=False)
    import_module(f"gnuradio.dfrc.cli.{command}").add_arguments(parser)
    return parser


def printed_json(command, options, *more):
    """Run a command in this process, which has imported it already."""
    args = parser_of(command).parse_args([*options.split(), *more, "--json"])
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        import_module(f"gnuradio.dfrc.cli.{command}").run(args)
    return json.loads(printed.getvalue())


def commands():
    for command in import_module("gnuradio.dfrc.cli.main").COMMANDS:
        yield from flags(command, parser_of(command))
    doctor = subprocess.run([sys.executable, "-m", "gnuradio.dfrc", "doctor", "--json"], capture_output=True)
    yield from keys("doctor --json", json.loads(doctor.stdout))
    with tempfile.TemporaryDirectory() as folder:
        bank, radio = f"{folder}/bank.npz", "--sample-rate 1e6 --carrier 1e9"
        design = printed_json("design", f"{radio} --alphabet random --filter jls --chips 8 -o", bank)
        needs = "--max-range 100 --max-velocity 1000 --velocity-resolution 100 --power 1"
        plan = printed_json("plan", f"{radio} {needs} -o", bank)
        check = printed_json("radio", "sim --check --cpis 8 --bank", bank)
    yield from keys("design --json", design)
    yield from keys("plan --json", plan)
    yield from keys("radio --check --json", check | {"settings": {}})  # those are named inside the command
    yield "radio --check --json: check_version is", str(check["check_version"])
    yield from ((f"radio --check finds {each['name']}", each["unit"]) for each in check["findings"])


def grc_blocks():
    for path in sorted(Path(dfrc.__file__).resolve().parents[2].glob("grc/*.block.yml")):
        block = yaml.safe_load(path.read_text())
        for parameter in block["parameters"]:
            name = f"{block['id']}({parameter['id']})"
            yield name, f"{parameter['dtype']}, default {parameter.get('default')}"
            yield from ((f"{name} {option}", "option") for option in parameter.get("options", ()))
        for side in ("inputs", "outputs"):
            streams = [port for port in block.get(side, ()) if port["domain"] == "stream"]
            for port in block.get(side, ()):
                key = streams.index(port) if port in streams else port["id"]
                yield f"{block['id']} {side} {key}", port["domain"]


def keys(name, value):
    """The type of every value in a message, at any depth."""
    if isinstance(value, dict):
        for key, item in value.items():
            if item is not None:
                yield f"{name}: {key}", type(item).__name__
            yield from keys(f"{name}: {key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from keys(name, item)


class Listener:
    """A flowgraph whose messages are kept as they cross a port."""

    def __init__(self):
        self.graph, self._stores = gr.top_block(), {}

    def listen(self, block, port):
        store = self._stores[f"{type(block).__name__} {port}"] = blocks.message_debug()
        self.graph.msg_connect(block, port, store, "store")

    def facts(self):
        for name, store in self._stores.items():
            for message in map(store.get_message, range(store.num_messages())):
                is_pdu = pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message))
                value = pmt.to_python(pmt.car(message) if is_pdu else message)
                source = f" from {value['source']}" if "source" in value else ""
                yield from keys(name + source, value)


def radar_messages(bank):
    """A radio that loses samples once, then an aligner, the whole receiver and its stages, and a tracker."""
    run, cpi = Listener(), 50 * bank.pri
    symbols = np.random.default_rng(0).integers(4, size=8 * 50).tolist()
    source, scene = dfrc.waveform_source(bank), dfrc.Scene([dfrc.Target(120, 0.3, 0)])
    faults = [("overflow", 5 * cpi + 9000, 500)]
    radio = dfrc.radio_model(bank, scene, latency=100, timestamps=True, faults=faults)
    aligner, receiver = dfrc.pulse_aligner(bank), dfrc.radar_receiver(bank, **UNITS)
    filters, doppler = dfrc.filter_bank(bank), dfrc.doppler_fft(bank, output="complex")
    detector, tracker = dfrc.cfar_detector(bank, **UNITS), dfrc.tracker(bank, **UNITS)
    maps = blocks.vector_sink_c()
    run.graph.connect(blocks.vector_source_b(symbols), source, radio, aligner)
    run.graph.connect((source, 1), (aligner, 1))
    for port in (0, 1):
        run.graph.connect((aligner, port), (receiver, port))
        run.graph.connect((aligner, port), (filters, port))
    run.graph.connect(filters, doppler, detector)
    run.graph.connect(doppler, maps)
    run.graph.msg_connect(receiver, "detections", tracker, "detections")
    for block, port in (
        (aligner, "status"),
        (receiver, "detections"),
        (detector, "detections"),
        (tracker, "tracks"),
    ):
        run.listen(block, port)
    run.graph.run()
    yield from run.facts()
    yield from ((f"tag {tag.key}", "on a map") for tag in maps.tags())


def array_messages(bank):
    """Two channels with a calibration and a clock of their own hear a packet and a target that speeds up."""
    run, transmitter = Listener(), dfrc.transmitter(bank, queue_packets=1)
    scene = dfrc.Scene([dfrc.Target(120, 0.1, 10, doppler_rate=3e-4, angle_deg=20)], **UNITS)
    radio = dfrc.radio_model(bank, scene, latency=100, clock_offset_ppm=10, channels=2)
    array = {"channels": 2, "calibration": dfrc.Calibration(0.5, [0, 0])}
    receiver = dfrc.radar_receiver(bank, 128, separate_clocks=True, **array, **UNITS)
    tracker = dfrc.tracker(bank, 128, confirm_hits=1, **UNITS)
    run.graph.connect(transmitter, blocks.head(gr.sizeof_gr_complex, 520 * bank.pri), radio, receiver)
    run.graph.connect((radio, 1), (receiver, 1))
    run.graph.msg_connect(receiver, "detections", tracker, "detections")
    for port in ("detections", "status", "pdus"):
        run.listen(receiver, port)
    run.listen(tracker, "tracks")
    transmitter.send("one")
    run.graph.run()
    yield from run.facts()


def interference_messages(bank):
    """A tone, bursts and an IQ image, through each block that cancels."""
    rng, run = np.random.default_rng(0), Listener()
    symbols = rng.integers(4, size=6 * 50 + 2)
    scene = dfrc.Scene([dfrc.Target(120, 0.3, 0)], leakage_db=40)
    samples = dfrc.sim.simulate(bank, scene, symbols).ravel()
    time = np.arange(len(samples))
    share = np.where(time < 4 * 50 * bank.pri, 0.02, 0.3)  # the second is enough for a warning
    samples += 3 * np.exp(0.7j * time) + 20 * (time % 4001 < 4001 * share) * np.exp(
        7j * rng.random(len(time))
    )
    samples += 0.02 * samples.conj()
    aligner = dfrc.pulse_aligner(bank, sample_rate_hz=1e6, clutter_band=0.02)
    canceller = dfrc.clutter_canceller(bank, clutter_band=0.02)
    receiver = dfrc.radar_receiver(bank, clutter_band=0.02, maps=True, **UNITS)
    sinks = {
        aligner: blocks.vector_sink_c(),
        canceller: blocks.vector_sink_c(),
        receiver: blocks.vector_sink_f(),
    }
    for block, sink in sinks.items():
        run.graph.connect(blocks.vector_source_c(samples), block, sink)
        run.graph.connect(blocks.vector_source_b(symbols.tolist()), (block, 1))
        if block is not receiver:
            run.graph.connect((block, 1), blocks.null_sink(gr.sizeof_char))
        run.listen(block, "status")
    run.listen(receiver, "detections")
    run.graph.run()
    yield from run.facts()
    for block, sink in sinks.items():
        for tag in sink.tags():
            yield from keys(f"{type(block).__name__} tag", {str(tag.key): pmt.to_python(tag.value)})


def learning_messages(_):
    """One short CPI shows too little of how a radio distorts a big bank."""
    run, bank = Listener(), dfrc.design(symbols=64, alphabet="random", filter="matched")
    symbols, canceller = blocks.vector_source_b(range(10)), dfrc.clutter_canceller(bank, 8)
    radio = dfrc.radio_model(bank, preset="ordinary", latency=0, leakage_db=60)
    run.graph.connect(symbols, dfrc.waveform_source(bank), radio, canceller)
    run.graph.connect(canceller, blocks.null_sink(gr.sizeof_gr_complex))
    run.graph.connect(symbols, (canceller, 1))
    run.graph.connect((canceller, 1), blocks.null_sink(gr.sizeof_char))
    run.listen(canceller, "status")
    run.graph.run()
    yield from run.facts()


def crowded_messages(bank):
    """A map with more targets than a report holds takes too long, so this asks the maker of reports."""
    found = SimpleNamespace(detections=[], finite=True, complete=False, trouble="")
    report = make_report(Cpi(0, [], []), found, Settings(bank), print)
    yield from keys("crowded detections", report)


def link_messages(bank):
    """The transmitter's queue holds one packet, and is offered two."""
    run, transmitter = Listener(), dfrc.transmitter(bank, queue_packets=1)
    receiver, statuses, packets = dfrc.data_receiver(bank, sample_rate_hz=1e6), [], []
    channel = dfrc.radar_channel(bank, range_bins=[50], dopplers=[0], snrs_db=10)
    run.graph.connect(transmitter, blocks.head(gr.sizeof_gr_complex, 1000 * bank.pri), channel, receiver)
    transmitter.subscribe("status", statuses.append)
    receiver.subscribe("status", statuses.append)
    receiver.subscribe("pdus", packets.append)
    run.listen(receiver, "pdus")
    transmitter.send("one")
    transmitter.send("two")
    run.graph.run()
    yield from run.facts()
    for status in statuses:
        yield from keys(f"status from {status['source']}", status)
    yield from keys("a subscriber's packet", packets[0]._asdict())


def display_messages(bank):
    from PyQt5 import QtWidgets

    application = QtWidgets.QApplication(["surface", "-platform", "offscreen"])
    graph, display = gr.top_block(), dfrc.range_doppler_display(bank, pointer=True)
    heard = {"status": [], "pointer": []}
    for port, kept in heard.items():
        display.subscribe(port, kept.append)
    graph.connect(blocks.vector_source_f([1.0] * (50 * bank.pri)), display)
    graph.run()
    while not heard["status"]:
        application.processEvents()
    display.widget.view.pointed.emit(100.0, 0.25)
    for port, kept in heard.items():
        yield from keys(f"range_doppler_display {port}", kept)


def messages():
    bank = dfrc.cached_design()
    radar = radar_messages, array_messages, interference_messages, learning_messages, crowded_messages
    for part in (*radar, link_messages, display_messages):
        yield from part(bank)


SECTIONS = {"names": names, "commands": commands, "blocks": grc_blocks, "messages": messages}

if __name__ == "__main__":
    print(json.dumps(dict(SECTIONS[sys.argv[1]]()), indent=0, sort_keys=True))
