import numpy as np
import pytest
from gnuradio.dfrc import DfrcWarning, InputError
from gnuradio.dfrc.io.symbol_file import load_symbols, save_symbols


def load(tmp_path, text, num_symbols=4):
    (tmp_path / "sent.txt").write_bytes(text.encode())
    return load_symbols(tmp_path / "sent.txt", num_symbols)


def test_a_long_list_survives_a_round_trip(tmp_path):
    symbols = np.random.default_rng(0).integers(0, 256, 1_200_000, np.uint8)
    save_symbols(symbols, tmp_path / "sent.txt")
    assert (tmp_path / "sent.txt").read_text().startswith("".join(f"{s}\n" for s in symbols[:500]))
    loaded = load_symbols(tmp_path / "sent.txt", 256)
    assert loaded.dtype == np.uint8
    np.testing.assert_array_equal(loaded, symbols)


@pytest.mark.parametrize(
    "text",
    [
        "3\n0\n2",
        "\ufeff3\r\n0\r\n2\r\n\r\n",
        "# sent\n 3 \n0 # idle\n+2\t\n",
        "3.000000000000000000e+00\n0.0\n2,0\n",
        '"Symbol"\n"3";\n"0";\n"2";\n;\n',
        "3,0,2\n",
        "   3.0e+00   0.0e+00   2.0e+00\n",
    ],
)
@pytest.mark.filterwarnings("error")
def test_lists_as_people_save_them(tmp_path, text):
    assert load(tmp_path, text).tolist() == [3, 0, 2]


@pytest.mark.parametrize("text", ["3\n\n2\n", '3\n""\n2\n', "3, ,2"])
def test_a_gap_is_not_skipped_in_silence(tmp_path, text):
    with pytest.warns(DfrcWarning, match=" 2 is blank"):
        assert load(tmp_path, text).tolist() == [3, 2]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no symbols"),
        ("# none\n", "no symbols"),
        ("0\n\n4\n", "line 3: symbol 4 is out of range"),
        ("symbol\n-1\n", "line 2: symbol -1 is out of range"),
        ("0,1,7", "column 3: symbol 7"),
        ("0\n1.5\n", "line 2: '1.5' is not a symbol"),
        ("O\n1\n", "line 1: 'O'"),
        ("0\n#DIV/0!\n", "line 2: '#DIV/0!'"),
        ("#N/A\n0\n", "line 1: '#N/A'"),
        ("0\nnan\n", "'nan'"),
        ("0\n1e999\n", "'1e999'"),
        ("0,1\n1,3\n", "line 1: '0,1'"),
        ("0,0\n1,0\n2,1\n", "line 3"),
        pytest.param("0\n" * 700_000 + "x\n", "line 700001", id="late"),
    ],
)
def test_bad_lists_name_the_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, text)
