"""dfrc simulate: run a scene into a recording."""

import argparse
import secrets
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..dsp.banks.bank import Bank
from ..dsp.checks import InputError, warn
from ..io.atomic import replacing
from ..io.bank_file import load_bank
from ..io.errors import within
from ..io.recording_files import base_name
from ..io.recording_writer import RecordingWriter, write_recording
from ..io.scene_file import load_scene
from ..io.symbol_file import load_symbols, save_symbols
from ..sim.channel import Channel, check_scene, simulate, transmitted
from ..sim.echoes import Draw, generator
from ..sim.objects import kind_name
from ..sim.scene import Scene
from ..sim.trials import trial_scene
from .common import Progress, print_json, size_text, whole

MAX_PULSES = 100_000_000
_BATCH_SAMPLES = 1 << 18
_LIST_SUFFIX = ".sent.txt"
_TRUTH_KEYS = ("range_bin", "doppler", "snr_db", "range_rate", "angle_deg")
_OVERRIDES = ("cpis", "pulses", "seed", "frozen", "sample_rate_hz", "carrier_hz")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scene", metavar="SCENE.toml", help="the scene; examples/scenes/ has some")
    add("--bank", required=True, metavar="BANK.npz", help="from 'dfrc design'")
    add(
        "-o", "--output", required=True, metavar="RECORDING", help="SigMF, or raw samples if it ends in .cf32"
    )
    add("--sent", metavar="SYMBOLS.txt", help="the symbols to send (default: random, from the seed)")
    add("--json", action="store_true", help="print what was written, and the truth, as JSON")
    add(
        "--independent",
        action="store_true",
        help="start the scene again in every CPI, with fresh phases and clutter, as a sweep's trials do",
    )
    add = parser.add_argument_group("in place of the scene's own settings").add_argument
    add("--cpis", type=whole, metavar="N", help="the length (with --sent, the default is the whole list)")
    add("--pulses", type=whole, metavar="M", help="pulses in a CPI")
    add("--seed", type=_seed, metavar="N", help="for symbols, clutter, phases and noise; 'random' draws one")
    add("--frozen", action=argparse.BooleanOptionalAction, help="no motion during a pulse")
    add("--sample-rate", dest="sample_rate_hz", type=float, metavar="HZ", help="samples a second")
    add("--carrier", dest="carrier_hz", type=float, metavar="HZ", help="the carrier frequency")


def _seed(text: str) -> int:
    return secrets.randbits(32) if text == "random" else whole(text)


def run(args: argparse.Namespace) -> int:
    overrides = {name: getattr(args, name) for name in _OVERRIDES if getattr(args, name) is not None}
    scene = replace(load_scene(args.scene), **overrides)
    bank = load_bank(args.bank)
    with within(args.scene):
        check_scene(bank, scene)
    symbols = _listed_symbols(args, bank, scene) if args.sent else _random_symbols(bank, scene)
    if scene.replay and len(symbols) > len(scene.replay.profiles):
        warn(f"the replay has {len(scene.replay.profiles)} pulses, so it repeats within these {len(symbols)}")

    about = {
        "bank": bank,
        "pulses": scene.pulses,
        "channels": scene.channels,
        "sample_rate_hz": scene.sample_rate_hz,
        "carrier_hz": scene.carrier_hz,
        "description": f"A simulated radar scene, seed {scene.seed}",
    }
    with replacing() as batch, write_recording(args.output, batch, **about) as writer:
        name = writer.path.stem if writer.raw else base_name(writer.path.name)
        listing = Path(args.output).expanduser().with_name(name + _LIST_SUFFIX)
        is_input = bool(args.sent) and listing.exists() and listing.samefile(args.sent)
        _check_room(writer.path.parent, len(symbols) * (8 * bank.pri * scene.channels + 6))
        if not is_input:
            save_symbols(symbols, batch.stage(listing))
        writer.write_symbols(symbols)
        (_record_trials if args.independent else _record)(bank, scene, symbols, writer)
    _report(bank, scene, len(symbols), writer.path, listing, args.json)
    return 0


def _random_symbols(bank: Bank, scene: Scene) -> np.ndarray:
    count = scene.cpis * scene.pulses
    if count > MAX_PULSES:
        raise InputError(f"cpis × pulses is {count}, and the limit is {MAX_PULSES}")
    return generator(scene.seed, Draw.SYMBOLS).integers(0, bank.num_symbols, count, np.uint8)


def _listed_symbols(args: argparse.Namespace, bank: Bank, scene: Scene) -> np.ndarray:
    symbols = load_symbols(args.sent, bank.num_symbols)
    count = len(symbols) if args.cpis is None else scene.cpis * scene.pulses
    if len(symbols) < count:
        raise InputError(f"{args.sent} has {len(symbols)} symbols, but {scene.cpis} CPIs need {count}")
    if count % scene.pulses:
        warn(f"the symbols leave the last CPI incomplete, at {count % scene.pulses} of {scene.pulses} pulses")
    return symbols[:count]


def _check_room(folder: Path, size: int) -> None:
    free = shutil.disk_usage(folder).free
    if size > free:
        raise InputError(f"the recording needs {size_text(size)}, and the disk has {size_text(free)} free")


def _record(bank: Bank, scene: Scene, symbols: np.ndarray, writer: RecordingWriter) -> None:
    channels, progress = [Channel(bank, scene, n) for n in range(scene.channels)], Progress("simulating")
    step = max(_BATCH_SAMPLES // bank.pri, 1)
    for first in range(0, len(symbols), step):
        sent = transmitted(bank, symbols[first : first + step])
        writer.write(*(channel(sent) for channel in channels))
        progress((first + step) / len(symbols))
    writer.write(*(channel.flush() for channel in channels))


def _record_trials(bank: Bank, scene: Scene, symbols: np.ndarray, writer: RecordingWriter) -> None:
    progress = Progress("simulating")
    for number, first in enumerate(range(0, len(symbols), scene.pulses)):
        trial, sent = trial_scene(scene, number), symbols[first : first + scene.pulses]
        writer.write(*(simulate(bank, trial, sent, n) for n in range(scene.channels)))
        progress((first + scene.pulses) / len(symbols))


def _report(bank: Bank, scene: Scene, pulses: int, recording: Path, listing: Path, as_json: bool) -> None:
    truth = scene.targets_at(bank)
    if as_json:
        targets = [{key: getattr(target, key) for key in _TRUTH_KEYS} for target in truth]
        for target, body in zip(targets[len(scene.targets) :], scene.objects, strict=True):
            target["object"] = kind_name(body)
        sizes = {"samples": pulses * bank.pri, "cpis": pulses // scene.pulses, "pulses": scene.pulses}
        files = {"recording": str(recording), "sent": str(listing)}
        print_json(files | sizes | {"seed": scene.seed, "targets": targets})
        return
    print(
        f"Wrote {recording}: {pulses} pulses of {bank.pri} samples, {scene.pulses} a CPI, seed {scene.seed}."
    )
    print(f"The symbols sent are in {listing}.")
    if truth:
        print("Targets at the first pulse:\n  range_bin   doppler  snr_db (per sample)")
    names = [""] * len(scene.targets) + [f"  {kind_name(body)}" for body in scene.objects]
    for point, name in zip(truth, names, strict=True):
        print(f"  {point.range_bin:9.2f}  {point.doppler:8.4f}  {point.snr_db:6.1f}{name}")
