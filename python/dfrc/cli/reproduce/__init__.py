"""dfrc reproduce: remake the paper's experiments with every filter, as plots and CSV."""

import argparse
import os
from pathlib import Path

from ...dsp.banks.designer import design
from ...dsp.checks import InputError, as_int
from ...io.atomic import replacing
from ..common import print_json, whole
from ..trials.table import Table
from ..trials.workers import add_worker_arguments, open_workers
from . import detection, maps, responses, symbol_errors
from .study import DEFAULT, Study, paper_receivers

_EXPERIMENTS = {
    "responses": responses.run,
    "maps": maps.run,
    "detection": detection.run,
    "symbols": symbol_errors.run,
}
_FULL_EFFORT = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--quick", action="store_true", help="a tenth of the trials, in about a minute")
    add("-o", "--output", default="dfrc-reproduce", metavar="DIR", help="default: %(default)s")
    add("--only", choices=_EXPERIMENTS, nargs="+", help="run these experiments alone")
    add("--seed", type=whole, default=0, metavar="N", help="picks the alphabets, data, clutter and noise")
    add("--json", action="store_true", help="print the summary tables as JSON")
    add_worker_arguments(parser)


def run(args: argparse.Namespace) -> int:
    seed = as_int("--seed", args.seed, 0, 2**53)
    folder = Path(args.output)
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write to {folder}: it is read-only")

    tables: list[Table] = []
    with open_workers(args) as workers:
        receivers = paper_receivers(seed) | {DEFAULT: design(seed=seed)}
        effort = 1 if args.quick else _FULL_EFFORT
        for name in dict.fromkeys(args.only or _EXPERIMENTS):
            with replacing() as batch:  # an experiment's plots and tables come from one run
                study = Study(receivers, seed, effort, batch.folder(folder), workers)
                tables.append(_EXPERIMENTS[name](study))
                tables[-1].save(study.folder)
            if not args.json:
                print(tables[-1], end="\n\n", flush=True)
    if args.json:
        print_json({table.name: table.rows for table in tables})
    else:
        print(f"Columns named low and high bound 95 % confidence intervals. Plots and CSV are in {folder}")
    return 0
