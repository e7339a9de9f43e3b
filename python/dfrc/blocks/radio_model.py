"""Radio Model: a stand-in for a radio's sink and source."""

import functools
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pmt

from ..dsp.angle import as_channels
from ..dsp.banks.bank import Bank, check_bank
from ..dsp.checks import InputError, fields_among
from ..io.scene_file import load_scene
from ..sim.channel import check_scene
from ..sim.radio import Radio, RadioModel
from ..sim.radio_settings import with_preset
from ..sim.scene import Array, Scene
from .base import Block
from .radio_messages import RX_RATE, RX_TIME, time_value, underflow_message

_BUFFER_SAMPLES = 1 << 17


def _filled_from_preset(init: Callable[..., None]) -> Callable[..., None]:
    """Add the preset's values to a call. Only out here can we tell which arguments were given."""

    @functools.wraps(init)
    def filled(*args: Any, **given: Any) -> None:
        init(*args, **with_preset(given.get("preset", "ideal"), given))

    return filled


class radio_model(Block):
    """Transmitted samples in, received samples out, and a USRP Sink's underflow reports on "async_msgs".

    ``scene`` is a `Scene`, a scene file or None, for the leakage and noise alone. The other arguments,
    ``flaws`` included, are the fields of `sim.Radio`. With a ``preset`` of "ordinary" or "ad936x", those
    not given are as in `Radio.ordinary` or `Radio.ad936x`. ``model`` holds the latency in use and the faults.
    With several ``channels`` it has an output for each antenna of the scene's array, or of a half-wave one.
    """

    @_filled_from_preset
    def __init__(
        self,
        bank: Bank,
        scene: Scene | str | os.PathLike[str] | None = None,
        *,
        preset: str = "ideal",
        latency: float | None = None,
        leakage_db: float | None = 40.0,
        timestamps: bool = False,
        sample_rate_hz: float = 1e6,
        faults: Sequence[Any] = (),
        fault_interval: float = 0.0,
        dc_offset_db: float | None = None,
        iq_gain_db: float = 0.0,
        iq_phase_deg: float = 0.0,
        phase_noise_deg: float = 0.0,
        phase_noise_hz: float = 1e4,
        full_scale_db: float | None = None,
        adc_bits: int = 0,
        seed: int = 0,
        channels: int = 1,
        **flaws: Any,
    ) -> None:
        check_bank(bank)
        self._radio = Radio(**fields_among(Radio, locals()), **flaws)
        self._bank = bank
        if isinstance(scene, (str, os.PathLike)):
            scene = load_scene(scene) if scene else None
        self._scene = Scene() if scene is None else scene
        check_scene(bank, self._scene)
        self._channels = channels = as_channels(channels)
        if channels > 1 and self._scene.array is None:
            self._scene = replace(self._scene, array=Array(channels))
        if channels not in (1, self._scene.channels):
            raise InputError(f"the scene's array has {self._scene.channels} channels, not {channels}")
        self.on_start()
        super().__init__("radio_model", [np.complex64], [np.complex64] * channels)
        self.add_message_output("async_msgs")
        self.request_input_buffers(_BUFFER_SAMPLES)

    def on_start(self) -> None:
        self._models = [RadioModel(self._bank, self._scene, self._radio, n) for n in range(self._channels)]
        self.model = self._models[0]

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self.model.ready else 1]

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if not self.model.ready:
            for model in self._models:
                model.send(inputs[0])
            self.consume(0, len(inputs[0]))
        for model, out in zip(self._models, outputs, strict=True):
            samples, events = model.receive(len(outputs[0]))
            out[: len(samples)] = samples
        for kind, seconds, fraction in events:
            if kind == "underflow":
                self.publish("async_msgs", underflow_message(seconds, fraction))
            else:
                self.add_item_tag(0, self.nitems_written(0), RX_TIME, time_value(seconds, fraction))
                self.add_item_tag(
                    0, self.nitems_written(0), RX_RATE, pmt.from_double(self._radio.sample_rate_hz)
                )
        return len(samples)
