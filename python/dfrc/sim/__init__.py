"""Scenes, channels and a model of a radio. Nothing here imports GNU Radio."""

from .._lazy import lazy_names

_MODULES = {
    **dict.fromkeys(("Array", "Clutter", "Radar", "Replay", "Scene", "Target", "paper_scene"), "scene"),
    **dict.fromkeys(("Car", "Lamp", "Multirotor", "Vibrator", "Walker"), "objects"),
    "Trees": "trees",
    **dict.fromkeys(("Channel", "simulate"), "channel"),
    **dict.fromkeys(("Radio", "RadioModel"), "radio"),
}

__all__ = sorted(_MODULES)
__getattr__ = lazy_names(__name__, _MODULES)
