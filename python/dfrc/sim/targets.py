"""The echoes of point targets."""

import numpy as np

from ..dsp.banks.bank import Bank
from ..dsp.banks.merit import responses
from ..dsp.checks import warn
from ..dsp.core.interpolation import HALF_TAPS, delay_taps
from .echoes import Draw, EchoSum, Slice, generator, pulse_power
from .scene import MAX_DELAY, Scene, Target

_DRAWS_AT_ONCE = 256


class TargetEchoes:
    """One target from pulse ``since`` on. The samples sent are shifted by its Doppler, and then delayed.

    If it takes the place of ``before``, it carries on from that target's phase, and from its range, range
    rate and Doppler too, each unless it was given a new one.
    """

    def __init__(
        self,
        bank: Bank,
        scene: Scene,
        target: Target,
        index: int,
        since: int = 0,
        before: "TargetEchoes | None" = None,
        steering: complex = 1,
    ) -> None:
        self._bank, self._scene, self._index, self._since = bank, scene, index, since
        self._target = scene.in_bins(target, bank)
        self._motion = scene.motion(target, bank)
        self._unit_power = 10 ** (scene.noise_db / 10) / pulse_power(bank)
        self._gone, self._steering = False, steering
        if target.phase_rad is None:
            self._cycles = generator(scene.seed, Draw.PHASE, index).random()
        else:
            self._cycles = target.phase_rad / (2 * np.pi)
        if before is not None:
            elapsed = since - before._since
            if target.phase_rad == before._target.phase_rad:
                self._cycles = (before._cycles + before._motion.cycles(elapsed)) % 1
            reached = before._motion.after(elapsed)
            kept = {
                name: getattr(reached, name)
                for name in ("range_bin", "range_rate", "doppler")
                if getattr(self._target, name) == getattr(before._target, name)
            }
            self._motion = self._motion._replace(**kept)
            self._gone = before._gone and "range_bin" in kept
        self._walks = bool(self._motion.range_rate or self._motion.range_acceleration)

    @property
    def precursor(self) -> int:
        """By how many samples the interpolated echo can come before the sample that causes it."""
        return HALF_TAPS - 1 if self._walks else max(0, -delay_taps(max(self._motion.range_bin, 0))[0])

    def add_echoes(self, sent: Slice, total: EchoSum) -> None:
        bank, motion = self._bank, self._motion
        elapsed = sent.pulses - self._since
        ranges = motion.after(elapsed).range_bin
        power = self._unit_power * 10 ** (self._scene.snr_db(self._target, ranges) / 10)
        phasor = self._steering * np.exp(2j * np.pi * ((self._cycles + motion.cycles(elapsed)) % 1))
        rows = sent.samples * (np.sqrt(power * self._fluctuation(sent.pulses)) * phasor)[:, None]
        if not self._scene.frozen:
            from_centre = sent.offset + np.arange(rows.shape[1]) - (bank.pulse_length - 1) / 2
            at_centre = motion.after(elapsed[:, None]) if motion.doppler_rate else motion
            rows *= np.exp(2j * np.pi * at_centre.cycles(from_centre / bank.pri))
        step = 1 if self._walks else len(rows)
        for row in range(0, len(rows), step):
            if 0 <= ranges[row] <= MAX_DELAY:
                first, taps = delay_taps(ranges[row])
                total.add(
                    sent.first_pulse + row, sent.offset + first, _convolved(rows[row : row + step], taps)
                )
            elif not self._gone:
                self._gone = True
                edge = "range 0" if ranges[row] < 0 else f"range bin {MAX_DELAY}"
                warn(f"a target passed {edge} at pulse {sent.first_pulse + row}, and has left the scene")

    def _fluctuation(self, pulses: np.ndarray) -> np.ndarray:
        """The cross-section over its mean: chi-squared of 2 degrees (Swerling 1, 2) or 4 (3, 4)."""
        case = self._target.swerling
        if not case:
            return np.ones(len(pulses))
        shape = 1 if case <= 2 else 2
        draws = pulses // self._scene.pulses if case % 2 else pulses
        first, last = draws[[0, -1]] // _DRAWS_AT_ONCE
        values = [
            generator(self._scene.seed, Draw.FLUCTUATION, self._index, run).gamma(
                shape, 1 / shape, _DRAWS_AT_ONCE
            )
            for run in range(first, last + 1)
        ]
        return np.concatenate(values)[draws - first * _DRAWS_AT_ONCE]


def _convolved(rows: np.ndarray, taps: np.ndarray) -> np.ndarray:
    if len(taps) == 1:
        return rows * taps
    if len(rows) == 1:
        return np.convolve(rows[0], taps)[None]
    return responses(rows, taps[None])
