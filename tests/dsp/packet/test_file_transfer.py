import hashlib

import numpy as np
import pytest
from gnuradio.dfrc import InputError
from gnuradio.dfrc.dsp.packet.file_transfer import FileCollector, file_payloads, file_pulses, file_symbols

DIGEST = hashlib.sha256(b"abc").digest()
VERSION_1_PAYLOAD = b"\xdfF\x01" + DIGEST[:5] + b"\0\0\0\x03" + b"\0\0" + b"abc" + DIGEST


def collect(payloads):
    collector = FileCollector()
    for payload in payloads:
        collector.add(payload)
    return collector


def test_version_1_is_written_and_read_and_a_newer_one_refused():
    assert list(file_payloads(b"abc")) == [VERSION_1_PAYLOAD]
    assert collect([VERSION_1_PAYLOAD]).best().content() == b"abc"
    with pytest.raises(InputError, match="version 2"):
        collect([VERSION_1_PAYLOAD.replace(b"F\x01", b"F\x02")])


@pytest.mark.parametrize("size", [0, 1, 396, 397, 428, 856, 3000])
def test_a_file_arrives_in_any_order_and_with_repeats(size):
    content = np.random.default_rng(size).bytes(size)
    file = collect(list(file_payloads(content))[::-1] * 2).best()
    assert file.is_intact()
    assert file.content() == content
    assert file_pulses(size, 8) == sum(map(len, file_symbols(content, 8)))


def test_missing_packets_are_named_and_zero_filled():
    content = b"\xff" * 2500
    payloads = list(file_payloads(content))
    file = collect(payloads[i] for i in (1, 4)).best()
    assert not file.is_intact()
    assert file.missing() == [range(1), range(2, 4), range(5, 6)]
    holes = [byte for run in file.missing() for byte in file.byte_range(run)]
    assert holes == [index for index, byte in enumerate(file.content()) if byte == 0]
    assert len(file.content()) == 2500


def test_a_wrong_chunk_fails_the_hash():
    assert not collect([VERSION_1_PAYLOAD.replace(b"abc", b"abd")]).best().is_intact()


def test_files_do_not_mix_and_other_packets_are_counted():
    first, second = list(file_payloads(b"1" * 900)), list(file_payloads(b"2" * 900))
    out_of_range = VERSION_1_PAYLOAD[:12] + b"\0\x09" + VERSION_1_PAYLOAD[14:]
    collector = collect([first[0], b"hello", out_of_range, *second, first[2]])
    assert collector.best().content() == b"2" * 900
    assert (len(collector.files), collector.other_packets) == (2, 2)


def test_of_broken_files_the_one_with_most_packets_is_best():
    first, second, third = (list(file_payloads(bytes(length))) for length in (2000, 2001, 2002))
    assert collect([*first[:1], *second[:3], *third[:2]]).best().length == 2001
