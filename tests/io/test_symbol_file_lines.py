import pytest
from gnuradio.dfrc import InputError
from gnuradio.dfrc.io.symbol_file import load_symbols


def test_a_bad_line_is_named_by_its_number_megabytes_into_the_file(tmp_path):
    path = tmp_path / "sent.txt"
    path.write_text("1  # a comment that pads the line\n" * 100_000 + "7\n0\n")
    with pytest.raises(InputError, match="line 100001: symbol 7"):
        load_symbols(path, 4)
