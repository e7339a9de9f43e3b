"""dfrc receive: recover a file from a recording."""

import argparse
import os
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import gr

from ..blocks.data_receiver import data_receiver
from ..blocks.recording_source import recording_source
from ..dsp.banks.bank import Bank
from ..dsp.checks import InputError, warn
from ..dsp.link.link_acquisition import SPAN_PULSES
from ..dsp.link.link_sync import DEFAULT_CARRIER_OFFSET, DEFAULT_CLOCK_OFFSET_PPM
from ..dsp.link.rake import DEFAULT_SPREAD_CHIPS
from ..dsp.link.symbol_detection import RULES
from ..dsp.packet.file_transfer import FileCollector, ReceivedFile
from ..io import recording_files
from ..io.atomic import atomic_write, refuse_overwrite
from ..io.bank_file import load_bank
from ..io.recording import Recording
from .common import Progress, print_json, say
from .flowgraph import run_flowgraph
from .recording_options import add_recording_arguments, open_from_arguments

_PARTIAL = ".partial"
_MAX_RUNS_SHOWN = 50
_SETTINGS = {
    "max_carrier_offset": (DEFAULT_CARRIER_OFFSET, "F", "in cycles per sample"),
    "max_clock_offset_ppm": (DEFAULT_CLOCK_OFFSET_PPM, "PPM", "between the two sample clocks"),
    "delay_spread_chips": (DEFAULT_SPREAD_CHIPS, "N", "the latest echo to combine"),
}
_MEASURES = ("snr_db", "carrier_offset", "clock_offset_ppm")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    add = parser.add_argument
    add("--bank", metavar="BANK.npz", help="the sender's bank (default: the one stored with the recording)")
    add("-o", "--output", required=True, metavar="FILE", help=f"an incomplete file goes to FILE{_PARTIAL}")
    add("--json", action="store_true", help="print the result as JSON")
    add = parser.add_argument_group("data receiver").add_argument
    add("--rule", choices=RULES, default="matched", help="matched filters (default), or the bank's own")
    for name, (default, metavar, text) in _SETTINGS.items():
        flag = "--" + name.replace("_", "-")
        add(flag, type=float, default=default, metavar=metavar, help=f"{text} (default: {default:g})")


class _LinkLog:
    """Boils the status messages down to the last counts, and the median of each measure."""

    def __init__(self) -> None:
        self.counts = {"pulses": 0, "lock_losses": 0, "packets": 0, "bad_packets": 0, "corrected_bytes": 0}
        self._measures: list[list[float]] = []

    def add(self, status: dict[str, Any]) -> None:
        self.counts.update({key: status[key] for key in self.counts if key in status})
        if status.get("locked"):
            self._measures.append([status[key] for key in _MEASURES])
            if len(self._measures) > 10_000:
                del self._measures[::2]

    def measures(self) -> dict[str, float]:
        medians = np.median(self._measures, axis=0).tolist() if self._measures else []
        return dict(zip(_MEASURES, medians, strict=False))


def run(args: argparse.Namespace) -> int:
    given_bank = load_bank(args.bank) if args.bank else None
    recording = open_from_arguments(args, given_bank.pri if given_bank else 0)
    if len(recording.channels) > 1:
        raise InputError("the data link uses one channel: give --channel a number")
    bank = given_bank or recording.bank
    if bank is None:
        raise InputError(f"{recording.name} holds no bank: name the sender's with --bank")
    _check_output(args)

    receiver = data_receiver(bank, args.rule, **{name: getattr(args, name) for name in _SETTINGS})
    collector, log = FileCollector(), _LinkLog()
    receiver.subscribe("pdus", lambda packet: collector.add(packet.payload))
    receiver.subscribe("status", log.add)
    graph, source, progress = gr.top_block(), recording_source(recording, bank), Progress("receiving")
    graph.connect(source, receiver)
    run_flowgraph(graph, lambda: progress(source.progress))
    progress(1.0)

    file = collector.best()
    intact = file is not None and file.is_intact()
    written = None
    if file:
        written = args.output if intact else args.output + _PARTIAL
        with atomic_write(written) as stream:
            stream.write(file.content())
    if len(collector.files) > 1:
        warn(f"{recording.name} holds packets of {len(collector.files)} files, and only one was written")

    if args.json:
        result = {"complete": intact, "file": written, "bytes": file and file.length}
        missing = file and [index for run in file.missing() for index in run]
        print_json(result | {"missing_packets": missing} | log.counts | log.measures())
    elif file and intact:
        print(f"Wrote {written}: {file.length} bytes, SHA-256 verified.")
        print(_describe_link(log))
    if not intact:
        cause = _explain_gaps(file, written) if file else _explain_nothing(recording, bank, collector, log)
        older = " (the file of that name is an older one)" if os.path.exists(args.output) else ""
        say(f"error: {cause}\n{args.output} was not written{older}.")
    return 0 if intact else 1


def _check_output(args: argparse.Namespace) -> None:
    """Fail before the work, not after it."""
    target = Path(args.output)
    if target.is_dir() or args.output.endswith(os.sep):
        raise InputError(f"cannot write {args.output!r}: give a file name, not a folder")
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {args.output}: its folder is missing or read-only")
    base = Path(args.recording).with_name(recording_files.base_name(Path(args.recording).name))
    pair = (f"{base}{suffix}" for suffix in (recording_files.DATA, recording_files.META))
    refuse_overwrite(target, args.recording, *pair, args.bank)


def _describe_link(log: _LinkLog) -> str:
    return (
        "Es/N0 {snr_db:.1f} dB, carrier offset {carrier_offset:+.4f} cycles/sample, clock offset "
        "{clock_offset_ppm:+.1f} ppm; packets: {packets}, bytes corrected: {corrected_bytes}."
    ).format(**log.measures(), **log.counts)


def _runs(runs: list[range]) -> str:
    shown = [str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs if run]
    more = f" and {len(shown) - _MAX_RUNS_SHOWN} more runs" if len(shown) > _MAX_RUNS_SHOWN else ""
    return ", ".join(shown[:_MAX_RUNS_SHOWN]) + more


def _explain_gaps(file: ReceivedFile, written: str | None) -> str:
    missing = file.missing()
    if not missing:
        return f"every packet arrived, but the file fails its SHA-256. It is kept as {written}."
    holes = _runs([file.byte_range(run) for run in missing])
    state = f"with zeros for bytes {holes} of {file.length}" if holes else "without its checksum"
    return (
        f"missing packets: {_runs(missing)} ({file.packets - len(file.chunks)} of {file.packets}, "
        f"numbered from 0).\nWhat arrived is in {written}, {state}."
    )


def _explain_nothing(recording: Recording, bank: Bank, collector: FileCollector, log: _LinkLog) -> str:
    name = recording.name
    if collector.other_packets:
        return f"{name} holds {collector.other_packets} packets, but no file from 'dfrc send'."
    if recording.bank and not recording.bank.same_signal(bank):
        return f"no packets: {name} was made with a different bank. Leave out --bank to use its own."
    if recording.num_samples < 2 * SPAN_PULSES * bank.pri:
        return f"no packets: {name} is too short, with {recording.num_samples} samples."
    if not log.measures():
        return (
            f"no packets: found no pulses of this bank in {name}. "
            "Check that the bank and the sample rate are the sender's."
        )
    return (
        f"all packets are missing. {name} holds pulses, but they are of another bank, cut short, idle or "
        f"too weak (Es/N0 {log.measures()['snr_db']:.1f} dB by this bank)."
    )
