"""The echoes of objects with moving parts."""

import itertools

import numpy as np
from scipy.constants import speed_of_light

from ..dsp.banks.bank import Bank
from ..dsp.banks.merit import responses
from ..dsp.checks import InputError, warn
from ..dsp.core.interpolation import HALF_TAPS, windowed_sinc
from .clutter_process import lagrange_basis
from .echoes import Draw, EchoSum, Slice, generator, pulse_power
from .objects import KINDS, kind_name
from .objects.body import Body, Parts, course_of, two_way
from .scene import MAX_DELAY, Scene, Target, body_target, check_units

_DELAYS_PER_BIN = 8  # parts that round to the same one share a delay
_KAISER_BETA = 8.0  # as for a point target
_MOST_CYCLES = 8  # a gain that turns further than this in a span is not worth interpolating


def _parts_of(scene: Scene, body: Body, index: int) -> Parts:
    random = generator(scene.seed, Draw.PARTS, index)
    return KINDS[kind_name(body)].parts(body, speed_of_light / scene.carrier_hz, random)


def check_object(bank: Bank, scene: Scene, body: Body) -> None:
    """Raise `InputError` unless the scene has what this object needs, and a target could move as it does."""
    name, course = kind_name(body), course_of(body)
    check_units(scene, f"a {name}")
    if body.snr_db is None and scene.radar is None:
        raise InputError(f"a {name} needs snr_db, or the scene's radar (with peak_power_w) for its rcs_m2")
    fastest, hardest = (max(values.tolist(), key=abs) for values in (course.velocities, course.accelerations))
    try:
        scene.in_bins(Target(range_m=body.range_m, velocity_mps=fastest, acceleration_mps2=hardest), bank)
        _parts_of(scene, body, 0)
    except InputError as error:
        raise InputError(f"a {name}'s {error}") from error


def _journey(body: Body) -> tuple[object, ...]:
    return body.range_m, body.velocity_mps, body.acceleration_mps2, body.waypoints, body.repeat


class ObjectEchoes:
    """One object, whose time 0 is the centre of pulse ``since``.

    The samples sent are multiplied by the summed gain of the parts that share a delay, and then delayed.
    If it takes the place of ``before`` with the same range and course, it carries on from where that is.
    """

    precursor = HALF_TAPS - 1

    def __init__(
        self,
        bank: Bank,
        scene: Scene,
        body: Body,
        index: int,
        since: int = 0,
        before: "ObjectEchoes | None" = None,
        steering: complex = 1,
    ) -> None:
        self._bank, self._scene, self._body, self._steering = bank, scene, body, steering
        self._since, self._gone = since, False
        if before is not None and _journey(before._body) == _journey(body):
            self._since, self._gone = before._since, before._gone
        self._course, self._parts = course_of(body), _parts_of(scene, body, index)
        self._point = body_target(body)
        self._wavelength_m = speed_of_light / scene.carrier_hz
        self._metres_per_bin = speed_of_light / (2 * scene.sample_rate_hz)
        self._unit_power = 10 ** (scene.noise_db / 10) / pulse_power(bank)
        steps = np.round(self._parts.places_m / self._metres_per_bin * _DELAYS_PER_BIN)
        self._groups = {step / _DELAYS_PER_BIN: steps == step for step in np.unique(steps)}  # by bins nearer

    def add_echoes(self, sent: Slice, total: EchoSum) -> None:
        bank, rate_hz = self._bank, self._scene.sample_rate_hz
        at_centres = self._course.at((sent.pulses - self._since) * (bank.pri / rate_hz))
        ranges = (self._body.range_m - at_centres.distance_m) / self._metres_per_bin
        present = (ranges >= 0) & (ranges <= MAX_DELAY)
        if not present.all() and not self._gone:
            self._gone, row = True, int(np.argmin(present))
            edge = "range 0" if ranges[row] < 0 else f"range bin {MAX_DELAY}"
            name = kind_name(self._body)
            warn(f"a {name} passed {edge} at pulse {sent.first_pulse + row}, and has left the scene")
        if not present.any():
            return
        power = self._unit_power * 10 ** (self._scene.snr_db(self._point, ranges) / 10)
        rows = sent.samples * (self._steering * np.where(present, np.sqrt(power), 0))[:, None]

        from_centre, weights = self._nodes(sent, float(np.abs(at_centres.velocity_mps).max()))
        progress = self._course.at((at_centres.time_s[:, None] + from_centre / rate_hz).ravel())
        of_parts, of_body = self._parts.gains(progress), two_way(progress.distance_m, self._wavelength_m)
        for nearer, members in self._groups.items():
            gains = (of_body * of_parts[members].sum(axis=0)).reshape(len(rows), -1)
            if weights is not None:
                gains = gains @ weights
            _add_delayed(rows * gains, np.clip(ranges - nearer, 0, MAX_DELAY), sent, total)

    def _nodes(self, sent: Slice, speed_mps: float) -> tuple[np.ndarray, np.ndarray | None]:
        """When to take the gains, in samples from the pulse's centre, and any weights to interpolate them."""
        if self._scene.frozen:
            return np.zeros(1), None
        span, first = sent.samples.shape[1], sent.offset - (self._bank.pulse_length - 1) / 2
        band_hz = 2 * speed_mps / self._wavelength_m + self._parts.band_hz(speed_mps)
        # Up to a power of two, so that the same few bases serve while the speed changes.
        band = 2 ** np.ceil(np.log2(max(band_hz, 1) / self._scene.sample_rate_hz))
        if band * span > _MOST_CYCLES:
            return first + np.arange(span), None
        nodes, weights = lagrange_basis(span, band)
        return first + nodes, weights


def _add_delayed(rows: np.ndarray, delays: np.ndarray, sent: Slice, total: EchoSum) -> None:
    """Add each row at its own delay. Neighbours with the same whole delay go in together."""
    whole = np.floor(delays).astype(int)
    echoes = responses(rows, windowed_sinc(delays - whole, HALF_TAPS, _KAISER_BETA))
    for start, stop in itertools.pairwise([0, *np.flatnonzero(np.diff(whole)) + 1, len(rows)]):
        total.add(sent.first_pulse + start, sent.offset + whole[start] + 1 - HALF_TAPS, echoes[start:stop])
