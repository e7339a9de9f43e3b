"""dfrc radio --check: turn a short run's status messages into a report with advice."""

import math
import platform
import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from gnuradio import gr

from .. import __version__
from ..dsp.cpi import Fault
from ..dsp.radio_flaws import LOWEST_DB
from .common import print_json

SECONDS, LEAST_CPIS = 3.0, 8
COMPUTER = "computer"

_LESS_LEAKAGE = "lower the transmit gain, or move the antennas apart"
_SETTLE = "let the radio warm up, and keep the antennas still"
_DECIMALS = {"phase jitter": 2, "jitter width": 0}


class Finding(NamedTuple):
    """A measurement, None if it is too small to show, with advice if it is out of bounds."""

    name: str
    value: float | None
    unit: str
    advice: str


def _bounded(name: str, value: float | None, unit: str, low: float, high: float, advice: str) -> Finding:
    sound = value is None or low <= value <= high
    shown = None if value is None or (value == LOWEST_DB and sound) else round(float(value), 2) + 0
    return Finding(name, shown, unit, "" if sound else advice)


def _at_most(name: str, value: float | None, unit: str, high: float, advice: str) -> Finding:
    return _bounded(name, value, unit, -math.inf, high, advice)


class RadioCheck:
    """Give `status` each of the aligner's messages, and then `print` the report."""

    def __init__(self, cpi_seconds: float, measure: Callable[[], dict[str, float]]) -> None:
        """``measure`` gives `measure_flaws` of the receiver."""
        self._cpi_seconds, self._measure = cpi_seconds, measure
        self._cpis: dict[int, dict[str, Any]] = {}
        self._times: dict[int, float] = {}
        self._flaws: dict[str, float] = {}
        self._valid = 0

    def status(self, status: dict[str, Any]) -> None:
        self._cpis[status["cpi"]], self._times[status["cpi"]] = status, time.monotonic()
        if "reason" not in status and "leakage_db" in status:
            self._valid += 1
            if self._valid.bit_count() == 1:  # seldom, so as not to slow the run down
                self._flaws = self._measure()

    def findings(self) -> list[Finding]:
        cpis = list(self._cpis.values())[:-1] or list(self._cpis.values())  # stopping disturbs the last
        valid = [status for status in cpis if "reason" not in status and "leakage_db" in status]
        if not valid:
            reason = cpis[-1].get("reason", Fault.NO_LEAKAGE) if cpis else Fault.NO_LEAKAGE
            advice = "check the cables and the antenna names, raise the gains, and lower them if it clips"
            return [Finding("leakage", None, "dBFS", f"no valid CPI ({reason}): {advice}")]
        cpis = cpis[cpis.index(valid[0]) :]
        return [*self._levels(valid), *self._oscillators(valid), *self._others(valid), *self._stream(cpis)]

    @staticmethod
    def _usual(valid: list[dict[str, Any]], key: str) -> float | None:
        """Its median over the later CPIs, or None if most of them lack it."""
        values = [status[key] for status in valid[len(valid) // 2 :] if key in status]
        return float(np.median(values)) if 4 * len(values) > len(valid) else None

    def _levels(self, valid: list[dict[str, Any]]) -> Iterator[Finding]:
        flaws, inf = self._flaws, math.inf
        leakage, floor, near = (self._usual(valid, f"{key}_db") for key in ("leakage", "floor", "near_floor"))
        yield _bounded(
            "leakage", leakage, "dBFS", flaws["noise_dbfs"] + 10, inf, "it is weak: raise the transmit gain"
        )
        clipped = 4 * sum(status["clipping"] for status in valid) > len(valid)
        advice = "the receiver is clipping: lower the receive gain, then the transmit gain"
        yield _bounded("headroom", flaws["headroom_db"], "dB", inf if clipped else -inf, inf, advice)
        advice = "the ADC's steps are as large as the noise: raise the receive gain"
        yield _at_most("quantisation", flaws["quantisation_db"], "dB of the noise", -5, advice)
        cause = Counter(status["warning"] for status in valid if "warning" in status).most_common(1)
        yield _at_most("floor", floor, "dB over the noise", 3, cause[0][0] if cause else _LESS_LEAKAGE)
        yield from self._phase_noise(valid, None if near is None or floor is None else max(near - floor, 0))
        advice = "a filter cuts into the pulses: widen the radio's analogue bandwidth"
        yield _bounded("bandwidth", flaws["band_edge_db"], "dB off centre", -3, inf, advice)
        advice = "the receiver's DC or the transmitter's carrier is strong: calibrate the radio"
        yield _at_most(
            "DC and carrier",
            flaws["dc_dbc"],
            "dBc",
            max(-30, flaws["noise_dbfs"] + 23 - (leakage or 0)),
            advice,
        )
        image = self._usual(valid, "image_db")
        yield _at_most("receive image", image, "dBc", -35, "turn IQ tracking off, and calibrate the receiver")
        # With no carrier offset, the receiver's image of the leakage reads as the transmitter's too.
        most = -28 if image is None else max(-28, image + 6)
        yield _at_most("transmit image", flaws["tx_image_dbc"], "dBc", most, "calibrate the transmitter")
        most = max(-47, flaws["tx_image_dbc"] - 13)  # that much of an image is left over
        advice = "the transmitter compresses. If the floor is high too, lower --amplitude or the gain"
        yield _at_most("distortion", flaws["distortion_dbc"], "dBc", most, advice)

    def _phase_noise(self, valid: list[dict[str, Any]], excess_db: float | None) -> Iterator[Finding]:
        """What the oscillators have is no flaw. What it leaves on the floor near range 0 can be."""
        degrees = self._usual(valid, "phase_noise_deg")
        yield _at_most("phase jitter", degrees, "degrees RMS", math.inf, "")
        yield _at_most("jitter width", self._usual(valid, "phase_noise_bandwidth_hz"), "Hz", math.inf, "")
        if degrees is None:
            advice = f"the floor peaks near range 0, though no phase jitter was found: {_LESS_LEAKAGE}"
        elif self._usual(valid, "phase_noise_cancelled_db") is None:
            advice = f"it raises the floor near range 0: leave out --keep-phase-noise, or {_LESS_LEAKAGE}"
        else:
            advice = f"it is cancelled, but the floor still peaks near range 0: {_LESS_LEAKAGE}"
        yield _at_most("phase noise", excess_db, "dB over the floor", 2, advice)

    def _oscillators(self, valid: list[dict[str, Any]]) -> Iterator[Finding]:
        advice = "the two oscillators differ: use one reference for both, or a slightly different carrier"
        yield _bounded("carrier offset", self._usual(valid, "carrier_offset_hz"), "Hz", -20, 20, advice)
        seconds = np.array([status["cpi"] for status in valid]) * self._cpi_seconds
        for name, key, unit, most in (
            ("offset drift", "carrier_offset_hz", "Hz/s", 2),
            ("gain drift", "leakage_db", "dB/s", 0.2),
        ):
            # The median slope over a quarter of the run, which one step does not move, less its scatter.
            values, lag = np.array([status[key] for status in valid]), max(len(valid) // 4, 1)
            slopes = (values[lag:] - values[:-lag]) / (seconds[lag:] - seconds[:-lag])
            if len(slopes):
                slope = float(np.median(slopes))
                most += float(np.median(np.abs(slopes - slope)))
                yield _bounded(name, slope, unit, -most, most, _SETTLE)

    def _others(self, valid: list[dict[str, Any]]) -> Iterator[Finding]:
        advice = "it is removed, but another carrier would be better"
        yield _at_most("tones", self._usual(valid, "tone_db"), "dB over the noise", 10, advice)
        blanked = np.mean([status.get("blanked_percent", 0) for status in valid])
        yield _at_most("bursts", blanked, "% blanked", 1, "someone else uses this band: try another carrier")

    def _stream(self, cpis: list[dict[str, Any]]) -> Iterator[Finding]:
        reasons = Counter(
            status["reason"] for status in cpis if status.get("reason", Fault.LEARNING) != Fault.LEARNING
        )
        steps = reasons.pop(Fault.GAIN_STEP, 0)
        yield _at_most("gain steps", steps, "CPIs", 0, "turn AGC off, and leave the gains alone")
        if jammed := reasons.pop(Fault.JAMMED, 0):
            yield _at_most("interference", jammed, "CPIs", 0, "try another carrier")
        advice = f"{', '.join(sorted(reasons))}: lower the sample rate, or try another USB port"
        yield _at_most("lost samples", reasons.total(), "CPIs", 0, advice)
        first, last = cpis[len(cpis) // 4]["cpi"], cpis[-1]["cpi"]
        if last > first:
            pace = (last - first) * self._cpi_seconds / (self._times[last] - self._times[first])
            advice = "it does not keep up: lower the sample rate, or use more pulses in a CPI"
            yield _bounded(COMPUTER, 100 * min(pace, 1), "% of the rate", 90, math.inf, advice)

    def print(self, settings: dict[str, Any], as_json: bool) -> bool:
        """Return whether the radio passed. A model waits for the computer, so there that is only advice."""
        findings = self.findings()
        flaws = [f.name for f in findings if f.advice and (f.name, settings["radio"]) != (COMPUTER, "sim")]
        if as_json:
            versions = {"dfrc": __version__, "gnuradio": gr.version(), "python": platform.python_version()}
            report = {"check_version": 1, "passed": not flaws, "flaws": flaws, "settings": settings}
            print_json(report | {"versions": versions, "findings": [f._asdict() for f in findings]})
            return not flaws
        for name, value, unit, advice in findings:
            decimals = _DECIMALS.get(name, 0 if unit == "CPIs" else 1)
            level = "none found" if value is None else f"{round(value, decimals) + 0:.{decimals}f} {unit}"
            print(f"{'!' if advice else ' '} {name:16}{level}")
            if advice:
                print(f"{'':18}{advice}")
        print(f"Look into: {', '.join(flaws)}." if flaws else "The radio is sound.")
        return not flaws
