import numpy as np
import pytest
import scipy.io
from gnuradio.dfrc import DfrcWarning, InputError, load_waveforms

WAVEFORMS = np.array([[1 + 2j, -0.5, 1j], [0.25 - 1j, -1j, 3]])
TABLE = "1+2i,-0.5,1i\n0.25-1i,-1i,3\n"


@pytest.fixture
def load(tmp_path):
    def read(contents, name="waveforms.csv"):
        (tmp_path / name).write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return load_waveforms(tmp_path / name)

    return read


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("w.npy", np.save),
        ("w.npy", lambda path, w: np.save(path, np.asfortranarray(w, ">c8"))),
        ("w.txt", np.savetxt),
        ("w.csv", lambda path, w: np.savetxt(path, w, delimiter=",", header="a comment")),
        ("w.mat", lambda path, w: scipy.io.savemat(path, {"x": w, "fs": 1e6, "note": "text"})),
        ("w.mat", lambda path, w: scipy.io.savemat(path, {"t": [1, 2], "waveforms": w}, do_compression=True)),
        ("w.mat", lambda path, w: scipy.io.savemat(path, {"x": w}, format="4")),
    ],
)
def test_what_numpy_and_matlab_write(tmp_path, name, save):
    save(tmp_path / name, WAVEFORMS)
    np.testing.assert_array_equal(load_waveforms(tmp_path / name), WAVEFORMS)


@pytest.mark.parametrize(
    "contents",
    [
        TABLE,
        TABLE.replace("i", "j"),
        TABLE.replace("i", "I").replace("-", "−"),
        TABLE.replace("\n", ",\r\n,,,\r\n"),
        TABLE.replace(",", "\t").encode("utf-16"),
        TABLE.replace(",", ", ").encode("utf-8-sig"),
        "sep=;\n1+2i;-0,5;i\n0,25-i;-i;3",
        '"1+2i","-0,5","i"\n"0,25-i","-i","3"',
        "% from MATLAB\n  1 + 2i   -0.5 + 0i  0 + 1i\n  0.25 - 1i  0 - 1i  3 + 0i\n",
        "(1+2j),(-5e-1+0j),1*i\n(0.25+-1j),-1j,3.\n",
    ],
)
def test_tables_as_people_save_them(load, contents):
    np.testing.assert_array_equal(load(contents), WAVEFORMS)


@pytest.mark.parametrize(
    "contents",
    ["a,b,c\n" + TABLE, "My waveforms\n" + TABLE, "0,1,2\n" + TABLE, ",0,1,2\n0,1+2i,-0.5,i\n1,0.25-i,-i,3"],
)
def test_a_header_is_skipped_with_a_warning(load, contents):
    with pytest.warns(DfrcWarning, match="header"):
        np.testing.assert_array_equal(load(contents), WAVEFORMS)


@pytest.mark.parametrize("contents", ["1,-1,1", "1\n-1\n1\n", "1 -1 1"])
def test_a_row_or_a_column_is_one_waveform(load, contents):
    np.testing.assert_array_equal(load(contents), [[1, -1, 1]])


def test_waveforms_in_columns_get_a_warning(tmp_path):
    np.save(tmp_path / "w.npy", WAVEFORMS.T)
    with pytest.warns(DfrcWarning, match="3 waveforms of 2 samples"):
        load_waveforms(tmp_path / "w.npy")


@pytest.mark.parametrize(
    ("contents", "name", "cause"),
    [
        ("", "w.csv", "no numbers"),
        ("1,2,3\n1,2\n", "w.csv", "line 2 has 2 values, but line 1 has 3"),
        ("1,2,3\n1,,3\n", "w.csv", "line 2, column 2"),
        ("1,x,3\n1,2,4\n", "w.csv", "line 1, column 2: 'x'"),
        ("1,2\n3,#N/A\n", "w.csv", "line 2"),
        ("#REF!,2\n3,4\n", "w.csv", "line 1, column 1"),
        ("1,(2),3\n", "w.csv", "line 1, column 2"),
        ("1,2 3\n", "w.csv", "'2 3' is not a number"),
        ("1,nan,3", "w.csv", "NaN"),
        ("1,2,3\n1,2,3", "w.csv", "duplicates"),
        ("1,2,3", "w.npy", "damaged"),
        (b"MATLAB 5.0" + bytes(300), "w.mat", "damaged"),
        (b"MATLAB 7.3 MAT-file", "w.mat", "-v7"),
        (b"PK\x03\x04", "w.xlsx", "workbook"),
    ],
)
def test_bad_files_are_refused(load, contents, name, cause):
    with pytest.raises(InputError, match=cause):
        load(contents, name)


def test_pickles_and_ambiguous_matlab_files_are_refused(tmp_path):
    np.save(tmp_path / "w.npy", np.array([{}]))
    with pytest.raises(InputError, match="pickled"):
        load_waveforms(tmp_path / "w.npy")
    scipy.io.savemat(tmp_path / "w.mat", {"a": WAVEFORMS, "b": WAVEFORMS})
    with pytest.raises(InputError, match=r"several arrays \('a', 'b'\)"):
        load_waveforms(tmp_path / "w.mat")
