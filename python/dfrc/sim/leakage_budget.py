"""What the phase noise on the leakage costs a target, once the receiver has cancelled it."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ..dsp.banks.bank import Bank
from ..dsp.maps.doppler import power
from ..dsp.phase_noise.echo_model import DelayGrid, MirrorModel
from ..dsp.phase_noise.spectrum import PhaseNoise
from ..dsp.phase_noise.wiener import WienerFilter

MOST_LEAKAGE_DB = 70.0  # over the noise: about what a 12-bit ADC and the canceller can hold

# The receive filter turns phase noise into amplitude noise at the band's edge, and that is never cancelled.
# It acts as white noise with this share of the phase noise's density there. That is read from the receiver's
# floor at delays of 2 to 8 samples, behind the AD936x preset. tools/measure_plan.py checks the result.
_UNCANCELLED = 0.06


@dataclass(frozen=True)
class Synthesisers:
    """Two like PLLs, each of ``rms_deg``, with a loop bandwidth of ``corner`` cycles a sample."""

    rms_deg: float
    corner: float

    def kept_db(self, bank: Bank, leakage_db: float) -> tuple[np.ndarray, np.ndarray]:
        """(delays, the SNR that an echo keeps at each). Beyond the last, it keeps all.

        The Wiener filter leaves the share g of an echo, and as much of the noise that matches it. The noise
        that is not cancelled, u, adds where the echo overlaps the leakage. So g² / (g + u·overlap) is kept.
        """
        if not self.rms_deg:
            return np.zeros(1), np.zeros(1)
        grid, variance, leakage = (
            DelayGrid(bank),
            2 * math.radians(self.rms_deg) ** 2,
            10 ** (leakage_db / 10),
        )
        pulses = bank.waveforms * math.sqrt(leakage / power(bank.waveforms).max())
        reference = np.pad(pulses, ((0, 0), (0, grid.overlap - bank.pulse_length)))
        wiener = WienerFilter(PhaseNoise(variance, self.corner), 1.0, reference)
        late = grid.delays >= 0  # the grid also holds a filter's ringing
        delays, gain = grid.delays[late], MirrorModel(grid, wiener).energies.snr_kept[late].astype(float)
        edge_density = variance / (math.pi * self.corner) / (1 + (0.5 / self.corner) ** 2)
        overlap = np.maximum(1 - delays / bank.pulse_length, 0)
        kept = gain**2 / (gain + _UNCANCELLED * edge_density * leakage * overlap)
        return delays, np.where(overlap > 0, 10 * np.log10(kept), 0)


@dataclass(frozen=True)
class Margins:
    """A target's margin against its delay. In thermal noise alone it is ``thermal_db`` at ``delay``."""

    bank: Bank
    plls: Synthesisers
    leakage_db: float
    delay: float
    thermal_db: float

    def with_power(self, more_db: float) -> "Margins":
        return replace(self, leakage_db=self.leakage_db + more_db, thermal_db=self.thermal_db + more_db)

    def with_isolation(self, more_db: float) -> "Margins":
        return replace(self, leakage_db=self.leakage_db - more_db)

    @functools.cached_property
    def _kept(self) -> tuple[np.ndarray, np.ndarray]:
        return self.plls.kept_db(self.bank, self.leakage_db)

    def kept_db(self) -> float:
        """What the phase noise adds to the margin at ``delay``: 0 or less."""
        return float(np.interp(self.delay, *self._kept))

    def _at(self, delays: Any) -> Any:
        return self.thermal_db + 40 * np.log10(self.delay / delays) + np.interp(delays, *self._kept)

    def least_db(self) -> float:
        """The least out to ``delay``. The loss ends with the pulse, so a nearer target can be the weaker."""
        knots = self._kept[0][1:]
        return float(self._at(np.append(knots[knots < self.delay], self.delay)).min())

    def detection_delay(self) -> float:
        """Where the margin first falls to 0."""
        knots, kept_db = self._kept
        thermal = self.delay * 10 ** (self.thermal_db / 40)
        nearest = thermal * 10 ** (kept_db.min() / 40)
        delays = np.concatenate([[nearest / 2], knots[knots > nearest / 2], [2 * max(thermal, knots[-1])]])
        first = np.argmax(self._at(delays) < 0)
        return math.exp(brentq(lambda log: self._at(math.exp(log)), *np.log(delays[first - 1 : first + 1])))
