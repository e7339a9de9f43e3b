import pytest
from gnuradio.dfrc import InputError
from gnuradio.dfrc.io.text import decode_text, quoted, read_text

TEXT = "# ±0.1 café\nseed = 1\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(encoding, end):
    assert decode_text(TEXT.replace("\n", end).encode(encoding), "file") == TEXT


@pytest.mark.parametrize("data", [b"\x93NUMPY\x01\0v\0{'descr'", bytes(100), "12".encode("utf-16")[:-1]])
def test_binary_and_damaged_files_are_refused(data):
    with pytest.raises(InputError, match="file is not"):
        decode_text(data, "file")


def test_unreadable_and_oversized_files_are_refused(tmp_path):
    (tmp_path / "big").write_text("x" * 11)
    assert read_text(tmp_path / "big", max_bytes=11) == "x" * 11
    for name, cause in (("big", "too large"), ("absent", "No such file"), (".", "directory")):
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name, max_bytes=10)


def test_quoted_text_is_short_and_inert():
    assert quoted("\x1b[2J" + "a" * 99, 6) == r"'\x1b[2Jaa...'"
