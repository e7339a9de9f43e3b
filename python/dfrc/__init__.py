"""Dual-function radar and communication for GNU Radio.

``from gnuradio import dfrc`` gives the blocks and the design functions. Each name is imported on
first use, so that ``gnuradio.dfrc.dsp`` works without GNU Radio and the blocks work without Qt.
"""

from ._lazy import lazy_names
from .dsp.core import fftw_library as _fftw_library  # noqa: F401 (before any flowgraph can run)

__version__ = "0.1.0"

_DESIGN = {
    "Bank": "dsp.banks.bank",
    "DfrcWarning": "dsp.checks",
    "InputError": "dsp.checks",
    "design": "dsp.banks.designer",
    "cached_design": "io.design_cache",
    "load_bank": "io.bank_file",
    "save_bank": "io.bank_file",
    "load_waveforms": "io.waveform_file",
    "Clutter": "sim.scene",
    "Scene": "sim.scene",
    "Target": "sim.scene",
    "paper_scene": "sim.scene",
    "Calibration": "dsp.angle",
    "load_calibration": "io.calibration_file",
    "save_calibration": "io.calibration_file",
    "Plan": "sim.planning",
    "plan": "sim.planning",
    "load_scene": "io.scene_file",
}
_BLOCKS = (
    "cfar_detector",
    "clutter_canceller",
    "data_receiver",
    "deframer",
    "doppler_fft",
    "filter_bank",
    "framer",
    "pulse_aligner",
    "radar_channel",
    "radar_receiver",
    "radio_device",
    "radio_model",
    "recorder",
    "recording_source",
    "report_log",
    "report_pdus",
    "symbol_detector",
    "synchroniser",
    "tracker",
    "transmitter",
    "waveform_source",
)
_DISPLAYS = ("micro_doppler_display", "plan_view", "range_doppler_display", "status_panel", "target_table")
_MODULES = _DESIGN | {n: f"blocks.{n}" for n in _BLOCKS} | {n: f"gui.{n}" for n in _DISPLAYS}

__all__ = sorted(_MODULES)
__getattr__ = lazy_names(__name__, _MODULES | {"dsp": "dsp", "sim": "sim"})


def __dir__() -> list[str]:
    return __all__
