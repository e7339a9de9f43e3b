"""Stand-ins for the drivers' sink and source blocks, so that no device is ever opened.

Each call is held against the installed bindings' signatures, and the samples go through the radio model.
"""

import importlib
import numbers
import re
from functools import partial
from unittest import mock

import numpy as np
import pmt
import pytest
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.blocks.base import HierBlock

BLOCKS = {
    "uhd": ("usrp_sink", "usrp_source"),
    "soapy": ("sink", "source"),
    "iio": ("fmcomms2_sink_fc32", "fmcomms2_source_fc32"),
}
PLAIN_TYPES = {
    "int": numbers.Integral,
    "float": numbers.Real,
    "complex": numbers.Complex,
    "bool": bool,
    "str": str,
}


def fits(value, annotation):
    if item := re.fullmatch(r"[Ll]ist\[(.*)\]", annotation):
        return isinstance(value, list) and all(fits(each, item[1]) for each in value)
    if annotation in PLAIN_TYPES:
        return isinstance(value, PLAIN_TYPES[annotation])
    return type(value).__name__ == annotation.rpartition(".")[2]


def check_call(real_class, method, args):
    """Fail unless an overload of the real method, as pybind11 describes it, takes these arguments."""
    signatures = re.findall(
        rf"^(?:\d+\. )?{method}\(self: (.*)\) ->", getattr(real_class, method).__doc__, re.M
    )
    for signature in signatures:
        wanted = re.findall(r", \w+: ([\w.:\[\]]+)( =)?", signature)
        required = sum(not default for _, default in wanted)
        if required <= len(args) <= len(wanted) and all(map(fits, args, (kind for kind, _ in wanted))):
            return
    raise AssertionError(f"{real_class.__name__}.{method}{args} fits none of {signatures}")


class End(HierBlock):
    """A sink or a source. ``calls`` holds the last arguments of each method, and ``chip`` acts on them.

    ``history`` holds every (method, arguments), in order.
    """

    def __init__(self, real_class, args, inputs, outputs, chip):
        super().__init__(real_class.__name__, [np.complex64] * inputs, [np.complex64] * outputs)
        check_call(real_class, "__init__", args)
        self.calls, self.history = {"__init__": args}, []
        for name in dir(real_class):
            if name.startswith(("set_", "get_", "has_", "list_")) and not hasattr(gr.block, name):
                setattr(self, name, self._method(real_class, name, chip, "tx" if inputs else "rx"))

    def _method(self, real_class, name, chip, side):
        def call(*args):
            check_call(real_class, name, args)
            self.calls[name] = args
            self.history.append((name, args))
            return (
                getattr(chip, name)(side, *args) if hasattr(chip, name) else name.startswith("has_") or None
            )

        return call


def clip(value, span):
    return min(max(value, span[0]), span[1])


class Chip:
    """What a radio really does, as docs/hardware.md lists it. Each field has an entry for "tx" and "rx"."""

    antennas = ("TX/RX", "RX2", "BAND2", "LNAH", "TX", "RX")

    def __init__(self):
        self.carrier, self.rate = {"tx": 2.4e9, "rx": 2.4e9}, {"tx": 1e6, "rx": 1e6}
        self.gain, self.bandwidth = {"tx": 10.0, "rx": 0.0}, {"tx": 200e3, "rx": 200e3}
        self.tracks_iq = self.removes_dc = True
        self.device, self.powered_down = "", False


class UsrpChip(Chip):
    """A UBX's gains, an N210's rates, and a B2xx's calibration. All that is out of range is clipped."""

    carriers, gains = (70e6, 6e9), (0.0, 31.5)

    def get_usrp_info(self, side, _):
        return {"mboard_id": "B210"}

    def set_samp_rate(self, side, rate):
        self.rate[side] = 100e6 / clip(round(100e6 / rate), (4, 512))

    def set_center_freq(self, side, carrier, _):
        self.carrier[side] = clip(carrier, self.carriers)
        if side == "rx" and not self.tracks_iq:  # its calibration borrows the transmitter's oscillator
            self.carrier["tx"] -= 2.4

    def set_gain(self, side, gain, _):
        self.gain[side] = clip(gain, self.gains)

    def set_auto_iq_balance(self, side, on, _):
        self.tracks_iq = on

    def get_samp_rate(self, side):
        return self.rate[side]

    def get_center_freq(self, side, _):
        return self.carrier[side]

    def get_freq_range(self, side, _):
        return importlib.import_module("gnuradio.uhd").meta_range_t(*self.carriers)

    def get_gain_range(self, side, _):
        return importlib.import_module("gnuradio.uhd").meta_range_t(*self.gains)

    def get_antennas(self, side, _):
        return list(self.antennas)


class SoapyChip(Chip):
    """A LimeSDR's ranges, and a bladeRF's narrow default filter. What is out of range is ignored."""

    carriers, gains, rates, bandwidths = (100e3, 3.8e9), (-12.0, 64.0), (100e3, 61.44e6), (200e3, 56e6)

    @staticmethod
    def _range(span):
        return importlib.import_module("gnuradio.soapy").range_t(*span)

    def set_sample_rate(self, side, _, rate):
        self.rate[side] = clip(rate, self.rates)

    def set_frequency(self, side, _, carrier):
        self.carrier[side] = carrier if carrier == clip(carrier, self.carriers) else self.carrier[side]

    def set_gain(self, side, _, gain):
        self.gain[side] = gain if gain == clip(gain, self.gains) else self.gain[side]

    def set_bandwidth(self, side, _, bandwidth):
        self.bandwidth[side] = clip(bandwidth, self.bandwidths)

    def has_iq_balance_mode(self, side, _):
        return "bladerf" not in self.device

    has_dc_offset_mode = has_iq_balance_mode

    def set_iq_balance_mode(self, side, channel, on):
        assert self.has_iq_balance_mode(side, channel)
        self.tracks_iq = on

    def set_dc_offset_mode(self, side, channel, on):
        assert self.has_dc_offset_mode(side, channel)
        self.removes_dc = on

    def get_sample_rate(self, side, _):
        return self.rate[side]

    def get_frequency(self, side, _):
        return self.carrier[side]

    def get_gain_range(self, side, _):
        return self._range(self.gains)

    def get_frequency_range(self, side, _):
        return [self._range(self.carriers)]

    def get_sample_rate_range(self, side, _):
        return [self._range(self.rates)]

    def get_bandwidth_range(self, side, _):
        return [self._range(self.bandwidths)]

    def list_antennas(self, side, _):
        return list(self.antennas)


class PlutoChip(Chip):
    """It keeps its last carrier if the new one is out of range, and says nothing."""

    carriers = (325e6, 3.8e9)

    def set_frequency(self, side, carrier):
        self.carrier[side] = carrier if carrier == clip(carrier, self.carriers) else self.carrier[side]

    def set_attenuation(self, side, _, attenuation):
        self.gain[side] = -attenuation

    def set_quadrature(self, side, on):
        self.tracks_iq = on

    def read(self, real_class, *args):
        check_call(real_class, "__init__", args)
        assert args[1:3] == ("ad9361-phy", "altvoltage1")
        value = {"frequency": self.carrier["tx"], "powerdown": self.powered_down}[args[3]]
        return blocks.vector_source_b(np.array([value], float).view(np.uint8), True, 8)

    def writer(self, real_class, *args):
        check_call(real_class, "__init__", args)
        assert (*args[1:3], args[4]) == ("ad9361-phy", "voltage0", False)
        self._writer = AttributeSink(self)  # Python blocks must outlive their flowgraphs
        return self._writer


class AttributeSink(gr.basic_block):
    def __init__(self, chip):
        super().__init__("attr_sink", None, None)
        self.chip = chip
        self.message_port_register_in(pmt.intern("attr"))
        self.set_msg_handler(pmt.intern("attr"), self.write)

    def write(self, message):
        self.chip.bandwidth["rx"] = int(pmt.to_python(message)["rf_bandwidth"])


class StandInRadio:
    """Replaces every driver's blocks. ``sink``, ``source`` and ``chip`` are those that were last asked for.

    ``feed`` is a block that stands for another radio's transmitter. ``receiver``, if it is set, is a source
    block that takes the place of the model's output.
    """

    def __init__(self, monkeypatch, bank, scene=None, feed=None, **settings):
        self.sink = self.source = self.chip = self.receiver = None
        self._feed, self.chips = feed, {"uhd": UsrpChip(), "soapy": SoapyChip(), "iio": PlutoChip()}
        for name, (sink, source) in BLOCKS.items():
            driver = pytest.importorskip(f"gnuradio.{name}")
            model = dfrc.radio_model(bank, scene, timestamps=name == "uhd", preset="ad936x", **settings)
            for kind, make in ((sink, self._make_sink), (source, self._make_source)):
                monkeypatch.setattr(driver, kind, partial(make, getattr(driver, kind), name, model))
        monkeypatch.setattr(driver, "attr_source", partial(self.chips["iio"].read, driver.attr_source))
        monkeypatch.setattr(driver, "attr_sink", partial(self.chips["iio"].writer, driver.attr_sink))
        monkeypatch.setattr(driver, "get_pluto_uri", mock.Mock(return_value="stand-in"))

    def _open(self, driver, args):
        """How many channels a block is opened with."""
        self.chip = self.chips[driver]
        self.chip.device = args[0]
        return args[2] if driver == "soapy" else len(args[1].channels) if driver == "uhd" else 1

    def _make_sink(self, real, driver, model, *args):
        self.sink = end = End(real, args, count := self._open(driver, args), 0, self.chip)
        for port in range(count):
            used = port == (count - 1 if driver == "soapy" else 0) and not self.receiver
            end.connect((end, port), model if used else blocks.null_sink(gr.sizeof_gr_complex))
        if driver == "uhd":
            end.message_port_register_hier_out("async_msgs")
            end.msg_connect(model, "async_msgs", end, "async_msgs")
        return end

    def _make_source(self, real, driver, model, *args):
        self.source = end = End(real, args, 0, count := self._open(driver, args), self.chip)
        if self._feed:
            end.connect(self._feed, model)
        for port, channel in enumerate(range(model._channels - count, model._channels)):
            idle = blocks.null_source(gr.sizeof_gr_complex)
            end.connect((self.receiver or model, channel) if channel >= 0 else idle, (end, port))
        return end
