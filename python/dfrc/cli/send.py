"""dfrc send: turn a file into a recording of pulses."""

import argparse
import shutil

import numpy as np
from gnuradio import gr

from ..blocks.recorder import recorder
from ..blocks.symbol_list import SymbolList
from ..blocks.waveform_source import waveform_source
from ..dsp.checks import InputError, as_float
from ..dsp.link.rake import check_alphabet
from ..dsp.packet.file_transfer import MAX_FILE_BYTES, chunk_count, file_pulses, file_symbols
from ..io.atomic import refuse_overwrite
from ..io.bank_file import load_bank
from ..io.recording_writer import write_recording
from .common import Progress, print_json, say, size_text
from .flowgraph import run_flowgraph

_LIMIT = f"{MAX_FILE_BYTES >> 20} MiB"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help=f"any file of up to {_LIMIT}")
    add("--bank", required=True, metavar="BANK.npz", help="from 'dfrc design'; the receiver needs it too")
    add("-o", "--output", required=True, metavar="RECORDING", help="SigMF, or raw if it ends in .cf32")
    add("--no-fec", dest="fec", action="store_false", help="leave out the Reed-Solomon parity")
    add("--amplitude", type=float, default=1.0, metavar="A", help="the pulses' peak magnitude (default: 1)")
    add("--sample-rate", type=float, default=0.0, metavar="HZ", help="to store in the recording")
    add("--carrier", type=float, default=0.0, metavar="HZ", help="to store in the recording")
    add("--json", action="store_true", help="print what was written as JSON")


def run(args: argparse.Namespace) -> int:
    bank = load_bank(args.bank)
    check_alphabet(bank)
    source = waveform_source(bank, as_float("--amplitude", args.amplitude, 1e-9, 1e9))
    with open(args.file, "rb") as file:
        content = file.read(MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{args.file} is too large: the limit is {_LIMIT}")
    pulses = file_pulses(len(content), bank.num_symbols, args.fec)
    samples = pulses * bank.pri
    refuse_overwrite(args.output, args.file, args.bank)

    tuning = {"sample_rate_hz": args.sample_rate, "carrier_hz": args.carrier}
    with write_recording(args.output, bank=bank, description="A file sent by dfrc", **tuning) as writer:
        if 8 * samples > (free := shutil.disk_usage(writer.path.parent).free):
            raise InputError(
                f"{args.file} takes {size_text(8 * samples)} of samples, and {size_text(free)} are free: "
                "use a bank with more symbols or a shorter PRI"
            )
        say(f"writing {size_text(8 * samples)} of samples")
        symbols = np.concatenate(list(file_symbols(content, bank.num_symbols, args.fec)))
        writer.write_symbols(symbols)
        graph, progress = gr.top_block(), Progress("sending")
        graph.connect(SymbolList(symbols), source, recorder(bank, writer, with_symbols=False))
        run_flowgraph(graph, lambda: progress(writer.num_samples / samples))
        progress(1.0)

    sizes = {"bytes": len(content), "packets": chunk_count(len(content)), "pulses": pulses}
    if args.json:
        print_json({"recording": str(writer.path), **sizes, "samples": samples, "fec": args.fec})
    else:
        counts = ", ".join(f"{count} {unit[:-1] if count == 1 else unit}" for unit, count in sizes.items())
        duration = f", {samples / args.sample_rate:.3g} s" if args.sample_rate else ""
        print(f"Wrote {writer.path}: {counts}{duration}.")
    return 0
