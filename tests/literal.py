"""Slow, literal radar models that share no code with the package."""

import numpy as np
import scipy.fft


def pulse_train(bank, symbols):
    frames = np.zeros((len(symbols), bank.pri), complex)
    frames[:, : bank.pulse_length] = bank.waveforms[symbols]
    return frames


def noise(rng, shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def tone(size, cycles, first=0):
    """exp(2πj·cycles·n) for ``size`` values of n from ``first``, as products of a few exponentials."""
    coarse, fine = first + np.arange(0, size, 256), np.arange(256)
    return np.outer(np.exp(2j * np.pi * cycles * coarse), np.exp(2j * np.pi * cycles * fine)).ravel()[:size]


def delay_spectrum(size, delay):
    """exp(-2πj·f·delay) at the frequencies of an FFT."""
    return np.fft.ifftshift(tone(size, -delay / size, -(size // 2)))


def delayed(stream, delay):
    """A stream delayed by a phase ramp, which is the ideal band-limited delay."""
    size = 2 * scipy.fft.next_fast_len(len(stream) // 2 + 2048)
    spectrum = scipy.fft.fft(np.asarray(stream, complex), size)
    return scipy.fft.ifft(spectrum * delay_spectrum(size, delay))[: len(stream)]


def doppler_shifted(train, doppler, frozen):
    """If ``frozen``, the phase stands still during each frame."""
    pulses, pri = train.shape
    return train * (
        tone(pulses, doppler)[:, None] if frozen else tone(train.size, doppler / pri).reshape(-1, pri)
    )


def echoes(bank, symbols, targets, frozen=False):
    """Frames from (range_bin, doppler, complex amplitude) targets."""
    train = pulse_train(bank, symbols)
    total = np.zeros(train.size, complex)
    for range_bin, doppler, amplitude in targets:
        total += amplitude * delayed(doppler_shifted(train, doppler, frozen).ravel(), range_bin)
    return total.reshape(train.shape)


def manoeuvring_echo(bank, symbols, range_bin, doppler, doppler_rate=0.0, range_rate=0.0):
    """Frames from one target of amplitude 1, given at the middle of the CPI. It must not be late."""
    pulse = np.arange(len(symbols))[:, None] - (len(symbols) - 1) / 2
    time = pulse + (np.arange(bank.pri) - (bank.pulse_length - 1) / 2) / bank.pri
    shifted = pulse_train(bank, symbols) * np.exp(2j * np.pi * (doppler * time + doppler_rate * time**2 / 2))
    delay = np.exp(-2j * np.pi * np.fft.fftfreq(bank.pri) * (range_bin + range_rate * pulse))
    return np.fft.ifft(np.fft.fft(shifted) * delay)


def still_clutter(rng, bank, symbols, cnr_db, gates):
    train = pulse_train(bank, symbols)
    taps = noise(rng, gates) * np.sqrt(10 ** (cnr_db / 10) / bank.pulse_length)
    size = train.size + gates
    return np.fft.ifft(np.fft.fft(train.ravel(), size) * np.fft.fft(taps, size))[: train.size].reshape(
        train.shape
    )


def moving_clutter(rng, bank, symbols, cnr_db, band, frozen=False, tones=40, centre=0.0):
    """Clutter in every gate up to PRI - L, as a sum of tones at random Dopplers within the band."""
    train = pulse_train(bank, symbols)
    total = np.zeros(train.shape, complex)
    for doppler in (np.arange(tones) + rng.random(tones)) / tones * 2 * band - band + centre:
        gates = np.fft.fft(noise(rng, bank.pri - bank.pulse_length), bank.pri)
        total += scipy.fft.fft(doppler_shifted(train, doppler, frozen)) * gates
    return np.fft.ifft(total) * np.sqrt(10 ** (cnr_db / 10) / bank.pulse_length / tones)


def scatterers(bank, symbols, gains, first_gate):
    """Frames from ``gains``, pulses × gates, each frozen during a pulse. None may be late."""
    taps = np.zeros((len(symbols), bank.pri), complex)
    taps[:, first_gate : first_gate + gains.shape[1]] = gains
    return np.fft.ifft(np.fft.fft(pulse_train(bank, symbols)) * np.fft.fft(taps))


def foliage(rng, pulses, gates, decay_bins):
    """Pulses × gates of mean power 1, whose spectrum falls by a factor of e in so many Doppler bins."""
    spectrum = np.exp(-np.abs(np.fft.fftfreq(8 * pulses) * pulses) / decay_bins)
    lines = np.sqrt(spectrum / spectrum.sum())[:, None] * noise(rng, (8 * pulses, gates))
    return np.fft.fft(lines, axis=0)[:pulses]


def profiles(bank, frames, symbols):
    rows = []
    for frame, symbol in zip(frames, symbols, strict=True):
        if bank.circular:
            rows.append(
                np.convolve(np.tile(frame, 3), bank.filters[symbol])[bank.pri + bank.delay :][: bank.pri]
            )
        else:
            rows.append(np.convolve(frame, bank.filters[symbol])[bank.delay :][: bank.pri])
    return np.array(rows)


def doppler_map(bank, range_profiles, window, padding=1):
    """The complex map on the documented scale, for a bank whose response peaks at 1."""
    scale = np.sqrt(np.mean(np.sum(np.abs(bank.waveforms) ** 2, axis=1)) / np.sum(window**2))
    spectrum = np.fft.fft(range_profiles * window[:, None], padding * len(window), axis=0)
    return scale * np.fft.fftshift(spectrum, axes=0)


def match(detections, targets, bins=1.0, doppler=0.012):
    """How many (range_bin, doppler, ...) targets have their own detection, and how many are left over."""
    spare = [(d["range_bin"], d["doppler"]) if isinstance(d, dict) else d[:2] for d in detections]
    found = 0
    for target in targets:
        near = [
            d
            for d in spare
            if abs(d[0] - target[0]) <= bins and abs((d[1] - target[1] + 0.5) % 1 - 0.5) <= doppler
        ]
        if near:
            spare.remove(min(near, key=lambda d: abs(d[0] - target[0])))
            found += 1
    return found, len(spare)


PAPER_TARGETS = [(225, 0.3), (228, 0.3), (221, 0.3), (235, -0.3), (215, -0.25), (245, 0.2)]


def paper_cpi(rng, bank, cnr_db, frozen):
    """(frames, symbols) of the paper's scene, with random target phases."""
    symbols = rng.integers(bank.num_symbols, size=50)
    targets = [(*t, np.sqrt(10) * np.exp(2j * np.pi * rng.random())) for t in PAPER_TARGETS]
    frames = echoes(bank, symbols, targets, frozen) + moving_clutter(rng, bank, symbols, cnr_db, 0.1, frozen)
    return frames + noise(rng, frames.shape), symbols
