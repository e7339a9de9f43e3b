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
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..core.spectrum import hann
from ..maps.doppler import power
from .echo_model import MirrorModel
from .pursuit import NEIGHBOURS, THRESHOLD, Atoms, columns, pursue

_MOST_PASSES = 5
_FAINT = 1.0  # of the noise's power: an echo with less in a sample smears too little to spoil a fit
_LEAST_WEIGHT = 0.03  # of the window: the echoes are not known in pulses that have less
_FLOOR_ROWS, _FLOOR_BINS = 32, 15  # whose median, and then mean, gives the floor


class Split(NamedTuple):
    """Frames less their clutter, over the samples that near echoes fill, apart from thermal noise."""

    phase_noise: np.ndarray  # s·(exp(jφ) − 1)
    echoes: np.ndarray | float
    atoms: Atoms  # that the echoes are made of


def split(model: MirrorModel, rest: np.ndarray, symbols: np.ndarray) -> Split:
    """Tell the phase noise from the near echoes in ``rest``, which is frames less all of their clutter."""
    near, window = rest[:, : model.grid.width], _window(len(rest))
    atoms, weighted = _fit_echoes(model, near * window[:, None], window, symbols)
    echoes = _unweighted(weighted) if len(atoms.bins) else 0.0
    left, phase = model.wiener(without := near - echoes, symbols)
    squares = phase**2 / 2  # the next term of exp(jφ), whose mean has been learnt as static
    left[:, : phase.shape[1]] += model.wiener.reference[symbols] * (squares - squares.mean())
    return Split(without - left, echoes, atoms)


def cancel_phase_noise(model: MirrorModel, rest: np.ndarray, symbols: np.ndarray) -> None:
    """Cancel the phase noise in place in ``rest``, which is frames less all of their clutter."""
    near, (phase_noise, echoes, atoms) = rest[:, : model.grid.width], split(model, rest, symbols)
    near -= phase_noise + echoes
    near *= model.energies.levelling
    if len(atoms.bins):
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
    grid, pulses, atoms, echoes = model.grid, len(weighted), Atoms(), np.zeros_like(weighted)
    for _ in range(_MOST_PASSES):
        spectra = grid.matched(model.wiener(weighted - echoes, symbols)[0], symbols)
        cells = power(scipy.fft.fft(scipy.fft.ifft(spectra)[:, : grid.overlap], axis=0))
        floor = _floor(cells)
        if not len(pairs := _pairs((cells > THRESHOLD * floor).any(axis=1), atoms)):
            break
        dft = np.exp(-2j * np.pi / pulses * np.outer(pairs, np.arange(pulses))).astype(np.complex64)
        matches = np.hstack([grid.profiles(dft @ spectra), grid.profiles(dft.conj() @ spectra).conj()])
        if len(atoms.bins):  # each pass chooses afresh
            matches += ((pairs[:, None] == atoms.bins) * atoms.amplitudes) @ columns(model, atoms.numbers)
        noise = floor.take(np.abs(grid.delays).astype(int), mode="clip")
        atoms = pursue(model, pairs, matches, np.tile(noise, 2))
        before, echoes = echoes, _echoes(model, atoms, symbols)
        change = power((echoes - before)[:, : grid.overlap]).mean() / np.mean(window**2)
        if change < _FAINT * model.wiener.noise:
            break
    return atoms, echoes


def _floor(cells: np.ndarray) -> np.ndarray:
    """The mean power of the noise in each range bin of a map, from the median of some of its rows."""
    sample = cells[:: -(-len(cells) // _FLOOR_ROWS)]
    medians = uniform_filter1d(np.sort(sample, axis=0)[len(sample) // 2], _FLOOR_BINS)
    return medians / np.float32(np.log(2)) + np.float32(1e-30)


def _pairs(rows: np.ndarray, known: Atoms) -> np.ndarray:
    """The bins +f where +f or −f is at or beside one of these Doppler ``rows``, or has a ``known`` atom."""
    wanted = maximum_filter1d(rows | np.roll(rows[::-1], 1), 2 * NEIGHBOURS + 1, mode="wrap")
    wanted[known.bins] = True
    return np.flatnonzero(wanted[: len(rows) // 2 + 1])


def _echoes(model: MirrorModel, atoms: Atoms, symbols: np.ndarray) -> np.ndarray:
    """The atoms' frames."""
    grid, pulses = model.grid, len(symbols)
    negative, delays = np.divmod(atoms.numbers, len(grid.delays))
    rows = np.where(negative, -atoms.bins, atoms.bins)
    amplitudes = np.where(negative, atoms.amplitudes.conj(), atoms.amplitudes)
    amplitudes[2 * atoms.bins % pulses == 0] /= 2  # there +f is −f, and each has been given all
    (used_rows, row_index), (used, index) = (np.unique(each, return_inverse=True) for each in (rows, delays))
    cells = np.zeros((len(used_rows), len(used)), np.complex64)
    np.add.at(cells, (row_index, index), amplitudes)
    return grid.moving_frames(used_rows, cells @ grid.ramps(used), symbols)
