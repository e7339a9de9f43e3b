"""GNU Radio cuts a stream into runs as it pleases, and the output may not depend on that."""

import functools

import numpy as np
import pmt
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.dsp.link.link_sync import Synchroniser
from gnuradio.dfrc.sim import Channel, Radio, RadioModel
from hypothesis import given
from hypothesis import strategies as st
from link_tools import hard_link, pulse_train, quick_bank, random_symbols
from property_tools import cut, examples, run_lengths, seeds
from raw_streams import raw_stream

BANK = quick_bank(chips=10, pri=100)
SENT = pulse_train(BANK, random_symbols(BANK, 60))

targets = st.builds(
    dfrc.Target,
    st.floats(3, 250),
    st.floats(-0.5, 0.5),
    st.floats(0, 30),
    range_rate=st.sampled_from([0, 0.04, -0.04]),
    swerling=st.integers(0, 4),
)
scenes = st.builds(
    dfrc.Scene,
    st.lists(targets, max_size=3),
    st.none() | st.builds(dfrc.Clutter, st.just(30), st.sampled_from([0, 0.1]), stop_bin=st.integers(1, 150)),
    leakage_db=st.none() | st.just(30),
    leakage_bin=st.floats(0, 3),
    pulses=st.integers(1, 20),
    frozen=st.booleans(),
    seed=seeds,
)
faults = st.tuples(
    st.sampled_from(["overflow", "underflow", "slip"]), st.integers(0, 5000), st.integers(1, 300)
)
radios = st.builds(
    Radio,
    latency=st.floats(-300, 300),
    timestamps=st.booleans(),
    faults=st.lists(faults, max_size=3),
    fault_interval=st.sampled_from([0, 1500]),
    iq_gain_db=st.sampled_from([0, 1]),
    phase_noise_deg=st.sampled_from([0, 3]),
    seed=seeds,
)


def assert_same(samples, expected):
    """Equal but for the round-off of single precision."""
    np.testing.assert_allclose(samples, expected, rtol=0, atol=1e-5 * np.abs(expected).max())


@examples(20)
@given(scenes, run_lengths)
def test_the_channel(scene, lengths):
    def received(runs):
        channel = Channel(BANK, scene)
        return np.concatenate([*map(channel, runs), channel.flush()])

    whole = received([SENT])
    assert len(whole) == len(SENT)
    assert_same(received(cut(SENT, lengths)), whole)


@examples(20)
@given(scenes, radios, run_lengths, st.integers(50, 5000))
def test_the_radio_model(scene, radio, lengths, most):
    def received(runs, most):
        model, parts, events = RadioModel(BANK, scene, radio), [], []
        for run in runs:
            model.send(run)
            while model.ready:
                samples, new = model.receive(most)
                events += [(sum(map(len, parts)), event) for event in new]
                parts.append(samples)
        return np.concatenate(parts), events

    samples, events = received(cut(SENT, lengths), most)
    whole, all_events = received([SENT], 10 * len(SENT))
    assert_same(samples, whole)
    assert events == all_events


@functools.cache
def link():
    """A hard channel that loses samples half way, and the soft bits of the whole of it."""
    bank = quick_bank()
    samples = hard_link(bank, pulse_train(bank, random_symbols(bank, 400)))
    samples = np.delete(samples, np.s_[120_000:120_100])
    return bank, samples, Synchroniser(bank, "soft").process(samples)


@examples(10)
@given(run_lengths)
def test_the_link_receiver(lengths):
    bank, samples, whole = link()
    assert len(whole) >= 400
    soft = np.concatenate(list(map(Synchroniser(bank, "soft").process, cut(samples, lengths))))
    np.testing.assert_allclose(soft, whole, rtol=1e-3, atol=0.01)


class in_runs(gr.sync_block):
    """Passes samples on in runs of at most each of ``lengths`` in turn."""

    def __init__(self, lengths):
        super().__init__("in_runs", [np.complex64], [np.complex64])
        self._lengths = iter(lengths)

    def work(self, inputs, outputs):
        count = min(next(self._lengths, len(inputs[0])) or 1, len(inputs[0]))
        outputs[0][:count] = inputs[0][:count]
        return count


@functools.cache
def aligned(bank, slip, lengths=()):
    """The frames, symbols and tags of four CPIs that lose ``slip`` samples in the second."""
    symbols = random_symbols(bank, 200)
    stream = raw_stream(np.random.default_rng(1), bank, symbols, 1234.4, tail=slip)
    stream = np.delete(stream, np.s_[40_000 : 40_000 + slip])
    graph, cutter, aligner = gr.top_block(), in_runs(lengths), dfrc.pulse_aligner(bank)
    frames, sent = blocks.vector_sink_c(), blocks.vector_sink_b()
    graph.connect(blocks.vector_source_c(stream), cutter, aligner, frames)
    graph.connect(blocks.vector_source_b(symbols.tolist()), (aligner, 1))
    graph.connect((aligner, 1), sent)
    graph.run()
    tags = [(tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in frames.tags()]
    return np.array(frames.data()), sent.data(), tags


@examples(8)
@given(st.sampled_from([0, 7]), run_lengths)
def test_the_pulse_aligner(default_bank, slip, lengths):
    frames, *labels = aligned.__wrapped__(default_bank, slip, lengths)
    whole, *expected = aligned(default_bank, slip)
    assert len(whole) == 200 * default_bank.pri
    second = "dfrc_invalid" if slip else "dfrc_health"
    assert [key for _, key, _ in expected[1]] == ["dfrc_health", second, "dfrc_health", "dfrc_health"]
    assert labels == expected
    assert_same(frames, whole)
