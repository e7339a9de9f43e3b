"""A target's figures as text, for the commands and the Target Table."""

from typing import Any

_SPEEDS = ("doppler", "velocity_mps", "unfolded_doppler", "unfolded_velocity_mps")
# These are the mirror's if the sign is wrong. A calibration keeps the mirror's angle from being just negated.
_FOLLOW_THE_SIGN = ("doppler_rate", "acceleration_mps2", "angle_deg")


def direction_known(entry: dict[str, Any]) -> bool:
    """Whether the sign of a detection's or a track's Doppler can be trusted."""
    return entry.get("direction_known", True)


def telling_figures(entry: dict[str, Any]) -> dict[str, Any]:
    """A track without an unfolded speed that is the same as its speed, and without a spread of 0."""
    idle = []
    if abs(entry.get("unfolded_doppler", entry["doppler"]) - entry["doppler"]) < 0.5:  # it is whole cycles
        idle += ["unfolded_doppler", "unfolded_velocity_mps"]
    if not entry.get("doppler_spread"):
        idle += ["doppler_spread", "velocity_spread_mps"]
    return {key: value for key, value in entry.items() if key not in idle}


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
