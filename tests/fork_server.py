"""Importing this loads what most commands need, so that each fork of the process starts with it."""

import gc
import importlib

import numpy as np
from gnuradio import dfrc
from gnuradio.dfrc.sim.channel import simulate
from gnuradio.dfrc.sim.scene import paper_scene
from shortcuts import take_shortcuts


def _load_kernels():
    """In this thread alone, since a fork would lose any other."""
    bank = dfrc.cached_design()
    symbols = np.random.default_rng(0).integers(bank.num_symbols, size=110)
    samples = simulate(bank, paper_scene(40, leakage_db=60, leakage_bin=0.3), symbols).ravel()
    options = {"clutter_band": 0.1, "align": "leakage", "threads": 1, "on_warning": lambda text: None}
    dfrc.dsp.Receiver(bank, **options).feed(samples, symbols)


for name in ("main", "process", "radio", "design", "design_plot"):
    importlib.import_module(f"gnuradio.dfrc.cli.{name}")
importlib.import_module("sigmf")
take_shortcuts()
_load_kernels()
gc.freeze()
