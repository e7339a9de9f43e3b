"""Runs each hardware example's own wiring, with only the drivers' blocks replaced by the radio model."""

import threading

import literal
import pytest
from chance import most_events
from gnuradio import dfrc
from grc_tools import (
    EXAMPLES,
    compile_flowgraphs,
    load_script,
    qt_application,
    read_flowgraph,
    write_flowgraph,
)
from stand_in_radios import StandInRadio

HARDWARE = sorted((EXAMPLES / "hardware").glob("*.grc"))
TARGETS = [(0.3, 0.05, 10), (120.4, -0.2, 0)]  # the first overlaps the leakage, as a walker's echo does
SCENE = dfrc.Scene([dfrc.Target(*target) for target in TARGETS])
PULSES = 128


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("generated")
    variant = read_flowgraph(EXAMPLES / "hardware" / "zeromq_radio.grc")
    variant["options"]["parameters"]["id"] = "zeromq_usrp"
    for block in variant["blocks"]:  # as its comment tells the user to
        if block["name"] in ("model", "throttle", "radio"):
            block["states"]["state"] = "enabled" if block["name"] == "radio" else "disabled"
    return compile_flowgraphs([*HARDWARE, write_flowgraph(variant, folder / "zeromq_usrp.grc")], folder)


@pytest.fixture
def build(scripts, monkeypatch, default_bank):
    """Make an example's top block, as its main() does. Returns it with the radio that stands in."""
    qt_application()  # first, or pyqtgraph may pick another Qt than GNU Radio's
    pytest.importorskip("pyqtgraph")

    def build(name, feed=None, flaws=None, **parameters):
        with monkeypatch.context() as patch:
            radio = StandInRadio(
                patch, default_bank, SCENE, feed, latency=4321.6, sample_rate_hz=2e6, **flaws or {}
            )
            script = load_script(scripts[name])
            graph = getattr(script, scripts[name].stem)(**parameters)
        if hasattr(script, "snippets_main_after_init"):
            script.snippets_main_after_init(graph)
        return graph, radio

    return build


def collect(graphs, port, count, wanted=lambda message: True):
    """Run the flowgraphs until the last one's receiver has sent ``count`` wanted messages."""
    messages, enough = [], threading.Event()

    def keep(message):
        messages.extend([message] * wanted(message))
        if len(messages) >= count:
            enough.set()

    graphs[-1].receiver.subscribe(port, keep)
    for graph in graphs:
        graph.start()
    try:
        assert enough.wait(120)
    finally:
        for graph in graphs:
            graph.stop()
            graph.wait()
    return messages[:count]


def assert_targets(reports):
    for report in reports:
        found, strays = literal.match(report["detections"], TARGETS, bins=0.5)
        assert (report["valid"], found) == (True, 2)
        assert strays <= most_events(1e-6 * PULSES * 540)
        assert report["detections"][-1].keys() >= {"range_m", "velocity_mps"}


def test_every_example_is_tried_here():
    assert [path.stem for path in HARDWARE] == [
        "b210_angle",
        "data_receiver",
        "pair_receiver",
        "pair_transmitter",
        "pluto_radar",
        "soapy_radar",
        "usrp_radar",
        "zeromq_processing",
        "zeromq_radio",
    ]


def test_usrp_radar(build):
    graph, radio = build("usrp_radar", pulses=PULSES, channel=1, device="serial=1", rx_antenna="TX/RX")
    assert_targets(collect([graph], "detections", 2))
    for end in (radio.sink, radio.source):
        device, stream, *_ = end.calls["__init__"]
        assert (device, stream.channels) == ("serial=1,num_send_frames=128", [1])
        assert end.calls["set_start_time"][0].get_real_secs() == 1
    assert radio.source.calls["set_time_now"][0].get_real_secs() == 0
    assert radio.source.calls["set_antenna"] == ("TX/RX", 0)
    assert radio.sink.calls["set_gain"] == (0, 0)
    assert (radio.chip.tracks_iq, radio.chip.carrier) == (False, {"tx": 2.45e9, "rx": 2.45e9})


def test_b210_angle(build):
    graph, radio = build("b210_angle", flaws={"channels": 2}, pulses=PULSES)
    assert_targets(reports := collect([graph], "detections", 2))
    assert all(len(found["phase_differences_deg"]) == 1 for found in reports[0]["detections"])
    assert [end.calls["__init__"][1].channels for end in (radio.sink, radio.source)] == [[0, 1], [0, 1]]
    assert radio.source.calls["set_clock_rate"] == (16e6, 0)
    assert radio.source.calls["set_center_freq"] == (2.45e9, 1)


def test_the_pair(build, default_bank):
    graph, radio = build("pair_transmitter")
    assert (radio.source, radio.sink.calls["__init__"][0]) == (None, "driver=hackrf")
    feed = dfrc.transmitter(default_bank)
    graph, radio = build("pair_receiver", feed, {"clock_offset_ppm": -20}, pulses=PULSES)
    assert_targets(collect([graph], "detections", 2))
    assert radio.sink is None


def test_pluto_radar(build):
    graph, radio = build("pluto_radar", pulses=PULSES, carrier=915e6)
    assert_targets(collect([graph], "detections", 2))
    assert radio.sink.calls["set_frequency"] == radio.source.calls["set_frequency"] == (915_000_000,)
    attenuations = [args[1] for name, args in radio.sink.history if name == "set_attenuation"]
    assert attenuations[-2:] == [60, 89.75]  # while it runs, and once it has stopped
    assert radio.source.calls["set_gain_mode"] == (0, "manual")
    assert not radio.chip.tracks_iq
    with pytest.raises(dfrc.InputError, match="cannot set the carrier"):
        build("pluto_radar", carrier=5.8e9)


def test_soapy_radar(build):
    graph, radio = build("soapy_radar", pulses=PULSES, driver="bladerf", tx_antenna="TX")
    assert_targets(collect([graph], "detections", 2))
    assert radio.sink.calls["__init__"][0] == radio.source.calls["__init__"][0] == "driver=bladerf"
    assert radio.sink.calls["set_antenna"] == (0, "TX")
    assert radio.source.calls["set_gain_mode"] == (0, False)
    assert radio.chip.bandwidth == {"tx": 2e6, "rx": 2e6}


def test_data_receiver(build, default_bank):
    sender = dfrc.transmitter(default_bank)
    sender.send("From the radar")
    graph, radio = build("data_receiver", feed=sender)
    assert collect([graph], "pdus", 1)[0].payload == b"From the radar"
    assert radio.source.calls["__init__"][0] == "driver=rtlsdr"
    assert (radio.sink, radio.chip.bandwidth["rx"]) == (None, 2e6)


@pytest.mark.parametrize("name", ["usrp_radar", "pluto_radar", "soapy_radar", "zeromq_usrp"])
def test_the_transmitter_holds_80_ms_at_the_flowgraphs_rate(build, name):
    addresses = dict.fromkeys(
        ["samples_address", "symbols_address"] * ("zeromq" in name), "tcp://127.0.0.1:*"
    )
    graph, _ = build(name, samp_rate=20e6, **addresses)
    assert graph.transmitter._source.min_output_buffer(0) > 2 * 0.08 * 20e6


@pytest.mark.parametrize("name", ["zeromq_radio", "zeromq_usrp"])
def test_the_zeromq_pair_locks_however_late_the_processing_joins(build, name, tmp_path):
    scene = tmp_path / "scene.toml"
    scene.write_text("".join(f"[[target]]\nrange_bin={r}\ndoppler={d}\nsnr_db={s}\n" for r, d, s in TARGETS))
    any_port = "tcp://127.0.0.1:*"
    radio, _ = build(name, samples_address=any_port, symbols_address=any_port, scene=str(scene))
    addresses = {
        f"{stream}_address": getattr(radio, stream).last_endpoint() for stream in ("samples", "symbols")
    }
    processing, _ = build("zeromq_processing", pulses=PULSES, **addresses)
    assert_targets(collect([radio, processing], "detections", 2, lambda report: report["valid"]))


@pytest.mark.parametrize("name", ["zeromq_radio", "zeromq_processing"])
def test_the_zeromq_pair_stays_on_loopback_by_default(name):
    blocks = read_flowgraph(EXAMPLES / "hardware" / f"{name}.grc")["blocks"]
    addresses = sorted(b["parameters"]["value"] for b in blocks if b["name"].endswith("_address"))
    assert addresses == ["'tcp://127.0.0.1:5610'", "'tcp://127.0.0.1:5611'"]
