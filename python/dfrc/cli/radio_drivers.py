"""Open and set up a radio through one of GNU Radio's drivers, which is imported only then."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from gnuradio import blocks, gr

from ..dsp.checks import InputError, as_float, as_int

_START_DELAY_S = 1.0  # long enough for the flowgraph to start and fill its buffers
_PLUTO_BUFFER = 1 << 15
_PLUTO_TX_GAIN_DB = -60.0


@dataclass(frozen=True)
class Settings:
    """An empty device or antenna leaves the choice to the driver. A transmit gain of None is a low one."""

    sample_rate_hz: float
    carrier_hz: float
    device: str = ""
    channel: int = 0
    tx_antenna: str = ""
    rx_antenna: str = ""
    tx_gain_db: float | None = None
    rx_gain_db: float = 20.0

    def __post_init__(self) -> None:
        as_float("--sample-rate", self.sample_rate_hz, 1, 1e10)
        as_float("--carrier", self.carrier_hz, 1, 1e12)
        as_int("--channel", self.channel, 0, 63)
        as_float("--tx-gain", self.tx_gain_db or 0, -200, 200)
        as_float("--rx-gain", self.rx_gain_db, -200, 200)


@dataclass(frozen=True)
class Frontend:
    """An open radio. Each end is a (block, port), and ``arm`` is to be called just before the start."""

    transmit: tuple[Any, int]
    receive: tuple[Any, int]
    sample_rate_hz: float  # as the radio has set it
    reports: tuple[Any, str] | None = None
    arm: Callable[[], None] = lambda: None


@contextlib.contextmanager
def _driver_errors(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, ValueError, LookupError) as error:
        raise InputError(f"cannot set up the {name} radio: {' '.join(str(error).split())}") from error


def _same_rate(transmit: float, receive: float) -> float:
    if abs(transmit - receive) > 1e-9 * receive:
        raise InputError(
            f"the radio sends {transmit:.9g} S/s but receives {receive:.9g}: try another --sample-rate"
        )
    return receive


@_driver_errors("UHD")
def open_uhd(graph: Any, settings: Settings) -> Frontend:
    """A USRP, whose two streams start at the same time on its clock."""
    from gnuradio import uhd

    stream = uhd.stream_args(cpu_format="fc32", channels=[settings.channel])
    sink, source = uhd.usrp_sink(settings.device, stream, ""), uhd.usrp_source(settings.device, stream)
    for block, antenna, gain in (
        (sink, settings.tx_antenna, settings.tx_gain_db or 0.0),
        (source, settings.rx_antenna, settings.rx_gain_db),
    ):
        block.set_samp_rate(settings.sample_rate_hz)
        block.set_center_freq(settings.carrier_hz, 0)
        if antenna:
            block.set_antenna(antenna, 0)
        block.set_gain(gain, 0)
    source.set_auto_dc_offset(False, 0)

    @_driver_errors("UHD")
    def arm() -> None:
        source.set_time_now(uhd.time_spec(0.0), uhd.ALL_MBOARDS)
        for block in (sink, source):
            block.set_start_time(uhd.time_spec(_START_DELAY_S))

    rate = _same_rate(sink.get_samp_rate(), source.get_samp_rate())
    return Frontend((sink, 0), (source, 0), rate, (sink, "async_msgs"), arm)


@_driver_errors("Soapy")
def open_soapy(graph: Any, settings: Settings) -> Frontend:
    """A SoapySDR device. The blocks open every channel up to the one wanted; the others idle."""
    from gnuradio import soapy

    channel, blank = settings.channel, [""] * (settings.channel + 1)
    sink, source = (
        kind(settings.device, "fc32", channel + 1, "", "", blank, blank)
        for kind in (soapy.sink, soapy.source)
    )
    if source.has_gain_mode(channel):
        source.set_gain_mode(channel, False)
    if source.has_dc_offset_mode(channel):
        source.set_dc_offset_mode(channel, False)
    for block, antenna, name, gain in (
        (sink, settings.tx_antenna, "--tx-gain", settings.tx_gain_db),
        (source, settings.rx_antenna, "--rx-gain", settings.rx_gain_db),
    ):
        for each in range(channel + 1):
            block.set_sample_rate(each, settings.sample_rate_hz)
        block.set_frequency(channel, settings.carrier_hz)
        if antenna:
            block.set_antenna(channel, antenna)
        span = block.get_gain_range(channel)  # the block would only log a gain outside it, and keep the last
        low, high = span.minimum(), span.maximum()
        block.set_gain(channel, low if gain is None else as_float(name, gain, low, high))
    for idle in range(channel):
        sink.set_gain(idle, sink.get_gain_range(idle).minimum())
        graph.connect(blocks.null_source(gr.sizeof_gr_complex), (sink, idle))
        graph.connect((source, idle), blocks.null_sink(gr.sizeof_gr_complex))
    rate = _same_rate(sink.get_sample_rate(channel), source.get_sample_rate(channel))
    return Frontend((sink, channel), (source, channel), rate)


@_driver_errors("Pluto")
def open_pluto(graph: Any, settings: Settings) -> Frontend:
    """An ADALM-Pluto, whose transmit gain is minus its attenuation."""
    from gnuradio import iio

    gain = _PLUTO_TX_GAIN_DB if settings.tx_gain_db is None else settings.tx_gain_db
    attenuation = -as_float("--tx-gain", gain, -89.75, 0)
    rate = as_int("--sample-rate", settings.sample_rate_hz, 65105, 61.44e6)
    uri = settings.device or iio.get_pluto_uri()
    sink = iio.fmcomms2_sink_fc32(uri, [True, True], _PLUTO_BUFFER, False)
    sink.set_attenuation(0, attenuation)
    sink.set_bandwidth(20_000_000)
    source = iio.fmcomms2_source_fc32(uri, [True, True], _PLUTO_BUFFER)
    for block in (sink, source):
        block.set_len_tag_key("")
        block.set_frequency(round(settings.carrier_hz))
        block.set_samplerate(rate)
        block.set_filter_params("Auto", "", 0.0, 0.0)
    source.set_gain_mode(0, "manual")
    source.set_gain(0, settings.rx_gain_db)
    source.set_quadrature(True)
    source.set_rfdc(True)
    source.set_bbdc(False)
    return Frontend((sink, 0), (source, 0), rate)


DRIVERS = {"uhd": open_uhd, "soapy": open_soapy, "pluto": open_pluto}
