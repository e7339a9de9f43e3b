import numpy as np
import pmt
import pytest
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.blocks.messages import HEALTH_TAG, INVALID_TAG, to_message
from gnuradio.dfrc.cli.flowgraph import run_flowgraph
from gnuradio.dfrc.io.recording import open_recording
from gnuradio.dfrc.io.recording_writer import write_recording
from numpy.testing import assert_array_equal
from recordings import noise, write_pair


def tag(offset, key, value):
    return gr.python_to_tag({"offset": offset, "key": key, "value": value, "srcid": pmt.PMT_F})


def rx_time(offset, seconds, fraction):
    return tag(
        offset, pmt.intern("rx_time"), pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
    )


def listed(tags):
    return sorted((t.offset, str(t.key), pmt.serialize_str(t.value)) for t in tags)


def replay(source, outputs=1, **options):
    top = gr.top_block()
    sinks = [blocks.vector_sink_c(), blocks.vector_sink_b()][:outputs]
    for port, sink in enumerate(sinks):
        top.connect((source, port), sink)
    top.run(**options)
    return sinks


def recording_graph(recorder, samples, symbols=None, tags=()):
    top = gr.top_block()
    sources = [blocks.vector_source_c(samples, tags=list(tags)), *([symbols] if symbols else [])]
    for port, source in enumerate(sources):
        top.connect(source, (recorder, port))
    return top, sources


@pytest.mark.parametrize(("num_samples", "num_symbols"), [(300_000, 3), (70_001, 130), (700, 400_000)])
def test_replay_gives_back_samples_tags_and_symbols_at_any_pace(
    tmp_path, default_bank, num_samples, num_symbols
):
    samples, symbols = noise(num_samples), np.random.default_rng(1).integers(0, 4, num_symbols)
    tags = [tag(n, INVALID_TAG, pmt.intern("slip")) for n in range(17, num_samples, 540)]
    tags += [rx_time(0, 1_700_000_000, 0.1), rx_time(num_samples - 1, 1_700_000_009, 1 / 3)]
    tags += [tag(num_samples - 1, pmt.intern("rx_rate"), pmt.from_double(999999.5))]
    recorder = dfrc.recorder(default_bank, tmp_path / "x", aligned=False, pulses=2e1, sample_rate_hz=1e6)
    recording_graph(recorder, samples, blocks.vector_source_b(symbols), tags)[0].run()
    source = dfrc.recording_source(tmp_path / "x", with_symbols=True)
    assert source.progress == 0
    sample_sink, symbol_sink = replay(source, 2, max_noutput_items=9999)
    assert_array_equal(sample_sink.data(), samples)
    assert_array_equal(symbol_sink.data(), symbols)
    assert listed(sample_sink.tags()) == listed(tags)
    assert source.progress == 1
    assert (source.recording.pulses, source.recording.aligned, source.recording.complete) == (20, False, True)


@pytest.mark.parametrize("with_bank", [True, False])
def test_each_frame_of_a_gap_is_tagged_and_no_other(tmp_path, default_bank, with_bank):
    captures = [{}, {"core:sample_start": 1000, "core:global_index": 200_000}]
    with pytest.warns(dfrc.DfrcWarning, match="lost 199000 samples"):
        source = dfrc.recording_source(
            write_pair(tmp_path, noise(3000), captures), with_bank and default_bank
        )
    (sink,) = replay(source)
    assert_array_equal(sink.data(), np.insert(noise(3000), 1000, np.zeros(199_000)))
    frames = {t.offset // 540 for t in sink.tags() if pmt.eq(t.key, INVALID_TAG) and str(t.value) == "gap"}
    assert frames == set(range(1000 // 540, 199_999 // 540 + 1))


@pytest.mark.parametrize(
    ("name", "key", "warnings"),
    [
        ("x.cf32", "phase_noise_cancelled_db", 1),
        ("x.cf32", "leakage_db", 0),
        ("x", "phase_noise_cancelled_db", 0),
    ],
)
def test_a_raw_file_warns_once_of_cancelled_phase_noise(tmp_path, default_bank, capsys, name, key, warnings):
    tags = [tag(0, INVALID_TAG, pmt.intern("slip"))]
    tags += [tag(540 * n, HEALTH_TAG, to_message({key: 10.0 * n})) for n in (1, 2)]
    recorder = dfrc.recorder(default_bank, tmp_path / name, with_symbols=False)
    recording_graph(recorder, noise(1620), tags=tags)[0].run()
    assert capsys.readouterr().err.count("cannot say that phase noise was cancelled") == warnings


def test_an_endless_source_of_symbols_does_not_keep_the_recorder_going(tmp_path, default_bank):
    endless = blocks.vector_source_b([0, 1], repeat=True)
    recording_graph(dfrc.recorder(default_bank, tmp_path / "x"), noise(1080), endless)[0].run()
    assert open_recording(tmp_path / "x").num_samples == 1080


def test_a_second_run_replays_from_the_start_into_a_second_recording(tmp_path, default_bank, capsys):
    top = gr.top_block()
    source = dfrc.recording_source(write_pair(tmp_path, noise(999)))
    top.connect(source, dfrc.recorder(default_bank, tmp_path / "x", with_symbols=False))
    top.run()
    top.run()
    for name in ("x", "x-2"):
        assert_array_equal(open_recording(tmp_path / name).read(), noise(999))
    assert "x-2.sigmf-meta" in capsys.readouterr().err


def test_an_error_ends_the_flowgraph_and_leaves_no_output(tmp_path, default_bank):
    def record():
        with write_recording(tmp_path / "x", bank=default_bank) as writer:
            symbols = blocks.vector_source_b([0, 1, 9])
            run_flowgraph(recording_graph(dfrc.recorder(default_bank, writer), noise(99), symbols)[0])

    with pytest.raises(dfrc.InputError, match="symbol 9 at pulse 2"):
        record()
    assert not list(tmp_path.iterdir())


def test_the_source_reports_a_bad_checksum_and_absent_symbols(tmp_path, capsys):
    path = write_pair(tmp_path, noise(9), sha512="0" * 128)
    replay(dfrc.recording_source(path))
    assert "does not match its core:sha512" in capsys.readouterr().err
    with pytest.raises(dfrc.InputError, match="holds no symbols"):
        dfrc.recording_source(path, with_symbols=True)
