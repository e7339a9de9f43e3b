"""A CPI's report: its targets in SI units and with their angles, as the ``detections`` message has them."""

from collections.abc import Callable
from typing import Any

from .angle import Calibration, phase_differences_deg
from .cpi import Cpi, Fault
from .detection.array import absent_channel, dead_channel
from .detection.extraction import MAX_TARGETS, Detection, Extraction
from .settings import Settings
from .units import motion_keys

Report = dict[str, Any]

_SURE_DB, _PLANE_WAVE = 25, 0.8  # a target this strong should have this share of its power in one beam


def report(cpi: Cpi, found: Extraction, settings: Settings, warn: Callable[[str], None]) -> Report:
    """The CPI's ``detections`` message. What is wrong with an array also goes to ``warn``."""
    if found.trouble:
        warn(found.trouble)
    if fault := cpi.fault or found.trouble or ("" if found.finite else Fault.NOT_FINITE):
        return {"cpi": cpi.number, "valid": False, "reason": str(fault), "detections": []}
    warnings = [cpi.health["warning"]] if "warning" in cpi.health else []
    if (absent := absent_channel(found.detections)) is not None:
        warnings.append(f"{dead_channel(absent)}: it misses the strong targets, so there are no angles")
        warn(warnings[-1])
    elif settings.calibration and _misfits(settings.calibration, found.detections):
        warnings.append(
            "the targets' phases do not fit the calibration: is it for another array, or out of date?"
        )
        warn(warnings[-1])
    if not found.complete:
        warnings.append(f"more than {MAX_TARGETS} peaks: the weakest are left out")
    detections = [_entry(target, settings, with_angle=absent is None) for target in found.detections]
    message = {"cpi": cpi.number, "valid": True, "detections": detections, **cpi.health}
    if warnings:
        message["warning"] = "; ".join(warnings)
    return message


def _misfits(calibration: Calibration, targets: list[Detection]) -> bool:
    """Whether there are strong targets, and none of them is a plane wave."""
    strong = [each.peaks for each in targets if each.peaks is not None and each.snr_db > _SURE_DB]
    return bool(strong) and all(calibration.angle(peaks)[1] < _PLANE_WAVE for peaks in strong)


def _entry(target: Detection, settings: Settings, with_angle: bool) -> dict[str, Any]:
    entry = target._asdict() | motion_keys(
        settings.units, target.range_bin, target.doppler, target.doppler_rate
    )
    if target.direction_known is False:
        entry["direction_known"] = False
    if settings.separate_clocks and "range_m" in entry:
        entry["excess_path_m"] = 2 * entry["range_m"]
    if target.peaks is not None and with_angle:
        entry["phase_differences_deg"] = phase_differences_deg(target.peaks)
        if settings.calibration:
            entry["angle_deg"] = settings.calibration.angle(target.peaks)[0]
    return entry
