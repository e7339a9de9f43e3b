"""The clutter canceller: it makes a real radio's clutter look like the paper's, coherent and inside one PRI.

    frame_m / g(t) = X_k·C  +  templates  +  moving clutter  +  targets  +  interference  +  noise

once the receiver's image and DC are undone. C is the still scene as an ideal radio would hear it. It stays,
and so does the frozen part of the moving clutter: a coherent bank keeps both near zero Doppler. Each round
subtracts all that is known, sets the targets aside, and lets each part of the model learn from the rest.

That is a *lesson*. Most CPIs need none, and `coast` on the table of the last one: see `steady.py`.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

from ..banks.bank import Bank
from ..checks import as_float, as_int
from ..core.rows import add_rows, sum_rows
from ..interference.remover import InterferenceRemover
from ..maps.doppler import MAX_MAP_CELLS, power
from ..maps.floor import FloorMeter, NoiseMemory
from .mixer import Gain, Mixer
from .moving import MAX_PULSES, MIN_PULSES, BandMeter, MovingClutter
from .residual import MoverFilter, Residual, by_sample
from .steady import Schedule, Table, make_table, subtract_table
from .templates import UNKNOWN, Templates

DEFAULT_REACH, MAX_REACH = 4, 32  # PRIs
LEARNING, JAMMED = "still learning", "interference"

_MAX_ENERGY = 1e30  # its sums must stay within complex64
_MAX_ROUNDS, _ROUNDS_A_CPI = 100, 2  # those that a CPI does not use are saved up
_FIRST_PROGRESS, _PROGRESS = 1.1, 1.03  # a round that lowers the residual by more is followed by another
_MAX_PASSES = 7  # over a CPI, for its interference
_MAX_BLANKED = 0.5  # of a CPI, under its window
_LEARNT, _MATURE = 4, 120  # sightings of a symbol: enough to clean a CPI, and to pause the lessons


@dataclass(frozen=True)
class Cures:
    """How many PRIs away still echoes are cancelled, and which signals of other people's are removed."""

    reach: int = DEFAULT_REACH
    remove_tones: bool = True
    blank_bursts: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "reach", as_int("reach", self.reach, 0, MAX_REACH))


def checked_band(clutter_band: float, pulses: int) -> float:
    if band := as_float("clutter_band", clutter_band, 0, 0.45):
        as_int("the clutter canceller's pulses", pulses, MIN_PULSES, MAX_PULSES)
    return band


def _enough(pulses: np.ndarray) -> np.ndarray:
    """These pulses, or all if they are too few to learn from."""
    return pulses | (pulses.sum() < len(pulses) / 3)


class Canceller:
    """Removes from each CPI's frames what would smear clutter over Doppler. CPIs come in order.

    With a ``clutter_band`` of 0 it measures the band itself. After a CPI, ``health`` holds its status keys,
    ``scene`` its C, and ``reason`` says why it could not be cleaned, if it could not.
    """

    _moving: MovingClutter | None
    _moves: MovingClutter | None  # the same, if the last lesson needed it
    _table: Table | None
    _floor: dict[str, Any]
    _lasting: dict[str, Any]  # the status keys that hold until the next lesson
    _correction: np.ndarray
    _seen_band: float
    _interfered: bool
    modelled: np.ndarray
    removed: np.ndarray

    def __init__(self, bank: Bank, pulses: int, clutter_band: float, cures: Cures | None = None) -> None:
        self.band = checked_band(clutter_band, pulses)
        self._cures = cures or Cures()
        self._reach = self._cures.reach
        self.pulses = pulses = as_int("pulses", pulses, 1, MAX_MAP_CELLS // bank.pri)
        self._bank, self._spectra = bank, np.fft.fft(bank.waveforms, bank.pri).astype(np.complex64)
        self._weights = np.hanning(pulses + 2)[1:-1].astype(np.float32)
        self._squares = self._weights**2
        self._movers, self._band_meter = MoverFilter(bank, pulses), BandMeter(bank, pulses, self.band)
        self.set_filters(bank)
        self.reset()

    def set_filters(self, bank: Bank) -> None:
        """Measure the floor behind this bank's filters."""
        self._floor_meter = FloorMeter(bank, self.pulses)
        self._schedule = Schedule(self.pulses, bank.pri)

    def adjust(self, clutter_band: float, cures: Cures) -> None:
        """Change them between two CPIs, but for the reach. The templates stay."""
        if (band := checked_band(clutter_band, self.pulses)) != self.band:
            self.band, self._band_meter, self._moving = band, BandMeter(self._bank, self.pulses, band), None
        self._cures, self._schedule.left = cures, 0
        self.others.switch(cures.remove_tones, cures.blank_bursts)

    def reset(self) -> None:
        """Forget all that has been learnt."""
        self.mixer, self.noise, self._templates = Mixer(), NoiseMemory(), Templates(self._bank, self._reach)
        self.others = InterferenceRemover(self._bank.pri, self._cures.remove_tones, self._cures.blank_bursts)
        self._moving = None
        self._reference: np.ndarray | None = None  # while clutter moves, the C that the templates go with
        self.scene = np.zeros(self._bank.pri, np.complex64)
        self._schedule, self._out = Schedule(self.pulses, self._bank.pri), np.zeros((0, 0), np.complex64)
        self.measured = True  # whether the last CPI's floor was, and is not an earlier one's
        self._rounds, self._earlier = _MAX_ROUNDS, np.full(self._reach, UNKNOWN)
        self.skip()

    def skip(self, symbols: np.ndarray | None = None) -> None:
        """Pass over a CPI, whose ``symbols`` may be known."""
        passed = np.full(self._reach, UNKNOWN) if symbols is None else symbols
        self._earlier = np.concatenate([self._earlier, passed])[len(passed) :]
        self.health: dict[str, Any] = {}
        self.reason = ""

    def __call__(self, frames: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        """Clean one CPI, pulses × PRI of complex64. One that holds NaN passes untouched."""
        if not 0 < np.vdot(frames, frames).real < _MAX_ENERGY / frames.shape[1]:
            self.skip(symbols)
            return frames
        gain = Gain(*frames.shape)
        if self.may_coast:
            self.coast(frames, symbols, gain.slow, gain, 1)
            if (cleaned := self.confirm(symbols, 1)) is not None:
                return cleaned.copy()
        cleaned = self.clean(frames, symbols, gain)
        self.commit(cleaned, symbols, gain)
        return cleaned

    @property
    def may_coast(self) -> bool:
        return self._schedule.left > 0 and UNKNOWN not in self._earlier

    def coast(
        self,
        frames: np.ndarray,
        symbols: np.ndarray,
        slow: np.ndarray,
        gain: Gain,
        scale: complex,
        probes: np.ndarray | None = None,
    ) -> np.ndarray:
        """Subtract the last lesson's table, and return what is left in the ``probes``, K × gates × PRI.

        The frames, symbols and ``slow`` may go on for one pulse. Nothing comes of it without a `confirm`.
        """
        if self._table is None:
            rows = self._templates.committed()
            rows[0] += self.coherent(self.modelled)
            self._kept_rows = self.coherent(self.modelled + self._correction - self.removed).astype(
                np.complex64
            )
            self._table = make_table(rows, self._kept_rows)
            self._out = np.empty((self.pulses, self._bank.pri), np.complex64)
        heard, pulses = frames, self.pulses
        if self._interfered:
            first = self.others.begin(frames[:pulses], gain.slow, self.noise.power, trusted=True)
            heard = np.concatenate([first, frames[pulses:]]) if self.others.has_tones else frames
        self._gain, self._scale, whole = gain, scale, not (self._moves or self._interfered)
        factors = np.array(
            [self.mixer.dc, self.mixer.image, *((scale, 1) if whole else (1, 0))], np.complex64
        )
        probes = np.empty((self._bank.num_symbols, 0, 0), np.complex64) if probes is None else probes
        stream = np.concatenate([self._earlier, symbols])
        gates, self._powers = subtract_table(
            heard,
            stream,
            self._reach,
            self._table,
            factors,
            slow,
            gain.fast,
            probes,
            self._squares,
            self._out,
        )
        return gates

    def confirm(self, symbols: np.ndarray, level: float) -> np.ndarray | None:
        """The frames of the last `coast`, until the next; or None if they need a lesson. ``level`` is |g|."""
        out, schedule, floor = self._out, self._schedule, self._floor
        if (self._moves or self._interfered) and not self._finish_rest(symbols, level):
            return None
        self.measured = not schedule.is_as_before(self._powers)
        if self.measured:
            noise = self.noise.power * abs(self._scale / level) ** 2
            if not schedule.accepts(floor := self._floor_meter(out, symbols, self._seen_band, noise)):
                return None
        self.skip(symbols)
        self._floor, self.health, schedule.left = floor, floor | self._lasting, schedule.left - 1
        if self._interfered:
            self.health |= self.others.tone_status(self.noise.power) | self.others.burst_status()
        return out

    def _finish_rest(self, symbols: np.ndarray, level: float) -> bool:
        """Take what no table can hold out of what `coast` left, and put the still scene back."""
        rest, frozen, gain = self._out, None, self._gain
        if self._moves:
            rest, frozen = self._moves.fit(rest, symbols)
            rest *= self._moves.unringing
        if self._interfered:
            _, rest, changed = self.others.refine(rest, gain.slow, gain.fast, self._spread)
            if (changed and self._moves) or self._is_jammed():  # the clutter's fit has met the interference
                return False
        self._powers = np.einsum("m,mn,mn->n", self._squares, rest.view("f4"), rest.view("f4"))
        if self._interfered and self.others.blanked is not None:
            weighted, noise = rest * self._weights[:, None], self.noise.power / level**2
            rest += self._movers.bridge(weighted, noise, self.others.blanked, symbols)
        np.add(rest, 0 if frozen is None else frozen, out=self._out)
        add_rows(self._kept_rows, symbols, np.ones_like(self._weights), self._out)
        self._out *= np.complex64(self._scale)
        return True

    @property
    def _spread(self) -> int:
        """Over how many pulses the moving clutter's fit smears a burst."""
        return round(1 / self._moves.band) if self._moves else 0

    def _is_jammed(self) -> bool:
        blanked = self.others.blanked
        return blanked is not None and np.average(blanked.mean(axis=1), weights=self._weights) > _MAX_BLANKED

    def coherent(self, scene: np.ndarray) -> np.ndarray:
        """K × PRI: the frame that each waveform brings from a still ``scene``."""
        return scipy.fft.ifft(self._spectra * scene)

    def distortion(self) -> np.ndarray:
        """K × PRI: what each waveform brings besides that."""
        return self._templates.own_pulse()

    def clean(
        self, frames: np.ndarray, symbols: np.ndarray, gain: Gain, following: int = UNKNOWN
    ) -> np.ndarray:
        """The frames over g(t), less all that is not coherent. Nothing is remembered without a `commit`."""
        templates, mixer = self._templates, self.mixer
        self._schedule.interrupt()
        templates.begin(np.concatenate([self._earlier, symbols, [following]]))
        if self._moving:
            self._moving.begin()
        self._rounds = min(self._rounds + _ROUNDS_A_CPI, _MAX_ROUNDS)
        least, before, passes = _FIRST_PROGRESS, 0.0, _MAX_PASSES
        frames = self.others.begin(
            frames, gain.slow, self.noise.power, templates.fewest_sightings() >= _LEARNT
        )
        while self._rounds:
            explained: np.ndarray = ~np.asarray(templates.unexplained().any(axis=1))
            self.known = _enough(explained & self.others.clear)
            table = templates.look_up()
            gain.refit(mixer.undo(frames, gain, table), symbols, self.scene, self.known)
            rest = self._fit_clutter(mixer.undo(frames, gain, table), symbols, _enough(explained))
            if self._moves:  # in the pulses that it was not fitted to, its error could pass for interference
                rest[~_enough(explained)] = 0
            frames, rest, changed = self.others.refine(rest, gain.slow, gain.fast, self._spread)
            if changed and (passes := passes - 1) > 0:
                continue
            self._rounds -= 1
            self._residual = residual = self._learn(rest, symbols, table, gain)
            left = float(np.sum(residual.level + residual.strong))
            if mixer.settled and residual.progress() < least and before <= 2 * left:
                break
            least, before = _PROGRESS, left

        cleaned = mixer.undo(frames, gain, templates.look_up())
        if self._moves:
            cleaned -= self._surplus
        if (unexplained := templates.unexplained()).any():
            np.copyto(cleaned, self._kept, where=by_sample(unexplained, frames.shape[1]) > 0)
        if self.others.blanked is not None:  # the targets go on through a burst
            cleaned += self._movers.bridge(
                residual.rest + residual.movers, residual.noise, self.others.blanked, symbols
            )
        self._correction = correction = templates.coherent_part(self._spectra)
        self.scene = self._still_scene(cleaned, symbols, self._weights) + correction
        return cleaned + self.coherent(correction)[symbols]

    def commit(self, cleaned: np.ndarray, symbols: np.ndarray, gain: Gain) -> None:
        """Keep what the last `clean` learnt, and judge its floor."""
        self.skip(symbols)
        residual, moving, level = self._residual, self._moves, float(1 / abs(gain.slow[len(cleaned) // 2]))
        sightings = self._templates.commit()
        if sightings < _LEARNT and (residual.misfit > 4 or self._templates.leverage.max() > 0.5):
            self.reason = LEARNING
        if self._is_jammed():
            self.reason = JAMMED
        self._reference = self._still if moving else None
        if moving:
            moving.commit()
        self.noise.update(residual.noise * level**2, level)
        self._seen_band = moving.band if moving else self.band
        floor = self._floor_meter(cleaned, symbols, self._seen_band, self.noise.power / level**2)
        self._floor = {} if self.reason else floor
        self._lasting = self.mixer.commit(residual, gain)
        self.health = (
            self._floor
            | self._lasting
            | self.others.tone_status(self.noise.power)
            | self.others.burst_status()
        )
        # In moving clutter a few samples are blanked by mistake, which is no reason to go on looking.
        self._interfered = self.others.has_tones or (self.others.blanked is not None and not moving)
        self._schedule.taught(self._floor, mature=sightings >= _MATURE)
        self._table = None
        del self._residual, self._kept  # each is as large as a CPI
        self.measured = True
        #: The still scene that a table takes out whole, and the part of it that is not put back.
        self.modelled, self.removed = self._still if moving else self.scene - self._correction, 0 * self.scene

    def _still_scene(self, frames: np.ndarray, symbols: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The C for which X_k·C fits the frames best."""
        used, index = np.unique(symbols, return_inverse=True)
        spectra = self._spectra[used]
        match = np.sum(scipy.fft.fft(sum_rows(frames, index, weights, len(used))) * spectra.conj(), axis=0)
        norm = np.bincount(index, weights) @ power(spectra)
        return (match / (norm + 1e-12 * norm.max())).astype(np.complex64)

    def _fit_clutter(self, frames: np.ndarray, symbols: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Split frames into what is coherent, what moving clutter adds to that, and the rest."""
        self.scene = self._still = self._still_scene(frames, symbols, self._weights * self.known)
        self._kept = self.coherent(self._still)[symbols]
        self._moves = None
        if not (band := self._band_meter(rest := frames - self._kept, symbols, known)):
            return rest
        if not self._moving or band > self._moving.band:
            self._moving = MovingClutter(self._bank, self.pulses, band)
        if self._reference is not None:
            self._still, self._kept = self._reference, self.coherent(self._reference)[symbols]
        rest, frozen = self._moving.fit(frames - self._kept, symbols, known)
        self._moves, self._kept = self._moving, self._kept + frozen
        self._surplus = frames - self._kept - rest
        return rest

    def _learn(self, left: np.ndarray, symbols: np.ndarray, table: np.ndarray, gain: Gain) -> Residual:
        """Learn from what the templates' ``table`` and the clutter have ``left`` of the frames."""
        templates, mixer, moving, weights = (
            self._templates,
            self.mixer,
            self._moves,
            self._weights * self.known,
        )
        movers = self._movers(rest := left * weights[:, None], symbols, weights, moving.band if moving else 0)
        visible = max(1 - np.average(moving.leverage, weights=weights**2), 0.1) if moving else 1.0
        freedom = visible * np.maximum(1 - templates.leverage, 0.1)
        residual = Residual(rest, movers, weights, freedom, float(np.mean(power(self._kept[0]))))

        clutter = still = table + self._kept
        if moving:
            clutter, still = clutter + self._surplus, table + self.coherent(self._still)[symbols]
            self._surplus += moving.ringing(left, residual)
            moving.learn(residual)
        evidence = functools.partial(self._movers.evidence, symbols=symbols)
        mirror = mixer.learn_image(residual, gain, still, clutter, evidence)
        constant = mixer.learn_dc(residual, gain, self._spectra[symbols, 0])
        if mirror or constant:
            templates.adjust(mirror, self.coherent(self._still), constant)
        templates.learn(residual, visible)
        return residual


def verdict(cancellers: list[Canceller]) -> tuple[dict[str, Any], str]:
    """(health, reason) of the last CPI of several channels: those of the one that is worst off."""
    worst = max(
        cancellers, key=lambda c: (bool(c.reason), "warning" in c.health, c.health.get("floor_db", 0))
    )
    return worst.health, worst.reason
