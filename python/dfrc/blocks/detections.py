"""The detections message."""

from typing import Any

from ..dsp.detection.extraction import MAX_TARGETS, Extraction
from ..dsp.units import Units


def invalid_report(cpi: int, reason: str) -> dict[str, Any]:
    return {"cpi": cpi, "valid": False, "reason": reason, "detections": []}


def merge_health(earlier: dict[str, Any], later: dict[str, Any]) -> dict[str, Any]:
    """Where two stages have measured a CPI's floor, the later one's holds."""
    return {key: value for key, value in earlier.items() if key != "warning" or not later} | later


def report(cpi: int, found: Extraction, units: Units, health: dict[str, Any] | None = None) -> dict[str, Any]:
    """One CPI's message, with ranges and velocities in SI units where the scales are known."""
    if not found.finite:
        return invalid_report(cpi, "NaN or infinite samples")
    metres, mps = units.metres_per_bin, units.mps_per_doppler
    detections = []
    for target in found.detections:
        detections.append(detection := target._asdict())
        if metres:
            detection["range_m"] = target.range_bin * metres
        if mps:
            detection["velocity_mps"] = target.doppler * mps
        if target.doppler_rate is not None:
            detection["doppler_rate"] = target.doppler_rate
            if mps2 := units.mps2_per_doppler_rate:
                detection["acceleration_mps2"] = target.doppler_rate * mps2
    message: dict[str, Any] = {"cpi": cpi, "valid": True, "detections": detections} | (health or {})
    if not found.complete:
        crowded = f"more than {MAX_TARGETS} peaks: the weakest are left out"
        message["warning"] = "; ".join(filter(None, [message.get("warning"), crowded]))
    return message
