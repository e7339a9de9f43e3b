"""Cancel the phase noise in one CPI, and leave each near echo with no mirror.

    out = levelling·W·(rest − echoes) + gain·echoes

W is the Wiener filter. It takes half of the noise with the phase noise, and the levelling makes up for that,
so that the map's floor is flat. W would give each echo a mirror, and smear a part of it over all Dopplers. So
the echoes that stand out behind W are fitted with their mirrors, and taken round it. They are put back only
as strong as they would have come through. A peak of noise that is taken for an echo therefore stays as it
was, and the detector's false-alarm rate holds.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d

from ..core.spectrum import hann, median
from ..maps.doppler import power
from .echo_model import MirrorModel
from .pursuit import NEIGHBOURS, THRESHOLD, Atoms, columns, pursue

_MOST_PASSES = 5
_FAINT = 0.3  # of the noise's power: an echo with less in a sample smears too little to spoil a fit
_LEAST_WEIGHT = 0.03  # of the window: the echoes are not known in pulses that have less
_FLOOR_ROWS = 128


class Split(NamedTuple):
    """Frames less their clutter, over the samples that near echoes fill, apart from thermal noise."""

    phase_noise: np.ndarray  # s·(exp(jφ) − 1)
    echoes: np.ndarray | float
    atoms: Atoms  # that the echoes are made of


def split(model: MirrorModel, rest: np.ndarray, symbols: np.ndarray) -> Split:
    """Tell the phase noise from the near echoes in ``rest``, which is frames less all of their clutter."""
    near, window = rest[:, : model.grid.width], _window(len(rest))
    atoms, weighted = _fit_echoes(model, near * window[:, None], window, symbols)
    echoes = _unweighted(weighted) if len(atoms.pairs) else 0.0
    left, phase = model.wiener(without := near - echoes, symbols)
    squares = phase**2 / 2  # the next term of exp(jφ), whose mean has been learnt as static
    left[:, : phase.shape[1]] += model.wiener.reference[symbols] * (squares - squares.mean())
    return Split(without - left, echoes, atoms)


def cancel_phase_noise(model: MirrorModel, rest: np.ndarray, symbols: np.ndarray) -> None:
    """Cancel it in ``rest``, in place."""
    near, (phase_noise, echoes, atoms) = rest[:, : model.grid.width], split(model, rest, symbols)
    near -= phase_noise + echoes
    near *= model.energies.levelling
    if len(atoms.pairs):
        gains = np.tile(model.energies.gain, 2)[atoms.numbers]
        near += _unweighted(_echoes(model, atoms._replace(amplitudes=gains * atoms.amplitudes), symbols))


def _window(pulses: int) -> np.ndarray:
    return (hann(pulses) / hann(pulses).max()).astype(np.float32)


def _unweighted(frames: np.ndarray) -> np.ndarray:
    window = _window(len(frames))
    return frames * (window / (window**2 + _LEAST_WEIGHT**2))[:, None]


def _fit_echoes(
    model: MirrorModel, weighted: np.ndarray, window: np.ndarray, symbols: np.ndarray
) -> tuple[Atoms, np.ndarray]:
    """(the atoms, their frames times the ``window``). A strong echo's own smear takes more than one pass."""
    grid, pulses, atoms = model.grid, len(weighted), Atoms()
    echoes = np.zeros_like(weighted)
    for _ in range(_MOST_PASSES):
        spectra = scipy.fft.fft(grid.matched(model.wiener(weighted - echoes, symbols)[0], symbols), axis=0)
        cells = power(scipy.fft.ifft(spectra)[:, : grid.width])
        sample = cells[:: -(-pulses // _FLOOR_ROWS)]
        floor = np.sort(sample, axis=0)[len(sample) // 2] / np.float32(np.log(2))
        floor = np.maximum(floor, median(floor[: grid.overlap]) / 2) + np.float32(1e-30)
        pairs = _pairs((cells > THRESHOLD * floor)[:, : grid.overlap].any(axis=1), atoms)
        if not len(pairs):
            break
        matches = np.hstack([grid.profiles(spectra[pairs]), grid.profiles(spectra[-pairs]).conj()])
        if len(atoms.pairs):  # each pass chooses afresh
            own = columns(model, atoms.numbers) * atoms.amplitudes[:, None]
            np.add.at(matches, np.searchsorted(pairs, atoms.pairs), own)
        atoms = pursue(model, pairs, matches, np.tile(floor[np.abs(grid.delays).astype(int) % grid.width], 2))
        before, echoes = echoes, _echoes(model, atoms, symbols)
        if power(echoes - before).sum() < _FAINT * model.wiener.noise * grid.overlap * (window @ window):
            break
    return atoms, echoes


def _pairs(rows: np.ndarray, known: Atoms) -> np.ndarray:
    """The bins +f where +f or −f is at or beside one of these Doppler ``rows``, or has a ``known`` atom."""
    wanted = maximum_filter1d(rows | np.roll(rows[::-1], 1), 2 * NEIGHBOURS + 1, mode="wrap")
    wanted[known.pairs] = True
    return np.flatnonzero(wanted[: len(rows) // 2 + 1])


def _echoes(model: MirrorModel, atoms: Atoms, symbols: np.ndarray) -> np.ndarray:
    """The atoms' frames."""
    grid, pulses = model.grid, len(symbols)
    receding, delays = np.divmod(atoms.numbers, len(grid.delays))
    rows = np.where(receding, -atoms.pairs, atoms.pairs)
    amplitudes = np.where(receding, atoms.amplitudes.conj(), atoms.amplitudes)
    amplitudes[2 * atoms.pairs % pulses == 0] /= 2  # there +f is −f, and each has been given all
    used, index = np.unique(delays, return_inverse=True)
    cells = np.zeros((pulses, len(used)), np.complex64)
    np.add.at(cells, (rows, index), amplitudes)
    return grid.moving_frames(cells, used, symbols)
