"""Find and check the packets in a stream of soft bits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..checks import InputError, as_symbols, warn
from . import reed_solomon
from .packets import (
    CRC_BYTES,
    FORMAT_VERSION,
    HEADER_COPIES,
    MAX_PAYLOAD_BYTES,
    PREFIX_BYTES,
    SEQUENCE_MODULUS,
    SYNC_WORD,
    WHITENING,
    Header,
    Packet,
    bits_per_symbol,
    to_bits,
)

_SYNC_SIGNS = 2 * to_bits(SYNC_WORD).astype(np.float32) - 1
_WHITENING_SIGNS = 1 - 2 * WHITENING.astype(np.float32)
_PREFIX_BITS = 8 * PREFIX_BYTES
# In standard deviations of random data. A perfect sync word scores 8, and one with 15 wrong bits passes.
_SYNC_THRESHOLD = 4.0
# A soft bit beyond this counts as certain, so that no one pulse outvotes the rest.
_CERTAIN = 8.0


@dataclass
class PacketCounts:
    """Running totals of a `Deframer`."""

    packets: int = 0  # delivered
    bad_packets: int = 0  # had a good header, but failed the CRC
    missed_packets: int = 0  # skipped sequence numbers, the bad packets' included
    corrected_bytes: int = 0


class Deframer:
    """Turns symbols or soft bits, in runs of any length, into the packets that pass their CRC.

    The search goes on inside a packet, so one that is cut short does not hide the next.
    ``complain`` is told of packets that this release or installation cannot read.
    """

    def __init__(self, num_symbols: int, complain: Callable[[str], None] = warn) -> None:
        self._width = bits_per_symbol(num_symbols)
        self._complain = complain
        bits = np.unpackbits(np.arange(num_symbols, dtype=np.uint8)[:, None], axis=1)[:, -self._width :]
        self._symbol_bits = np.where(bits, _CERTAIN, -_CERTAIN).astype(np.float32)
        self._soft: np.ndarray = np.zeros(0, np.float32)
        self._searched = 0
        self._open: list[tuple[int, Header]] = []
        self._next_sequence: int | None = None
        self.counts = PacketCounts()

    @property
    def inside_packet(self) -> bool:
        """True if a packet has begun and not ended."""
        return bool(self._open)

    def process_symbols(self, symbols: np.ndarray) -> list[Packet]:
        return self.process(self._symbol_bits[as_symbols(symbols, len(self._symbol_bits))])

    def process(self, soft_bits: np.ndarray) -> list[Packet]:
        """Take log-likelihood ratios, positive for a 1, and return the packets that they complete."""
        new = np.where(np.isfinite(soft_bits), soft_bits, np.float32(0))
        self._soft = np.concatenate([self._soft, new.ravel()], dtype=np.float32)
        self._find_headers()
        packets, still_open = [], []
        for start, header in self._open:
            if start + 8 * header.packet_bytes > len(self._soft):
                still_open.append((start, header))
            elif packet := self._read_body(start, header):
                self._count(packet)
                packets.append(packet)
            else:
                self.counts.bad_packets += 1
        done = still_open[0][0] if still_open else self._searched
        self._soft, self._searched = self._soft[done:], self._searched - done
        self._open = [(start - done, header) for start, header in still_open]
        return packets

    def _find_headers(self) -> None:
        starts = range(self._searched, len(self._soft) - _PREFIX_BITS + 1, self._width)
        if not starts:
            return
        soft = np.clip(self._soft[starts[0] : starts[-1] + len(_SYNC_SIGNS)], -_CERTAIN, _CERTAIN)
        match = np.correlate(soft, _SYNC_SIGNS)[:: self._width]
        variance = np.correlate(soft**2, _SYNC_SIGNS**2)[:: self._width]
        for index in np.flatnonzero(match > _SYNC_THRESHOLD * np.sqrt(variance)):
            header = self._read_header(starts[index])
            if header and header.version != FORMAT_VERSION:
                self._complain(
                    f"the packets have format version {header.version}, and this release reads "
                    f"version {FORMAT_VERSION}: update gr-dfrc"
                )
            elif header and header.length <= MAX_PAYLOAD_BYTES:
                self._open.append((starts[index], header))
        self._searched = starts[-1] + self._width

    def _unwhitened(self, start: int, first_byte: int, end_byte: int) -> np.ndarray:
        first, end = 8 * first_byte, 8 * end_byte
        return self._soft[start + first : start + end] * _WHITENING_SIGNS[first:end]

    def _read_header(self, start: int) -> Header | None:
        copies = self._unwhitened(start, len(SYNC_WORD), PREFIX_BYTES).reshape(HEADER_COPIES, -1)
        for soft in (np.clip(copies, -_CERTAIN, _CERTAIN).sum(axis=0), *copies):
            if header := Header.unpack(np.packbits(soft > 0).tobytes()):
                return header
        return None

    def _read_body(self, start: int, header: Header) -> Packet | None:
        soft = self._unwhitened(start, PREFIX_BYTES, header.packet_bytes)
        body = np.packbits(soft > 0).tobytes()
        received = body[: header.length + CRC_BYTES]
        if header.seal(received[:-CRC_BYTES]) == received:
            return Packet(received[:-CRC_BYTES], header.sequence)
        if not header.fec:
            return None
        try:
            mended = reed_solomon.correct(body, len(received), np.abs(soft).reshape(-1, 8).min(axis=1))
        except InputError as error:
            self._complain(str(error))
            return None
        if mended is None or header.seal(mended[:-CRC_BYTES]) != mended:
            return None
        changed = sum(old != new for old, new in zip(received, mended, strict=True))
        return Packet(mended[:-CRC_BYTES], header.sequence, changed)

    def _count(self, packet: Packet) -> None:
        self.counts.packets += 1
        self.counts.corrected_bytes += packet.corrected_bytes
        if self._next_sequence is not None:
            skipped = (packet.sequence - self._next_sequence) % SEQUENCE_MODULUS
            if skipped < SEQUENCE_MODULUS // 2:  # a step back is a transmitter that started again
                self.counts.missed_packets += skipped
        self._next_sequence = packet.sequence + 1
