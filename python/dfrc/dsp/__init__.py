"""The mathematics: arrays in, arrays out. Nothing here imports GNU Radio."""

from .._lazy import lazy_names

_MODULES = {
    "Bank": "bank",
    "Detection": "extraction",
    "DfrcWarning": "checks",
    "InputError": "checks",
    "RadarProcessor": "receiver",
    "SymbolDetector": "symbol_detection",
    "Units": "units",
    "design": "designer",
}

__all__ = sorted(_MODULES)
__getattr__ = lazy_names(__name__, _MODULES)
