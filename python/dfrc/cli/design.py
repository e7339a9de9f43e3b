"""dfrc design: make a bank, save it and print its figures of merit."""

import argparse
import dataclasses
import math
import os
from pathlib import Path
from typing import Any

from ..dsp.banks.alphabets import ALPHABETS
from ..dsp.banks.bank import Bank
from ..dsp.banks.designer import design
from ..dsp.banks.filter_plan import DEFAULT_ITERATIONS, FILTERS
from ..dsp.banks.merit import resolution_bins
from ..dsp.banks.waveforms import MODULATIONS
from ..dsp.checks import InputError, as_float, warn
from ..dsp.units import Units
from ..io.atomic import replacing
from ..io.bank_file import save_bank
from ..io.waveform_file import load_waveforms
from .common import Progress, print_json, whole

_ALPHABET_OPTIONS = ("modulation", "symbols", "chips", "alphabet", "seed")
_OTHER_OPTIONS = ("samples_per_chip", "pri", "filter", "taps", "mainlobe", "iterations", "loading")
_PLOT_TYPES = (".png", ".pdf", ".svg")
_LINES = {
    "snr_loss_db": ("SNR loss", "{:.2f} dB"),
    "peak_sidelobe_db": ("peak sidelobe", "{:.1f} dB"),
    "integrated_sidelobe_db": ("integrated sidelobes", "{:.1f} dB"),
    "rsm_db": ("range sidelobe modulation (RSM)", "{:.1f} dB"),
    "cross_correlation_db": ("peak cross-correlation", "{:.1f} dB"),
    "zero_lag_correlation_db": ("cross-correlation at lag 0", "{:.1f} dB"),
    "resolution_bins": ("main lobe, at half power", "{:.2f} samples"),
    "bit_rate_bps": ("bit rate, before framing", "{:.6g} bit/s"),
    "range_resolution_m": ("range resolution", "{:.6g} m"),
    "unambiguous_range_m": ("unambiguous range", "{:.6g} m"),
    "max_range_m": ("farthest echo that ends in its PRI", "{:.6g} m"),
    "unambiguous_velocity_mps": ("unambiguous velocity", "±{:.6g} m/s"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("waveforms").add_argument
    add("--modulation", choices=MODULATIONS, help="default: dpsk")
    add("--symbols", type=whole, metavar="K", help="waveforms in the alphabet, 1 to 256 (default: 4)")
    add("--chips", type=whole, metavar="N", help="chips in a pulse (default: 30)")
    add("--samples-per-chip", type=whole, metavar="S", help="default: 3, or estimated from --waveforms")
    add("--pri", type=whole, metavar="SAMPLES", help="pulse repetition interval (default: 6 pulse lengths)")
    add("--alphabet", choices=ALPHABETS, help="how the chips are chosen (default: optimized)")
    add("--seed", type=whole, metavar="N", help="picks the alphabet (default: 0)")
    add("--waveforms", metavar="FILE", help="your own K × L array, one waveform a row: .npy, .mat or CSV")

    add = parser.add_argument_group("filters").add_argument
    add("--filter", choices=FILTERS, help="default: shaped")
    add(
        "--mainlobe",
        type=whole,
        metavar="SAMPLES",
        help="shaped: the response is zero from this far off its peak; wider loses less (default: 5/3 chip)",
    )
    add("--taps", type=whole, metavar="LF", help="ls, jls, linear: filter length (default: 4 pulses or more)")
    add("--iterations", type=whole, metavar="N", help=f"jls: rounds (default: {DEFAULT_ITERATIONS})")
    add("--loading", type=float, metavar="D", help="diagonal loading: less SNR loss, higher sidelobes")

    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", required=True, metavar="BANK.npz", help="the bank file to write")
    add("--sample-rate", type=float, default=0.0, metavar="HZ", help="adds the bit rate and the ranges")
    add("--carrier", type=float, default=0.0, metavar="HZ", help="with --sample-rate, adds the velocity")
    add(
        "--plot",
        nargs="?",
        const="",
        metavar="FILE",
        help="draw the responses, spectra, cross-correlation and ambiguity function (default: BANK.png)",
    )
    add("--json", action="store_true", help="print the figures as JSON")


def run(args: argparse.Namespace) -> int:
    _check_frequencies(args.sample_rate, args.carrier)
    plot = None if args.plot is None else args.plot or os.path.splitext(args.output)[0] + ".png"
    _check_paths(args.waveforms, args.output, plot)
    options = {n: vars(args)[n] for n in _ALPHABET_OPTIONS + _OTHER_OPTIONS if vars(args)[n] is not None}
    if args.waveforms is not None:
        options["waveforms"] = load_waveforms(args.waveforms)
        if unused := [f"--{name}" for name in _ALPHABET_OPTIONS if name in options]:
            warn(f"--waveforms replaces the generated alphabet, so this has no effect: {', '.join(unused)}")

    bank = design(**options, progress=Progress("designing"))
    report = _describe(bank) | _physical_figures(bank, Units(bank.pri, args.sample_rate, args.carrier))
    if args.filter == "jls":
        report["iterations"] = options.get("iterations", DEFAULT_ITERATIONS)
    with replacing() as batch:
        save_bank(bank, batch.stage(args.output))
        if plot:
            from .design_plot import plot_bank

            plot_bank(bank, batch.stage(plot))
    if args.json:
        print_json(report)
    else:
        _print_report(report)
        print(f"Saved {args.output}" + (f" and {plot}" if plot else ""))
    return 0


def _check_frequencies(sample_rate_hz: float, carrier_hz: float) -> None:
    for flag, value in (("--sample-rate", sample_rate_hz), ("--carrier", carrier_hz)):
        if value:
            as_float(flag, value, 1e-6, 1e18)
    if carrier_hz and not sample_rate_hz:
        warn("--carrier has no effect without --sample-rate")


def _check_paths(waveforms: str | None, output: str, plot: str | None) -> None:
    """Refuse now what would otherwise fail, or destroy a file, after a long search."""
    if plot and Path(plot).suffix.lower() not in _PLOT_TYPES:
        raise InputError(f"--plot must name a file that ends in {', '.join(_PLOT_TYPES)}, not {plot}")
    taken = [os.path.realpath(waveforms)] if waveforms else []
    for path in (output, plot) if plot else (output,):
        target = os.path.realpath(path)
        if target in taken:
            raise InputError(f"{path} is named twice: the waveforms, bank and plot each need their own file")
        if os.path.isdir(target):
            raise InputError(f"cannot write {path}: it is a folder")
        if not os.access(os.path.dirname(target), os.W_OK):
            raise InputError(f"cannot write {path}: its folder is missing or read-only")
        taken.append(target)


def _describe(bank: Bank) -> dict[str, Any]:
    return {
        "symbols": bank.num_symbols,
        "pulse_length": bank.pulse_length,
        "samples_per_chip": bank.samples_per_chip,
        "pri": bank.pri,
        "filter": bank.filter_name,
        "taps": bank.filters.shape[1],
        "mainlobe": bank.mainlobe,
        **dataclasses.asdict(bank.merit),
        "resolution_bins": resolution_bins(bank.responses, bank.delay),
    }


def _physical_figures(bank: Bank, units: Units) -> dict[str, float]:
    figures = {}
    if metres := units.metres_per_bin:
        figures["bit_rate_bps"] = math.log2(bank.num_symbols) * units.sample_rate_hz / bank.pri
        figures["range_resolution_m"] = resolution_bins(bank.responses, bank.delay) * metres
        figures["unambiguous_range_m"] = bank.pri * metres
        figures["max_range_m"] = bank.max_range_bin * metres
    if units.mps_per_doppler:
        figures["unambiguous_velocity_mps"] = units.mps_per_doppler / 2
    return figures


def _print_report(report: dict[str, Any]) -> None:
    rounds = f" after {report['iterations']} iterations" if "iterations" in report else ""
    print(
        "K = {symbols}, pulse {pulse_length} samples ({samples_per_chip} a chip), PRI {pri} samples\n"
        "{filter} filters of {taps} taps{rounds}; sidelobes count from lag {mainlobe}".format(
            **report, rounds=rounds
        )
    )
    for key, (label, form) in _LINES.items():
        if key in report and not (report["symbols"] == 1 and ("correlation" in key or key == "rsm_db")):
            print(f"  {label:<36}{form.format(report[key])}")
