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

        if settings.tx:
            self.sink_ports = settings.tx.channel + 1
            self.sink = make(soapy.sink, self.sink_ports)
            for channel in range(self.sink_ports):
                self.sink.set_gain(channel, self.sink.get_gain_range(channel).minimum())
        if settings.rx:
            self.source_ports = settings.rx.channels.stop
            self.source = make(soapy.source, self.source_ports)
            for channel in settings.rx.channels:
                for automatic in ("gain", "dc_offset", "iq_balance"):
                    if getattr(self.source, f"has_{automatic}_mode")(channel):
                        getattr(self.source, f"set_{automatic}_mode")(channel, False)
        for side in self._sides:
            for channel in side.channels:
                self._set_rate(self._block(side), channel)
        for side in self._sides:
            for channel in side.channels:
                spans = _spans((block := self._block(side)).get_frequency_range(channel))
                block.set_frequency(channel, within("the carrier", settings.carrier_hz, spans, "Hz"))
                if side.antenna:
                    block.set_antenna(channel, side.checked_antenna(block.list_antennas(channel)))
        ends = [(self._block(side), side.channel) for side in self._sides]
        self._accept([b.get_sample_rate(c) for b, c in ends], [b.get_frequency(c) for b, c in ends])
        for side in self._sides:
            self.set_gain(side, side.gain_db)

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
