import threading
from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc import Clutter, InputError, Scene, Target
from gnuradio.dfrc.sim.channel import Channel
from scenery import PRI, busy_scene, plain_bank, pulse_train, through

BANK = plain_bank()
SENT = pulse_train(BANK, 400).astype(np.complex64)[:-5]


class Gate(gr.sync_block):
    """Passes samples on. After ``count`` of them it sets ``reached``, and passes no more until ``opened``."""

    def __init__(self, count):
        super().__init__("gate", [np.complex64], [np.complex64])
        self.left, self.reached, self.opened = count, threading.Event(), threading.Event()
        self.message_port_register_out(pmt.intern("out"))

    def work(self, inputs, outputs):
        count = len(outputs[0])
        if not self.left:
            self.reached.set()
        if not self.opened.is_set():
            count = min(count, self.left)
            self.left -= count
        outputs[0][:count] = inputs[0][:count]
        return count


def chain(*middle, sent=SENT, tags=()):
    graph, source, sink = gr.top_block(), blocks.vector_source_c(sent, tags=tags), blocks.vector_sink_c()
    graph.connect(source, *middle, sink)
    return graph, source, sink


def assert_received(sink, scene, sent=SENT):
    np.testing.assert_allclose(sink.data(), through(Channel(BANK, scene), sent), rtol=1e-6)


@pytest.mark.parametrize(
    ("buffer", "count"), [(1, 70), (37, 3000), (1000, len(SENT)), (10**6, len(SENT)), (99, 9)]
)
def test_every_sample_comes_out_whatever_the_buffer_size(buffer, count):
    graph, _, sink = chain(dfrc.radar_channel(BANK, busy_scene()), sent=SENT[:count])
    graph.run(buffer)
    assert len(sink.data()) == count
    assert_received(sink, busy_scene(), SENT[:count])


def test_plain_parameters_and_tags():
    channel = dfrc.radar_channel(
        BANK, range_bins=np.array([3.5, 40]), dopplers=(0.1, -0.2), snrs_db=7, cnr_db=30, seed=2e3, pulses=1e1
    )
    graph, _, sink = chain(channel, tags=[gr.python_to_tag((5000, pmt.intern("mark"), pmt.PMT_T, pmt.PMT_F))])
    graph.run()
    assert_received(sink, Scene([Target(3.5, 0.1, 7), Target(40, -0.2, 7)], Clutter(30, 0.1), seed=2000))
    assert [tag.offset for tag in sink.tags()] == [5000]


def test_a_second_run_repeats_the_first():
    graph, source, sink = chain(dfrc.radar_channel(BANK, busy_scene()))
    for _ in range(2):
        source.rewind()
        sink.reset()
        graph.run()
        assert_received(sink, busy_scene())


@pytest.mark.parametrize("by_message", [False, True])
def test_a_running_target_moves_between_two_cpis(by_message):
    gate, sent = Gate(1001), pulse_train(BANK, 2000)
    channel = dfrc.radar_channel(BANK, Scene(Target(5, 0.1, 0), noise=False, pulses=10))
    graph, _, sink = chain(channel, gate, sent=sent)
    graph.msg_connect(gate, "out", channel, "scene")
    graph.start()
    assert gate.reached.wait(60)
    if by_message:
        gate.message_port_pub(pmt.intern("out"), pmt.to_pmt({"range_bin": 30}))
    else:
        channel.set_targets([30], 0.1)
    gate.opened.set()
    graph.wait()
    ranges = np.argmax(np.abs(np.reshape(sink.data(), (-1, PRI))) > 0.5, axis=1).tolist()
    moved = ranges.index(30)
    assert moved > 0
    assert moved % 10 == 0
    assert ranges == [5] * moved + [30] * (2000 - moved)


def after_messages(scene, *messages):
    gate, channel = Gate(1), dfrc.radar_channel(BANK, scene)
    graph, _, _ = chain(gate, channel)
    graph.msg_connect(gate, "out", channel, "scene")
    graph.start()
    assert gate.reached.wait(60)
    for message in messages:
        gate.message_port_pub(pmt.intern("out"), message)
    gate.opened.set()
    graph.wait()
    return channel.scene()


def test_each_form_of_message():
    scene = Scene((), [Clutter(50, 0.1), Clutter(40)], sample_rate_hz=1e6)
    changed = after_messages(
        scene,
        pmt.to_pmt({"targets": [{"range_bin": 9, "snr_db": 1}, {"range_bin": 20, "snr_db": 2}]}),
        pmt.to_pmt({"index": 1, "range_m": 4000.0}),
        pmt.cons(pmt.intern("cnr_db"), pmt.from_double(60)),
        pmt.cons(pmt.to_pmt({"leakage_db": 30}), pmt.make_u8vector(0, 0)),
    )
    targets = [Target(9, 0, 1), Target(range_m=4000, snr_db=2)]
    assert changed == replace(scene, targets=targets, clutter=[Clutter(60, 0.1), Clutter(50)], leakage_db=30)


def test_bad_messages_are_refused_and_the_run_goes_on(capfd):
    bad = [
        {"cnr": 3},
        {"index": 4, "doppler": 0.1},
        {"range_m": 5},
        {"snr_db": "loud"},
        "hello",
        [1, 2],
        None,
    ]
    messages = [*map(pmt.to_pmt, bad), pmt.cons(pmt.from_long(1), pmt.from_long(2)), pmt.PMT_EOF]
    changed = after_messages(Scene(Target(5)), *messages, pmt.to_pmt({"doppler": 0.2}))
    assert changed == Scene(Target(5, 0.2))
    errors = capfd.readouterr().err
    assert errors.count("refused a message") == len(messages)
    assert "did you mean 'cnr_db'" in errors


def test_setters(capfd, tmp_path):
    channel = dfrc.radar_channel(BANK, range_bins=5, clutter_band=0.2)
    channel.set_cnr_db(40)
    assert channel.scene().clutter == (Clutter(40, 0.2),)
    channel.set_cnr_db(None)
    channel.set_clutter_band(0.05)
    channel.set_cnr_db(30)
    channel.set_leakage(50, 0.5)
    channel.set_noise_db(-10)
    channel.set_targets([-3])
    assert channel.scene() == Scene(
        Target(5, range_rate=0), Clutter(30, 0.05), leakage_db=50, leakage_bin=0.5, noise_db=-10
    )
    assert "range_bin must be at least 0" in capfd.readouterr().err
    channel.set_targets([], [0.1, 0.2])
    assert channel.scene().targets == ()
    (tmp_path / "scene.toml").write_text("seed = 4")
    channel.set_scene(tmp_path / "scene.toml")
    assert channel.scene() == Scene(seed=4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"range_bins": [1, 2, 3], "dopplers": [0.1, 0.2]}, "dopplers has 2 values for 3"),
        ({"range_bins": [1, "far"]}, "target 2: range_bin"),
        ({"clutter_band": 2}, "clutter_band"),
        ({"scene": Scene(), "cnr_db": 3}, "not both"),
        ({"scene": "absent.toml"}, "cannot read absent.toml"),
        ({"scene": [1, 2]}, "must be a Scene"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(InputError, match=cause):
        dfrc.radar_channel(BANK, **options)


def test_acceleration_and_spiky_clutter_reach_the_scene(default_bank):
    channel = dfrc.radar_channel(default_bank, range_bins=[5, 9], doppler_rates=[1e-4, 0], clutter_shape=0.5)
    assert [target.doppler_rate for target in channel.scene().targets] == [1e-4, 0]
    channel.set_targets([5], range_accelerations=1e-3)
    assert channel.scene().targets[0].range_acceleration == 1e-3
    channel.set_cnr_db(30)
    assert channel.scene().clutter[0].shape == 0.5
    channel.set_clutter_shape(None)
    assert channel.scene().clutter[0].shape is None


def test_metres_and_objects_need_no_file(capfd):
    units = {"sample_rate_hz": 1e6, "carrier_hz": 24e9, "radar": dfrc.sim.Radar(1)}
    walker = dfrc.sim.Walker(300, 1.4)
    channel = dfrc.radar_channel(
        BANK, ranges_m=[900, 1500], velocities_mps=[20, -5], rcs_m2=4, objects=[walker], **units
    )
    targets = [Target(range_m=r, velocity_mps=v, rcs_m2=4) for r, v in ((900, 20), (1500, -5))]
    scene = Scene(targets, objects=walker, **units)
    assert channel.scene() == scene
    graph, _, sink = chain(channel)
    graph.run()
    np.testing.assert_allclose(sink.data(), through(Channel(BANK, scene), SENT), atol=1e-5)

    channel.set_targets_si(600, 3, snrs_db=7)
    channel.set_objects([])
    channel.set_clutter_band_mps(9.75887)  # a tenth of λ·PRF / 2
    channel.set_cnr_db(30)
    channel.set_objects([5])
    assert "objects must be a list of Walker" in capfd.readouterr().err
    changed = channel.scene()
    assert changed.targets == (Target(snr_db=7, range_m=600, velocity_mps=3, acceleration_mps2=0),)
    assert (changed.objects, changed.clutter[0].doppler_band) == ((), pytest.approx(0.1))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ranges_m": [5]}, "range_m needs the scene's sample_rate_hz"),
        ({"ranges_m": [5], "range_bins": [5]}, "range_bins or ranges_m, not both"),
        ({"ranges_m": [5], "velocities_mps": 1, "dopplers": 0.1}, "doppler or velocity_mps, not both"),
        ({"ranges_m": [5], "velocities_mps": [1, 2]}, "velocities_mps has 2 values for 1 ranges_m"),
        ({"scene": Scene(), "carrier_hz": 1e9}, "a scene or plain parameters, not both"),
    ],
)
def test_bad_arguments_in_si_units(options, cause):
    with pytest.raises(InputError, match=cause):
        dfrc.radar_channel(BANK, **options)
