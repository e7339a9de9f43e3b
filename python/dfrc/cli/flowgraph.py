"""Run a command's flowgraph to its end."""

import threading
from collections.abc import Callable
from typing import Any

from ..blocks.base import Block
from ..blocks.ownership import blocks_in


def run_flowgraph(top_block: Any, tick: Callable[[], bool | None] | None = None) -> None:
    """Run until the data ends, then raise the first error that any of our blocks met.

    ``tick`` is called ten times a second, for progress; if it returns True the flowgraph stops.
    An interrupt stops it cleanly too, and is then raised.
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
    try:
        top_block.start()
        waiter.start()
        while not finished.wait(0.1):
            if any(block.error for block in blocks) or (tick and tick()):
                break
    finally:
        for block in blocks:
            block.print_warnings = finished.is_set()
        top_block.stop()
        if waiter.ident is None:
            wait()
        finished.wait()
    for block in blocks:
        if block.error:
            raise block.error
