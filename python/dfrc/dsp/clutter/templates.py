"""What stands still, as a table: frame m holds Σ_l T_l[k(m − l)], whatever the radio does to its pulses.

Each template is the weighted mean of the frames that had its symbol at its lag, less everything else that is
known to be in them. The table holds only what a coherent bank would smear, so an ideal radio leaves it empty.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..banks.bank import Bank
from ..core.rows import add_rows, sum_rows
from ..cpi import UNKNOWN, Cpi
from ..maps.doppler import power
from .residual import MEMORY, SEGMENT, Residual, by_sample, by_segment, wiener_gain


class Lag(NamedTuple):
    """The templates T_l of one lag l."""

    means: np.ndarray  # K × PRI
    precision: np.ndarray  # K × segments: 1 over the variance of a mean
    power: np.ndarray  # K × segments: that of a mean
    wiener_gain: np.ndarray  # for each segment: the share of the means that is real, and is subtracted

    def subtracted(self, symbols: np.ndarray | slice = slice(None)) -> np.ndarray:
        return self.means[symbols] * by_sample(self.wiener_gain, self.means.shape[1])

    def mirrored(self, mirror: complex) -> "Lag":
        """With mirror·conj(T_l) added."""
        return self._replace(means=self.means + np.complex64(mirror) * self.means.conj()) if mirror else self


class Senders(NamedTuple):
    """Which waveform each frame of a CPI hears at each lag."""

    used: np.ndarray  # the symbols that occur at all
    rows: Mapping[int, np.ndarray]  # for each lag l and frame m: where k(m − l) is in ``used``, or UNKNOWN


def senders_in(cpi: Cpi) -> Senders:
    rows, reach = cpi.symbols_around, len(cpi.earlier_symbols)
    known = rows != UNKNOWN
    used, rows[known] = np.unique(rows[known], return_inverse=True)
    return Senders(used, {lag: rows[reach - lag :][: len(cpi.symbols)] for lag in range(-1, reach + 1)})


class Templates(NamedTuple):
    lags: Mapping[int, Lag]  # 0 is the frame's own pulse, 1 the last, and −1 the next, which rings ahead
    base: np.ndarray  # K × PRI: what `compensated` and `centred` have added at lag 0. It is subtracted whole
    observations: np.ndarray  # of each symbol, in the CPIs that were learnt from

    @staticmethod
    def empty(bank: Bank, reach: int) -> "Templates":
        zeros = np.zeros((bank.num_symbols, bank.pri), np.complex64)
        segments = by_segment(np.zeros(zeros.shape))
        lag = Lag(zeros, segments, segments, segments[0])
        return Templates(dict.fromkeys((0, -1, *range(1, reach + 1)), lag), zeros, np.zeros(len(zeros)))

    def tables(self) -> dict[int, np.ndarray]:
        """T_l, K × PRI, for lag 0 and for each other lag that holds something."""
        tables = {number: lag.subtracted() for number, lag in self.lags.items() if lag.wiener_gain.any()}
        return tables | {0: self.base + tables.get(0, 0)}

    def look_up(self, senders: Senders) -> np.ndarray:
        """What the table puts in each frame."""
        total = self.base[senders.used[senders.rows[0]]]
        for number, lag in self.lags.items():
            if lag.wiener_gain.any():
                add_rows(lag.subtracted(senders.used), senders.rows[number], np.ones(len(total), "f4"), total)
        return total

    def unexplained(self, senders: Senders) -> np.ndarray:
        """Pulses × segments: where an echo is due from a pulse whose symbol is unknown."""
        due = {number: lag.wiener_gain > 0 for number, lag in self.lags.items()}
        if 1 in due:  # where symbols repeat, lag 0 has taken the last pulse's echoes too
            due[1] = due[1] | due[0]
        return np.any([np.outer(senders.rows[number] == UNKNOWN, due[number]) for number in due], axis=0)

    def coherent_part(self, spectra: np.ndarray) -> np.ndarray:
        """The C for which X_k·C, plus something that all k share, fits the table at lags 0 and −1 best.

        Distant echoes and the carrier have a part that does not depend on the symbol. The mean of the frames
        takes some of that for the static channel, and the table makes up for it. This C puts that mean right,
        and gives back what rings out before the frame. ``spectra`` holds X_k.
        """
        weights = self.lags[0].precision.min(axis=1)
        weights = (weights / weights.sum()).astype(np.float32)
        table = scipy.fft.fft(self.base + self.lags[0].subtracted() + self.lags[-1].subtracted())
        own = spectra - weights @ spectra
        return weights @ (own.conj() * table) / (weights @ (power(own) + 1e-3 * power(spectra)) + 1e-30)

    def compensated(self, mirror: complex, coherent: np.ndarray, constant: complex) -> "Templates":
        """After a change of β or of the carrier: with mirror·conj(T + ``coherent``) + ``constant`` added."""
        lags = {number: lag.mirrored(mirror) for number, lag in self.lags.items()}
        base = self.base + np.complex64(mirror) * (self.base + coherent).conj() + np.complex64(constant)
        return self._replace(lags=lags, base=base)

    def centred(self, phase_noise: np.ndarray, symbols: np.ndarray, weights: np.ndarray) -> "Templates":
        """With their share of each symbol's mean ``phase_noise``, where their errors in quadrature hide."""
        count = len(self.base)
        past = np.minimum(self.observations, MEMORY) * weights.mean()
        total = (np.bincount(symbols, weights, count) + past + 1e-12).astype(np.float32)
        base = self.base.copy()
        base[:, : phase_noise.shape[1]] += sum_rows(phase_noise, symbols, weights, count) / total[:, None]
        return self._replace(base=base)


def learn_lag(
    prior: Lag,
    last: Lag,
    used: np.ndarray,
    rows: np.ndarray,
    rest: np.ndarray,
    weights: np.ndarray,
    residual: Residual,
    stride: float,
) -> tuple[Lag, np.ndarray]:
    """Join one CPI's evidence to the ``prior`` from earlier ones, by their precisions.

    ``rest`` is what the model left with the ``last`` estimate, times ``weights``. It counts ``stride`` times,
    and loses what the new estimate explains. ``used`` and ``rows`` are from `Senders`. Also returns the
    leverage: in each segment, the share of a frame that has gone into its own templates.
    """
    before, pri = last.subtracted(used), rest.shape[1]
    counts, cubes = (np.bincount(rows + 1, w, len(used) + 1)[1:] for w in (weights, weights**3))
    counts = (counts[:, None] + 1e-12).astype(np.float32)
    observed = before + sum_rows(rest, rows, np.full_like(weights, stride), len(used)) / counts
    innovation = observed - prior.means[used]
    fresh, past = counts / residual.variance, np.minimum(prior.precision, residual.memory / residual.variance)

    # Where this CPI contradicts the past, the scene has changed, and the past is that much less sure.
    joint = fresh * past[used] / (fresh + past[used])  # the innovation's precision
    normalised = np.mean(by_segment(power(innovation)) * joint, axis=0)
    process_noise = normalised * wiener_gain(normalised, SEGMENT * len(used)) / (joint.mean(axis=0) + 1e-300)
    precision = past / (1 + past * process_noise)
    precision[used] += fresh
    kalman_gain = fresh / precision[used]
    means, powers = prior.means.copy(), prior.power.copy()
    means[used] += innovation * by_sample(kalman_gain, pri)

    powers[used] = by_segment(power(means[used]))
    seen = np.count_nonzero(precision[:, 0])
    learnt = Lag(
        means, precision, powers, wiener_gain(np.sum(powers * precision, axis=0) / seen, SEGMENT * seen)
    )
    if learnt.wiener_gain.any() or last.wiener_gain.any():
        add_rows(before - learnt.subtracted(used), rows, weights, rest)
    return learnt, learnt.wiener_gain * (cubes / counts[:, 0] @ kalman_gain) / (weights @ weights)
