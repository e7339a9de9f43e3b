"""What every block of ours needs to be safe in a flowgraph."""

import sys
import threading
import traceback
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import gr

from ..dsp.checks import InputError
from .blas_threads import one_blas_thread
from .messages import to_message
from .ownership import keep_while_connected, keep_while_running

WORK_DONE = -1
WORK_CALLED_PRODUCE = -2

_SYSTEM = pmt.intern("system")
# Stopping a flowgraph takes no time, unless it is being unlocked: that waits for this very block to end.
_STOP_SECONDS = 2.0


class HierBlock(gr.hier_block2):
    """A hierarchical block. Signatures are lists of NumPy types."""

    def __init__(self, name: str, in_sig: Sequence[Any], out_sig: Sequence[Any]) -> None:
        gr.hier_block2.__init__(self, name, _signature(in_sig), _signature(out_sig))
        keep_while_connected(self)


def stream_types(channels: int, with_symbols: bool) -> list[Any]:
    """The signature of the samples of each channel, and then the symbols."""
    samples = [np.complex64] * channels
    return [*samples, np.uint8] if with_symbols else samples


def _signature(types: Sequence[Any]) -> Any:
    return gr.io_signature.makev(len(types), len(types), [np.dtype(t).itemsize for t in types] or [0])


class _Port(NamedTuple):
    name: Any  # as a PMT
    to_pmt: Callable[[Any], Any]
    callbacks: list[Callable[[Any], None]]


class Block(gr.basic_block):
    """A general block that ends the flowgraph, with a message, where a plain one would hang or abort.

    Subclasses override `process`, `on_start` and `on_stop`. An exception in any of them is kept in
    ``error`` and printed. Tags are not propagated: a block tags its own output.
    """

    #: The commands turn this off, and report ``error`` themselves.
    print_errors = True
    #: And this, once the user has asked them to stop: what is left over then is no surprise.
    print_warnings = True
    #: Whether a failure stops the whole flowgraph, and not only the streams that the block is part of.
    stops_flowgraph = False

    def __init__(self, name: str, in_sig: Any, out_sig: Any) -> None:
        gr.basic_block.__init__(self, name, in_sig, out_sig)
        keep_while_connected(self)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        one_blas_thread.find_libraries()
        # A hierarchical block with message ports is never freed by GNU Radio, so its buffers go this way.
        weakref.finalize(self, self.gateway.set_detail, None).atexit = False
        self.error: Exception | None = None
        self._ports: dict[str, _Port] = {}
        self._allocation_rate = 1.0
        self._warned: set[str] = set()
        self._has_stream_input = bool(in_sig)
        self._stopper: threading.Thread | None = None
        self._top_blocks: list[weakref.ref[Any]] = []

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        """Do the work of ``general_work``."""
        raise NotImplementedError

    def on_start(self) -> None:
        """Prepare for a run. A flowgraph can be started again after it stops."""

    def on_stop(self) -> None:
        """Finish a run."""

    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if self.error is None:
            try:
                return self.process(inputs, outputs)
            except Exception as error:
                self.fail(error)
        return WORK_DONE

    def start(self) -> bool:
        self.error, self._top_blocks = None, keep_while_running(self)
        while self.delete_head_nowait(_SYSTEM) is not None:  # a "done" from the last run would end this one
            pass
        one_blas_thread.acquire(self)
        self.set_relative_rate(1.0)
        self._guarded(self.on_start)
        return True

    def stop(self) -> bool:
        self.set_relative_rate(self._allocation_rate)
        self._guarded(self.on_stop)
        one_blas_thread.release(self)
        if self._stopper:
            self._stopper.join(_STOP_SECONDS)  # or it might stop the next run
        return True

    def _guarded(self, action: Callable[[], None]) -> None:
        try:
            action()
        except Exception as error:
            self.fail(error)

    def fail(self, error: Exception) -> None:
        """Record the first error, and end the block and what feeds it."""
        if self.error is not None:
            return
        self.error = error
        if self.print_errors:
            if not isinstance(error, (InputError, OSError)):
                traceback.print_exception(error)
            self._say(f"error: {error}")
        if self.stops_flowgraph:
            # The end of a block travels back along streams only: senders of messages would go on for ever.
            stopper = threading.Thread(target=self._stop_flowgraph, daemon=True)
            stopper.start()
            self._stopper = stopper
        else:
            self.insert_tail(_SYSTEM, pmt.cons(pmt.intern("done"), pmt.from_long(1)))

    def _stop_flowgraph(self) -> None:
        """It needs a thread of its own, because a flowgraph that is starting cannot be stopped."""
        for top_block in filter(None, (reference() for reference in self._top_blocks)):
            top_block.stop()

    def warn(self, message: str, once: str = "") -> None:
        """Print a warning on standard error; only the first of its kind, if ``once`` names a kind."""
        if self.print_warnings and once not in self._warned:
            self._say(f"warning: {message}")
        if once:
            self._warned.add(once)

    def _say(self, text: str) -> None:
        sys.stderr.write(f"dfrc {self.name()}: {text}\n")

    def request_input_buffers(self, items: int) -> None:
        """Ask that each upstream buffer hold at least ``items``. Call it after ``set_output_multiple``.

        GNU Radio sizes a buffer from its readers' relative rates, so a small rate stands until the start.
        """
        self._allocation_rate = min(1.0, 2 * self.output_multiple() / items)
        self.set_relative_rate(self._allocation_rate)

    def add_message_input(self, port: str, handler: Callable[[Any], None]) -> None:
        """Call ``handler`` with each PMT. If it raises `InputError`, a warning refuses the message."""

        def handle(message: Any) -> None:
            try:
                handler(message)
            except InputError as error:
                self.warn(f"refused a message on '{port}': {error}")
            except Exception as error:
                self.fail(error)

        self.stops_flowgraph |= not self._has_stream_input
        handle.__name__ = f"_handle_{port}"  # GNU Radio finds a handler by its name
        setattr(self, handle.__name__, handle)
        self.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), handle)

    def add_message_output(self, port: str, to_pmt: Callable[[Any], Any] = to_message) -> None:
        self._ports[port] = _Port(pmt.intern(port), to_pmt, [])
        self.message_port_register_out(pmt.intern(port))

    def subscribe(self, port: str, callback: Callable[[Any], None]) -> None:
        """Call ``callback`` with the Python value of each message on ``port``, in the block's thread.

        Unlike a message connection this has no queue: a slow callback slows the block down.
        """
        self._ports[port].callbacks.append(callback)

    def publish(self, port: str, value: Any) -> None:
        """Send ``value``, a PMT or plain Python data, on a message output."""
        name, to_pmt, callbacks = self._ports[port]
        for callback in callbacks:
            callback(value)
        if not pmt.is_null(self.message_subscribers(name)):
            self.message_port_pub(name, value if isinstance(value, pmt.pmt_base) else to_pmt(value))
