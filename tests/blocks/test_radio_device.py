"""The Radio Device against stand-ins that clip, ignore and mistune as the drivers do."""

import gc

import pytest
from gnuradio import blocks, dfrc, gr
from stand_in_radios import StandInRadio

each_driver = pytest.mark.parametrize("driver", ["uhd", "soapy", "pluto"])


@pytest.fixture
def radio(monkeypatch, default_bank):
    return StandInRadio(monkeypatch, default_bank)


@each_driver
def test_both_sides_end_on_the_carrier_with_no_tracking_and_little_power(radio, driver):
    device = dfrc.radio_device(driver, 2.45e9)
    assert radio.chip.carrier == {"tx": 2.45e9, "rx": 2.45e9}
    assert not radio.chip.tracks_iq
    assert radio.chip.gain["tx"] == {"uhd": 0, "soapy": -12, "pluto": -60}[driver]
    assert (device.carrier_hz, device.sample_rate_hz) == (2.45e9, 2e6)


@each_driver
@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ({"carrier_hz": 6.5e9}, "the carrier to 6.5e.09 Hz: it takes"),
        ({"tx_gain_db": 70}, "the transmit gain to 70 dB: it takes"),
        ({"rx_gain_db": -30}, "the receive gain to -30 dB: it takes"),
        ({"sample_rate_hz": 2e8}, "sample rate"),
        ({"rx_antenna": "RX9"}, "antenna"),
    ],
)
def test_what_the_radio_cannot_do_is_refused(radio, driver, setting, cause):
    with pytest.raises(dfrc.InputError, match=cause):
        dfrc.radio_device(**{"driver": driver, "carrier_hz": 1e9} | setting)


def test_a_rounded_rate_is_refused_with_the_nearest(radio):
    with pytest.raises(dfrc.InputError, match="cannot do 3000000 S/s: use 3030303"):
        dfrc.radio_device("uhd", 1e9, 3e6)
    assert dfrc.radio_device("uhd", 1e9, 3e6, exact_rate=False).sample_rate_hz == 100e6 / 33


def test_a_pluto_that_stays_on_its_old_carrier_is_caught_before_its_source_is_built(radio):
    with pytest.raises(dfrc.InputError, match="is on 2.4e.09 Hz, not on 5.8e.09"):
        dfrc.radio_device("wide_pluto", 5.8e9, tx_gain_db=0)
    assert (radio.source, radio.chip.gain["tx"]) == (None, -89.75)
    radio.chip.carriers = (70e6, 6e9)
    assert dfrc.radio_device("wide_pluto", 5.8e9).carrier_hz == 5.8e9


@pytest.mark.parametrize(("rate", "source"), [(2e6, "Auto"), (2.5e6, "Off")])
def test_a_plutos_long_filter_is_off_where_it_can_be(radio, rate, source):
    dfrc.radio_device("pluto", 1e9, rate)
    assert [end.calls["set_filter_params"][0] for end in (radio.sink, radio.source)] == [source] * 2


@pytest.mark.parametrize(("rate", "bandwidth"), [(150e3, 200e3), (5e6, 5e6), (60e6, 56e6)])
def test_a_soapy_filter_is_as_wide_as_the_rate(radio, rate, bandwidth):
    dfrc.radio_device("soapy", 1e9, rate)
    assert radio.chip.bandwidth == {"tx": bandwidth, "rx": bandwidth}


@each_driver
def test_a_slider_past_the_range_leaves_the_gain_alone(radio, driver, capsys):
    device = dfrc.radio_device(driver, 1e9)
    device.set_tx_gain_db(0)
    device.set_tx_gain_db(80)
    assert radio.chip.gain["tx"] == 0
    assert "cannot set the transmit gain to 80 dB" in capsys.readouterr().err


def by_channel(end, method, driver):
    """The last value that each channel was given. UHD takes the channel last, and Soapy first."""
    return dict(args[::-1] if driver == "uhd" else args for name, args in end.history if name == method)


@pytest.mark.parametrize(("driver", "first"), [("uhd", 0), ("soapy", 0), ("soapy", 1)])
def test_both_receive_channels_get_the_gain_and_the_carrier(radio, driver, first):
    device = dfrc.radio_device(driver, 2.45e9, rx_gain_db=25, rx_channel=first, channels=2)
    assert by_channel(radio.source, "set_gain", driver) == {first: 25, first + 1: 25}
    tune = "set_center_freq" if driver == "uhd" else "set_frequency"
    assert by_channel(radio.source, tune, driver) == dict.fromkeys(range(first + 2), 2.45e9)
    device.set_rx_gain_db(12)
    assert by_channel(radio.source, "set_gain", driver) == {first: 12, first + 1: 12}


def test_a_b210s_spare_transmitter_stays_at_its_lowest_gain(radio):
    dfrc.radio_device("uhd", 2.45e9, tx_gain_db=20, channels=2)
    assert by_channel(radio.sink, "set_gain", "uhd") == {0: 20, 1: 0}


def test_a_silent_receiver_stops_the_flowgraph_and_so_the_transmitter(
    radio, default_bank, monkeypatch, capsys
):
    monkeypatch.setattr("gnuradio.dfrc.blocks.radio_device.SILENCE_S", 0.2)
    radio.receiver = pytest.importorskip("gnuradio.pdu").pdu_to_tagged_stream(gr.types.complex_t)
    graph = gr.top_block()
    graph.connect(
        dfrc.transmitter(default_bank),
        dfrc.radio_device("soapy", 1e9),
        blocks.null_sink(gr.sizeof_gr_complex),
    )
    graph.run()
    assert "error: the receiver delivers no samples" in capsys.readouterr().err


LOWEST = {"uhd": 0, "soapy": -12, "pluto": -89.75}


@each_driver
def test_the_transmit_gain_is_lowest_while_stopped_and_comes_back_at_a_start(radio, driver):
    graph, device = gr.top_block(), dfrc.radio_device(driver, 1e9)
    device.set_tx_gain_db(asked := -10 if driver == "pluto" else 20)
    graph.connect(blocks.null_source(8), device, blocks.null_sink(8))
    for _ in range(2):
        graph.start()
        running = radio.chip.gain["tx"]
        graph.stop()
        graph.wait()
        assert (running, radio.chip.gain["tx"]) == (asked, LOWEST[driver])


def test_a_transmitter_that_is_freed_or_refused_is_turned_down(radio):
    device = dfrc.radio_device("uhd", 1e9, tx_gain_db=20, receive=False)
    assert radio.chip.gain["tx"] == 20
    del device
    gc.collect()
    assert radio.chip.gain["tx"] == 0
    with pytest.raises(dfrc.InputError, match="cannot do") as _kept_alive:
        dfrc.radio_device("uhd", 1e9, 3e6, tx_gain_db=20)
    assert radio.chip.gain["tx"] == 0


def test_a_b210_on_two_channels_refuses_a_rate_at_which_it_would_not_start(radio):
    with pytest.raises(dfrc.InputError, match="at most 30.72 MS/s"):
        dfrc.radio_device("uhd", 1e9, 40e6, channels=2)


def test_a_soapy_radios_idle_channel_is_tuned_too(radio):
    dfrc.radio_device("soapy", 1e9, tx_channel=1, rx_channel=1)
    for end in (radio.sink, radio.source):
        assert [args for name, args in end.history if name == "set_frequency"] == [(0, 1e9), (1, 1e9)]


@pytest.mark.parametrize("options", [{"channels": 2}, {"tx_channel": 1}])
def test_a_bladerf_opens_as_many_channels_each_way_and_has_no_tracking_to_turn_off(radio, options):
    dfrc.radio_device("soapy", 1e9, device="driver=bladerf", **options)
    assert [end.calls["__init__"][2] for end in (radio.sink, radio.source)] == [2, 2]


def test_a_limesdrs_dc_removal_is_turned_off_again_once_samples_come(radio):
    radio.receiver = blocks.vector_source_c([0j] * 1000)
    graph, device = gr.top_block(), dfrc.radio_device("soapy", 1e9, transmit=False)
    radio.chip.removes_dc = True  # as at the start of its stream
    graph.connect(device, blocks.null_sink(8))
    graph.run()
    assert not radio.chip.removes_dc


def test_a_pluto_does_not_keep_what_the_last_program_left(radio):
    dfrc.radio_device("pluto", 1e9, 2e6)
    assert radio.chip.bandwidth["rx"] == 20e6
    radio.chip.powered_down = True
    with pytest.raises(dfrc.InputError, match="powered down"):
        dfrc.radio_device("pluto", 1e9)


def test_freeing_a_stopped_device_leaves_its_successor_alone(radio):
    old = dfrc.radio_device("uhd", 1e9, receive=False)
    old.mute()
    _new = dfrc.radio_device("uhd", 1e9, tx_gain_db=20, receive=False)
    del old
    gc.collect()
    assert radio.chip.gain["tx"] == 20
