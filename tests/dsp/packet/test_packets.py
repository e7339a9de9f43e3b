import hashlib
import struct
import sys
import zlib

import numpy as np
import pytest
from gnuradio.dfrc import DfrcWarning, InputError
from gnuradio.dfrc.dsp.packet import packets, reed_solomon
from gnuradio.dfrc.dsp.packet.deframing import Deframer
from gnuradio.dfrc.dsp.packet.packets import Packet, encode_packet, idle_symbols, packet_symbols

# "version 1" as packet 7 with error correction. Every later release must read it.
VERSION_1_PACKET = bytes.fromhex(
    "034776c7272895b0723e26fd5d8c61fae4432777f484bd610f52aaabb65db2f3329e53534b308a"
    "1f5e55179f3d9c1450c1fab5f952bd83bdf3546223bb00de5bef32415f3d8bfc1df1d2bafe8f"
)


def as_symbols(data):
    return np.frombuffer(data, np.uint8)


def soft_bits(data):
    return 8.0 * (2.0 * np.unpackbits(as_symbols(data)) - 1)


def literal_packet(payload, sequence, first_byte=0x10):
    """The format as docs/link.md gives it, without error correction."""
    fields = struct.pack(">BHH", first_byte, len(payload), sequence)
    header = fields + struct.pack(">I", zlib.crc32(fields))[:3]
    plain = 3 * header + payload + struct.pack(">I", zlib.crc32(header + payload))
    mask = hashlib.shake_128(b"gr-dfrc").digest(len(plain))
    return bytes.fromhex("034776c7272895b0") + bytes(a ^ b for a, b in zip(plain, mask, strict=True))


def test_the_format_is_the_documented_one():
    expected = literal_packet(b"hello", 258)
    assert encode_packet(b"hello", 256, 258).tobytes() == expected
    assert encode_packet(b"hello", 2, 258).tolist() == np.unpackbits(as_symbols(expected)).tolist()
    assert encode_packet(b"hello", 4)[:8].tolist() == [0, 0, 0, 3, 1, 0, 1, 3]


def test_a_version_1_packet_is_read_and_corrected():
    damaged = bytearray(VERSION_1_PACKET)
    damaged[33] ^= 0xFF
    assert Deframer(256).process_symbols(as_symbols(damaged)) == [Packet(b"version 1", 7, 1)]


def test_a_newer_version_is_refused_aloud():
    with pytest.warns(DfrcWarning, match="format version 2"):
        assert Deframer(256).process_symbols(as_symbols(literal_packet(b"new", 0, 0x20))) == []


@pytest.mark.parametrize("num_symbols", [2, 4, 8, 16, 32, 64, 128, 256])
def test_packets_survive_idle_symbols_and_any_split(num_symbols):
    rng = np.random.default_rng(num_symbols)
    payloads = [rng.bytes(size) for size in (0, 1, 219, 220, 4096, *rng.integers(0, 600, 3))]
    stream = []
    for index, payload in enumerate(payloads):
        fec = bool(rng.integers(2))
        stream += [idle_symbols(rng.integers(3) * 17, num_symbols, rng)]
        stream += [encode_packet(payload, num_symbols, index, fec)]
        assert len(stream[-1]) == packet_symbols(len(payload), num_symbols, fec)
    symbols, deframer = np.concatenate(stream), Deframer(num_symbols)
    pieces = np.split(symbols, np.sort(rng.integers(0, len(symbols), 60)))
    found = [packet for piece in pieces for packet in deframer.process_symbols(piece)]
    assert found == [Packet(payload, index) for index, payload in enumerate(payloads)]


def test_whitening_spreads_zeros_over_the_alphabet():
    shares = np.bincount(encode_packet(bytes(4000), 4)) / packet_symbols(4000, 4)
    assert shares == pytest.approx([0.25] * 4, abs=0.015)


@pytest.mark.parametrize("fec", [False, True])
def test_a_corrupt_packet_is_never_delivered(fec):
    rng = np.random.default_rng(1)
    delivered = 0
    for errors in range(1, 60):
        symbols = encode_packet(b"x" * 60, 256, 5, fec)
        symbols[rng.choice(len(symbols), errors, replace=False)] ^= rng.integers(1, 256, errors, np.uint8)
        found = Deframer(256).process_symbols(symbols)
        assert [packet[:2] for packet in found] in ([], [(b"x" * 60, 5)])
        delivered += len(found)
    assert 12 < delivered < 35 if fec else delivered < 5


def test_interleaving_mends_a_burst_of_16_bytes_per_codeword():
    payload = np.random.default_rng(0).bytes(880)
    symbols = encode_packet(payload, 256, fec=True)
    symbols[300:364] ^= 0x5A
    assert Deframer(256).process_symbols(symbols) == [Packet(payload, 0, 64)]


def test_soft_bits_mend_a_fade_that_symbols_cannot():
    payload = np.random.default_rng(0).bytes(200)
    soft = soft_bits(encode_packet(payload, 256, fec=True))
    soft[800 : 800 + 8 * 25] *= -0.05
    assert Deframer(256).process(np.sign(soft)) == []
    assert Deframer(256).process(soft) == [Packet(payload, 0, 25)]


def test_a_packet_cut_short_does_not_hide_the_next():
    deframer = Deframer(4)
    first, cut, last = (
        encode_packet(b"a", 4, 65535),
        encode_packet(bytes(900), 4, 0),
        encode_packet(b"c", 4, 1),
    )
    found = deframer.process_symbols(np.concatenate([first, cut[:300], last]))
    assert [packet.payload for packet in found] == [b"a", b"c"]
    assert deframer.process_symbols(idle_symbols(4000, 4)) == []
    assert (deframer.counts.bad_packets, deframer.counts.missed_packets) == (1, 1)


def test_random_symbols_and_nan_give_nothing():
    deframer = Deframer(2)
    assert deframer.process_symbols(idle_symbols(2_000_000, 2)) == []
    assert deframer.process(np.array([np.nan, np.inf, 1e38, 0] * 500)) == []
    assert deframer.counts.bad_packets == 0


def test_without_reedsolo_clean_packets_still_arrive(monkeypatch):
    clean = encode_packet(b"abc", 256, fec=True)
    reed_solomon.codec.cache_clear()
    monkeypatch.setitem(sys.modules, "reedsolo", None)
    assert Deframer(256).process_symbols(clean) == [Packet(b"abc", 0)]
    clean[33] ^= 1
    with pytest.warns(DfrcWarning, match="reedsolo"):
        assert Deframer(256).process_symbols(clean) == []
    with pytest.raises(InputError, match="reedsolo"):
        encode_packet(b"abc", 256, fec=True)


def test_bad_sizes_are_refused():
    with pytest.raises(InputError, match="at most 4096 bytes"):
        encode_packet(bytes(packets.MAX_PAYLOAD_BYTES + 1), 4)
    for num_symbols in (1, 6):
        with pytest.raises(InputError, match=f"not {num_symbols}"):
            encode_packet(b"", num_symbols)


def test_a_transmitter_that_starts_again_has_missed_nothing():
    deframer = Deframer(4)
    deframer.process_symbols(np.concatenate([encode_packet(b"a", 4, n) for n in (500, 503, 0, 1)]))
    assert (deframer.counts.packets, deframer.counts.missed_packets) == (4, 2)


def test_three_damaged_copies_of_the_header_make_one_good_one():
    symbols = encode_packet(b"abc", 256, 9)
    symbols[[8 + 1, 16 + 4, 24 + 6]] ^= 0xFF
    assert Deframer(256).process_symbols(symbols) == [Packet(b"abc", 9)]


def test_corrected_bytes_add_up_over_the_packets():
    deframer = Deframer(256)
    for errors in (3, 5, 0):
        symbols = encode_packet(bytes(40), 256, fec=True)
        symbols[40 : 40 + errors] ^= 1
        deframer.process_symbols(symbols)
    assert deframer.counts.corrected_bytes == 8


def test_one_doubtful_bit_marks_its_byte_for_erasure():
    """25 wrong bytes are more than the code's 16, unless it knows which they are."""
    payload = np.random.default_rng(0).bytes(200)
    soft = soft_bits(encode_packet(payload, 256, fec=True))
    soft[803 : 803 + 8 * 25 : 8] *= -0.05
    assert Deframer(256).process(soft) == [Packet(payload, 0, 25)]
