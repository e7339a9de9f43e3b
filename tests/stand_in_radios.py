"""Stand-ins for the drivers' sink and source blocks, so that no device is ever opened.

Each call is held against the installed bindings' signatures, and the samples go through the radio model.
"""

import numbers
import re
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.blocks.base import HierBlock

BLOCKS = {
    "uhd": ("usrp_sink", "usrp_source"),
    "soapy": ("sink", "source"),
    "iio": ("fmcomms2_sink_fc32", "fmcomms2_source_fc32"),
}
GAIN_RANGE = SimpleNamespace(minimum=lambda: -12.0, maximum=lambda: 64.0)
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
    """A sink or a source. ``calls`` holds the last arguments of each method."""

    def __init__(self, real_class, args, inputs, outputs):
        super().__init__(real_class.__name__, [np.complex64] * inputs, [np.complex64] * outputs)
        check_call(real_class, "__init__", args)
        self.calls = {"__init__": args}
        for name in dir(real_class):
            if name.startswith(("set_", "get_", "has_")) and not hasattr(gr.block, name):
                setattr(self, name, self._method(real_class, name))

    def _method(self, real_class, name):
        def call(*args):
            check_call(real_class, name, args)
            self.calls[name] = args
            if name in ("get_samp_rate", "get_sample_rate"):
                return self.calls[name.replace("get", "set")][-1]
            return GAIN_RANGE if name == "get_gain_range" else name.startswith("has_") or None

        return call


class StandInRadio:
    """Replaces every driver's blocks. ``sink`` and ``source`` are the ones that were last asked for."""

    def __init__(self, monkeypatch, bank, scene=None, feed=None, **settings):
        """``feed`` is a block that stands for another radio's transmitter."""
        self.sink = self.source = None
        self._feed = feed
        for name, (sink, source) in BLOCKS.items():
            driver = pytest.importorskip(f"gnuradio.{name}")
            model = dfrc.radio_model(bank, scene, timestamps=name == "uhd", preset="ordinary", **settings)
            for kind, make in ((sink, self._make_sink), (source, self._make_source)):
                real = getattr(driver, kind)
                monkeypatch.setattr(driver, kind, lambda *args, m=make, r=real, d=model: m(r, args, d))
        monkeypatch.setattr("gnuradio.iio.get_pluto_uri", mock.Mock(return_value="stand-in"))

    @staticmethod
    def _channels(real, args):
        return args[2] if "soapy" in real.__module__ else 1

    def _make_sink(self, real, args, model):
        count = self._channels(real, args)
        self.sink = end = End(real, args, count, 0)
        end.connect((end, count - 1), model)
        for idle in range(count - 1):
            end.connect((end, idle), blocks.null_sink(gr.sizeof_gr_complex))
        if "uhd" in real.__module__:
            end.message_port_register_hier_out("async_msgs")
            end.msg_connect(model, "async_msgs", end, "async_msgs")
        return end

    def _make_source(self, real, args, model):
        count = self._channels(real, args)
        self.source = end = End(real, args, 0, count)
        end.connect(*filter(None, [self._feed]), model, (end, count - 1))
        for idle in range(count - 1):
            end.connect(blocks.null_source(gr.sizeof_gr_complex), (end, idle))
        return end
