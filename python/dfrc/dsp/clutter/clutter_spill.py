"""Still clutter whose echo does not stay in its own frame.

An echo later than PRI − L runs into the next frame and meets the wrong filter; so does the precursor of a
near echo that falls between two samples. The transmitted stream is known, so the taps of those delays are
fitted by least squares, with conjugate gradients, and their echoes subtracted.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.sparse

from ..banks.bank import Bank
from ..core.interpolation import HALF_TAPS
from ..jit import kernel
from .clutter_motion import MotionModel

HISTORY = 2  # delays reach this many PRIs, so a frame holds echoes of this many earlier pulses
_FRAMES = HISTORY + 2  # one pulse's echo: its own frame, the later ones and, last, the one before
_EVIDENCE = 3.0  # times what chance would explain
_LEAST_SCORE = 1.2
_MAX_ITERATIONS = 120
_MAX_PASSES = 3
_MAX_WEIGHTED_PULSES = 512

Operator = Callable[[np.ndarray], np.ndarray]


@kernel
def _explained(
    residual: np.ndarray, equaliser: np.ndarray, spectra: np.ndarray, own: np.ndarray, other: np.ndarray
) -> tuple[float, float]:
    """How well echoes of the ``other`` pulses explain ``residual``, bin by bin.

    Returns the energy explained, and the mean squared match over its variance. The second is near 1 by
    chance even where equalising has made a few pulses far noisier than the rest.
    """
    size = residual.shape[1]
    match = np.zeros(size, np.complex64)
    norm, variance = np.zeros(size, np.float32), np.zeros(size, np.float32)
    for m in range(len(own)):
        if other[m] >= 0 and other[m] != own[m]:
            row, weights, wrong, right = residual[m], equaliser[own[m]], spectra[other[m]], spectra[own[m]]
            for f in range(size):
                change = weights[f] * (wrong[f] - right[f])
                term = row[f] * change.conjugate()
                match[f] += term
                norm[f] += change.real * change.real + change.imag * change.imag
                variance[f] += term.real * term.real + term.imag * term.imag
    energy = score = 0.0
    for f in range(size):
        square = float(match[f].real) ** 2 + float(match[f].imag) ** 2
        energy += square / (norm[f] + 1e-30)
        score += square / (variance[f] + 1e-36)
    return energy, score / max(size, 1)


@kernel
def _subtract_echoes(frames: np.ndarray, echoes: np.ndarray, senders: np.ndarray, out: np.ndarray) -> None:
    for m in range(len(frames)):
        frame, row = frames[m], out[m]
        for n in range(len(row)):
            row[n] = frame[n]
        for j in range(len(senders)):
            if senders[j, m] >= 0:
                echo = echoes[senders[j, m], j]
                for n in range(len(row)):
                    row[n] -= echo[n]


def echo_senders(earlier: np.ndarray, symbols: np.ndarray) -> np.ndarray:
    """[j, m]: the symbol whose echo has its part j in frame m, or −1 for none."""
    stream = np.concatenate([earlier, symbols, symbols[-1:]]).astype(np.int64)  # the next symbol is a guess
    return np.array([stream[HISTORY - j :][: len(symbols)] for j in (*range(HISTORY + 1), -1)])


def _least_squares(
    forward: Operator, adjoint: Operator, precondition: Operator, data: np.ndarray, weight: np.ndarray | None
) -> np.ndarray:
    """The x that minimises ‖weight·(data − forward(x))‖, by preconditioned conjugate gradients."""

    def weighted(rows: np.ndarray) -> np.ndarray:
        return rows if weight is None else weight @ rows

    rest = weighted(data)
    gradient = adjoint(weighted(rest))
    solution, direction = np.zeros_like(gradient), np.zeros_like(gradient)
    costs, previous = [float(np.vdot(rest, rest).real)], 1.0
    while len(costs) < _MAX_ITERATIONS and (len(costs) <= 5 or costs[-6] > 1.01 * costs[-1]):
        descent = precondition(gradient)
        slope = float(np.vdot(gradient, descent).real)
        direction, previous = descent + slope / previous * direction, slope
        change = weighted(forward(direction))
        curvature = float(np.vdot(change, change).real)
        if not (slope > 0 and curvature > 0):
            break
        solution += slope / curvature * direction
        rest = rest - slope / curvature * change
        costs.append(float(np.vdot(rest, rest).real))
        gradient = adjoint(weighted(rest))
    return solution


def _discount_targets(rest: np.ndarray, rank: int) -> np.ndarray | None:
    """A matrix that whitens strong targets along slow time, or None if there are none.

    Unweighted, a target would leak into the taps and so come back at every Doppler.
    """
    if len(rest) > min(_MAX_WEIGHTED_PULSES, rest.shape[1] // 2):
        return None
    powers, vectors = np.linalg.eigh(rest @ rest.conj().T)
    level = max(2 * powers[(len(rest) + rank) // 2], 1e-6 * powers[-1])
    if not powers[-1] > 5 * level:
        return None
    return (vectors * np.sqrt(level / np.maximum(powers, level))) @ vectors.conj().T


class SpillModel:
    """The fitted taps. They carry over from CPI to CPI, and are refitted only when they stop explaining."""

    def __init__(self, bank: Bank) -> None:
        self._pri, size = bank.pri, _FRAMES * bank.pri
        scaled = bank.waveforms / np.linalg.norm(bank.waveforms) * np.sqrt(bank.num_symbols)
        self._long_spectra = np.fft.fft(scaled, size).astype(np.complex64)
        self._spectra = np.ascontiguousarray(self._long_spectra[:, ::_FRAMES])
        delays = np.arange(size)
        delays[-bank.pri :] -= size
        # The share of each tap's echo that lies outside its own frame.
        share = np.clip((delays - bank.max_range_bin) / bank.pulse_length, 0, 1) * (
            delays < HISTORY * bank.pri
        )
        share += np.clip(-delays / bank.pulse_length, 0, 1) * (delays >= -HALF_TAPS)
        self._tap_scale = ((share > 0) / np.sqrt(share + 0.1)).astype(np.float32)
        density = np.var(self._long_spectra, axis=0)
        self._whitener = (1 / (density + 1e-2 * density.mean() + 1e-30)).astype(np.float32)
        self._taps = np.zeros(size, np.complex64)
        self._echoes: np.ndarray | None = None

    def subtract(self, frames: np.ndarray, senders: np.ndarray, out: np.ndarray) -> None:
        if self._echoes is None:
            out[...] = frames
        else:
            _subtract_echoes(frames, self._echoes, senders, out)

    def evident(self, residual: np.ndarray, senders: np.ndarray, motion: MotionModel, expected: bool) -> bool:
        """Whether the motion model's sampled residual follows the neighbouring pulses' symbols.

        Half the evidence will do where such echoes are ``expected``.
        """
        equaliser, spectra = (
            table.take(motion.sample, axis=1) for table in (motion.equaliser, self._spectra)
        )
        chance = np.vdot(residual, residual).real / max(len(residual) - motion.rank, 1)
        for other in (senders[1], senders[-1]):
            energy, score = _explained(residual, equaliser, spectra, senders[0], other)
            if energy > _EVIDENCE * chance / (1 + expected) and score > _LEAST_SCORE:
                return True
        return False

    def refit(self, senders: np.ndarray, motion: MotionModel) -> bool:
        """Add to the taps whatever best explains the residual of the motion model.

        Returns whether strong targets remain, behind which `evident` would miss what is left.
        """
        residual = motion.residual()
        used = np.unique(senders[senders >= 0])
        spectra, equaliser = self._long_spectra[used], motion.equaliser[senders[0]]
        part, frame = np.nonzero(senders >= 0)
        columns = np.searchsorted(used, senders[part, frame]) * _FRAMES + part
        shape = len(residual), len(used) * _FRAMES
        gather = scipy.sparse.csr_matrix((np.ones(len(frame), np.float32), (frame, columns)), shape)
        scatter = gather.T.tocsr()

        def forward(taps: np.ndarray) -> np.ndarray:
            echoes = scipy.fft.ifft(spectra * scipy.fft.fft(taps)).reshape(-1, self._pri)
            return motion.project_out(scipy.fft.fft(gather @ echoes) * equaliser)

        def adjoint(rest: np.ndarray) -> np.ndarray:
            echoes = scatter @ scipy.fft.ifft(motion.project_out(rest) * equaliser.conj(), norm="forward")
            return scipy.fft.ifft((scipy.fft.fft(echoes.reshape(len(used), -1)) * spectra.conj()).sum(axis=0))

        def precondition(gradient: np.ndarray) -> np.ndarray:
            return self._tap_scale * scipy.fft.ifft(
                self._whitener * scipy.fft.fft(self._tap_scale * gradient)
            )

        scale = float(np.linalg.norm(residual))
        rest, weight = motion.project_out(residual / np.float32(scale)), None
        for _ in range(_MAX_PASSES):
            step = _least_squares(forward, adjoint, precondition, rest, weight)
            self._taps += scale * step
            rest -= forward(step)
            weight = _discount_targets(rest, motion.rank)
            if weight is None:
                break
        echoes = scipy.fft.ifft(self._long_spectra * scipy.fft.fft(self._taps))
        self._echoes = echoes.reshape(-1, _FRAMES, self._pri)
        return weight is not None
