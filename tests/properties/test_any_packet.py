import contextlib

import numpy as np
from gnuradio.dfrc import InputError
from gnuradio.dfrc.dsp.packet.deframing import Deframer
from gnuradio.dfrc.dsp.packet.file_transfer import FileCollector, file_payloads
from gnuradio.dfrc.dsp.packet.packets import encode_packet, idle_symbols
from hypothesis import example, given
from hypothesis import strategies as st
from property_tools import cut, damaged, examples, seeds

short_runs = st.lists(st.integers(0, 3) | st.integers(0, 300), min_size=1, max_size=30)
widths = st.integers(1, 8)
payloads = st.binary(max_size=40) | st.builds(
    lambda size, seed: np.random.default_rng(seed).bytes(size), st.integers(0, 700), seeds
)


def in_symbols(data, width):
    bits = np.unpackbits(data)
    return np.pad(bits, (0, -len(bits) % width)).reshape(-1, width) @ (1 << np.arange(width))[::-1]


@examples(30)
@given(payloads, widths, st.integers(0, 65535), st.integers(0, 16), seeds)
def test_a_packet_survives_all_the_errors_that_the_format_corrects(payload, width, sequence, errors, seed):
    """Up to 16 bytes of every codeword, one whole copy of the header, and 15 bits of the sync word."""
    rng, sealed = np.random.default_rng(seed), len(payload) + 4
    data, depth = encode_packet(payload, 256, sequence, fec=True), -(-sealed // 223)
    data[:8] ^= np.packbits(rng.permutation(64) < 15)
    data[8 * rng.integers(1, 4) :][:8] = rng.integers(256, size=8)
    wrong = 0
    for word in range(depth):
        places = rng.choice(np.r_[word:sealed:depth, sealed + word : len(data) - 32 : depth], errors, False)
        data[32 + places] ^= rng.integers(1, 256, errors, np.uint8)
        wrong += np.sum(places < sealed)
    assert Deframer(2**width).process_symbols(in_symbols(data, width)) == [(payload, sequence, wrong)]


@examples(30)
@given(st.lists(st.tuples(payloads, st.booleans(), st.integers(0, 99)), max_size=4), widths, short_runs)
def test_packets_arrive_in_order_however_the_symbols_are_cut(packets, width, lengths):
    runs = [idle_symbols(5, 2**width)]
    for number, (payload, fec, pause) in enumerate(packets):
        runs += [encode_packet(payload, 2**width, number, fec), idle_symbols(pause, 2**width, number)]
    deframer, lengths = Deframer(2**width), lengths * 20
    found = [packet for run in cut(np.concatenate(runs), lengths) for packet in deframer.process_symbols(run)]
    assert found == [(payload, number, 0) for number, (payload, _, _) in enumerate(packets)]


@examples(50)
@given(st.booleans(), st.lists(st.tuples(st.integers(0, 1000), st.integers(1, 200), st.floats(width=32))))
@example(False, [])
@example(True, [])
def test_no_soft_values_give_a_wrong_packet_or_an_error(fec, stretches):
    soft = 8 * encode_packet(b"the payload", 2, 5, fec).astype(np.float32) - 4
    for start, length, value in stretches:
        soft[start : start + length] = value
    found = [packet[:2] for packet in Deframer(2).process(soft)]
    assert found == [(b"the payload", 5)] or (stretches and not found)


CONTENT = bytes(range(250)) * 2
PAYLOADS = tuple(file_payloads(CONTENT))


@examples(50)
@given(st.tuples(*(st.tuples(damaged(each[:14]), damaged(each[14:])).map(b"".join) for each in PAYLOADS)))
@example(PAYLOADS)
def test_no_payloads_make_a_wrong_file_pass_as_intact(received):
    collector = FileCollector()
    for payload in received:
        with contextlib.suppress(InputError):
            collector.add(payload)
    if received == PAYLOADS:
        assert [file.is_intact() for file in collector.files.values()] == [True]
    for file in collector.files.values():
        assert len(file.chunks) + sum(map(len, file.missing())) == file.packets
        assert not file.is_intact() or file.content() == CONTENT
