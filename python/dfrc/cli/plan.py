"""dfrc plan: turn requirements into a bank and a CPI, and print what they achieve."""

import argparse
import dataclasses
import inspect
import math
import shlex
from typing import Any

from ..drivers.base import PLUTO_CARRIERS_HZ
from ..dsp.banks.waveforms import MODULATIONS
from ..dsp.clutter.moving import MAX_PULSES as CANCELLED_PULSES
from ..io.atomic import check_writable
from ..io.bank_file import save_bank
from ..sim.planning import DEFAULT_RESOLUTION_MPS, DEFAULT_VELOCITY_MPS, PD, PREFERENCES, Plan, plan
from .common import Progress, print_json, whole

_PLUTO_DUPLEX_RATE = 2.5e6  # its USB 2 carries both streams
_DEFAULTS = {name: each.default for name, each in inspect.signature(plan).parameters.items()}
_LINES = {
    "detection_range_m": (f"detection range, for Pd {PD}", "{:.4g} m"),
    "max_range_m": ("farthest echo that ends in its frame", "{:.5g} m"),
    "range_resolution_m": ("range resolution", "{:.3g} m"),
    "max_velocity_mps": ("unambiguous velocity", "±{:.4g} m/s"),
    "velocity_resolution_mps": ("Doppler bin", "{:.3g} m/s"),
    "cpi_s": ("a report every", "{:.3g} s"),
    "bit_rate_bps": ("payload bit rate", "{:,.0f} bit/s"),
    "leakage_db": ("leakage over the noise", "{:.1f} dB"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def number(group: Any, flag: str, name: str, unit: str, text: str) -> None:
        default = _DEFAULTS[name]
        given = {"required": True} if default is inspect.Parameter.empty else {"default": default}
        text += f" (default: {default:g})" if isinstance(default, float) else ""
        group.add_argument(flag, dest=name, type=float, metavar=unit, help=text, **given)

    group = parser.add_argument_group("requirements")
    number(group, "--sample-rate", "sample_rate_hz", "HZ", "the radio's")
    number(group, "--carrier", "carrier_hz", "HZ", "a frequency that you may transmit on")
    number(group, "--max-range", "max_range_m", "M", "an echo from here ends inside its frame")
    text = f"unambiguous either way (default: {DEFAULT_VELOCITY_MPS:g}, or as much as the range allows)"
    number(group, "--max-velocity", "max_velocity_mps", "MPS", text)
    text = f"the widest Doppler bin (default: {DEFAULT_RESOLUTION_MPS:g}, or as near as 2048 pulses come)"
    number(group, "--velocity-resolution", "velocity_resolution_mps", "MPS", text)
    add = group.add_argument
    add("--prefer", choices=PREFERENCES, default="range", help="radar range or data rate (default: range)")
    add("--modulation", choices=MODULATIONS, help="default: dpsk for range, and fm for rate")
    add("--seed", type=whole, default=0, metavar="N", help="picks the alphabet (default: 0)")

    group = parser.add_argument_group("link budget")
    number(group, "--power", "power_w", "W", "the pulse's peak")
    number(group, "--gain", "gain_dbi", "DBI", "each antenna's")
    number(group, "--noise-figure", "noise_figure_db", "DB", "the receiver's")
    number(group, "--rcs", "rcs_m2", "M2", "the target's cross-section")
    number(group, "--isolation", "isolation_db", "DB", "between the antennas")
    text = "RMS, of each of the radio's two PLLs (default: 0.4 at 2.45 GHz, rising to 0.7 at 5.8 GHz)"
    number(group, "--phase-noise", "phase_noise_deg", "DEG", text)
    number(group, "--pll-bandwidth", "pll_bandwidth_hz", "HZ", "their loops'")

    parser.add_argument("-o", "--output", required=True, metavar="BANK.npz", help="the bank file to write")
    parser.add_argument("--json", action="store_true", help="print the plan as JSON")


def run(args: argparse.Namespace) -> int:
    check_writable(args.output)
    result = plan(**{n: v for n, v in vars(args).items() if n in _DEFAULTS}, progress=Progress("designing"))
    save_bank(result.bank, args.output)
    path = f"./{args.output}" if args.output.startswith("-") else args.output
    command = (
        f"dfrc radio uhd --bank {shlex.quote(path)} --sample-rate {args.sample_rate_hz:.12g} "
        f"--carrier {args.carrier_hz:.12g} --pulses {result.pulses}"
    )
    if result.pulses <= CANCELLED_PULSES:  # what stands still is then not reported
        command += f" --clutter-band-mps {result.velocity_resolution_mps:.2g}"
    if args.json:
        print_json(_as_json(result) | {"command": command})
    else:
        _print(result)
        print(f"\nFor this leakage in dfrc radio sim, add --flaw leakage_db={result.leakage_db:.0f}.")
        print(f"Saved {args.output}. To run it, with {_other_radios(args)} in place of uhd as needed:")
        print(f"  {command}")
    return 0


def _other_radios(args: argparse.Namespace) -> str:
    low, high = PLUTO_CARRIERS_HZ
    suits_pluto = low <= args.carrier_hz <= high and args.sample_rate_hz <= _PLUTO_DUPLEX_RATE
    return "pluto, soapy or sim" if suits_pluto else "soapy or sim"


def _as_json(result: Plan) -> dict[str, Any]:
    bank = result.bank
    figures = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)[1:]}
    sizes = {"symbols": bank.num_symbols, "pulse_length": bank.pulse_length, "pri": bank.pri}
    return sizes | figures | {"budget": [{"term": term, "db": db} for term, db in result.budget]}


def _print(result: Plan) -> None:
    bank = result.bank
    print(
        f"{bank.num_symbols} waveforms of {bank.pulse_length} samples, a PRI of {bank.pri} samples, "
        f"and {result.pulses} pulses in a CPI\n\nLink budget, in dB"
    )
    for term, decibels in (*result.budget, ("margin", result.margin_db)):
        print(f"  {term:<40}{round(decibels, 1) + 0:+7.1f}")
    print("\nThis gives")
    for key, (label, form) in _LINES.items():
        print(f"  {label:<40}{form.format(getattr(result, key))}")
    if result.detection_range_m > result.max_range_m:
        spare_db = 40 * math.log10(result.detection_range_m / result.max_range_m)
        print(f"The frame sets the range, not the power: there are {spare_db:.1f} dB to spare at its end.")
