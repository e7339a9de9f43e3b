"""The packets that a receiver with its own clock hears, as ``process`` and ``radio`` show them."""

import base64
import contextlib
import json
from collections.abc import Callable, Iterator

from ..dsp.packet.packets import Packet
from ..io.atomic import atomic_write
from ..io.text import printable
from .common import say

_SHOWN = 200  # characters


def _text(packet: Packet) -> str | None:
    try:
        return packet.payload.decode()
    except UnicodeDecodeError:
        return None


@contextlib.contextmanager
def packet_log(path: str | None) -> Iterator[Callable[[Packet], None]]:
    """Yield a callback that tells of each packet on standard error, and keeps it in ``path`` as JSON."""
    with atomic_write(path) if path else contextlib.nullcontext() as file:

        def note(packet: Packet) -> None:
            text = _text(packet)
            shown = printable(text) if text and len(text) <= _SHOWN else f"{len(packet.payload)} bytes"
            say(f"packet {packet.sequence}: {shown}")
            if file:
                fields = {
                    "sequence": packet.sequence,
                    "text": text,
                    "base64": base64.b64encode(packet.payload).decode(),
                }
                file.write(json.dumps({"format_version": 1} | fields).encode() + b"\n")

        yield note
