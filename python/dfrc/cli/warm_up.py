"""Compile and cache every Numba kernel, so that later runs start at once: run it as a module."""

import contextlib
import io
import tempfile

import numpy as np

from ..dsp.receiver import RadarProcessor
from ..io.design_cache import cached_design
from ..sim.channel import simulate
from ..sim.scene import Clutter, Target, paper_scene
from .main import main

_RADIO = ("radio", "sim", "--pulses", "128", "--cpis")
_ARRAY = ("--channels", "2", "--separate-clocks")


def warm_up() -> int:
    bank = cached_design()
    clutter = [Clutter(70, 0.1), Clutter(60, 0, stop_bin=3 * bank.pri // 2)]
    scene = paper_scene(clutter=clutter, targets=[Target(100, 0.3, 30), Target(200, -0.3, -10)])
    symbols = np.random.default_rng(0).integers(bank.num_symbols, size=scene.pulses)
    RadarProcessor(bank, clutter_band=0.1).process(simulate(bank, scene, symbols), symbols)
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        return main(["demo", "-o", folder]) or main([*_RADIO, "12"]) or main([*_RADIO, "3", *_ARRAY])


if __name__ == "__main__":
    raise SystemExit(warm_up())
