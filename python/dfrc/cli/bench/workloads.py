"""The files that the benchmark's flowgraphs read."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...dsp.banks.bank import Bank
from ...dsp.checks import DfrcWarning
from ...dsp.receiver import RadarProcessor
from ...io.design_cache import cached_design
from ...sim.channel import simulate
from ...sim.scene import Clutter, Scene, Target

CLUTTER_BAND = 0.1
_CHIPS = {540: 30, 1024: 64, 4096: 128}
_DISTINCT_SAMPLES = 1 << 21  # a file repeats a stretch this long
_TARGETS = ((0.15, 0.3, 0), (0.3, -0.2, -10), (0.45, 0.25, 5), (0.6, -0.4, -5), (0.75, 0.35, 0))
_LATENCY = 5321  # samples


@dataclass(frozen=True)
class Workload:
    """``samples`` of complex64 in a raw file, in whole CPIs."""

    bank: Bank
    pulses: int
    path: Path
    samples: int
    symbols: np.ndarray


def bank_for(pri: int, symbols: int) -> Bank:
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", DfrcWarning
        )  # 256 short waveforms make a poor link, which is not timed
        return cached_design(symbols=symbols, chips=_CHIPS[pri], pri=pri)


def _write(path: Path, pieces: Iterable[np.ndarray]) -> None:
    with path.open("wb") as file:
        for piece in pieces:
            file.write(piece.data)


def make_workload(kind: str, bank: Bank, pulses: int, samples: int, path: Path) -> Workload:
    """A file of about ``samples``, of one of these kinds:

    ``echoes``: five moving targets in noise. ``maps``: their complex maps.
    ``radio``: the same with leakage at 60 dB, after an unknown delay that falls between two samples.
    ``clutter``: that, with moving clutter at 70 dB.
    ``link``: the pulses themselves, at 0 dB a sample.
    """
    unit = pulses * bank.pri
    cpis = max(1, min(_DISTINCT_SAMPLES, samples) // unit)
    repeats = max(1, samples // (cpis * unit))
    symbols = np.random.default_rng(0).integers(bank.num_symbols, size=cpis * pulses, dtype=np.uint8)
    targets = [Target(share * bank.max_range_bin + 0.3, doppler, snr) for share, doppler, snr in _TARGETS]
    scene = Scene(targets, pulses=pulses)
    if kind in ("radio", "clutter"):
        clutter = [Clutter(70, CLUTTER_BAND, start_bin=40)] * (kind == "clutter")
        scene = Scene(targets, clutter, leakage_db=60, leakage_bin=0.3, pulses=pulses)
    elif kind == "link":
        scene = Scene([Target(0, 0, 0)])
    frames = simulate(bank, scene, symbols)
    lead_in = frames.ravel()[:0]
    if kind == "maps":
        radar = RadarProcessor(bank, pulses)
        pairs = zip(np.split(frames, cpis), np.split(symbols, cpis), strict=True)
        frames = np.array([radar.range_doppler(*pair) for pair in pairs])
    elif kind in ("radio", "clutter"):
        lead_in = simulate(bank, Scene(), symbols[: _LATENCY // bank.pri + 1]).ravel()[:_LATENCY]
    _write(path, [lead_in, *[frames] * repeats])
    return Workload(bank, pulses, path, repeats * frames.size, np.tile(symbols, repeats))
