"""What a user asks of a radio, and the checks that it was really done. Drivers clip in silence."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from ..dsp.checks import InputError, as_float, as_int, warn

Span = tuple[float, float]

PLUTO_CARRIERS_HZ: Span = (325e6, 3800e6)  # here, so that `dfrc plan` needs no GNU Radio to read it

_CARRIER_ERROR = 1e-5
_RATE_ERROR = 0.1  # more is not rounding, but a rate out of range
_FOLLOWED_HZ = 100.0  # an offset that the aligner follows at any usual PRF


@dataclass(frozen=True)
class Side:
    """The transmitter's settings or the receiver's. An empty antenna leaves the choice to the driver."""

    name: str
    channel: int
    antenna: str
    gain_db: float | None  # None is a low one
    count: int = 1  # channels, from ``channel`` on

    def __post_init__(self) -> None:
        object.__setattr__(self, "channel", as_int(f"the {self.name} channel", self.channel, 0, 63))
        as_float(f"the {self.name} gain", self.gain_db or 0, -200, 200)

    @property
    def channels(self) -> range:
        return range(self.channel, self.channel + self.count)

    def checked_antenna(self, names: Sequence[str]) -> str:
        if self.antenna not in names:
            raise InputError(
                f"the {self.name} antenna must be one of {', '.join(names)}, not '{self.antenna}'"
            )
        return self.antenna


@dataclass(frozen=True)
class Settings:
    """``tx`` is None for a radio that only listens, and ``rx`` for one that only sends."""

    device: str
    sample_rate_hz: float
    carrier_hz: float
    tx: Side | None
    rx: Side | None

    def __post_init__(self) -> None:
        as_float("the sample rate", self.sample_rate_hz, 1, 1e10)
        as_float("the carrier", self.carrier_hz, 1, 1e12)
        if not (self.tx or self.rx):
            raise InputError("a radio must transmit, receive or do both")


def within(what: str, value: float, spans: Iterable[Span], unit: str) -> float:
    """The value, if one of the radio's ranges holds it."""
    spans = list(spans)
    if spans and not any(low <= value <= high for low, high in spans):
        ranges = ", ".join(f"{low:g}" if low == high else f"{low:g} to {high:g}" for low, high in spans)
        raise InputError(f"this radio cannot set {what} to {value:g} {unit}: it takes {ranges}")
    return float(value)


class Driver:
    """An open radio. ``sample_rate_hz`` and ``carrier_hz`` are as it has set them.

    ``sink`` and ``source`` are the driver's blocks. The signal goes into ``sink_port``, and comes out of
    ``source_port`` and the ports after it. Their other ports idle.
    """

    sink: Any = None
    source: Any = None
    sink_ports = source_ports = 1
    sink_port = source_port = 0
    reports = False  # whether the sink has the message port "async_msgs"
    start_delay_s = 0.0
    lowest_tx_gain_db: float | None = None  # None if a gain of None sets it

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def set_gain(self, side: Side, gain_db: float | None) -> None:
        """Refuse a gain that is out of range."""
        raise NotImplementedError

    def mute(self) -> None:
        """Set the lowest transmit gain. Some radios keep their carrier on after the program has gone."""
        if self.settings.tx:
            self.set_gain(self.settings.tx, self.lowest_tx_gain_db)

    def arm(self) -> None:
        """Prepare to start at once."""

    def settle(self) -> None:
        """Undo what the driver has changed in starting. It is called once the first samples have come."""

    def _block(self, side: Side) -> Any:
        return self.sink if side is self.settings.tx else self.source

    @property
    def _sides(self) -> list[Side]:
        """The receiver comes first: tuning a B2xx's can leave its transmitter one step low."""
        return [side for side in (self.settings.rx, self.settings.tx) if side]

    def _accept(self, rates: Sequence[float], carriers: Sequence[float]) -> None:
        """Take the values read back from each side, if they are near those asked for and each other."""
        rate, carrier = self.settings.sample_rate_hz, self.settings.carrier_hz
        for actual in carriers:
            if abs(actual - carrier) > _CARRIER_ERROR * carrier:
                raise InputError(
                    f"the radio is on {actual:.9g} Hz, not on {carrier:.9g}: choose another carrier"
                )
        if abs(rates[0] - rate) > _RATE_ERROR * rate or abs(rates[-1] - rates[0]) > 1e-9 * rate:
            actual_rates = " and ".join(f"{each:.9g}" for each in dict.fromkeys(rates))
            raise InputError(
                f"the radio has set {actual_rates} S/s, not {rate:.9g}: choose another sample rate"
            )
        if abs(offset := carriers[-1] - carriers[0]) > _FOLLOWED_HZ:
            warn(f"the transmitter is tuned {offset:+.0f} Hz from the receiver: try another carrier")
        self.sample_rate_hz, self.carrier_hz = float(rates[0]), float(carriers[-1])
