"""Recordings through the whole receiver."""

import json
import struct

import literal
import numpy as np
import pmt
import pytest
import scipy.io.wavfile
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.blocks.radio_messages import RX_RATE, RX_TIME, time_value
from gnuradio.dfrc.cli.flowgraph import run_flowgraph
from gnuradio.dfrc.io.recording import open_recording
from recordings import DATATYPES, encode, write_pair
from report_tools import HEALTH_KEYS

TARGETS = [(150.3, 0.3, 1.0), (300, -0.2, 0.5j)]
CPI = 50 * 540


@pytest.fixture(scope="module")
def scene(default_bank):
    """Six CPIs of (symbols, echoes in unit noise)."""
    rng = np.random.default_rng(5)
    symbols = rng.integers(4, size=300)
    echoes = literal.echoes(default_bank, symbols, TARGETS).ravel()
    return symbols, echoes + literal.noise(rng, echoes.shape)


def detect(bank, connect, **options):
    graph, reports = gr.top_block(), []
    receiver = dfrc.radar_receiver(bank, pfa=1e-9, **options)
    receiver.subscribe("detections", reports.append)
    connect(graph, receiver)
    run_flowgraph(graph)
    return reports


def process(dfrc_command, *args):
    done = dfrc_command("process", *args, "--pfa", 1e-9, "--json")
    return [json.loads(line) for line in done.stdout.splitlines()], done.stderr


def test_the_same_scene_in_each_sample_type_gives_the_same_targets(tmp_path, default_bank, scene):
    symbols, samples = scene
    found = {}
    for datatype in DATATYPES:
        path = write_pair(tmp_path, encode(samples[:CPI] / 8, datatype), datatype=datatype)

        def connect(graph, receiver, path=path):
            graph.connect(dfrc.recording_source(open_recording(path)), receiver)
            graph.connect(blocks.vector_source_b(symbols[:50]), (receiver, 1))

        (report,) = detect(default_bank, connect)
        assert literal.match(report["detections"], TARGETS, bins=0.2, doppler=0.002) == (2, 0)
        found[datatype] = sorted((d["range_bin"], d["doppler"]) for d in report["detections"])
    for datatype in DATATYPES:
        np.testing.assert_allclose(found[datatype], found["cf64_le"], atol=0.01)


def test_a_gap_from_another_tool_spoils_only_its_own_cpis(dfrc_command, tmp_path, default_bank, scene):
    symbols, samples = scene
    start, stop = CPI + 777, 3 * CPI + 5
    captures = [{"core:global_index": 9}, {"core:sample_start": start, "core:global_index": 9 + stop}]
    path = write_pair(tmp_path, encode(np.delete(samples, np.s_[start:stop]), "cf32_le"), captures)
    dfrc.save_bank(default_bank, tmp_path / "bank.npz")
    np.savetxt(tmp_path / "sent.txt", symbols, "%d")
    reports, warnings = process(
        dfrc_command, path, "--bank", tmp_path / "bank.npz", "--sent", tmp_path / "sent.txt"
    )
    assert [report.get("reason") for report in reports] == [None, "gap", "gap", "gap", None, None]
    for report in (reports[0], *reports[4:]):
        assert literal.match(report["detections"], TARGETS) == (2, 0)
    assert f"lost {stop - start} samples" in warnings


@pytest.mark.parametrize("aligned", [False, True], ids=["before the aligner", "after the aligner"])
def test_replay_gives_the_detections_of_the_live_run(dfrc_command, tmp_path, default_bank, scene, aligned):
    symbols, echoes = scene
    leakage = 100 * literal.pulse_train(default_bank, symbols).ravel()
    air = 1e-3 * np.concatenate([literal.noise(np.random.default_rng(6), 1234), echoes + leakage])
    start, stop = 2 * CPI + 5000, 2 * CPI + 7345  # an overflow
    stamps = [(0, RX_TIME, time_value(9, 0)), (start, RX_TIME, time_value(9, stop / 1e6))]
    stamps += [(offset, RX_RATE, pmt.from_double(1e6)) for offset in (0, start)]
    tags = [gr.python_to_tag((*stamp, pmt.PMT_F)) for stamp in stamps]
    radio = blocks.vector_source_c(np.delete(air, np.s_[start:stop]), tags=tags)
    sent = blocks.vector_source_b(symbols)
    units = {"sample_rate_hz": 1e6, "carrier_hz": 2.4e9}

    def connect(graph, receiver):
        aligner = dfrc.pulse_aligner(default_bank)
        recorder = dfrc.recorder(default_bank, tmp_path / "run", aligned=aligned, **units)
        for port, source in enumerate((radio, sent)):
            graph.connect(source, (aligner, port))
            graph.connect((aligner, port), (receiver, port))
            graph.connect((aligner, port) if aligned else source, (recorder, port))

    live = detect(default_bank, connect, **units)
    assert [report["valid"] for report in live[:5]] == [True, True, False, True, True]
    assert literal.match(live[4]["detections"], TARGETS) == (2, 0)
    for replayed, report in zip(process(dfrc_command, tmp_path / "run")[0], live, strict=True):
        # FFTW may plan differently in another process, which changes the rounding.
        close = [pytest.approx(detection, rel=1e-4) for detection in report["detections"]]
        health = {key: report.pop(key) for key in (*HEALTH_KEYS, "leakage_db") if key in report}
        assert ("floor_db" in health) == report["valid"]
        # Only the raw samples show what the radio was like.
        again = {key: pytest.approx(value, abs=0.11) for key, value in health.items() if not aligned}
        if aligned and report["valid"]:  # the detector needs this one, so it is stored
            again["leakage_db"] = pytest.approx(health["leakage_db"], abs=0.5)
        assert replayed == report | {"detections": close} | again


def test_it_says_what_it_took_from_a_file_and_that_a_wavs_carrier_may_have_wrapped(
    dfrc_command, default_bank, scene, tmp_path
):
    symbols, samples = scene
    np.savetxt(tmp_path / "sent.txt", symbols, "%d")
    dfrc.save_bank(default_bank, tmp_path / "bank.npz")
    scipy.io.wavfile.write(wav := tmp_path / "rx.wav", 2_000_000, samples.view(float).reshape(-1, 2))
    wav.write_bytes(wav.read_bytes() + b"auxi" + struct.pack("<I32xI", 36, 5_800_000_000 % 2**32))
    given = wav, "--bank", tmp_path / "bank.npz", "--sent", tmp_path / "sent.txt"
    _, said = process(dfrc_command, *given)
    assert said.count("a sample rate of 2 MS/s and a carrier of 1505.0327 MHz, by its WAV header") == 1
    assert "could be 5800 MHz: if so, give --carrier" in said
    assert "carrier" not in process(dfrc_command, *given, "--carrier", 5.8e9)[1].replace(str(tmp_path), "")


def test_a_recording_with_no_valid_cpi_fails(dfrc_command, default_bank, tmp_path):
    dfrc.save_bank(default_bank, tmp_path / "bank.npz")
    literal.noise(np.random.default_rng(0), 2 * CPI).astype(np.complex64).tofile(tmp_path / "rx.cf32")
    line = "process rx.cf32 --bank bank.npz --align leakage"
    done = dfrc_command(*line.split(), cwd=tmp_path, status=1)
    assert "no CPI was valid" in done.stderr
