"""The blocks of a radar that moves."""

import literal
import numpy as np
import pytest
from gnuradio import blocks, dfrc, gr

HERTZ = {"sample_rate_hz": 2e6, "carrier_hz": 2.45e9}
CENTRES = {"clutter_centre": 0.25, "clutter_centre_mps": 0.25 * 299792458 / 2.45e9 / 2 * 2e6 / 540}
TARGETS = [(200, -0.25, 0.5)]


@pytest.fixture(scope="module")
def scene(default_bank):
    rng = np.random.default_rng(0)
    symbols = rng.integers(4, size=100)
    frames = literal.moving_clutter(rng, default_bank, symbols, 60, 0.04, tones=12, centre=0.25)
    frames += literal.echoes(default_bank, symbols, [(0, 0, 300), *TARGETS]) + literal.noise(rng, (100, 540))
    return frames.ravel(), symbols.tolist()


def run(scene, *chain):
    """What the last block found in each CPI. Blocks that give symbols pass them on."""
    graph, reports = gr.top_block(), []
    graph.connect(blocks.vector_source_c(scene[0]), *chain)
    symbols = blocks.vector_source_b(scene[1])
    for block in chain:
        graph.connect(symbols, (block, 1))
        if not isinstance(block, dfrc.clutter_canceller):
            break
        symbols = block, 1
    chain[-1].subscribe("detections", reports.append)
    graph.run()
    return [literal.match(report["detections"], TARGETS) for report in reports]


@pytest.mark.parametrize("by_setter", [False, True])
@pytest.mark.parametrize("name", CENTRES)
def test_each_block_takes_the_centre(default_bank, scene, name, by_setter):
    def make(kind, **options):
        options |= HERTZ | ({} if by_setter else {name: CENTRES[name]})
        block = kind(default_bank, clutter_band=0.04, **options)
        if by_setter:
            getattr(block, f"set_{name}")(CENTRES[name])
        return block

    assert run(scene, make(dfrc.radar_receiver, pfa=1e-9)) == [(1, 0)] * 2
    maps = dfrc.filter_bank(default_bank), dfrc.doppler_fft(default_bank)
    assert run(scene, make(dfrc.clutter_canceller), *maps, make(dfrc.cfar_detector, pfa=1e-9)) == [(1, 0)] * 2


@pytest.mark.parametrize(("first_centre", "cancelled_again"), [(0.25, 0), (0.24, 0), (0.22, 2)])
def test_a_cpi_passes_only_if_the_earlier_band_held_this_one(
    default_bank, scene, first_centre, cancelled_again
):
    canceller = dfrc.clutter_canceller(default_bank, clutter_band=0.06, clutter_centre=first_centre)
    receiver, statuses = dfrc.radar_receiver(default_bank, clutter_band=0.04, clutter_centre=0.25), []
    receiver.subscribe("status", statuses.append)
    run(scene, canceller, receiver)
    assert len(statuses) == cancelled_again
