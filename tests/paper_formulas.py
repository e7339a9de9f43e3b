"""The paper's closed forms typed literally, and other slow references for the filters."""

import numpy as np
import scipy.linalg


def convolution_matrices(waveforms, taps):
    return [scipy.linalg.convolution_matrix(x, taps) for x in waveforms]


def circulant_matrices(waveforms, pri):
    return [scipy.linalg.circulant(np.pad(x, (0, pri - len(x)))) for x in waveforms]


def closed_form(matrices, ridge=0.0):
    """h = (XᴴX)⁻¹Xᴴe − (XᴴX)⁻¹X̃ᴴD⁻¹X̃(XᴴX)⁻¹Xᴴe, with D = X̃(XᴴX)⁻¹X̃ᴴ. ``ridge`` loads XᴴX."""
    count, (outputs, taps) = len(matrices), matrices[0].shape
    x = scipy.linalg.block_diag(*matrices)
    x_tilde = x[:-outputs] - x[outputs:]
    e = np.tile(np.arange(outputs) == outputs // 2, count)
    inverse = np.linalg.inv(x.conj().T @ x + ridge * np.eye(count * taps))
    d = x_tilde @ inverse @ x_tilde.conj().T
    free = inverse @ (x.conj().T @ e)
    h = free - inverse @ (x_tilde.conj().T @ (np.linalg.inv(d) @ (x_tilde @ free)))
    return h.reshape(count, taps)


def peak_of_one(matrices, filters):
    """The filters, scaled so that their mean response peaks at 1."""
    mean = np.mean([matrix @ h for matrix, h in zip(matrices, filters, strict=True)], axis=0)
    return np.array(filters) / mean[np.argmax(np.abs(mean))]


def direct_responses(bank):
    """x_k * h_k with no FFT."""
    outputs = np.array([np.convolve(x, h) for x, h in zip(bank.waveforms, bank.filters, strict=True)])
    if bank.circular:
        outputs[:, : bank.pulse_length - 1] += outputs[:, bank.pri :]
        return outputs[:, : bank.pri]
    return outputs


def rsm_db(outputs):
    mean = outputs.mean(axis=0)
    return 10 * np.log10(
        np.mean(np.sum(np.abs(outputs - mean) ** 2, axis=1)) / np.abs(mean).max() ** 2 + 1e-40
    )


def gaussian_waveforms(count, length, seed=0):
    return np.random.default_rng(seed).standard_normal((count, 2 * length)).view(complex)
