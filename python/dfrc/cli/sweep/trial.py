"""One batch of a sweep's trials, as a worker runs it."""

import dataclasses
import functools
import itertools
import struct
from typing import Any, NamedTuple

import numpy as np

from ...dsp.banks.bank import Bank
from ...dsp.banks.merit import resolution_bins
from ...dsp.checks import InputError
from ...dsp.cpi import Fault
from ...dsp.link.symbol_detection import SymbolDetector
from ...dsp.receiver import Receiver
from ...sim.channel import transmitted
from ...sim.echoes import Draw, generator, pulse_power
from ...sim.scene import Scene
from ...sim.scoring import assign
from ...sim.trials import cpis, trial_scene

_MAX_LEAD_IN = 256  # CPIs
_LINK_PULSES = 256  # at most, a trial


class Count(NamedTuple):
    """What one trial gave."""

    found: int  # targets
    false_reports: int
    symbol_errors: int


def link_pulses(scene: Scene) -> int:
    return min(scene.pulses, _LINK_PULSES)


def at_snr(scene: Scene, snr_db: float) -> Scene:
    targets = [dataclasses.replace(target, snr_db=snr_db, rcs_m2=None) for target in scene.targets]
    objects = [dataclasses.replace(body, snr_db=snr_db, rcs_m2=None) for body in scene.objects]
    return dataclasses.replace(scene, targets=targets, objects=objects)


def run_batch(bank: Bank, scene: Scene, options: dict[str, Any], snr_db: float, trials: range) -> list[Count]:
    """A trial's seed comes from the SNR and its number, so every bank meets the same noise."""
    radar, scene = Receiver(bank, on_warning=lambda text: None, **options), at_snr(scene, snr_db)
    match = functools.partial(
        assign, bins=max(0.7 * resolution_bins(bank.responses, bank.delay), 1), doppler=1.5 / scene.pulses
    )
    counts = []
    for number in trials:
        trial = trial_scene(scene, *struct.unpack("<II", struct.pack("<d", snr_db)), number)
        cpi, reports = _detect(radar, bank, trial)
        found = sum(map(bool, match(trial.targets_at(bank, (cpi + 0.5) * trial.pulses - 0.5), reports)))
        counts.append(Count(found, len(reports) - found, _symbol_errors(bank, trial, snr_db)))
    return counts


def _detect(radar: Receiver, bank: Bank, scene: Scene) -> tuple[int, list[dict[str, float]]]:
    """(which CPI is the trial, its reports). It is the first, unless the canceller is still learning."""
    radar.reset()
    for frames, symbols in itertools.islice(cpis(bank, scene), _MAX_LEAD_IN):
        (report,) = radar.feed(frames, symbols)
        if report.get("reason") != Fault.LEARNING:
            return report["cpi"], report["detections"]
    raise InputError(f"the clutter canceller is still learning after {_MAX_LEAD_IN} CPIs: use more pulses")


def _symbol_errors(bank: Bank, scene: Scene, snr_db: float) -> int:
    """At the far end of one path, with known timing and the same SNR a sample."""
    if bank.num_symbols == 1:
        return 0
    random, pulses, length = generator(scene.seed, Draw.LINK), link_pulses(scene), bank.pulse_length
    sent = random.integers(0, bank.num_symbols, pulses, np.uint8)
    frames = transmitted(bank, sent)
    frames *= np.sqrt(10 ** (snr_db / 10) / pulse_power(bank)) * np.exp(2j * np.pi * random.random())
    frames[:, :length] += random.normal(0, np.sqrt(0.5), (pulses, 2 * length)).view(complex)
    return int(np.sum(SymbolDetector(bank, delay_spread_chips=0).process(frames)[0] != sent))
