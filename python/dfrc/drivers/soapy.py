"""A LimeSDR, a bladeRF or any other SoapySDR device, through gr-soapy."""

from typing import Any

from .base import Driver, Settings, Side, Span, within


def _spans(ranges: list[Any]) -> list[Span]:
    return [(each.minimum(), each.maximum()) for each in ranges]


class Soapy(Driver):
    """Each block opens every channel up to the one wanted, and the others idle."""

    def __init__(self, settings: Settings) -> None:
        from gnuradio import soapy

        super().__init__(settings)

        def make(kind: Any, count: int) -> Any:
            return kind(settings.device, "fc32", count, "", "", [""] * count, [""] * count)

        tx, rx = settings.tx, settings.rx
        self.sink_ports, self.source_ports = (side.channels.stop if side else 0 for side in (tx, rx))
        if "bladerf" in settings.device.lower():  # it refuses one channel one way and two the other
            self.sink_ports = self.source_ports = max(self.sink_ports, self.source_ports)
        if tx:
            self.sink, self.sink_port = make(soapy.sink, self.sink_ports), tx.channel
            for channel in range(self.sink_ports):
                self.sink.set_gain(channel, self.sink.get_gain_range(channel).minimum())
        if rx:
            self.source, self.source_port = make(soapy.source, self.source_ports), rx.channel
            self._turn_off("gain", "dc_offset", "iq_balance")
        for side in self._sides:
            for channel in side.channels:
                self._set_rate(self._block(side), channel)
        for side in self._sides:
            # Idle ones too: a LimeSDR shares one PLL only if the other side's channel 0 is on the carrier.
            for channel in range(side.channels.stop):
                spans = _spans((block := self._block(side)).get_frequency_range(channel))
                block.set_frequency(channel, within("the carrier", settings.carrier_hz, spans, "Hz"))
                if side.antenna and channel in side.channels:
                    block.set_antenna(channel, side.checked_antenna(block.list_antennas(channel)))
        ends = [(self._block(side), side.channel) for side in self._sides]
        self._accept([b.get_sample_rate(c) for b, c in ends], [b.get_frequency(c) for b, c in ends])
        for side in self._sides:
            self.set_gain(side, side.gain_db)

    def settle(self) -> None:
        """A LimeSDR turns its DC removal back on when its stream starts."""
        self._turn_off("dc_offset")

    def _turn_off(self, *automatics: str) -> None:
        """Those that the receiver has. A bladeRF has no switch for its DC and IQ tracking."""
        for channel in self.settings.rx.channels if self.settings.rx else ():
            for automatic in automatics:
                if getattr(self.source, f"has_{automatic}_mode")(channel):
                    getattr(self.source, f"set_{automatic}_mode")(channel, False)

    def _set_rate(self, block: Any, channel: int) -> None:
        """Also choose the narrowest analogue filter that passes it all. A bladeRF's default is 200 kHz."""
        rate = self.settings.sample_rate_hz
        within("the sample rate", rate, _spans(block.get_sample_rate_range(channel)), "S/s")
        for each in range(channel + 1):
            block.set_sample_rate(each, rate)
        if widths := [min(max(rate, low), high) for low, high in _spans(block.get_bandwidth_range(channel))]:
            block.set_bandwidth(channel, min((w for w in widths if w >= rate), default=max(widths)))

    def set_gain(self, side: Side, gain_db: float | None) -> None:
        spans = _spans([self._block(side).get_gain_range(side.channel)])
        gain_db = spans[0][0] if gain_db is None else gain_db
        for channel in side.channels:
            self._block(side).set_gain(channel, within(f"the {side.name} gain", gain_db, spans, "dB"))
