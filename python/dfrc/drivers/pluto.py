"""An ADALM-Pluto, through gr-iio. Its blocks report no ranges and no errors, so we must know and ask."""

import pmt
from gnuradio import blocks, gr

from ..dsp.checks import InputError, as_int, warn
from .base import PLUTO_CARRIERS_HZ, Driver, Settings, Side, Span, within

_BUFFER = 1 << 15
_BANDWIDTH_HZ = 20_000_000
_TX_GAINS, _LOW_TX_GAIN_DB = (-89.75, 0.0), -60.0
_RATES = (65105, 61.44e6)
_UNFILTERED_RATE = 2.084e6  # from here up it can do without its FIR filter, which rings for long


class Pluto(Driver):
    """The transmit gain is minus the attenuation."""

    carriers: Span = PLUTO_CARRIERS_HZ
    lowest_tx_gain_db = _TX_GAINS[0]

    def __init__(self, settings: Settings) -> None:
        from gnuradio import iio

        super().__init__(settings)
        within("the carrier", settings.carrier_hz, [self.carriers], "Hz")
        as_int("the sample rate", within("the sample rate", settings.sample_rate_hz, [_RATES], "S/s"), 1)
        for side in self._sides:
            self._checked_gain(side, side.gain_db)
            if side.channel or side.antenna or side.count > 1:
                raise InputError("a Pluto has one channel, and no choice of channel or antenna")

        self._uri = settings.device or iio.get_pluto_uri()
        if settings.tx:
            self.sink = iio.fmcomms2_sink_fc32(self._uri, [True, True], _BUFFER, False)
            self.sink.set_attenuation(0, -_TX_GAINS[0])
            self.sink.set_bandwidth(_BANDWIDTH_HZ)
            self._tune(settings.tx)
        self._accept([settings.sample_rate_hz], [self._transmit_carrier()])
        if settings.tx and self._read_oscillator("powerdown"):
            raise InputError(
                "the Pluto's transmit oscillator is powered down, as SDR++ leaves it: unplug the Pluto, "
                "and plug it in again"
            )
        if settings.rx and settings.sample_rate_hz < _UNFILTERED_RATE:
            self._write_receive_bandwidth()
        # Nothing may fail from here on: before GNU Radio 3.10.8, a source that never starts hangs at exit.
        if settings.rx:
            self.source = iio.fmcomms2_source_fc32(self._uri, [True, True], _BUFFER)
            self.source.set_gain_mode(0, "manual")
            self.source.set_quadrature(False)
            self.source.set_rfdc(True)
            self.source.set_bbdc(False)
            self._tune(settings.rx)
        for side in self._sides:
            self.set_gain(side, side.gain_db)

    def _tune(self, side: Side) -> None:
        block, rate = self._block(side), round(self.settings.sample_rate_hz)
        block.set_len_tag_key("")
        block.set_frequency(round(self.settings.carrier_hz))
        block.set_samplerate(rate)
        block.set_filter_params("Off" if rate >= _UNFILTERED_RATE else "Auto", "", 0.0, 0.0)

    def _transmit_carrier(self) -> float:
        """Read it from the chip: a Pluto that cannot tune stays on its previous frequency."""
        asked = self.settings.carrier_hz
        if self.sink is None:
            return asked
        if (carrier := self._read_oscillator("frequency")) is None:
            within("an unconfirmed carrier", asked, [Pluto.carriers], "Hz")
            warn("the Pluto's carrier cannot be read back, but it is within the range of every Pluto")
            return asked
        return carrier

    def _read_oscillator(self, attribute: str) -> float | None:
        """An attribute of the transmitter's oscillator, or None if it cannot be read."""
        from gnuradio import iio

        try:
            kinds = iio.data_type_t.DOUBLE, iio.attr_type_t.CHANNEL
            reader = iio.attr_source(self._uri, "ad9361-phy", "altvoltage1", attribute, 1, 1, *kinds, True, 0)
        except RuntimeError:
            return None
        graph, kept = gr.top_block(), blocks.vector_sink_b(8)
        graph.connect(reader, blocks.head(8, 1), kept)
        graph.run()
        return memoryview(bytes(kept.data())).cast("d")[0]

    def _write_receive_bandwidth(self) -> None:
        """With its FIR filter on, gr-iio leaves the analogue filter as the last program set it."""
        from gnuradio import iio

        writer = iio.attr_sink(self._uri, "ad9361-phy", "voltage0", iio.attr_type_t.CHANNEL, False)
        # A block with only a message port runs only while another feeds it. This one just ends.
        graph, feeder = gr.top_block(), blocks.probe_rate(1)
        graph.connect(blocks.vector_source_b([]), feeder)
        graph.msg_connect(feeder, "rate", writer, "attr")
        writer.to_basic_block()._post(pmt.intern("attr"), pmt.to_pmt({"rf_bandwidth": str(_BANDWIDTH_HZ)}))
        graph.run()

    def _checked_gain(self, side: Side, gain_db: float | None) -> float:
        span = _TX_GAINS if side is self.settings.tx else (-1, 71 if self.settings.carrier_hz <= 4e9 else 62)
        return within(f"the {side.name} gain", _LOW_TX_GAIN_DB if gain_db is None else gain_db, [span], "dB")

    def set_gain(self, side: Side, gain_db: float | None) -> None:
        gain_db = self._checked_gain(side, gain_db)
        if side is self.settings.tx:
            self.sink.set_attenuation(0, -gain_db)
        else:
            self.source.set_gain(0, gain_db)


class WidePluto(Pluto):
    """One that its owner has set to be an AD9364."""

    carriers = (70e6, 6000e6)
