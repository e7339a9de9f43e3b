"""dfrc process: find the targets in a recording."""

import argparse
import contextlib
import sys
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import gr

from ..blocks.base import Block
from ..blocks.radar_receiver import ReceiverBlock
from ..blocks.recording_source import recording_source
from ..blocks.symbol_list import SymbolList
from ..dsp import symbol_fit
from ..dsp.angle import MAX_CHANNELS
from ..dsp.banks.bank import Bank
from ..dsp.checks import InputError, as_symbols, warn
from ..dsp.maps.doppler import MapFormat
from ..dsp.settings import ALIGNMENTS, Settings
from ..dsp.units import Units
from ..io.atomic import refuse_overwrite
from ..io.bank_file import load_bank
from ..io.map_file import write_maps
from ..io.recording import Recording
from ..io.symbol_file import load_symbols
from .common import Progress, say
from .flowgraph import run_flowgraph
from .recording_options import add_recording_arguments, open_from_arguments, tell_what_was_taken
from .report_printer import ReportPrinter
from .reports import (
    add_radio_arguments,
    add_receiver_arguments,
    add_track_argument,
    packet_log,
    receiver_options,
    with_tracks,
)

_PICTURES = (".png", ".jpg", ".jpeg", ".pdf", ".svg", ".gif")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    add = parser.add_argument
    add("--bank", metavar="BANK.npz", help="default: the bank stored with the recording")
    add("--sent", metavar="SYMBOLS.txt", help="the symbol of each pulse (default: stored with the recording)")
    add(
        "--align",
        choices=ALIGNMENTS,
        help="none: the recording starts on a frame (the default, unless our recorder says otherwise); "
        "leakage: find the frames, and if need be the symbols, from the direct leakage",
    )
    add("--maps", metavar="MAPS.npy", help="save the maps: linear power, CPI × Doppler × range")
    add(
        "--plot",
        metavar="PICTURE.png",
        help="draw the map, the detections or tracks in time, and micro-Doppler",
    )
    add(
        "--plot-range",
        type=float,
        nargs=2,
        metavar=("NEAR", "FAR"),
        help="the ranges to draw, in metres or, with no sample rate, in bins (default: all)",
    )
    add("--json", action="store_true", help="print a line of JSON per CPI")
    add_track_argument(parser)
    add_receiver_arguments(parser)
    add_radio_arguments(parser)


class _MapSink(Block):
    """Hands the cells to a function. Unlike a stock File Sink, it ends the flowgraph if that fails."""

    def __init__(self, callback: Callable[[np.ndarray], object]) -> None:
        super().__init__("sink", [np.float32], None)
        self._callback = callback

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        self._callback(inputs[0])
        self.consume(0, len(inputs[0]))
        return 0


def replay(
    recording: Recording, settings: Settings, symbols: np.ndarray | None
) -> tuple[Any, recording_source, ReceiverBlock]:
    """A flowgraph that plays a recording into a receiver, and those two blocks."""
    receiver = ReceiverBlock(settings)
    graph, source = gr.top_block(), recording_source(recording, settings.bank)
    for port in range(settings.channels):
        graph.connect((source, port), (receiver, port))
    if symbols is not None:
        graph.connect(SymbolList(symbols), (receiver, settings.channels))
    return graph, source, receiver


class Job:
    """A recording and the receiver for it, with every argument checked."""

    def __init__(self, args: argparse.Namespace) -> None:
        given_bank = load_bank(args.bank) if args.bank else None
        recording = open_from_arguments(args, given_bank.pri if given_bank else 0)
        self._args, self.recording = args, recording
        bank = _bank(args, given_bank, recording)
        recording.check_rows(bank.pri)
        channels = len(recording.channels)
        if args.channel == "all" and not 2 <= channels <= MAX_CHANNELS:
            raise InputError(
                f"an array has 2 to {MAX_CHANNELS} channels, but {recording.name} has {channels}. "
                "For a raw file, give their number with --channels"
            )
        if args.calibration and args.channel != "all" and recording.stored_channels > 1:
            raise InputError(
                "--calibration is for an array, and one channel is being read: add --channel all"
            )
        if args.separate_clocks and args.align == "none":
            raise InputError("--separate-clocks aligns on the direct path, so it cannot take --align none")
        if args.packets and not args.separate_clocks:
            raise InputError("--packets needs --separate-clocks")
        units = Units(bank.pri, recording.sample_rate_hz, recording.carrier_hz)
        options = receiver_options(args, units, recording.pulses)
        align = args.align or ("none" if recording.aligned else "leakage")
        self._symbols = None if args.separate_clocks else _symbols(args, recording, bank, align)
        if args.separate_clocks and args.sent:
            warn("--separate-clocks decodes the symbols, so --sent is not used")
        self.settings = Settings(
            bank,
            **options,
            align=align,
            with_symbols=self._symbols is not None,
            sample_rate_hz=recording.sample_rate_hz,
            carrier_hz=recording.carrier_hz,
            maps=bool(args.maps or args.plot),
            channels=channels,
            calibration=args.calibration,
            separate_clocks=args.separate_clocks,
        )
        form = self.settings.form
        if recording.num_samples < form.pulses * bank.pri:
            raise InputError(
                f"{recording.name} holds {recording.num_samples // bank.pri} pulses of {bank.pri} samples, "
                f"fewer than one CPI of {form.pulses}: lower --pulses"
            )
        if args.maps and args.maps.lower().endswith(_PICTURES):
            raise InputError("--maps saves numbers, as .npy: for a picture use --plot")
        inputs = args.recording, args.bank, args.sent, args.calibration
        for output in filter(None, [args.maps, args.packets, args.plot]):
            refuse_overwrite(output, *inputs)
        self._plot = _plot(args, form, units, recording.num_samples // (form.pulses * bank.pri))

    def run(self, take_report: Callable[[dict[str, Any]], None]) -> None:
        args, form, plot = self._args, self.settings.form, self._plot
        tell_what_was_taken(args, self.recording)
        graph, source, receiver = replay(self.recording, self.settings, self._symbols)

        def take(report: dict[str, Any]) -> None:
            take_report(report)
            if plot:
                plot.add_report(report)

        receiver.subscribe("detections", with_tracks(self.settings, take) if args.track else take)
        if plot:
            graph.connect(receiver, _MapSink(plot.add_cells))
        with contextlib.ExitStack() as stack:
            receiver.subscribe("pdus", stack.enter_context(packet_log(args.packets)))
            if args.maps:
                append = stack.enter_context(write_maps(args.maps, form.rows, form.pri))
                graph.connect(receiver, _MapSink(append))
            progress = Progress("processing")
            run_flowgraph(graph, lambda: progress(source.progress))
            progress(1.0)
            if plot:
                plot.save()


def run(args: argparse.Namespace) -> int:
    job, counts, print_report = Job(args), Counter[str](), ReportPrinter(args.json)

    def show(report: dict[str, Any]) -> None:
        counts.update(valid=report["valid"], targets=len(report["detections"]))
        counts.update(measured="floor_db" in report, high="floor_db" in report and "warning" in report)
        print_report(report)

    job.run(show)
    if counts["valid"] and not counts["targets"]:
        print(_explain_no_targets(counts, job.settings.band), file=sys.stderr)
    if not counts["valid"]:
        say("no CPI was valid")
        return 1
    return 0


def _plot(args: argparse.Namespace, form: MapFormat, units: Units, cpis: int) -> Any:
    if not args.plot:
        if args.plot_range:
            raise InputError("--plot-range needs --plot")
        return None
    from .process_plot import RecordingPlot  # matplotlib is slow to import

    return RecordingPlot(args.plot, form, units, cpis, args.plot_range)


def _explain_no_targets(counts: Counter[str], clutter_band: float) -> str:
    if counts["high"]:
        return (
            f"No targets were seen, but the floor was high in {counts['high']} of {counts['valid']} "
            "valid CPIs, and may have hidden some. Their warnings give the likely cause."
        )
    advice = "" if clutter_band else ", and give --clutter-band if there is moving clutter"
    unknown = "" if counts["measured"] else " The floor was not measured, so it may have hidden them."
    return f"No targets. If you expected some, check the bank and the symbols{advice}.{unknown}"


def _bank(args: argparse.Namespace, bank: Bank | None, recording: Recording) -> Bank:
    if bank is None:
        if recording.bank is None:
            raise InputError(f"{recording.name} holds no bank: give --bank")
        return recording.bank
    try:
        stored = recording.bank
    except InputError as error:
        warn(str(error))
        return bank
    if stored is not None and not bank.same_signal(stored):
        raise InputError(
            f"{recording.name} was made with other waveforms, or another PRI, than {args.bank}'s"
        )
    return bank


def _symbols(args: argparse.Namespace, recording: Recording, bank: Bank, align: str) -> np.ndarray | None:
    """The symbols sent, or None if the aligner is to decode them."""
    frames = recording.num_samples // bank.pri
    if args.sent:
        symbols = load_symbols(args.sent, bank.num_symbols)
        return _fitted(symbols, args.sent, recording, bank) if align == "none" else symbols
    if recording.symbols is not None:
        return as_symbols(recording.symbols, bank.num_symbols)
    if align == "leakage":
        return None
    if bank.num_symbols == 1:
        return np.zeros(frames + 1, np.uint8)
    raise InputError(f"{recording.name} holds no symbols: give --sent, or decode them with --align leakage")


def _fitted(symbols: np.ndarray, name: str, recording: Recording, bank: Bank) -> np.ndarray:
    """A user's list, held against the length of an aligned recording and against its first echoes."""
    frames = recording.num_samples // bank.pri
    if len(symbols) < frames:
        raise InputError(
            f"too few symbols: {name} has {len(symbols)}, but {recording.name} holds {frames} pulses"
        )
    first = recording.read(0, min(frames, symbol_fit.PULSES) * bank.pri).reshape(-1, bank.pri)
    shift = symbol_fit.find_shift(bank, first, symbols)
    if shift is None:
        warn(f"the echoes do not follow the symbols in {name}: is it another run's? The reports may be false")
    elif shift < 0:
        warn(
            f"the echoes show that {name} is {-shift} pulse(s) early, unless they come from beyond the PRI. "
            "The reports may be false"
        )
    elif shift > len(symbols) - frames:
        warn(f"the echoes show that {name} is {shift} pulse(s) late. The reports may be false")
    elif shift:
        warn(f"the echoes show that {name} has {shift} extra first line(s), such as a heading: left out")
        symbols = symbols[shift:]
    if len(symbols) > -(-recording.num_samples // bank.pri):
        warn(f"{name} has {len(symbols)} symbols, but {recording.name} holds only {frames} pulses")
    return symbols
