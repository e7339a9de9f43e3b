"""Several channels, and two radios: literal echoes, and whole flowgraphs behind the radio model."""

import literal
import numpy as np
from flawed_radio import WALLS
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.cli.flowgraph import run_flowgraph
from gnuradio.dfrc.dsp.angle import calibrate
from gnuradio.dfrc.dsp.cpi import Cpi
from gnuradio.dfrc.dsp.detector import Detector
from gnuradio.dfrc.dsp.settings import Settings

CARRIER_HZ = 2.45e9


def literal_channels(rng, bank, pulses, targets, channels):
    """A CPI of (range bin, Doppler, dB, degrees) targets on a half-wave array."""
    symbols = rng.integers(bank.num_symbols, size=pulses).astype(np.uint8)
    frames = literal.noise(rng, (channels, pulses, bank.pri))
    for range_bin, doppler, level_db, angle in targets:
        steering = np.exp(1j * np.pi * np.arange(channels) * np.sin(np.radians(angle)) + 6j * rng.random())
        echo = literal.manoeuvring_echo(bank, symbols, range_bin, doppler) * 10 ** (level_db / 20)
        frames += steering[:, None, None] * echo
    return Cpi(0, list(frames.astype(np.complex64)), symbols)


def detect(bank, cpis, channels, pfa=1e-6, pulses=50):
    detector = Detector(Settings(bank, pulses, pfa, channels=channels))
    return [detector.targets(cpi, detector.maps(cpi)).detections for cpi in cpis]


def from_radio(
    bank, targets, cpis, seed, channels=1, calibration=None, separate_clocks=False, sent=None, **radio
):
    """The reports of a Radar Receiver behind the ordinary radio, in a room. Packets are reported last."""
    radio = {"leakage_db": 55} | radio
    walls = [dfrc.Target(r, 0, db + radio["leakage_db"] - 60, angle_deg=r % 50) for r, _, db in WALLS]
    scene = dfrc.Scene([*walls, *targets], sample_rate_hz=2e6, carrier_hz=CARRIER_HZ)
    model = dfrc.radio_model(
        bank, scene, preset="ordinary", sample_rate_hz=2e6, seed=seed, channels=channels, **radio
    )
    receiver = dfrc.radar_receiver(
        bank,
        128,
        pfa=1e-8,
        clutter_band=0.02,
        align="leakage",
        sample_rate_hz=2e6,
        carrier_hz=CARRIER_HZ,
        channels=channels,
        calibration=calibration,
        separate_clocks=separate_clocks,
    )
    symbols = np.random.default_rng(seed).integers(bank.num_symbols, size=128 * cpis + 3)
    if sent is not None:
        symbols[100 : 100 + len(sent)] = sent
    graph, source, reports, packets = gr.top_block(), blocks.vector_source_b(symbols.tolist()), [], []
    receiver.subscribe("detections", reports.append)
    receiver.subscribe("pdus", packets.append)
    graph.connect(source, dfrc.waveform_source(bank), model)
    for port in range(channels):
        graph.connect((model, port), (receiver, port))
    if not separate_clocks:
        graph.connect(blocks.vector_source_b(symbols.tolist()), (receiver, channels))
    run_flowgraph(graph)
    return reports + packets


def calibration_of(bank, channels):
    reports = from_radio(bank, [dfrc.Target(60, 0.2, 10, angle_deg=20)], 3, 0, channels)
    best = [max(report["detections"], key=lambda found: found["snr_db"]) for report in reports]
    phases, snrs = (np.array([found[key] for found in best]) for key in ("phase_differences_deg", "snr_db"))
    return calibrate(phases, snrs, 0.5, 20, CARRIER_HZ)
