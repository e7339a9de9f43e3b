"""The mathematics: arrays in, arrays out. Nothing here imports GNU Radio."""

from .._lazy import lazy_names

_MODULES = {
    "Bank": "banks.bank",
    "Detection": "detection.extraction",
    "DfrcWarning": "checks",
    "InputError": "checks",
    "RadarProcessor": "processor",
    "Receiver": "receiver",
    "SymbolDetector": "link.symbol_detection",
    "Units": "units",
    "design": "banks.designer",
}

__all__ = sorted(_MODULES)
__getattr__ = lazy_names(__name__, _MODULES)
