"""Radar Channel: the echoes of a simulated scene."""

import contextlib
import os
import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr
from numpy.typing import ArrayLike

from ..dsp.banks.bank import Bank, check_bank
from ..dsp.checks import InputError, fields_among
from ..dsp.units import DEFAULT_PULSES
from ..io.scene_changes import apply_changes, target_tables
from ..io.scene_file import load_scene
from ..sim.channel import Channel
from ..sim.objects.body import Body
from ..sim.scene import Radar, Scene
from .base import Block, HierBlock

_BUFFER_SAMPLES = 1 << 15
_DEFAULT_BAND = 0.1


class radar_channel(HierBlock):
    """Transmitted samples in, as many received samples out. Messages on "scene" change the scene.

    Give ``scene``, a `Scene` or a scene file, or else the plain parameters after it. Changes take effect
    at the start of a CPI. The setters suit sliders: any thread may call them, and a bad value gets a warning.

    With ``sample_rate_hz`` and ``carrier_hz``, the parameters after them take the place of their plain twins.
    ``rcs_m2`` needs a ``radar``. ``objects`` are such as `dfrc.sim.Walker` and `dfrc.sim.Car`.
    """

    def __init__(
        self,
        bank: Bank,
        scene: Scene | str | os.PathLike[str] | None = None,
        *,
        range_bins: ArrayLike = (),
        dopplers: ArrayLike = 0.0,
        snrs_db: ArrayLike = 0.0,
        range_rates: ArrayLike = 0.0,
        swerling: ArrayLike = 0,
        doppler_rates: ArrayLike = 0.0,
        range_accelerations: ArrayLike | None = None,
        cnr_db: float | None = None,
        clutter_band: float = _DEFAULT_BAND,
        clutter_shape: float | None = None,
        leakage_db: float | None = None,
        leakage_bin: float = 0.0,
        noise_db: float = 0.0,
        frozen: bool = False,
        pulses: int = DEFAULT_PULSES,
        seed: int = 0,
        sample_rate_hz: float = 0.0,
        carrier_hz: float = 0.0,
        ranges_m: ArrayLike | None = None,
        velocities_mps: ArrayLike | None = None,
        accelerations_mps2: ArrayLike | None = None,
        rcs_m2: ArrayLike | None = None,
        radar: Radar | None = None,
        objects: Sequence[Body] = (),
        clutter_band_mps: float | None = None,
    ) -> None:
        arguments = dict(locals())
        check_bank(bank)
        empty, targets = Scene(**fields_among(Scene, arguments)), target_tables(arguments)
        if clutter_band_mps is not None:
            clutter_band = empty.units(bank).clutter_band(0.0, clutter_band_mps)
        clutter = {"cnr_db": cnr_db, "clutter_band": clutter_band, "clutter_shape": clutter_shape}
        plain = apply_changes(empty, {"targets": targets} | clutter, 0.0)
        if scene is None:
            scene = plain
        elif plain != Scene() or clutter_band != _DEFAULT_BAND or clutter_shape is not None:
            raise InputError("give a scene or plain parameters, not both")
        self._echoes = _Echoes(bank, _as_scene(scene), clutter_band, clutter_shape)
        super().__init__("radar_channel", [np.complex64], [np.complex64])
        self.connect(self, self._echoes.inlet, self._echoes, self)
        self.message_port_register_hier_in("scene")
        self.msg_connect(self, "scene", self._echoes, "scene")

    def scene(self) -> Scene:
        """The scene, with every change asked for so far."""
        return self._echoes.scene

    def set_scene(self, scene: Scene | str | os.PathLike[str]) -> None:
        with self._echoes.changing():
            self._echoes.set_scene(_as_scene(scene))

    def set_targets(
        self,
        range_bins: ArrayLike,
        dopplers: ArrayLike = 0.0,
        snrs_db: ArrayLike = 0.0,
        range_rates: ArrayLike = 0.0,
        swerling: ArrayLike = 0,
        doppler_rates: ArrayLike = 0.0,
        range_accelerations: ArrayLike | None = None,
    ) -> None:
        with self._echoes.changing():
            self._echoes.change({"targets": target_tables(locals())})

    def set_targets_si(
        self,
        ranges_m: ArrayLike,
        velocities_mps: ArrayLike = 0.0,
        snrs_db: ArrayLike = 0.0,
        rcs_m2: ArrayLike | None = None,
        swerling: ArrayLike = 0,
        accelerations_mps2: ArrayLike = 0.0,
    ) -> None:
        """As `set_targets`, in metres and m/s. The scene must know its sample rate and carrier."""
        with self._echoes.changing():
            self._echoes.change({"targets": target_tables(locals())})

    def set_objects(self, objects: Sequence[Body]) -> None:
        """Replace the walkers, cars and the like. One with a new range or course starts it from the top."""
        with self._echoes.changing():
            self._echoes.set_objects(objects)

    def set_cnr_db(self, cnr_db: float | None) -> None:
        """Set the first patch's level, and move the others with it. None removes the clutter."""
        self._set(cnr_db=cnr_db)

    def set_clutter_band(self, clutter_band: float) -> None:
        self._set(clutter_band=clutter_band)

    def set_clutter_band_mps(self, clutter_band_mps: float) -> None:
        with self._echoes.changing():
            units = self.scene().units(self._echoes.bank)
            self._echoes.change({"clutter_band": units.clutter_band(0.0, clutter_band_mps)})

    def set_clutter_shape(self, clutter_shape: float | None) -> None:
        """Make the first patch K-distributed with this shape, or Gaussian with None."""
        self._set(clutter_shape=clutter_shape)

    def set_leakage(self, leakage_db: float | None, leakage_bin: float = 0.0) -> None:
        self._set(leakage_db=leakage_db, leakage_bin=leakage_bin)

    def set_noise_db(self, noise_db: float) -> None:
        self._set(noise_db=noise_db)

    def _set(self, **changes: Any) -> None:
        with self._echoes.changing():
            self._echoes.change(changes)


def _as_scene(scene: Scene | str | os.PathLike[str]) -> Scene:
    return load_scene(scene) if isinstance(scene, (str, os.PathLike)) else scene


class _Echoes(Block):
    """Runs a `Channel`. Python cannot ask whether an input has ended, so it watches a block in front."""

    def __init__(self, bank: Bank, scene: Scene, spare_band: float, spare_shape: float | None) -> None:
        self._channel = Channel(bank, scene)
        super().__init__("radar_channel", [np.complex64], [np.complex64])
        self.scene = scene
        self.inlet = blocks.copy(gr.sizeof_gr_complex)
        self.bank, self._spare_band, self._spare_shape = bank, spare_band, spare_shape
        self._lock = threading.RLock()
        self._ready: np.ndarray = np.zeros(0, np.complex64)
        self._owed = 0  # samples consumed and not yet produced
        self._inlet_ended = False
        self.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        self.request_input_buffers(_BUFFER_SAMPLES)
        self.add_message_input("scene", lambda message: self.change(_as_changes(message)))

    @contextlib.contextmanager
    def changing(self) -> Iterator[None]:
        """Turn a refusal into a warning: an exception in a slider's callback would abort a Qt program."""
        try:
            yield
        except InputError as error:
            self.warn(f"left the scene as it was: {error}")

    def set_scene(self, scene: Scene) -> None:
        with self._lock:
            self._channel.set_scene(scene)
            self.scene = scene

    def set_objects(self, objects: Sequence[Body]) -> None:
        with self._lock:
            self.set_scene(replace(self.scene, objects=objects))

    def change(self, changes: Any) -> None:
        with self._lock:
            self.set_scene(apply_changes(self.scene, changes, self._spare_band, self._spare_shape))
            self._spare_band = changes.get("clutter_band", self._spare_band)
            self._spare_shape = changes.get("clutter_shape", self._spare_shape)

    def on_start(self) -> None:
        with self._lock:
            self._channel = Channel(self.bank, self.scene)
        self._ready, self._owed, self._inlet_ended = self._ready[:0], 0, False

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if len(self._ready) or (self._owed and self.inlet.detail().done()) else 1]

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if not len(self._ready):
            sent = inputs[0]  # all of it, whatever room the output has: short runs cost several times more
            if len(sent):
                self._ready = self._channel(sent)
                self._owed += len(sent)
                self.consume(0, len(sent))
            elif self._inlet_ended:
                self._ready = self._channel.flush()
            else:  # the inlet may have written its last samples after this call's input was counted
                self._inlet_ended = True
        count = min(len(self._ready), len(outputs[0]))
        outputs[0][:count], self._ready = np.split(self._ready, [count])
        self._owed -= count
        return count


def _as_changes(message: Any) -> Any:
    """A PMT dictionary, a (key . value) pair or a PDU's metadata, as a Python dictionary."""
    try:
        if pmt.is_pair(message) and pmt.is_symbol(pmt.car(message)):
            return {pmt.to_python(pmt.car(message)): pmt.to_python(pmt.cdr(message))}
        return pmt.to_python(pmt.car(message) if pmt.is_pdu(message) else message)
    except (TypeError, ValueError) as error:
        raise InputError("expected a dictionary or a (key . value) pair") from error
