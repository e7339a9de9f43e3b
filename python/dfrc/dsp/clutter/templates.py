"""What stands still, as a table: frame m holds Σ_l T_l[k(m − l)], whatever the radio does to its pulses.

Each template is the weighted mean of the frames that had its symbol at its lag, less everything else that is
known to be in them. The table holds only what a coherent bank would smear, so an ideal radio leaves it empty.
"""

import numpy as np
import scipy.fft

from ..banks.bank import Bank
from ..core.rows import add_rows, sum_rows
from ..maps.doppler import power
from .residual import REST, SEGMENT, Residual, by_sample, by_segment, real_share

UNKNOWN = -1  # a symbol


class Templates:
    """`begin` a CPI, `look_up` and `learn` as often as needed, and `commit` it if it was sound."""

    def __init__(self, bank: Bank, reach: int) -> None:
        self._lags, self._pri = (0, -1, *range(1, reach + 1)), bank.pri
        shape = len(self._lags), bank.num_symbols, bank.pri
        self._means = np.zeros(shape, np.complex64)
        self._base = np.zeros(shape[1:], np.complex64)  # what `adjust` has added at lag 0
        # For each lag, symbol and segment: the mean's precision and its power. For each lag and segment: the
        # share of the means that is real, and is subtracted.
        precision = np.zeros((*shape[:2], -(-bank.pri // SEGMENT)))
        self._past: tuple[np.ndarray, ...] = precision, precision.copy(), precision[:, 0].copy()
        self._sightings, self._cpis = np.zeros(bank.num_symbols), 0

    def begin(self, stream: np.ndarray) -> None:
        """``stream`` holds the CPI's symbols, with the ``reach`` before them and the one after."""
        reach, known = len(self._lags) - 2, stream != UNKNOWN
        self._symbols, index = stream[reach:-1], stream.copy()
        self._used, index[known] = np.unique(stream[known], return_inverse=True)
        self._senders = np.array([index[reach - lag :][: len(self._symbols)] for lag in self._lags])
        self._now = np.ascontiguousarray(self._means[:, self._used])
        self._precision, self._power, self._share = (table.copy() for table in self._past)
        self._ones = np.ones(len(self._symbols), np.float32)
        #: In each segment, the part of a frame that has gone into its own templates.
        self.leverage = np.zeros(self._share.shape[1])

    def commit(self) -> float:
        """Returns how often the CPI's typical symbol has now been seen."""
        self._means[:, self._used] = self._now
        self._past = self._precision, self._power, self._share
        self._cpis += 1
        self._sightings += np.bincount(self._symbols, minlength=len(self._sightings))
        return float(1 / np.mean(1 / self._sightings[self._symbols]))

    def fewest_sightings(self) -> float:
        """How often the CPI's rarest symbol had been seen before it."""
        return float(self._sightings[self._used].min())

    def unexplained(self) -> np.ndarray:
        """Pulses × segments: where an echo is due from a pulse whose symbol is unknown."""
        due = self._share > 0
        due[2:3] |= due[0]  # where symbols repeat, lag 0 has taken the last pulse's echoes too
        return (self._senders == UNKNOWN).T @ due

    def _subtracted(self, lag: int) -> np.ndarray:
        return self._now[lag] * by_sample(self._share[lag], self._pri)

    def look_up(self) -> np.ndarray:
        """What the table puts in each frame."""
        total = self._base[self._symbols]
        for lag in np.flatnonzero(self._share.any(axis=1)):
            add_rows(self._subtracted(lag), self._senders[lag], self._ones, total)
        return total

    def committed(self) -> dict[int, np.ndarray]:
        """K × PRI: the table at each lag that holds something."""
        shares = enumerate(self._past[2])
        rows = {
            self._lags[n]: self._means[n] * by_sample(share, self._pri) for n, share in shares if share.any()
        }
        return rows | {0: self.own_pulse()}

    def own_pulse(self) -> np.ndarray:
        """K × PRI: the table at lag 0, as committed."""
        return self._base + self._means[0] * by_sample(self._past[2][0], self._pri)

    def coherent_part(self, spectra: np.ndarray) -> np.ndarray:
        """The C for which X_k·C, plus something that all k share, fits the table at lags 0 and −1 best.

        Distant echoes and the carrier have a part that does not depend on the symbol. The mean of the frames
        takes some of that for still echoes, and the table makes up for it. This C puts that mean right, and
        gives back what rings out before the frame.
        """
        weights = self._precision[0].min(axis=1)
        weights = (weights / weights.sum()).astype(np.float32)
        table = self._means[:2].copy()
        table[:, self._used] = self._now[:2]
        table *= by_sample(self._share[:2], self._pri)[:, None]
        table = scipy.fft.fft(self._base + table.sum(axis=0))
        own = spectra - weights @ spectra
        return weights @ (own.conj() * table) / (weights @ (power(own) + 1e-3 * power(spectra)) + 1e-30)

    def adjust(self, mirror: complex, coherent: np.ndarray, constant: complex) -> None:
        """Add mirror·conj(T + ``coherent``) + ``constant``, for every symbol at once."""
        for table in (self._means, self._now, self._base):
            table += np.complex64(mirror) * table.conj()
        self._base += np.complex64(mirror) * coherent.conj() + np.complex64(constant)

    def learn(self, residual: Residual, visible: float) -> None:
        """One pass over the lags. Each mean joins this CPI's evidence to the past's, by their precisions.

        The clutter's fit has left only the share ``visible`` of an error, so the steps are that much longer.
        """
        stride = np.full(len(self._ones), min(1 / visible, 1.6), np.float32)
        rest, weights, variance, used = residual.rest, residual.weights, residual.variance, self._used
        trusted = np.minimum(self._past[0], residual.memory / variance)
        self.leverage[:] = 0
        for lag, senders in enumerate(self._senders):
            idle = residual.is_noise and self._cpis > REST and not self._share[lag].any()
            if idle and (self._cpis + lag) % REST:
                continue
            before, past = self._subtracted(lag), self._means[lag, used]
            counts, cubes = (np.bincount(senders + 1, w, len(used) + 1)[1:] for w in (weights, weights**3))
            counts = (counts[:, None] + 1e-12).astype(np.float32)
            news = sum_rows(rest, senders, stride, len(used)) / counts + before - past
            fresh, old = counts / variance, trusted[lag, used]

            # Where this CPI contradicts the past, the scene has changed, and the past is that much less sure.
            overlap = fresh * old / (fresh + old)
            surprise = np.mean(by_segment(power(news)) * overlap, axis=0)
            change = surprise * real_share(surprise, SEGMENT * len(used)) / (overlap.mean(axis=0) + 1e-300)
            precision = self._precision[lag]
            precision[:] = trusted[lag] / (1 + trusted[lag] * change)
            precision[used] += fresh
            step = fresh / precision[used]
            self._now[lag] = past + news * by_sample(step, self._pri)

            self._power[lag, used] = by_segment(power(self._now[lag]))
            seen = np.count_nonzero(precision[:, 0])
            self._share[lag] = real_share(np.sum(self._power[lag] * precision, axis=0) / seen, SEGMENT * seen)
            self.leverage += self._share[lag] * (cubes / counts[:, 0] @ step) / (weights @ weights)
            if self._share[lag].any() or before.any():
                add_rows(before - self._subtracted(lag), senders, weights, rest)
