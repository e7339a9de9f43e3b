#!/usr/bin/env python3
"""One CPI of the paper's scene through matched and coherent filters, with NumPy arrays and no flowgraph."""

import numpy as np
from gnuradio.dfrc.dsp import RadarProcessor, design
from gnuradio.dfrc.sim import paper_scene, simulate

bank = design(symbols=4, chips=30)
symbols = np.random.default_rng(1).integers(bank.num_symbols, size=50)  # the data: two bits a pulse
frames = simulate(bank, paper_scene(cnr_db=70), symbols)  # pulses × PRI

for name in ("matched", "shaped"):
    radar = RadarProcessor(bank.with_filter(name), pulses=50, clutter_band=0.1)
    detections = radar.process(frames, symbols)
    print(f"{name} filters find {len(detections)} targets")
    for range_bin, doppler, snr_db in detections:
        print(f"  bin {range_bin:6.2f}  Doppler {doppler:+.3f}  SNR {snr_db:4.1f} dB")
