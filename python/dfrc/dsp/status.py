"""What the receiver tells its user besides the targets: a status message for each CPI, and warnings."""

from collections.abc import Callable, Mapping
from typing import Any

from .cpi import Cpi
from .maps.floor import high_floor
from .settings import Settings

_CLIPPING = "the receiver is clipping, which raises the floor: lower the receive or transmit gain"


class Monitor:
    """Counts the invalid CPIs of one run, and gives each warning once."""

    def __init__(
        self, on_status: Callable[[dict[str, Any]], None], on_warning: Callable[[str], None]
    ) -> None:
        self._on_status, self._on_warning = on_status, on_warning
        self._invalid_cpis, self._clipping = 0, False
        self._warned: set[str] = set()
        self._advised: set[str] = set()

    def warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self._on_warning(message)

    def warn_once_per_outage(self, message: str) -> None:
        if message not in self._advised:
            self._advised.add(message)
            self._on_warning(message)

    def sync_status(self, number: int, keys: Mapping[str, Any]) -> None:
        """Send the aligner's status, with these ``keys``, when CPI ``number`` is at hand."""
        totals = {"clipping": self._clipping, "invalid_cpis": self._invalid_cpis}
        self._on_status({"source": "aligner", "cpi": number, **totals, **keys})

    def canceller_status(self, number: int, keys: Mapping[str, Any]) -> None:
        self._on_status({"source": "canceller", "cpi": number, **keys})

    def note(self, cpi: Cpi, settings: Settings, sample_rate_hz: float) -> Cpi:
        """Send the status of a CPI that has met the canceller, and return it with its health in Hz too."""
        health = dict(cpi.health)
        for key in ("tone_frequency", "phase_noise_bandwidth"):
            if sample_rate_hz and key in health:
                health[f"{key}_hz"] = health[key] * sample_rate_hz
        if sample_rate_hz and cpi.leakage and "carrier_offset" in health:
            health["carrier_offset_hz"] = health["carrier_offset"] * (sample_rate_hz / settings.bank.pri)
        if cpi.sync_status.get("clipping"):
            self.warn_once(_CLIPPING)
            if "warning" in health:
                health["warning"] = high_floor("the receiver is clipping")
        elif "warning" in health:
            self.warn_once(health["warning"])

        keys = {**cpi.sync_status, **health}
        if cpi.fault:
            keys["reason"] = str(cpi.fault)
            self._invalid_cpis += 1
        else:
            self._advised.clear()
        if settings.align == "leakage":
            self._clipping = keys.get("clipping", self._clipping)
            self.sync_status(cpi.number, keys)
        else:
            self.canceller_status(cpi.number, keys)
        return cpi._replace(health=health)
