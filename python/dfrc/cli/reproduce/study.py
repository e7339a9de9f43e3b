"""What the experiments share: the receivers under test and the output files."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...dsp.banks.bank import Bank
from ...dsp.banks.designer import design
from ...dsp.banks.filter_plan import FILTERS
from ...dsp.checks import DfrcWarning
from ...sim.channel import simulate
from ...sim.scene import Scene
from ..common import Progress
from ..design_plot import save_figure
from ..trials.workers import Workers

PULSES = 50
DEFAULT = "default"  # the optimized alphabet with shaped filters; every other receiver has a random one

Receivers = dict[str, Bank]
Result = TypeVar("Result")


def paper_receivers(seed: int) -> Receivers:
    """Every filter, on one random alphabet of the paper's size."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DfrcWarning)  # the losses that they warn of are in the results
        return {name: design(alphabet="random", filter=name, seed=seed) for name in FILTERS}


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
class Study:
    receivers: Receivers
    seed: int
    effort: int  # multiplies the number of trials
    folder: Path
    workers: Workers

    def trials(self, label: str, batch: Callable[[Receivers, int], Result], batches: int) -> list[Result]:
        """Call ``batch`` with the receivers and a seed, ``batches`` × effort times over all the workers.

        The results do not depend on the number of workers.
        """
        count = batches * self.effort
        seeds = map(int, np.random.SeedSequence([self.seed, *label.encode()]).generate_state(count))
        progress, results = Progress(label), {}
        for number, result in self.workers.run(batch, zip(repeat(self.receivers), seeds)):
            results[number] = result
            progress(len(results) / count)
        return [results[number] for number in range(count)]

    def save_plot(self, name: str, figure: Figure) -> None:
        save_figure(figure, self.folder / f"{name}.png")
