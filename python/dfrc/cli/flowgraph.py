"""Run a command's flowgraph to its end."""

import threading
import time
from collections.abc import Callable
from typing import Any

from ..blocks.base import Block
from ..blocks.ownership import blocks_in


class StartHung(Exception):
    """A block's ``start`` has thrown. GNU Radio then waits for ever, and the flowgraph cannot be stopped."""


def _start_within(top_block: Any, seconds: float) -> None:
    started, errors, deadline = threading.Event(), [], time.monotonic() + seconds

    def start() -> None:
        try:
            top_block.start()
        except Exception as error:
            errors.append(error)
        started.set()

    threading.Thread(target=start, daemon=True).start()
    try:
        started.wait(seconds)
    finally:  # after an interrupt too: only a flowgraph that has started can be stopped
        if not started.wait(max(deadline - time.monotonic(), 0)):
            raise StartHung
    if errors:
        raise errors[0]


def run_flowgraph(
    top_block: Any, tick: Callable[[], bool | None] | None = None, start_within_s: float | None = None
) -> None:
    """Run until the data ends, then raise the first error that any of our blocks met.

    ``tick`` is called ten times a second, for progress; if it returns True the flowgraph stops.
    An interrupt stops it cleanly too, and is then raised. After `StartHung` the process can only be ended.
    """
    blocks = [block for block in blocks_in(top_block) if isinstance(block, Block)]
    for block in blocks:
        block.print_errors = False
    finished = threading.Event()

    def wait() -> None:
        top_block.wait()
        finished.set()

    top_block.handle_sigint = False
    waiter = threading.Thread(target=wait, daemon=True)
    hung = False
    try:
        if start_within_s is None:
            top_block.start()
        else:
            _start_within(top_block, start_within_s)
        waiter.start()
        while not finished.wait(0.1):
            if any(block.error for block in blocks) or (tick and tick()):
                break
    except StartHung:
        hung = True
        raise
    finally:
        if not hung:
            for block in blocks:
                block.print_warnings = finished.is_set()
            top_block.stop()
            if waiter.ident is None:
                wait()
            finished.wait()
    for block in blocks:
        if block.error:
            raise block.error
