"""Raw receiver streams made with the literal models, and ways to run the receiver's front end over them."""

from typing import NamedTuple

import literal
import numpy as np
from gnuradio.dfrc.dsp import RadarProcessor, Receiver

TARGETS = [(40.0, 0.3, 3.0), (200.3, -0.22, 3.0j)]


def amplitude(level_db):
    return 10 ** (level_db / 20)


def raw_stream(rng, bank, symbols, delay, leakage_db=40, targets=TARGETS, extra=0, tail=0):
    """Leakage, echoes and unit noise, ``delay`` samples late. A negative delay starts in mid-stream."""
    paths = [*targets] if leakage_db is None else [(0, 0, amplitude(leakage_db) * np.exp(2j)), *targets]
    clean = (literal.echoes(bank, symbols, paths) + extra).ravel()
    whole = int(np.floor(delay))
    stream = np.concatenate([np.zeros(max(whole, 0)), clean, np.zeros(tail + (delay != whole))])
    if delay != whole:
        stream = literal.delayed(stream, delay - whole)
    stream = stream[max(-whole, 0) :]
    return (stream + literal.noise(rng, stream.shape)).astype(np.complex64)


class Cleaned(NamedTuple):
    frames: np.ndarray
    symbols: np.ndarray
    reason: str
    health: dict


class Aligned:
    """Everything that the frame synchroniser and the canceller make of a whole stream."""

    def __init__(self, bank, stream, symbols, pulses=50, chunk=50_000, **options):
        self.bank, self.pulses = bank, pulses
        self.cpis, self.statuses, self.warnings, self.models = [], [], [], []
        options |= {"on_status": self.statuses.append, "on_warning": self.warnings.append, "threads": 0}
        receiver = Receiver(bank, pulses, align="leakage", with_symbols=symbols is not None, **options)
        inputs = receiver.inputs
        if symbols is not None:
            inputs.add_symbols(symbols)
            inputs.symbols_ended = True
        for start in range(0, len(stream) + chunk, chunk):
            inputs.add_samples(stream[start : start + chunk])
            inputs.samples_ended = start >= len(stream)
            while cpi := receiver.sync.next_cpi():
                cpi = receiver.cancel(cpi)
                self.cpis.append(Cleaned(cpi.frames[0], cpi.symbols, str(cpi.fault), cpi.health))
                self.models.append(receiver.canceller.models)
        assert receiver.sync.finished
        self.reasons = [cpi.reason for cpi in self.cpis]
        self.delays = [status["delay_samples"] for status in self.statuses if status["locked"]]

    def detections(self, **options):
        """A list for each valid CPI."""
        radar = RadarProcessor(self.bank, self.pulses, **options)
        return [radar.process(cpi.frames, cpi.symbols) for cpi in self.cpis if not cpi.reason]

    def floor_db(self, **options):
        return floor_db(self.bank, [cpi[:2] for cpi in self.cpis if not cpi.reason], **options)


def floor_db(bank, cpis, **options):
    """The mean of the maps at |Doppler| >= 0.2, over what unit noise gives."""
    pulses = len(cpis[0][1])
    radar = RadarProcessor(bank, pulses, **options)
    rows = np.abs(np.fft.fftshift(np.fft.fftfreq(pulses))) >= 0.2
    power = np.mean([np.abs(radar.range_doppler(*cpi)[rows]) ** 2 for cpi in cpis])
    return 10 * np.log10(power) - bank.merit.snr_loss_db
