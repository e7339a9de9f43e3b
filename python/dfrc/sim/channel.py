"""A scene as a streaming channel: transmitted samples in, received samples out."""

import numpy as np
from numpy.typing import ArrayLike

from ..dsp.banks.bank import Bank, check_bank
from ..dsp.checks import InputError, as_int, as_symbols
from .clutter import ClutterEchoes, Patch, ReplayEchoes, clutter_patch, tree_patches
from .echoes import Draw, EchoSource, EchoSum, Slice, generator
from .object_echoes import ObjectEchoes, check_object
from .scene import MAX_CLUTTER_GATES, MAX_TARGETS, Array, Scene, Target
from .targets import TargetEchoes

_BATCH_SAMPLES = 1 << 16


def check_scene(bank: Bank, scene: Scene) -> None:
    """Raise `InputError` unless ``scene`` can be simulated with ``bank``."""
    if not isinstance(bank, Bank):
        raise InputError(f"bank must be a Bank, not {type(bank).__name__}")
    if not isinstance(scene, Scene):
        raise InputError(f"scene must be a Scene, not {type(scene).__name__}")
    units = scene.units(bank)
    for target in scene.targets:
        scene.in_bins(target, bank)
    for patch in scene.clutter:
        patch.band(units)
    gates = sum(len(patch.gates(bank, units)) for patch in scene.clutter)
    for index, trees in enumerate(scene.trees):
        gates += len(tree_patches(bank, scene, trees, index)[0].gates)
    if gates > MAX_CLUTTER_GATES:
        raise InputError(
            f"the clutter fills {gates} gates, over the limit of {MAX_CLUTTER_GATES}: "
            "lower its stop_bin or stop_m"
        )
    for body in scene.objects:
        check_object(bank, scene, body)


def _patches(bank: Bank, scene: Scene) -> list[Patch]:
    patches = [clutter_patch(bank, scene, clutter, index) for index, clutter in enumerate(scene.clutter)]
    for index, trees in enumerate(scene.trees):
        patches += tree_patches(bank, scene, trees, index)
    return patches


class Channel:
    """Call it with any run of transmitted samples to get the received ones. The first sample starts a frame.

    It is linear, and how the stream is cut into runs does not matter. Output sample n belongs to input
    sample n, and a call returns as many samples as it was given, with one exception: an echo that lies
    between two samples starts up to 31 samples early. So with such an echo nearer than range bin 31, an
    object, or a target whose range changes, the last `lookahead` samples come with the next call or `flush`.
    """

    def __init__(self, bank: Bank, scene: Scene, channel: int = 0) -> None:
        """``channel`` is an antenna of the scene's array."""
        check_bank(bank)
        check_scene(bank, scene)
        self._channel = channel = as_int("channel", channel, 0, scene.channels - 1)
        self._bank = bank
        self._sent = 0
        self._total = EchoSum(bank.pri)
        self._noise = generator(scene.seed, Draw.NOISE, *[channel] * bool(channel))
        self._targets: list[TargetEchoes] = []
        self._objects: list[ObjectEchoes] = []
        self._patches: dict[int, ClutterEchoes] = {}
        self._latest = scene
        self._adopt(scene)

    def set_scene(self, scene: Scene) -> None:
        """Change the scene from the start of the next CPI. Any thread may call this.

        Targets, objects and patches are matched by their place in their list, and keep their phases.
        """
        check_scene(self._bank, scene)
        self._latest = scene

    def __call__(self, transmitted: ArrayLike) -> np.ndarray:
        samples: np.ndarray = np.asarray(transmitted).ravel()
        pri, parts = self._bank.pri, [np.zeros(0, np.complex64)]
        while len(samples):
            latest, cpi = self._latest, self._scene.pulses * pri
            if latest is not self._scene and self._sent % cpi == 0:
                self._adopt(latest)
            count = max(_BATCH_SAMPLES // pri, 1) * pri - self._sent % pri
            if latest is not self._scene:
                count = min(count, -self._sent % cpi)
            self._transmit(samples[:count])
            parts.append(self._receive(self._sent - self.lookahead))
            samples = samples[count:]
        return np.concatenate(parts)

    def flush(self) -> np.ndarray:
        """End the stream: return the samples held back, so that as many have come out as went in."""
        return self._receive(self._sent)

    def _adopt(self, scene: Scene) -> None:
        bank, pulse = self._bank, self._sent // self._bank.pri
        targets, objects, patches = (
            dict(enumerate(self._targets)),
            dict(enumerate(self._objects)),
            self._patches,
        )
        self._scene, array, channel = scene, scene.array or Array(), self._channel
        self._targets = [
            TargetEchoes(bank, scene, t, i, pulse, targets.get(i), array.steering(channel, t.angle_deg))
            for i, t in enumerate(scene.targets)
        ]
        self._objects = [
            ObjectEchoes(bank, scene, b, i, pulse, objects.get(i), array.steering(channel, b.angle_deg))
            for i, b in enumerate(scene.objects)
        ]
        self._patches = {
            p.stream: ClutterEchoes(
                bank, scene, p, patches.get(p.stream), array.steering(channel, p.angle_deg)
            )
            for p in _patches(bank, scene)
        }
        points: list[TargetEchoes | ObjectEchoes] = [*self._targets, *self._objects]
        if scene.leakage_db is not None:
            leakage = Target(scene.leakage_bin, 0, scene.leakage_db)
            points.append(TargetEchoes(bank, scene, leakage, MAX_TARGETS, steering=array.leakage(channel)))
        self.lookahead = max((point.precursor for point in points), default=0)
        self._sources: list[EchoSource] = [*points, *self._patches.values()]
        if scene.replay is not None:
            self._sources.append(ReplayEchoes(scene.replay))

    def _transmit(self, samples: np.ndarray) -> None:
        """Add the echoes of the next samples. The rest of their frames counts as zero, since echoes add."""
        pri, length = self._bank.pri, self._bank.pulse_length
        pulse, offset = divmod(self._sent, pri)
        self._sent += len(samples)
        frames = np.zeros((-(-(offset + len(samples)) // pri), pri), samples.dtype)
        frames.ravel()[offset : offset + len(samples)] = samples
        for start, stop in ((0, length), (length, pri)):  # the second span is usually silent
            if frames[:, start:stop].any():
                sent = Slice(pulse, start, frames[:, start:stop].astype(complex))
                for source in self._sources:
                    source.add_echoes(sent, self._total)

    def _receive(self, until: int) -> np.ndarray:
        received = self._total.take(max(until - self._total.position, 0))
        if self._scene.noise:
            deviation = np.sqrt(10 ** (self._scene.noise_db / 10) / 2)
            received += self._noise.normal(0, deviation, 2 * len(received)).view(complex)
        return received.astype(np.complex64)


def transmitted(bank: Bank, symbols: np.ndarray) -> np.ndarray:
    """The frames that carry ``symbols``, at a peak amplitude of 1."""
    frames = np.zeros((len(symbols), bank.pri), np.complex64)
    frames[:, : bank.pulse_length] = (bank.waveforms / np.abs(bank.waveforms).max())[symbols]
    return frames


def simulate(bank: Bank, scene: Scene, symbols: ArrayLike, channel: int = 0) -> np.ndarray:
    """The frames received (pulses × PRI, complex64) when ``symbols`` are sent at a peak amplitude of 1."""
    air = Channel(bank, scene, channel)
    received = air(transmitted(bank, as_symbols(symbols, bank.num_symbols)))
    return np.concatenate([received, air.flush()]).reshape(-1, bank.pri)
