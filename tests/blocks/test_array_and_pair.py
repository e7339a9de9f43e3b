"""Several channels and separate clocks, in flowgraphs and behind a literal radio."""

import literal
import numpy as np
import pytest
from array_tools import calibration_of, from_radio, literal_channels
from chance import most_failures
from flawed_radio import WALLS, WEAK, literal_radio
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.dsp.core.stream_window import Shifter, StreamWindow
from gnuradio.dfrc.dsp.packet.packets import encode_packet
from gnuradio.dfrc.io.recording import open_recording
from scipy.ndimage import map_coordinates
from scipy.signal import resample_poly


def test_a_calibration_holds_after_restarts(default_bank):
    calibration = calibration_of(default_bank, 2)
    targets = [dfrc.Target(3 + 100 * n, 0.3 - 0.2 * n, 0, angle_deg=a) for n, a in enumerate([50, -50, 5])]
    for seed, faults in ((1, []), (2, [("slip", 80_000, 17)])):
        reports = from_radio(default_bank, targets, 4, seed, 2, calibration, faults=faults)
        valid = [report for report in reports if report["valid"]]
        assert len(valid) == 4 - len(faults)
        for report in valid:
            assert [found["angle_deg"] for found in report["detections"]] == pytest.approx(
                [50, -50, 5], abs=2
            )


@pytest.mark.parametrize(("ppm", "faults"), [(25, []), (-25, [("overflow", 250_000, 1234)])])
def test_one_receiver_with_its_own_clock_gives_targets_and_packets(default_bank, ppm, faults):
    targets, sent = [dfrc.Target(*target) for target in WEAK], encode_packet(b"Hello", 4)
    clock = {"clock_offset_ppm": ppm, "clock_drift_ppb_per_s": 5, "leakage_db": 45, "faults": faults}
    *reports, packet = from_radio(default_bank, targets, 7, 1, separate_clocks=True, sent=sent, **clock)
    assert packet.payload == b"Hello"
    valid = [report for report in reports if report["valid"]]
    assert len(valid) >= len(reports) - len(faults) >= 5
    for report in valid:
        assert literal.match(report["detections"], WEAK, 0.5) == (3, 0)
        assert report["clock_offset_ppm"] == pytest.approx(ppm, abs=0.1)
        assert report["carrier_offset_hz"] == pytest.approx(ppm * 2450 + 2, abs=5)
        assert report["near_floor_db"] < 1.5
    assert valid[0]["detections"][1]["excess_path_m"] == pytest.approx(60.4 * 149.9, abs=70)


def received(bank, streams, symbols=None, **options):
    graph, receiver, reports = gr.top_block(), dfrc.radar_receiver(bank, 128, 1e-8, 0.02, **options), []
    receiver.subscribe("detections", reports.append)
    for port, samples in enumerate(streams):
        graph.connect(blocks.vector_source_c(samples), (receiver, port))
    if symbols is not None:
        graph.connect(blocks.vector_source_b(symbols.tolist()), (receiver, len(streams)))
    graph.run()
    return reports


def test_targets_too_weak_for_one_channel_are_found_on_both_sides_of_the_clutter_band(default_bank):
    """Each has 9 dB on a map. At this Pfa, theory gives one channel a Pd under 0.05, and eight over 0.99."""
    rng, count = np.random.default_rng(0), 5
    targets = [(100.3, -0.3, -27.3, -30), (200.6, 0.25, -27.3, 20), (300, -0.01, -27.3, 0)]
    cpis = [literal_channels(rng, default_bank, 128, targets, 8) for _ in range(count)]
    streams = np.concatenate([cpi.frames for cpi in cpis], axis=1).reshape(8, -1)
    symbols, array = np.concatenate([cpi.symbols for cpi in cpis]), dfrc.Calibration(0.5, [0] * 8)
    reports = received(default_bank, streams, symbols, channels=8, calibration=array)
    seen = [found for report in reports for found in report["detections"]]
    for *place, _, angle in targets[:2]:
        angles = [found["angle_deg"] for found in seen if literal.match([found], [place], 1.5)[0]]
        assert len(angles) >= count - most_failures(count, 0.01)
        assert angles == pytest.approx([angle] * len(angles), abs=4)
    assert min(abs(found["doppler"]) for found in seen) > 0.02


@pytest.mark.parametrize("ppm", [25, -25])
def test_a_known_carrier_widens_the_search_for_another_clock(default_bank, ppm):
    """At 5.8 GHz and 1 MS/s the carriers are 0.145 of the rate apart, and the usual search covers 0.08."""
    units, packet = {"sample_rate_hz": 1e6, "carrier_hz": 5.8e9}, encode_packet(b"Hello", 4)
    symbols = np.random.default_rng(0).integers(4, size=4 * 128 + 10)
    symbols[100 : 100 + len(packet)] = packet
    scene = dfrc.Scene([dfrc.Target(*target) for target in WEAK], **units)
    radio = dfrc.radio_model(default_bank, scene, latency=300.4, leakage_db=30, clock_offset_ppm=ppm)
    receiver = dfrc.radar_receiver(default_bank, 128, 1e-8, 0.02, separate_clocks=True, **units)
    graph, reports, packets = gr.top_block(), [], []
    receiver.subscribe("detections", reports.append)
    receiver.subscribe("pdus", packets.append)
    graph.connect(
        blocks.vector_source_b(symbols.tolist()), dfrc.waveform_source(default_bank), radio, receiver
    )
    graph.run()
    assert [literal.match(report["detections"], WEAK, 0.5)[0] for report in reports] == [3] * 4
    assert [report["carrier_offset_hz"] for report in reports] == pytest.approx([ppm * 5800] * 4, abs=5)
    assert [report["clock_offset_ppm"] for report in reports] == pytest.approx([ppm] * 4, abs=0.5)
    assert [packet.payload for packet in packets] == [b"Hello"]


def test_separate_clocks_behind_a_literal_radio(default_bank):
    rng = np.random.default_rng(0)
    heard = literal_radio(
        rng, default_bank, rng.integers(4, size=520), [(7.7, 0, 20), *WEAK], 35, image_db=-99
    )
    fine, time = resample_poly(heard - (12 - 9j), 4, 1, window=("kaiser", 9)), np.arange(len(heard))
    slid = map_coordinates(fine, [4 * time * (1 - 22e-6)], order=5) * np.exp(
        -2j * np.pi * 22e-6 * 1225 * time
    )
    reports = received(default_bank, [slid + 0.01 * slid.conj() + 20], separate_clocks=True)
    assert [literal.match(report["detections"], WEAK, 0.5) for report in reports] == [(3, 0)] * 4


@pytest.mark.parametrize(("align", "dead", "level"), [("leakage", 0, 1), ("leakage", 1, 1), ("none", 1, 0)])
def test_a_dead_channel_is_named(default_bank, capfd, align, dead, level):
    rng = np.random.default_rng(0)
    channels = [literal_radio(rng, default_bank, symbols := rng.integers(4, size=260), WALLS)] * 2
    channels[dead] = level * literal.noise(rng, len(channels[0]))
    reports = received(default_bank, channels, symbols, align=align, channels=2)
    assert {report["reason"] for report in reports} == {f"channel {dead} is dead"}
    assert f"channel {dead} is dead" in capfd.readouterr().err


def test_a_calibration_must_fit_and_may_be_ambiguous(default_bank):
    calibration = dfrc.Calibration(0.8, [0, 10], 2.45e9)
    with pytest.raises(dfrc.InputError, match="array of 2 channels, but the receiver has 3"):
        dfrc.radar_receiver(default_bank, channels=3, calibration=calibration)
    with pytest.raises(dfrc.InputError, match="for a carrier of 2.45e"):
        dfrc.radar_receiver(default_bank, channels=2, calibration=calibration, carrier_hz=5.8e9)
    with pytest.warns(dfrc.DfrcWarning, match="ambiguous: a target beyond ±39°"):
        dfrc.radar_receiver(default_bank, channels=2, calibration=calibration)


def test_channels_are_recorded_interleaved_and_replayed(tmp_path):
    data, path = literal.noise(np.random.default_rng(0), (3, 70_001)).astype(np.complex64), tmp_path / "a"
    graph, sink = gr.top_block(), dfrc.recorder(None, path, with_symbols=False, channels=3)
    for port, samples in enumerate(data):
        graph.connect(blocks.vector_source_c(samples), (sink, port))
    graph.run()
    np.testing.assert_array_equal(np.fromfile(f"{path}.sigmf-data", np.complex64), data.T.ravel())
    np.testing.assert_array_equal(open_recording(path, channel=2).read(), data[2])
    graph, source = gr.top_block(), dfrc.recording_source(path, channel="all", channels=3)
    sinks = [blocks.vector_sink_c() for _ in data]
    for port, sink in enumerate(sinks):
        graph.connect((source, port), sink)
    graph.run()
    np.testing.assert_array_equal([sink.data() for sink in sinks], data)


@pytest.mark.parametrize("rate_offset", [60e-6, -25e-6, 0.0])
def test_a_read_at_another_rate_is_the_signal_at_those_times(rate_offset):
    def signal(time):
        return np.exp(2j * np.pi * 0.3 * time) + np.exp(-2j * np.pi * 0.11 * time)

    stream = StreamWindow(np.complex64)
    stream.extend(60_000)[:] = signal(np.arange(60_000))
    read = Shifter(-0.3, rate_offset).read(stream, 100, 1j, np.empty(50_001, np.complex64))
    np.testing.assert_allclose(read, signal(99.7 + np.arange(50_001) * (1 + rate_offset)) - 1j, atol=5e-4)


@pytest.mark.parametrize("front", ["nothing", "cancellers", "aligner", "aligner and cancellers"])
def test_the_phases_refer_to_the_leakage_whatever_is_in_front(default_bank, front):
    rng, graph, reports = np.random.default_rng(0), gr.top_block(), []
    symbols = rng.integers(4, size=130)
    receiver = dfrc.radar_receiver(default_bank, 64, 1e-9, 0.02, channels=2)
    receiver.subscribe("detections", reports.append)
    outputs = []
    for own_phase, steering in ((0.3, 0), (1.3, 0.5)):
        paths = [(0, 0, 100), (20, 0, 10 * np.exp(4j * steering)), (100, 0.3, 3 * np.exp(1j * steering))]
        echoes = literal.echoes(default_bank, symbols, paths) * np.exp(1j * own_phase)
        outputs.append(blocks.vector_source_c((echoes + literal.noise(rng, echoes.shape)).ravel()))
    sent = blocks.vector_source_b(symbols.tolist())
    if "aligner" in front:
        aligner = dfrc.pulse_aligner(default_bank, 64, channels=2)
        for port, output in enumerate([*outputs, sent]):
            graph.connect(output, (aligner, port))
        *outputs, sent = [(aligner, port) for port in range(3)]
    for port, output in enumerate(outputs):
        if "cancellers" in front:
            graph.connect(output, output := dfrc.clutter_canceller(default_bank, 64, 0.02))
            graph.connect(sent, (output, 1))
            graph.connect((output, 1), blocks.null_sink(1))
        graph.connect(output, (receiver, port))
    graph.connect(sent, (receiver, 2))
    graph.run()
    phases = [found["phase_differences_deg"] for report in reports for found in report["detections"]]
    np.testing.assert_allclose(phases, [[np.degrees(0.5)]] * 2, atol=2)
