"""Raw receiver streams made with the literal models, and ways to run the aligner over them."""

import literal
import numpy as np
from gnuradio.dfrc.dsp.align.alignment import Aligner
from gnuradio.dfrc.dsp.clutter.canceller import Cures
from gnuradio.dfrc.dsp.receiver import RadarProcessor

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


class Aligned:
    """Everything that an aligner makes of a whole stream."""

    def __init__(self, bank, stream, symbols, pulses=50, chunk=50_000, **options):
        self.bank, self.pulses = bank, pulses
        self.cpis, self.statuses, self.warnings = [], [], []
        cures = {name: options.pop(name) for name in vars(Cures()) if name in options}
        aligner = Aligner(
            bank,
            pulses,
            with_symbols=symbols is not None,
            on_status=self.statuses.append,
            on_warning=self.warnings.append,
            cures=Cures(**cures),
            **options,
        )
        if symbols is not None:
            aligner.add_symbols(symbols)
            aligner.symbols_ended = True
        for start in range(0, len(stream) + chunk, chunk):
            aligner.add_samples(stream[start : start + chunk])
            aligner.samples_ended = start >= len(stream)
            while cpi := aligner.next_cpi():
                self.cpis.append(cpi._replace(frames=cpi.frames.copy()))
        assert aligner.finished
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
