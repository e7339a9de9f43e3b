"""What the experiments share: the receivers under test, the worker processes and the output files."""

import contextlib
import csv
import io
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from ...dsp.banks.bank import Bank
from ...dsp.banks.designer import design
from ...dsp.banks.filter_plan import FILTERS
from ...dsp.checks import DfrcWarning
from ...io.atomic import atomic_write
from ...sim.channel import simulate
from ...sim.scene import Scene
from ..common import Progress
from ..design_plot import save_figure

PULSES = 50
DEFAULT = "default"  # the optimized alphabet with shaped filters; every other receiver has a random one

Receivers = dict[str, Bank]
Result = TypeVar("Result")


def paper_receivers(seed: int) -> Receivers:
    """Every filter, on one random alphabet of the paper's size."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DfrcWarning)  # the losses that they warn of are in the results
        return {name: design(alphabet="random", filter=name, seed=seed) for name in FILTERS}


def design_receivers(seed: int) -> Receivers:
    return paper_receivers(seed) | {DEFAULT: design(seed=seed)}


def colour(receivers: Receivers, name: str) -> str:
    return "black" if name == DEFAULT else f"C{list(receivers).index(name)}"


def panel_grid(receivers: Receivers) -> tuple[Figure, list[Axes], Axes]:
    """A figure with a panel for each receiver, and a blank one for the legend."""
    figure = Figure(figsize=(13, 6), layout="constrained")
    count = len(receivers) + 1
    *panels, blank = (figure.add_subplot(2, (count + 1) // 2, index + 1) for index in range(count))
    blank.set_axis_off()
    return figure, panels, blank


def echoes(receivers: Receivers, scene: Scene, symbols: np.ndarray) -> dict[str, np.ndarray]:
    """Each receiver's frames, as CPIs × pulses × PRI. Receivers with one alphabet get the same frames."""
    alphabets = {bank.waveforms.tobytes(): bank for bank in receivers.values()}
    frames = {key: simulate(bank, scene, symbols.ravel()) for key, bank in alphabets.items()}
    return {
        name: frames[bank.waveforms.tobytes()].reshape(-1, PULSES, bank.pri)
        for name, bank in receivers.items()
    }


@dataclass(frozen=True)
class Table:
    """Rows with the same keys. None stands for a figure that the trials could not give."""

    name: str
    title: str
    rows: list[dict[str, Any]]

    def cells(self, digits: int, missing: str) -> list[list[str]]:
        def text(value: Any) -> str:
            if isinstance(value, float):
                return f"{value:.{digits}g}"
            return missing if value is None else str(value)

        return [list(self.rows[0]), *([text(value) for value in row.values()] for row in self.rows)]

    def __str__(self) -> str:
        cells = self.cells(3, "-")
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join([self.title, *("  " + "  ".join(map(str.rjust, row, widths)) for row in cells)])


@dataclass(frozen=True)
class Study:
    receivers: Receivers
    seed: int
    effort: int  # multiplies the number of trials
    folder: Path
    pool: Executor

    def trials(self, label: str, batch: Callable[[Receivers, int], Result], batches: int) -> list[Result]:
        """Call ``batch`` with the receivers and a seed, ``batches`` × effort times over all the workers.

        The results do not depend on the number of workers.
        """
        count = batches * self.effort
        seeds = map(int, np.random.SeedSequence([self.seed, *label.encode()]).generate_state(count))
        progress, results = Progress(label), []
        for result in self.pool.map(batch, repeat(self.receivers), seeds):
            results.append(result)
            progress(len(results) / count)
        return results

    def save_table(self, table: Table) -> None:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(table.cells(6, ""))
        with atomic_write(self.folder / f"{table.name}.csv") as file:
            file.write(text.getvalue().encode())

    def save_plot(self, name: str, figure: Figure) -> None:
        save_figure(figure, self.folder / f"{name}.png")


@contextlib.contextmanager
def worker_pool(jobs: int | None) -> Iterator[Executor]:
    if jobs is None and hasattr(os, "sched_getaffinity"):
        jobs = len(os.sched_getaffinity(0))
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    """Use one core, leave Ctrl-C to the parent, and end if the parent is killed."""
    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
