"""The picture of a bank that dfrc design --plot draws."""

from pathlib import Path

import numpy as np
import scipy.fft
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..dsp.banks.bank import Bank
from ..dsp.banks.merit import ambiguity, peak_correlations, response_lags
from ..io.atomic import atomic_write

_MAX_CURVES = 4
_RESPONSE_FLOOR_DB = -80
_DOPPLER_CYCLES = 4  # the ambiguity function's reach, in cycles over one pulse


def amplitude_db(values: np.ndarray, floor_db: float) -> np.ndarray:
    return 20 * np.log10(np.maximum(np.abs(values), 10 ** (floor_db / 20)))


def save_figure(figure: Figure, path: str | Path, dpi: int = 90) -> None:
    with atomic_write(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=dpi)


def draw_responses(axes: Axes, bank: Bank, reach: int) -> None:
    """The first few responses, out to ``reach`` samples from the peak."""
    lags = response_lags(bank.responses.shape[1], bank.delay, bank.circular)
    shown = np.argsort(lags)[np.abs(np.sort(lags)) <= reach]
    for symbol, response in enumerate(bank.responses[:_MAX_CURVES]):
        level = amplitude_db(response[shown], _RESPONSE_FLOOR_DB - 20)
        axes.plot(lags[shown], level, linewidth=0.9, label=f"symbol {symbol}")
    axes.set(xlabel="lag (samples)", ylabel="response (dB)", ylim=(_RESPONSE_FLOOR_DB, 3))
    axes.set_xlim(-reach, reach)
    axes.grid(alpha=0.3)


def plot_bank(bank: Bank, path: str | Path) -> None:
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    (responses, spectra), (correlation, surface) = figure.subplots(2, 2)
    merit = bank.merit
    figure.suptitle(
        f"K = {bank.num_symbols}, {bank.filter_name} filters: SNR loss {merit.snr_loss_db:.2f} dB, "
        f"peak sidelobe {merit.peak_sidelobe_db:.0f} dB, RSM {merit.rsm_db:.0f} dB"
    )
    draw_responses(responses, bank, bank.pulse_length if bank.circular else bank.responses.shape[1] // 2 + 1)
    responses.set_title("Responses (those of a coherent bank coincide)")
    responses.legend(loc="upper right")
    _draw_spectra(spectra, bank)
    _draw_correlations(correlation, bank)
    _draw_ambiguity(surface, bank)
    save_figure(figure, path)


def _draw_spectra(axes: Axes, bank: Bank) -> None:
    bins = 8 * bank.pulse_length
    spectra = scipy.fft.fftshift(scipy.fft.fft(bank.waveforms[:_MAX_CURVES], bins), axes=1)
    frequencies = scipy.fft.fftshift(scipy.fft.fftfreq(bins))
    axes.plot(frequencies, amplitude_db(spectra / np.abs(spectra).max(), -60).T, linewidth=0.8)
    axes.set(title="Waveform spectra", xlabel="frequency (cycles per sample)", ylabel="power (dB)")
    axes.set(xlim=(-0.5, 0.5), ylim=(-60, 3))
    axes.grid(alpha=0.3)


def _draw_correlations(axes: Axes, bank: Bank) -> None:
    levels = amplitude_db(peak_correlations(bank.waveforms) + np.eye(bank.num_symbols), -15)
    image = axes.imshow(levels, vmin=-15, vmax=0, aspect="auto", interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, label="dB")
    axes.set(title="Peak cross-correlation over all lags", xlabel="symbol", ylabel="symbol")
    axes.locator_params(integer=True, min_n_ticks=1)
    if bank.num_symbols <= 8:
        for (row, column), level in np.ndenumerate(levels):
            colour = "black" if level > -6 else "white"
            axes.text(column, row, f"{level:.1f}", ha="center", va="center", color=colour)


def _draw_ambiguity(axes: Axes, bank: Bank) -> None:
    length = bank.pulse_length
    dopplers = np.linspace(-_DOPPLER_CYCLES, _DOPPLER_CYCLES, 81)
    lags = response_lags(bank.responses.shape[1], bank.delay, bank.circular)
    shown = np.argsort(lags)[np.abs(np.sort(lags)) < length]
    rows = ambiguity(bank.waveforms[0], bank.filters[0], bank.circular, dopplers / length)
    levels = amplitude_db(np.array([row[shown] for row in rows]), -50)
    extent = (lags[shown[0]] - 0.5, lags[shown[-1]] + 0.5, dopplers[0], dopplers[-1])
    image = axes.imshow(levels, origin="lower", extent=extent, vmin=-50, vmax=0, aspect="auto")
    axes.figure.colorbar(image, ax=axes, label="dB")
    axes.set(title="Ambiguity function of symbol 0 through its filter", xlabel="lag (samples)")
    axes.set_ylabel("Doppler (cycles over the pulse's length)")
