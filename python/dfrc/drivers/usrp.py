"""A USRP, through gr-uhd."""

from .base import Driver, Settings, Side, within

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
        if tx:
            self.sink = uhd.usrp_sink(device, uhd.stream_args(cpu_format="fc32", channels=[tx.channel]), "")
        self.source = uhd.usrp_source(device, uhd.stream_args(cpu_format="fc32", channels=[rx.channel]))
        blocks = [self._block(side) for side in self._sides]
        for block in blocks:  # the rates on offer depend on the master clock, which this may change
            block.set_samp_rate(settings.sample_rate_hz)
        # Blind correctors take the pulses for flaws: DPSK is not circular, and a pulse has a mean.
        self.source.set_auto_iq_balance(False, 0)
        self.source.set_auto_dc_offset(False, 0)
        for side, block in zip(self._sides, blocks, strict=True):
            if side.antenna:
                block.set_antenna(side.checked_antenna(block.get_antennas(0)), 0)
            span = block.get_freq_range(0)
            block.set_center_freq(
                within("the carrier", settings.carrier_hz, [(span.start(), span.stop())], "Hz"), 0
            )
        self._accept(
            [block.get_samp_rate() for block in blocks], [block.get_center_freq(0) for block in blocks]
        )
        for side in self._sides:
            self.set_gain(side, side.gain_db)

    def set_gain(self, side: Side, gain_db: float | None) -> None:
        span = self._block(side).get_gain_range(0)
        gain_db = span.start() if gain_db is None else gain_db
        self._block(side).set_gain(
            within(f"the {side.name} gain", gain_db, [(span.start(), span.stop())], "dB"), 0
        )

    def arm(self) -> None:
        from gnuradio import uhd

        self.source.set_time_now(uhd.time_spec(0.0), uhd.ALL_MBOARDS)
        for side in self._sides:
            self._block(side).set_start_time(uhd.time_spec(self.start_delay_s))
