"""A USRP, through gr-uhd."""

import math

from ..dsp.checks import InputError
from .base import Driver, Settings, Side, within

_TWO_CHANNEL_CLOCK_HZ = 30.72e6  # the most that a B210 takes
_SEND_FRAMES = "num_send_frames=128"  # a B2xx's default queue is 16 ms at 2 MS/s


class Usrp(Driver):
    """Both streams start at the same time on its clock."""

    reports = True
    start_delay_s = 1.0  # long enough for the flowgraph to start and fill its buffers

    def __init__(self, settings: Settings) -> None:
        from gnuradio import uhd

        super().__init__(settings)
        device, tx, rx = settings.device, settings.tx, settings.rx
        if "num_send_frames" not in device:
            device = ",".join(filter(None, [device, _SEND_FRAMES]))
        if rx:
            self.source_ports, wanted = rx.count, list(rx.channels)
            self.source = uhd.usrp_source(device, uhd.stream_args(cpu_format="fc32", channels=wanted))
        both = rx and rx.count == 2 and self.source.get_usrp_info(0).get("mboard_id", "").startswith("B2")
        if both and settings.sample_rate_hz > _TWO_CHANNEL_CLOCK_HZ:  # it would fail only at the start
            raise InputError(f"a B210 takes at most {_TWO_CHANNEL_CLOCK_HZ / 1e6:g} MS/s on two channels")
        if both:  # it would choose its master clock again at the start, and retune
            doublings = max(math.floor(math.log2(_TWO_CHANNEL_CLOCK_HZ / settings.sample_rate_hz)), 0)
            self.source.set_clock_rate(settings.sample_rate_hz * 2 ** min(doublings, 8), 0)
        if tx:  # a B210 refuses one transmitter with two receivers, so the other sends zeros
            wanted = [tx.channel, 1 - tx.channel] if both else [tx.channel]
            self.sink = uhd.usrp_sink(device, uhd.stream_args(cpu_format="fc32", channels=wanted), "")
            self.sink_ports = len(wanted)
            if both:
                self.sink.set_gain(self.sink.get_gain_range(1).start(), 1)
        blocks = [self._block(side) for side in self._sides]
        for block in blocks:  # the rates on offer depend on the master clock, which this may change
            block.set_samp_rate(settings.sample_rate_hz)
        # Blind correctors take the pulses for flaws: DPSK is not circular, and a pulse has a mean.
        for port in range(rx.count if rx else 0):
            self.source.set_auto_iq_balance(False, port)
            self.source.set_auto_dc_offset(False, port)
        for side, block in zip(self._sides, blocks, strict=True):
            for port in range(side.count):
                if side.antenna:
                    block.set_antenna(side.checked_antenna(block.get_antennas(port)), port)
                span = block.get_freq_range(port)
                carrier = within("the carrier", settings.carrier_hz, [(span.start(), span.stop())], "Hz")
                block.set_center_freq(carrier, port)
        self._accept(
            [block.get_samp_rate() for block in blocks], [block.get_center_freq(0) for block in blocks]
        )
        for side in self._sides:
            self.set_gain(side, side.gain_db)

    def set_gain(self, side: Side, gain_db: float | None) -> None:
        span = self._block(side).get_gain_range(0)
        gain_db = span.start() if gain_db is None else gain_db
        gain_db = within(f"the {side.name} gain", gain_db, [(span.start(), span.stop())], "dB")
        for port in range(side.count):
            self._block(side).set_gain(gain_db, port)

    def arm(self) -> None:
        from gnuradio import uhd

        self._block(self._sides[0]).set_time_now(uhd.time_spec(0.0), uhd.ALL_MBOARDS)
        for side in self._sides:
            self._block(side).set_start_time(uhd.time_spec(self.start_delay_s))
