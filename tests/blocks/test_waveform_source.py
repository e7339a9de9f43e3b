import numpy as np
import pytest
from gnuradio import blocks, dfrc, gr


def test_the_amplitude_is_the_peak_whatever_the_scale_of_the_bank():
    waveforms = np.array([[3, 4j, -2], [8, 1, 1j]])
    bank = dfrc.Bank(waveforms, waveforms[:, ::-1].conj(), circular=False, delay=2, pri=16)
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_b([1, 0]), dfrc.waveform_source(bank, amplitude=0.5), sink)
    graph.run()
    assert np.reshape(sink.data(), (2, -1))[:, :3] == pytest.approx(waveforms[::-1] / 16)
