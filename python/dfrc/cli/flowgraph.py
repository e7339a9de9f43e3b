"""Run a command's flowgraph to its end."""

import threading
from collections.abc import Callable, Iterator
from typing import Any

from ..blocks.base import Block


def _our_blocks(owner: Any) -> Iterator[Block]:
    for block in vars(owner).get("_dfrc_blocks", {}).values():
        if isinstance(block, Block):
            yield block
        else:
            yield from _our_blocks(block)


def run_flowgraph(top_block: Any, tick: Callable[[], bool | None] | None = None) -> None:
    """Run until the data ends, then raise the first error that any of our blocks met.

    ``tick`` is called ten times a second, for progress; if it returns True the flowgraph stops.
    Ctrl-C stops it cleanly too, and then raises KeyboardInterrupt.
    """
    blocks = list(_our_blocks(top_block))
    for block in blocks:
        block.print_errors = False
    finished = threading.Event()

    def wait() -> None:
        top_block.wait()
        finished.set()

    top_block.handle_sigint = False
    top_block.start()
    threading.Thread(target=wait, daemon=True).start()
    try:
        while not finished.wait(0.1):
            if any(block.error for block in blocks) or (tick and tick()):
                break
    finally:
        top_block.stop()
        finished.wait()
    for block in blocks:
        if block.error:
            raise block.error
