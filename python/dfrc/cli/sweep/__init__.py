"""dfrc sweep: detection, false reports and symbol errors against SNR, for a user's scene and banks."""

import argparse
import dataclasses
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...dsp.banks.bank import Bank
from ...dsp.checks import InputError, as_float, as_int, warn
from ...dsp.receiver import Receiver
from ...io.atomic import check_writable, replacing
from ...io.bank_file import load_bank
from ...io.errors import within
from ...io.scene_file import load_scene
from ...sim.channel import check_scene
from ...sim.scene import MAX_LEVEL_DB, Scene
from ..common import Progress, print_json, say, whole
from ..design_plot import save_figure
from ..reports import add_receiver_arguments, receiver_options
from ..trials.workers import add_worker_arguments, open_workers
from . import curves, journal
from .trial import Count, at_snr, run_batch

MAX_SNRS, MAX_TRIALS = 1000, 10_000_000  # the second over all banks and SNRs

_BATCH_SAMPLES, _MAX_BATCH = 1 << 22, 50
_PICTURE = "sweep.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scene", metavar="SCENE.toml", help="the scene; examples/scenes/ has some")
    add("--bank", required=True, action="append", metavar="BANK.npz", help="give it once for each bank")
    add(
        "--snr",
        required=True,
        type=float,
        nargs=3,
        metavar=("FROM", "TO", "STEP"),
        help="in dB a sample; each replaces every target's and object's level",
    )
    add("--trials", required=True, type=whole, metavar="N", help="CPIs for each bank and SNR")
    add(
        "-o",
        "--output",
        required=True,
        metavar="DIR",
        help="for the CSV and the picture; a sweep resumes here",
    )
    add("--seed", type=whole, metavar="N", help="default: the scene's")
    add("--json", action="store_true", help="print the tables as JSON")
    add_receiver_arguments(parser)
    add_worker_arguments(parser)


class _Setup(NamedTuple):
    """The first arguments of `run_batch`."""

    bank: Bank
    scene: Scene
    options: dict[str, Any]


def run(args: argparse.Namespace) -> int:
    snrs_db, trials = _snrs(*args.snr), as_int("--trials", args.trials, 1)
    if len(set(args.bank)) < len(args.bank):
        raise InputError("a bank is named twice")
    if (total := trials * len(snrs_db) * len(args.bank)) > MAX_TRIALS:
        raise InputError(f"banks × SNRs × trials is {total}, and the limit is {MAX_TRIALS}")
    scene = load_scene(args.scene)
    if not (scene.targets or scene.objects):
        raise InputError(f"{args.scene} has no target whose SNR could be swept")
    if scene.objects:
        warn("reports of an object's limbs, wheels or blades count as false, and the theory is for a point")
    if scene.channels > 1:
        warn("a sweep uses only channel 0 of the scene's array")
    scene = dataclasses.replace(at_snr(scene, 0), cpis=1, seed=scene.seed if args.seed is None else args.seed)
    setups = {name: _set_up(name, scene, args) for name in args.bank}
    folder = Path(args.output)
    folder.mkdir(parents=True, exist_ok=True)
    for name in (journal.NAME, _PICTURE):
        check_writable(folder / name)

    counts = _count(setups, snrs_db.tolist(), trials, folder, args)
    results = {name: curves.curves(*setup, snrs_db, counts[name]) for name, setup in setups.items()}
    tables = list(curves.tables(results, snrs_db))
    with replacing() as batch:
        staged = batch.folder(folder)
        batch.remove(folder / "symbol_errors.csv")  # banks of one waveform have none
        for table in tables:
            table.save(staged)
        save_figure(curves.draw(results, snrs_db, trials), staged / _PICTURE)
    if args.json:
        print_json({table.name: table.rows for table in tables})
    else:
        print(f"{tables[0]}\n\nThe other curves, the theory and {_PICTURE} are in {folder}")
    return 0


def _snrs(first: float, last: float, step: float) -> np.ndarray:
    """From ``first`` to ``last``, both included even if the last step is a shorter one."""
    first, last = (as_float("--snr", level, -MAX_LEVEL_DB, MAX_LEVEL_DB) for level in (first, last))
    if first != last and not as_float("--snr's STEP", step) * (last - first) > 0:
        raise InputError(f"--snr cannot get from {first:g} to {last:g} in steps of {step:g}")
    if (steps := (last - first) / step if first != last else 0) >= MAX_SNRS:
        raise InputError(f"--snr gives more than {MAX_SNRS} levels: use a larger STEP")
    return np.append(first + step * np.arange(math.ceil(steps - 1e-6)), last).round(9) + 0.0


def _set_up(name: str, scene: Scene, args: argparse.Namespace) -> _Setup:
    bank = load_bank(name)
    with within(name):
        check_scene(bank, scene)
        options = receiver_options(args, scene.units(bank), scene.pulses)
        settings = Receiver(bank, **options).stages.settings
    for target in scene.targets_at(bank):
        if target.range_bin >= bank.pri:
            warn(f"{name}: a target at bin {target.range_bin:.6g} is beyond the PRI, and counts as missed")
        elif settings.in_clutter(target.doppler):
            warn(f"{name}: a target lies inside the clutter band, and counts as missed")
    return _Setup(bank, dataclasses.replace(scene, pulses=options["pulses"]), options)


def _count(
    setups: dict[str, _Setup], snrs_db: list[float], trials: int, folder: Path, args: argparse.Namespace
) -> dict[str, np.ndarray]:
    """For each bank, SNRs × trials × the fields of a `Count`. Only what the journal lacks is run."""
    done = journal.Journal(folder)
    keys: dict[str, list[tuple[str, int]]] = {name: [] for name in setups}
    jobs = {}
    for name, setup in setups.items():
        size = int(np.clip(_BATCH_SAMPLES // (setup.scene.pulses * setup.bank.pri), 1, _MAX_BATCH))
        stem = journal.fingerprint(*setup)
        for snr_db in snrs_db:
            for first in range(0, trials, size):
                key, numbers = f"{stem} {snr_db!r} {first}", range(first, min(first + size, trials))
                keys[name].append((key, len(numbers)))
                if len(done.batches.get(key, ())) < len(numbers):
                    jobs[key] = (*setup, snr_db, numbers)
    total = len({key for each in keys.values() for key, _ in each})
    if len(jobs) < total:
        say(f"resuming: {total - len(jobs)} of {total} batches are done")
    progress, order = Progress("sweeping"), list(jobs)
    try:
        with open_workers(args) as workers:
            for finished, (n, counts) in enumerate(workers.run(run_batch, jobs.values()), 1):
                done.add(order[n], counts)
                progress(1 - (len(jobs) - finished) / total)
    finally:
        done.save()
    shape = len(snrs_db), trials, len(Count._fields)
    return {
        name: np.concatenate([done.batches[key][:size] for key, size in each]).reshape(shape)
        for name, each in keys.items()
    }
