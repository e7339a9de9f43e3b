"""The data on the pulses must not show in the radar's map."""

import numpy as np
import pytest
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.dsp.processor import RadarProcessor
from gnuradio.dfrc.sim.channel import simulate

PULSES, CPIS = 50, 8
PAYLOADS = {"idle": None, "zeros": bytes(200), "random": np.random.default_rng(0).bytes(200)}


def symbols_sent(bank, payload):
    graph, transmitter, sink = (
        gr.top_block(),
        dfrc.transmitter(bank, idle=not payload),
        blocks.vector_sink_b(),
    )
    if payload:
        transmitter.send(payload)
    graph.connect(
        transmitter, blocks.head(gr.sizeof_gr_complex, (CPIS + 3) * PULSES * 540), blocks.null_sink(8)
    )
    graph.connect((transmitter, 1), sink)
    graph.run()
    return np.array(sink.data()[3 * PULSES :][: CPIS * PULSES], np.uint8)  # past the packet's header


def floor_db(bank, symbols, cnr_db, frozen):
    """The map's mean power at |Doppler| ≥ 0.2."""
    scene = dfrc.Scene([], dfrc.Clutter(cnr_db, 0.1) if cnr_db else None, frozen=frozen, seed=1)
    radar = RadarProcessor(bank, PULSES, clutter_band=0 if frozen else 0.1)
    outside = np.abs(np.fft.fftshift(np.fft.fftfreq(PULSES))) >= 0.2
    frames = simulate(bank, scene, symbols).reshape(CPIS, PULSES, -1)
    maps = [radar.range_doppler(*cpi) for cpi in zip(frames, symbols.reshape(CPIS, -1), strict=True)]
    return 10 * np.log10(np.mean(np.abs(maps)[:, outside] ** 2))


@pytest.mark.parametrize("frozen", [True, False])
def test_the_floor_is_the_same_for_idle_all_zero_and_random_data(default_bank, frozen):
    sent = [symbols_sent(default_bank, payload) for payload in PAYLOADS.values()]
    floors = [floor_db(default_bank, symbols, 70, frozen) for symbols in sent]
    assert np.ptp(floors) < 0.2
    assert max(floors) < floor_db(default_bank, sent[0], None, True) + 1


def test_with_matched_filters_the_data_would_show(default_bank):
    matched = default_bank.with_filter("matched")
    constant, idle = np.zeros(CPIS * PULSES, np.uint8), symbols_sent(matched, None)
    assert floor_db(matched, idle, 70, True) > floor_db(matched, constant, 70, True) + 40
