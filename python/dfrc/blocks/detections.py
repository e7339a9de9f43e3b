"""The detections message."""

from typing import Any, NamedTuple

from ..dsp.angle import Calibration, phase_differences_deg
from ..dsp.detection.array import absent_channel, dead_channel
from ..dsp.detection.extraction import MAX_TARGETS, Extraction
from ..dsp.units import Units

_SURE_DB, _PLANE_WAVE = 25, 0.8  # a target this strong should have this share of its power in one beam


class Scales(NamedTuple):
    """What turns a target's place on the maps into a place in the world."""

    units: Units
    calibration: Calibration | None = None
    bistatic: bool = False


def invalid_report(cpi: int, reason: str) -> dict[str, Any]:
    return {"cpi": cpi, "valid": False, "reason": reason, "detections": []}


def merge_health(earlier: dict[str, Any], later: dict[str, Any]) -> dict[str, Any]:
    """Where two stages have measured a CPI's floor, the later one's holds."""
    return {key: value for key, value in earlier.items() if key != "warning" or not later} | later


def _array_doubt(found: Extraction, calibration: Calibration | None) -> tuple[str, bool]:
    """(what is wrong with the array, as far as this CPI's strong targets show; whether a channel is dead)"""
    if (absent := absent_channel(found.detections)) is not None:
        return f"{dead_channel(absent)}: it misses the strong targets, so there are no angles", True
    strong = [each.peaks for each in found.detections if each.peaks is not None and each.snr_db > _SURE_DB]
    if calibration and strong and all(calibration.angle(peaks)[1] < _PLANE_WAVE for peaks in strong):
        return (
            "the targets' phases do not fit the calibration: is it for another array, or out of date?",
            False,
        )
    return "", False


def report(
    cpi: int, found: Extraction, scales: Scales, health: dict[str, Any] | None = None
) -> dict[str, Any]:
    """One CPI's message, with ranges and velocities in SI units where the scales are known."""
    if not found.finite:
        return invalid_report(cpi, "NaN or infinite samples")
    units, (doubt, dead) = scales.units, _array_doubt(found, scales.calibration)
    metres, mps = units.metres_per_bin, units.mps_per_doppler
    detections = []
    for target in found.detections:
        detections.append(detection := target._asdict())
        if metres:
            detection["range_m"] = target.range_bin * metres
            if scales.bistatic:
                detection["excess_path_m"] = 2 * detection["range_m"]
        if mps:
            detection["velocity_mps"] = target.doppler * mps
        if target.doppler_rate is not None:
            detection["doppler_rate"] = target.doppler_rate
            if mps2 := units.mps2_per_doppler_rate:
                detection["acceleration_mps2"] = target.doppler_rate * mps2
        if target.peaks is not None and not dead:
            detection["phase_differences_deg"] = phase_differences_deg(target.peaks)
            if scales.calibration:
                detection["angle_deg"] = scales.calibration.angle(target.peaks)[0]
    message: dict[str, Any] = {"cpi": cpi, "valid": True, "detections": detections} | (health or {})
    crowded = "" if found.complete else f"more than {MAX_TARGETS} peaks: the weakest are left out"
    if doubt or crowded:
        message["warning"] = "; ".join(filter(None, [message.get("warning"), doubt, crowded]))
    return message
