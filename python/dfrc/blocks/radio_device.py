"""Radio Device: a real radio's sink and source, set up for a radar."""

import contextlib
import threading
import time
import weakref
from collections.abc import Iterator

import numpy as np
from gnuradio import blocks, gr

from ..drivers.base import Driver, Settings, Side
from ..drivers.pluto import Pluto, WidePluto
from ..drivers.soapy import Soapy
from ..drivers.usrp import Usrp
from ..dsp.angle import as_channels
from ..dsp.checks import InputError, as_choice, warn
from .base import Block, HierBlock
from .settings import warning_if_refused

DRIVERS = {"uhd": Usrp, "soapy": Soapy, "pluto": Pluto, "wide_pluto": WidePluto}
SILENCE_S = 3.0

_ITEM = gr.sizeof_gr_complex
_UHD_ADVICE = (
    ". A B200 or B210 is listed only with UHD's images and udev rule: install uhd-host, run "
    "uhd_images_downloader, and plug it in again"
)
_EXACT = 1e-5
_BUFFER_SAMPLES = 1 << 20


class RadioSilent(InputError):
    def __init__(self) -> None:
        super().__init__(
            "the receiver delivers no samples. Check the cable and the power, that no other program has the "
            "radio, and that it can send and receive at once at this sample rate"
        )


@contextlib.contextmanager
def _driver_errors(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, ValueError, LookupError) as error:
        advice = _UHD_ADVICE if name == "uhd" and "No devices found" in str(error) else ""
        name = {"uhd": "UHD", "soapy": "Soapy"}.get(name, "Pluto")
        raise InputError(f"cannot set up the {name} radio: {' '.join(str(error).split())}{advice}") from error


class _TransmitGain:
    """The gain that the user has asked for, and a way to turn the transmitter down and up again."""

    def __init__(self, radio: Driver) -> None:
        self._radio, self._side = radio, radio.settings.tx
        self._asked_db, self._muted = self._side.gain_db if self._side else None, False

    def set(self, gain_db: float | None) -> None:
        if self._side:
            self._radio.set_gain(self._side, gain_db)
            self._asked_db, self._muted = gain_db, False

    def restore(self) -> None:
        self.set(self._asked_db)

    def mute(self) -> None:
        """Only once: by the time that this block is freed, another may be using the radio."""
        if self._muted:
            return
        try:
            self._radio.mute()
            self._muted = True
        except (RuntimeError, ValueError) as error:
            warn(f"the transmit gain could not be turned down, so the radio may still be sending: {error}")


class radio_device(HierBlock):
    """Samples to send in, received samples out, and a USRP's underflow reports on ``async_msgs``.

    ``sample_rate_hz`` and ``carrier_hz`` become attributes, as the radio has set them. With ``exact_rate``
    a rate that it has rounded is refused, since the other blocks would be using the wrong one.
    There is an output for each of ``channels`` receivers from ``rx_channel`` on, unless ``receive`` is off.

    The transmit gain goes to its lowest when the receiver stops, when the block is freed and when the program
    exits. It comes back at the next start.
    """

    def __init__(
        self,
        driver: str,
        carrier_hz: float,
        sample_rate_hz: float = 2e6,
        device: str = "",
        tx_gain_db: float | None = None,
        rx_gain_db: float = 20.0,
        tx_channel: int = 0,
        rx_channel: int = 0,
        tx_antenna: str = "",
        rx_antenna: str = "",
        transmit: bool = True,
        exact_rate: bool = True,
        receive: bool = True,
        channels: int = 1,
    ) -> None:
        self._kind = as_choice("driver", driver, tuple(DRIVERS))
        tx = Side("transmit", tx_channel, tx_antenna, tx_gain_db)
        rx = Side("receive", rx_channel, rx_antenna, rx_gain_db, as_channels(channels))
        settings = Settings(
            device, sample_rate_hz, carrier_hz, tx if transmit else None, rx if receive else None
        )
        with _driver_errors(driver):
            self._radio = radio = DRIVERS[driver](settings)
        self.sample_rate_hz, self.carrier_hz = radio.sample_rate_hz, radio.carrier_hz
        self._tx_gain = tx_gain = _TransmitGain(radio)
        weakref.finalize(self, tx_gain.mute)
        if exact_rate and abs(radio.sample_rate_hz / sample_rate_hz - 1) > _EXACT:
            tx_gain.mute()
            raise InputError(f"the radio cannot do {sample_rate_hz:.9g} S/s: use {radio.sample_rate_hz:.9g}")

        inputs = [np.complex64] if transmit else []
        super().__init__("radio_device", inputs, [np.complex64] * rx.count if receive else [])
        self.message_port_register_hier_out("async_msgs")
        self.watchdog = _Watchdog(radio, tx_gain) if receive else None
        if self.watchdog:
            self.connect((radio.source, radio.source_ports - 1), self.watchdog)
            for port in range(radio.source_ports):
                output = port - radio.source_port
                self.connect(
                    (radio.source, port),
                    (self, output) if 0 <= output < rx.count else blocks.null_sink(_ITEM),
                )
        for port in range(radio.sink_ports if transmit else 0):
            used = port == radio.sink_port
            self.connect(self if used else blocks.null_source(_ITEM), (radio.sink, port))
        if reporter := radio.sink if transmit and radio.reports else self.watchdog:
            self.msg_connect(reporter, "async_msgs", self, "async_msgs")

    def arm(self) -> None:
        """Call it just before the start, and a USRP's two streams begin at one time on its clock."""
        with _driver_errors(self._kind):
            self._radio.arm()

    def mute(self) -> None:
        """Set the lowest transmit gain now."""
        self._tx_gain.mute()

    def set_tx_gain_db(self, gain_db: float | None) -> None:
        """A gain out of range is refused with a warning, and the last one stays."""
        with self._warning_if_refused():
            self._tx_gain.set(gain_db)

    def set_rx_gain_db(self, gain_db: float) -> None:
        with self._warning_if_refused():
            if side := self._radio.settings.rx:
                self._radio.set_gain(side, gain_db)

    @contextlib.contextmanager
    def _warning_if_refused(self) -> Iterator[None]:
        say = self.watchdog.warn if self.watchdog else warn
        with warning_if_refused("gain", say), _driver_errors(self._kind):
            yield


class _Watchdog(Block):
    """Stops the flowgraph if no sample ever comes. A later pause may be a slow reader's, so it only warns."""

    stops_flowgraph = True

    def __init__(self, radio: Driver, tx_gain: _TransmitGain) -> None:
        super().__init__("radio_device", [np.complex64], None)
        self._radio, self._tx_gain, self._patience_s = radio, tx_gain, SILENCE_S + radio.start_delay_s
        #: The time.monotonic() of the first samples and of the latest.
        self.first: float | None = None
        self.latest = 0.0
        self.add_message_output("async_msgs")  # never used: it stands in for a sink that has no such port
        self.request_input_buffers(_BUFFER_SAMPLES)

    def on_start(self) -> None:
        self._tx_gain.restore()
        self.first, self.latest, self._stopped = None, time.monotonic(), threading.Event()
        threading.Thread(target=self._watch, args=[self._stopped], daemon=True).start()

    def on_stop(self) -> None:
        self._tx_gain.mute()
        self._stopped.set()

    @property
    def silent(self) -> bool:
        return 0 < self.latest < time.monotonic() - self._patience_s

    def _watch(self, stopped: threading.Event) -> None:
        while not stopped.wait(self._patience_s / 10):
            if self.silent and self.first is None:
                self.fail(RadioSilent())
            elif self.silent and self.print_errors:
                self.warn("no samples have come for seconds: the radio or this computer has stalled", "pause")

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        self.latest = time.monotonic()
        if self.first is None:
            self.first = self.latest
            self._radio.settle()
        self.consume(0, len(inputs[0]))
        return 0
