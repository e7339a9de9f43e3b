"""Radar Receiver: received samples in, detections out. It wraps `dsp.Receiver`."""

import os
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from ..dsp.angle import Calibration
from ..dsp.banks.bank import Bank
from ..dsp.checks import as_choice, fields_among
from ..dsp.cpi import Cpi
from ..dsp.radio_flaws import measure_flaws
from ..dsp.receiver import Receiver
from ..dsp.settings import DEFAULT_REACH, Settings
from ..dsp.units import DEFAULT_PULSES, Units
from .base import WORK_DONE, Block, HierBlock, stream_types
from .cpi_tags import cpis_in
from .data_receiver import far_end
from .doppler_fft import shape_value
from .frames import FrameBlock
from .front_end import CpiSource, FrontEnd
from .messages import INVALID_TAG, SHAPE_TAG
from .settings import CancellerSetters, setter

_PORTS = ("detections", "status", "pdus")
_MAX_THREADS = 2  # more would wait for the GIL


class ReceiverBlock(HierBlock, CancellerSetters):
    """The Radar Receiver, from a ready `Settings`."""

    def __init__(self, settings: Settings) -> None:
        self._core = core = _RawCore(settings) if settings.align == "leakage" else _AlignedCore(settings)
        self._receiver = core.receiver
        inputs = stream_types(settings.channels, settings.with_symbols)
        super().__init__("radar_receiver", inputs, [np.float32] if settings.maps else [])
        self.message_port_register_hier_in("async")
        if isinstance(core, _RawCore):
            core.connect_inputs(self)
            self.connect(core, self if settings.maps else blocks.null_sink(gr.sizeof_float))
        else:
            for port in range(len(inputs)):
                self.connect((self, port), (core, port))
            if settings.maps:
                self.connect(core, self)
        self._publishers: dict[str, Any] = {"detections": core, "status": core}
        if settings.separate_clocks and (link := far_end(settings)):
            self._publishers["pdus"] = link
            self.connect(self, link)
        for name in _PORTS:
            self.message_port_register_hier_out(name)
        for name, block in self._publishers.items():
            self.msg_connect(block, name, self, name)

    set_pfa, set_window, set_clutter_band_mps = setter("pfa"), setter("window"), setter("clutter_band_mps")
    set_cfar, set_train, set_guard = setter("cfar"), setter("train"), setter("guard")
    set_sample_rate_hz, set_carrier_hz = setter("sample_rate_hz"), setter("carrier_hz")

    def set_bank(self, bank: Bank) -> None:
        """Switch, between two CPIs, to another bank with the same waveforms and PRI. Any other raises."""
        self._receiver.configure(bank=bank)

    def subscribe(self, port: str, callback: Callable[[Any], None]) -> None:
        """Call ``callback`` with each ``detections`` or ``status`` message, as a dict, or each `Packet`."""
        if as_choice("port", port, _PORTS) in self._publishers:
            self._publishers[port].subscribe(port, callback)

    def measure_flaws(self) -> dict[str, float]:
        """The radio's, for ``dfrc radio --check``. It needs the leakage, and a CPI that has been valid."""
        assert isinstance(self._core, _RawCore)
        with self._core.front_end.inputs_lock:
            return measure_flaws(self._receiver)


class radar_receiver(ReceiverBlock):
    """Pulse Aligner, Clutter Canceller, Filter Bank, Doppler FFT and CFAR Detector in one block.

    Input 0 is the received samples, and input 1 the symbols sent. ``align="leakage"`` adds the aligner, which
    can also decode the symbols (``with_symbols=False``). A ``clutter_band`` above 0 adds the canceller.
    Either cancels still echoes out to ``reach`` PRIs, and the leakage's phase noise, and removes other
    people's tones and bursts. With ``maps``, output 0 is one float32 power map per CPI.
    A ``clutter_band_mps`` above 0 gives the band in m/s instead. On a radar that moves, the band lies about
    ``clutter_centre`` or, unless it is 0, ``clutter_centre_mps``.

    With several ``channels`` they are the first inputs, and the symbols the last. A ``calibration``, or its
    file, turns their phases into angles. ``separate_clocks`` is for a receiver that is another radio than the
    transmitter: it aligns on the direct path, takes no symbols, and also sends the packets out on ``pdus``.
    """

    def __init__(
        self,
        bank: Bank,
        pulses: int = DEFAULT_PULSES,
        pfa: float = 1e-6,
        clutter_band: float = 0.0,
        window: str = "chebyshev",
        padding: int = 1,
        cfar: str = "ca",
        train: int = 0,
        guard: int = 0,
        align: str = "none",
        with_symbols: bool = True,
        sample_rate_hz: float = 0.0,
        carrier_hz: float = 0.0,
        maps: bool = False,
        reach: int = DEFAULT_REACH,
        remove_tones: bool = True,
        blank_bursts: bool = True,
        clutter_band_mps: float = 0.0,
        channels: int = 1,
        calibration: Calibration | str | os.PathLike[str] | None = None,
        separate_clocks: bool = False,
        cancel_phase_noise: bool = True,
        clutter_centre: float = 0.0,
        clutter_centre_mps: float = 0.0,
    ) -> None:
        super().__init__(Settings(**fields_among(Settings, locals())))


class _Reporter(Block):
    """What both cores do with their cancelled CPIs."""

    receiver: Receiver
    _statuses: list[dict[str, Any]] = []  # those that detection's threads have left for this one to send
    _tagged: Units | None = None  # those in the last tag on the maps

    def report(self, cpis: Iterable[Cpi], count: int, output: np.ndarray | None, first: int = 0) -> None:
        """Send the reports of ``count`` CPIs, and put their maps in ``output``, after ``first`` others."""
        settings = self.receiver.stages.settings
        start = 0 if output is None else self.nitems_written(0) + first * settings.form.cells
        if output is not None and (not start or settings.units != self._tagged):
            self._tagged = settings.units
            self.add_item_tag(0, start, SHAPE_TAG, shape_value(settings.form, settings.units))
        maps = [None] * count if output is None else list(output.reshape(count, -1))
        reports = self.receiver.detect(cpis, maps)
        for status in sorted(self._statuses, key=lambda status: status["cpi"]):
            self.publish("status", status)
        self._statuses.clear()
        for row, report in enumerate(reports):
            if output is not None and not report["valid"]:
                offset = start + row * settings.form.cells
                self.add_item_tag(0, offset, INVALID_TAG, pmt.intern(report["reason"]))
            self.publish("detections", report)


class _AlignedCore(FrameBlock, _Reporter):
    """For samples that start on a frame. Their CPIs are read where they lie, in GNU Radio's buffer."""

    def __init__(self, settings: Settings) -> None:
        self._statuses = []
        threads = min(os.cpu_count() or 1, _MAX_THREADS)
        self.receiver = Receiver(
            settings, on_status=self._statuses.append, on_warning=self.warn, threads=threads
        )
        form = settings.form
        outputs = [(np.float32, form.cells)] if settings.maps else []
        super().__init__(
            "radar_receiver", form.pulses * form.pri, "CPI", form.pulses, outputs, settings.channels
        )
        self.add_message_output("detections")
        self.add_message_output("status")

    def on_start(self) -> None:
        super().on_start()
        self.receiver.reset()

    def process_channels(
        self, channels: list[np.ndarray], symbols: np.ndarray, tags: list, outputs: list[np.ndarray]
    ) -> None:
        cpis = cpis_in(self, self.receiver.stages.settings, channels, symbols, tags)
        self.report(map(self.receiver.cancel, cpis), len(cpis), outputs[0] if outputs else None)


class _RawCore(CpiSource, _Reporter):
    """For a radio's raw stream. A source needs an output, so without maps it gives one item for each CPI."""

    def __init__(self, settings: Settings) -> None:
        spare_cores = max((os.cpu_count() or 1) - 1, 1)  # the front end has one
        self._threads = min(spare_cores, _MAX_THREADS)
        front_end = FrontEnd(settings, self._threads)
        super().__init__("radar_receiver", front_end, [np.float32])
        self.receiver, self._maps = front_end.receiver, settings.maps
        self._items = settings.form.cells if settings.maps else 1  # for each CPI
        self.set_output_multiple(self._items)
        self.add_message_output("detections")

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        done, most = 0, min(len(outputs[0]) // self._items, self.front_end.most_cpis)
        while done < most and (cpis := self.take(min(self._threads, most - done), wait=not done)):
            output = outputs[0][done * self._items :][: len(cpis) * self._items]
            self.report(cpis, len(cpis), output if self._maps else None, first=done)
            done += len(cpis)
        return done * self._items or WORK_DONE
