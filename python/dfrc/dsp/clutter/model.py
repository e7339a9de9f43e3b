"""What the canceller knows of one channel. Once the receiver's image and DC are undone,

    frame_m / g(t) = (X_k·C  +  templates)·exp(jφ)  +  moving clutter  +  targets  +  interference  +  noise

C is the static channel: what stands still, as an ideal radio would hear it. It stays on the map, as does the
frozen part of the moving clutter, since a coherent bank keeps each at its own Doppler. The rest of it
would smear over all Dopplers, and is subtracted. So is the phase noise φ, which is new at every sample.

`Model` holds all that is remembered, and never changes. `apply` and `adapt` each return the next one.
Only the scratch space in its `Setup`, `MovingClutter` and `MirrorModel` changes: each thread needs its own.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from ..checks import as_int
from ..cpi import Fault
from ..interference.tones import Tone
from ..maps.floor import MAIN_LOBE, FloorMeter, Noise
from ..phase_noise.echo_model import DelayGrid, MirrorModel
from ..phase_noise.spectrum import PhaseNoise
from ..settings import Settings
from .gain import Gain, GainFilter
from .iq_dc import IqDc
from .leakage import LeakageFilter, MeanChannel
from .moving import MAX_PULSES, MIN_PULSES, BandMeter, Method, MovingClutter, SentWaveforms, Terms
from .residual import MoverFilter
from .schedule import Schedule
from .templates import Templates

MAX_ROUNDS = 100  # of learning, in one adaptation


class Setup:
    """What follows from the settings alone: filters, FFT plans and their scratch space. It learns nothing."""

    def __init__(self, settings: Settings) -> None:
        bank, pulses, centre = settings.bank, settings.pulses, settings.centre
        if settings.band:
            as_int("the clutter canceller's pulses", pulses, MIN_PULSES, MAX_PULSES)
        self.settings = settings
        self.spectra = np.fft.fft(bank.waveforms, bank.pri).astype(np.complex64)  # X_k
        self.window = np.hanning(pulses + 2)[1:-1].astype(np.float32)  # keeps movers out of means
        self.gain_filter, self.mover_filter = GainFilter(bank, pulses), MoverFilter(bank, pulses, centre)
        self.band_meter = BandMeter(bank, pulses, settings.band, centre)
        self.floor_meter = FloorMeter(bank, pulses, centre)
        self.delay_grid = DelayGrid(bank)
        self.leakage_filter = LeakageFilter(bank) if settings.align == "leakage" else None

    def echoes(self, channel: np.ndarray) -> np.ndarray:
        """K × PRI: the frame that each waveform brings through a static ``channel``."""
        return scipy.fft.ifft(self.spectra * channel)

    def moving_clutter(self, band: float) -> MovingClutter:
        return MovingClutter(self.settings.bank, self.settings.pulses, band, self.settings.centre)

    def fitted_band(self, band: float) -> float:
        """The half-width to fit. A ``band`` too near Doppler 0 to be told from C is widened to reach it."""
        to_zero = abs(self.settings.folded_centre)
        return to_zero if band < to_zero < band + MAIN_LOBE / self.settings.pulses else band

    def hides_static(self, band: float) -> bool:
        """Whether a fit of this half-width reaches Doppler 0, and so takes up any error in C."""
        return abs(self.settings.folded_centre) <= band


class Table(NamedTuple):
    """All that stands still, laid out for `apply`."""

    lags: np.ndarray
    rows: np.ndarray  # rows[i] is T_l for the lag lags[i]. That of lag 0 includes X_k·C
    spans: np.ndarray  # the samples outside which rows[i] is zero
    kept: np.ndarray  # K × PRI: the coherent echoes that are put back, which the leakage may not be among


class Motion(NamedTuple):
    """What is known of moving clutter, and how it is fitted. The clutter itself is new in each CPI."""

    clutter: MovingClutter
    sent: SentWaveforms
    terms: Terms
    method: Method
    ringing: np.ndarray | float = 0.0  # the share of each sample's residual that also counts as clutter


class Model(NamedTuple):
    channel: int
    setup: Setup  # that it was adapted with

    # Every CPI moves these on:
    gain: Gain  # g(t)
    tones: tuple[Tone, ...]
    schedule: Schedule

    # Only an adaptation changes these:
    static: np.ndarray  # C, the frequency response that the templates go with
    templates: Templates
    mean_channel: MeanChannel  # which the leakage is taken from
    iq_dc: IqDc = IqDc()
    motion: Motion | None = None  # None while no clutter moves
    noise: Noise = Noise()
    phase_noise: PhaseNoise = PhaseNoise()
    mirror_model: MirrorModel | None = None  # with its Wiener filter; None if it is too weak to matter
    interfered: bool = False  # there were tones or bursts, so each CPI is searched for them
    alignment_count: int = 0  # the frame synchroniser's, which all of this holds for; 0 if there is none
    removed_dc: complex = 0j  # by the frame synchroniser, ahead of ``iq_dc``
    rotation: complex = 1  # of the output, which sets the leakage's phase in it
    adaptations: int = 0
    spare_rounds: int = MAX_ROUNDS

    # And these follow from those, for `apply`:
    table: Table | None = None  # None if the next CPI is to adapt anyway
    missing_gates: np.ndarray = np.zeros(0)  # K × 3: restores the removed leakage to the output's gates

    @property
    def table_suffices(self) -> bool:
        """Whether `apply` need only subtract the table, with nothing that is new in each CPI to fit."""
        return not (self.motion or self.interfered or self.cancels_phase_noise)

    @property
    def cancels_phase_noise(self) -> bool:
        """Whether phase noise is cancelled in the output. It is kept out of what is learnt in any case."""
        return bool(self.mirror_model and self.setup.settings.cancel_phase_noise)

    @property
    def needs_finer_gain(self) -> bool:
        """Whether distant echoes are too strong for g to be read from the leakage, under moving clutter.

        Their templates are then the better reference, since they go with earlier symbols.
        """
        if not self.motion:
            return False
        distant = (lag for number, lag in self.templates.lags.items() if number > 0)
        power = sum(float(np.mean(lag.power * lag.wiener_gain)) for lag in distant) * self.gain.level**2
        return power * self.gain.noise > 0.1 * self.noise.power

    @property
    def holds_static(self) -> bool:
        """Whether the output's mean is no good reading of C, for moving clutter or phase noise."""
        return bool(self.motion or self.mirror_model)

    @property
    def status(self) -> dict[str, float]:
        """The status keys of what has been learnt of the radio."""
        keys = self.iq_dc.status | self.phase_noise.status
        if self.mirror_model and self.cancels_phase_noise:
            keys["phase_noise_cancelled_db"] = round(self.mirror_model.wiener.depth_db, 1)
        return keys

    @property
    def band(self) -> float:
        """The clutter band's half-width: the one that is fitted if the clutter moves, else the setting."""
        return self.motion.clutter.band if self.motion else self.setup.settings.band

    @staticmethod
    def empty(setup: Setup, channel: int) -> "Model":
        """The model of an ideal radio in an empty scene."""
        bank, reach = setup.settings.bank, setup.settings.reach
        nothing = np.zeros(bank.pri, np.complex64)
        mean_channel = MeanChannel(nothing.astype(complex), np.ones(bank.pri))
        templates = Templates.empty(bank, reach)
        return Model(
            channel, setup, setup.gain_filter.unity, (), Schedule(), nothing, templates, mean_channel
        )


class Outcome(NamedTuple):
    """One channel of a CPI after the canceller, and the model for the next CPI."""

    model: Model | None  # None rejects the CPI: nothing is learnt from it
    frames: np.ndarray
    health: Mapping[str, Any]
    fault: Fault | str = ""
