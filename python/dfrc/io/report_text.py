"""A target's figures as text, for the commands and the Target Table."""

from typing import Any

_SPEEDS = ("doppler", "velocity_mps")
# These are the mirror's if the sign is wrong. A calibration keeps the mirror's angle from being just negated.
_FOLLOW_THE_SIGN = ("doppler_rate", "acceleration_mps2", "angle_deg")


def direction_known(entry: dict[str, Any]) -> bool:
    """Whether the sign of a detection's or a track's Doppler can be trusted."""
    return entry.get("direction_known", True)


def figure_text(entry: dict[str, Any], key: str, spec: str) -> str:
    """Empty if it is absent. With an unknown direction, a speed is "±12.3" and an angle "+20.0?"."""
    if key not in entry:
        return ""
    text = format(entry[key], spec)
    if direction_known(entry):
        return text
    if key in _SPEEDS:
        return "±" + text.lstrip("+-")
    return text + "?" if key in _FOLLOW_THE_SIGN else text
