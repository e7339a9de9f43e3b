"""The files that the benchmark's flowgraphs read."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...dsp.banks.bank import Bank
from ...dsp.checks import DfrcWarning
from ...dsp.processor import RadarProcessor
from ...io.design_cache import cached_design
from ...sim.channel import simulate, transmitted
from ...sim.radio import Radio, RadioModel
from ...sim.scene import Array, Clutter, Scene, Target

RATE_HZ = 10e6
CLUTTER_BAND, STILL_BAND = 0.1, 0.01
RAW = ("radio", "clutter", "interference", "array", "pair")

_CHIPS = {540: 30, 1024: 64, 4096: 128}
_DISTINCT_SAMPLES = 1 << 21  # a file repeats a stretch this long, under fresh noise
_MOVERS = ((0.15, 0.3, 0), (0.3, -0.2, -10), (0.45, 0.25, 5), (0.6, -0.4, -5), (0.75, 0.35, 0))
_WALLS = ((1.4, 38), (7.7, 34), (33.2, 28), (120.6, 22))
_DC = 6 + 8j  # the modelled radio's
_LATENCY = 5321.3  # samples
_OFFSET, _CLOCK_PPM, _PAIR_OFFSET = 0.005, 20, 0.005  # in cycles per pulse; and per sample
_BURST, _BURST_SAMPLES = 400, 21_011  # of every so many


@dataclass(frozen=True)
class Workload:
    """``samples`` of each of the ``channels`` in a raw file, in whole CPIs."""

    kind: str
    bank: Bank
    pulses: int
    path: Path
    samples: int
    symbols: np.ndarray
    targets: list[Target]
    channels: int
    first_sample: int  # of the first pulse, in the file


def bank_for(pri: int, symbols: int) -> Bank:
    with warnings.catch_warnings():
        # 256 short waveforms make a poor link, which is not timed.
        warnings.simplefilter("ignore", DfrcWarning)
        return cached_design(symbols=symbols, chips=_CHIPS[pri], pri=pri)


def make_workload(kind: str, bank: Bank, pulses: int, samples: int, path: Path) -> Workload:
    """A file of about ``samples``, of one of these kinds:

    ``echoes``: five moving targets in noise. ``maps``: their complex maps. ``link``: the pulses themselves.
    ``radio``: the targets, a room and 55 dB of leakage, through the AD936x radio with a carrier offset.
    The other `RAW` ones add to that: ``clutter``, 70 dB that moves, with no phase noise; ``interference``, a
    tone and bursts; ``array``, a second channel; and ``pair``, a transmitter with its own clock.
    """
    unit, random = pulses * bank.pri, np.random.default_rng(0)
    cpis = max(1, min(_DISTINCT_SAMPLES, samples) // unit)
    repeats = max(1, samples // (cpis * unit))
    symbols = random.integers(bank.num_symbols, size=cpis * pulses, dtype=np.uint8)
    targets = [
        Target(
            share * bank.max_range_bin + 0.3, _whole(doppler, len(symbols)), snr_db, angle_deg=60 * doppler
        )
        for share, doppler, snr_db in _MOVERS
    ]
    scene = Scene([Target(0, 0, 0)] if kind == "link" else targets, noise=kind == "maps", pulses=pulses)
    if kind in RAW:
        stretch = _from_radio(kind, bank, scene, symbols)
    elif kind == "maps":
        radar, frames = RadarProcessor(bank, pulses), simulate(bank, scene, symbols)
        pairs = zip(np.split(frames, cpis), np.split(symbols, cpis), strict=True)
        stretch = np.array([radar.range_doppler(*pair) for pair in pairs]).reshape(-1, 1)
    else:
        stretch = simulate(bank, scene, symbols).reshape(-1, 1)
    channels, first_sample = stretch.shape[1], round(_LATENCY) if kind in RAW else 0
    with path.open("wb") as file:
        lead_in = np.full((first_sample, channels), _DC, np.complex64)
        for piece in (lead_in, *[stretch] * repeats, stretch[: len(lead_in) // 64]):
            if kind != "maps":
                noise = random.standard_normal((len(piece), 2 * piece.shape[1]), np.float32)
                piece = piece + np.float32(np.sqrt(0.5)) * noise.view(np.complex64)
            file.write(piece.data)
    sent = np.tile(symbols, repeats)
    return Workload(kind, bank, pulses, path, repeats * cpis * unit, sent, targets, channels, first_sample)


def _whole(rate: float, count: int) -> float:
    """The nearest rate that makes whole cycles in ``count`` steps, so that a repeat has no seam."""
    return round(rate * count) / count


def _from_radio(kind: str, bank: Bank, scene: Scene, symbols: np.ndarray) -> np.ndarray:
    """Samples × channels, from the start of a pulse, of a stream that repeats.

    The PLLs' phases jump at the seam. It lies just before a pulse, and they change as much between any two.
    """
    walls, count = [Target(range_bin, 0, snr_db) for range_bin, snr_db in _WALLS], len(symbols) * bank.pri
    scene = replace(scene, targets=[*scene.targets, *walls], array=Array(2) if kind == "array" else None)
    steady = {"offset_drift_hz_per_s": 0, "gain_drift_db_per_s": 0, "phase_drift_deg_per_s": 0}
    preset = Radio.ordinary if kind == "clutter" else Radio.ad936x  # PLLs would smear that clutter for good
    radio = preset(latency=_LATENCY % 1, leakage_db=55, sample_rate_hz=RATE_HZ, **steady)
    offset, before = _OFFSET / bank.pri, 8 * bank.pri
    if kind == "clutter":
        scene = replace(scene, clutter=[Clutter(70, CLUTTER_BAND, start_bin=40)])
    elif kind == "pair":
        lost, offset = round(_CLOCK_PPM * 1e-6 * count), _PAIR_OFFSET
        radio, count = replace(radio, clock_offset_ppm=1e6 * lost / (count - lost)), count - lost
    radio, channels = replace(radio, offset_hz=RATE_HZ * _whole(offset, count)), []
    for channel in range(scene.channels):
        model, parts = RadioModel(bank, scene, radio, channel), []
        model.send(transmitted(bank, symbols.take(range(-8, len(symbols) + 2), mode="wrap")))
        while model.ready:
            parts.append(model.receive(count)[0])
        channels.append(np.concatenate(parts)[before : before + count])
    if kind == "interference":
        time, random = np.arange(count), np.random.default_rng(1)
        channels[0] += 20 * np.exp(2j * np.pi * _whole(0.0871, count) * time)
        channels[0] += 21 * (time % _BURST_SAMPLES < _BURST) * random.standard_normal(2 * count).view(complex)
    return np.stack(channels, axis=1)
