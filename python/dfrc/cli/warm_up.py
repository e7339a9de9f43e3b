"""Compile and cache every Numba kernel, so that later runs start at once: run it as a module."""

import contextlib
import io
import multiprocessing
import tempfile

import numpy as np

from ..dsp.receiver import Receiver
from ..io.design_cache import cached_design
from ..sim.channel import simulate
from ..sim.scene import Clutter, Scene, Target, paper_scene
from .main import main

_RADIO = ("radio", "sim", "--pulses", "128", "--cpis", "6")


def _compile_detector() -> None:
    bank = cached_design()
    symbols = np.random.default_rng(0).integers(bank.num_symbols, size=50)
    Receiver(bank).feed(simulate(bank, Scene([Target(100, 0.3, 30), Target(10, -0.3, 30)]), symbols), symbols)


def _compile_front_end() -> None:
    bank = cached_design()
    symbols = np.random.default_rng(0).integers(bank.num_symbols, size=2000)
    for scene in (paper_scene(leakage_db=70, leakage_bin=0.3), Scene([], [Clutter(20)], leakage_db=50)):
        receiver = Receiver(bank, 128, align="leakage", with_symbols=False, separate_clocks=not scene.targets)
        receiver.inputs.add_samples(simulate(bank, scene, symbols).ravel())
        while cpi := receiver.sync.next_cpi():
            receiver.cancel(cpi)


def warm_up() -> int:
    detector = multiprocessing.get_context("spawn").Process(target=_compile_detector)  # on a second core
    detector.start()
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        _compile_front_end()
        detector.join()
        return (
            main(["demo", "-o", folder])
            or main([*_RADIO, "--track"])
            or main([*_RADIO, "--channels", "2", "--separate-clocks"])
        )


if __name__ == "__main__":
    raise SystemExit(warm_up())
