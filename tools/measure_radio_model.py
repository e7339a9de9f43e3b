#!/usr/bin/env python3
"""Measure the ordinary radio: the figures in docs/radio-model.md."""

import time
from typing import Any

import numpy as np
from gnuradio import dfrc
from gnuradio.dfrc.sim import Radio, RadioModel, Scene, Target, paper_scene

BANK = dfrc.design()
RUN_SAMPLES = 1 << 15


def received(sent: np.ndarray, scene: Scene, radio: Radio) -> np.ndarray:
    model, parts = RadioModel(BANK, scene, radio), []
    for start in range(0, len(sent), RUN_SAMPLES):
        model.send(sent[start : start + RUN_SAMPLES])
        while model.ready:
            parts.append(model.receive(RUN_SAMPLES)[0])
    return np.concatenate(parts)


def leakage(sent: np.ndarray, **changes: Any) -> np.ndarray:
    """What comes straight back through the ordinary radio at 0 dB, with no noise or DC."""
    radio = Radio.ordinary(latency=0, leakage_db=0, dc_offset_db=None, **changes)
    return received(sent, Scene(noise=False), radio)


def lines_db(tones: list[int], peak: float, **changes: Any) -> np.ndarray:
    """The spectrum received for equal tones. Frequencies are in thousandths of the sample rate."""
    sent = peak * np.exp(2j * np.pi * np.outer(tones, np.arange(2500)) / 1000).mean(axis=0)
    return 20 * np.log10(np.abs(np.fft.fft(leakage(sent, **changes)[1000:2000])) / 1000 + 1e-20)


def main() -> None:
    frames = np.pad(
        BANK.waveforms / np.abs(BANK.waveforms).max(), ((0, 0), (0, BANK.pri - BANK.pulse_length))
    )
    pulses = (
        frames[np.random.default_rng(0).integers(BANK.num_symbols, size=4000)].ravel().astype(np.complex64)
    )
    some = pulses[: 40 * BANK.pri]
    for peak in (0.7, 0.85, 1.0):
        two = lines_db([50, 70], peak, offset_hz=0)
        one = lines_db([50], peak, offset_hz=7000)  # the offset parts the two images
        gain = np.linalg.norm(leakage(peak * pulses[: 41 * BANK.pri])[: len(some)]) / np.linalg.norm(
            peak * some
        )
        print(
            f"amplitude {peak}: third order {two[[30, 90]].max() - two[50]:.1f} dBc, "
            f"images {one[-43] - one[57]:.1f} and {one[-57] - one[57]:.1f} dBc, "
            f"feed-through {one[7] - one[57]:.1f} dBc, pulses' level {20 * np.log10(gain):+.1f} dB"
        )
    for tone in (400, 450):
        droop = lines_db([10], 0.01)[10] - lines_db([tone], 0.01)[tone]
        print(f"droop of both filters at {tone / 1000} of the sample rate: {droop:.1f} dB")
    scenes = {
        "two targets": Scene([Target(90, 0.3), Target(270.4, -0.2)]),
        "the paper's scene": paper_scene(),
    }
    for name, scene in scenes.items():
        for preset, radio in (("ideal", Radio()), ("ordinary", Radio.ordinary()), ("ad936x", Radio.ad936x())):
            received(some, scene, radio)  # loads the compiled kernels
            start = time.process_time()
            received(pulses, scene, radio)
            print(f"{name}, {preset}: {len(pulses) / (time.process_time() - start) / 1e6:.1f} MS/s")


if __name__ == "__main__":
    main()
