import dataclasses
import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
from gnuradio.dfrc import Bank, InputError, load_bank, save_bank

BARKER_5 = np.array([[1, 1, 1, -1, 1]], complex)
REQUIRED = {
    "format_version": 1,
    "waveforms": BARKER_5,
    "filters": BARKER_5[:, ::-1],
    "circular": False,
    "delay": 4,
    "pri": 20,
}


def npz(save=np.savez, **changes):
    file = io.BytesIO()
    save(file, **{key: value for key, value in (REQUIRED | changes).items() if value is not None})
    return file


def test_a_saved_bank_loads_unchanged_under_the_name_given(default_bank, tmp_path):
    save_bank(default_bank, tmp_path / "bank")
    loaded = load_bank(tmp_path / "bank")
    for field in dataclasses.fields(Bank):
        np.testing.assert_array_equal(getattr(loaded, field.name), getattr(default_bank, field.name))
    with np.load(tmp_path / "bank", allow_pickle=False) as stored:
        assert set(REQUIRED) <= set(stored)
        assert stored["waveforms"].dtype == stored["filters"].dtype == np.complex128


def test_version_1_still_opens():
    bank = load_bank(Path(__file__).parent / "data" / "bank-v1.npz")
    assert (bank.num_symbols, bank.pulse_length, bank.pri, bank.filter_name) == (2, 21, 48, "shaped")
    assert (bank.samples_per_chip, bank.mainlobe, bank.delay) == (3, 5, 24)
    assert bank.merit.rsm_db < -250


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"save": np.savez_compressed, "notes": "from another tool"},
        {"pri": np.array([[20.0]]), "circular": 0, "waveforms": BARKER_5.real.astype(">f4")},
    ],
)
def test_other_tools_need_only_the_required_keys(changes):
    bank = load_bank(npz(**changes))
    assert (bank.pri, bank.circular, bank.samples_per_chip) == (20, False, 1)
    assert bank.merit.peak_sidelobe_db == pytest.approx(20 * np.log10(1 / 5))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format_version": 2, "filters": None}, "format_version is 2.*upgrade"),
        ({"filters": None, "pri": None}, "lacks filters, pri"),
        ({"pri": [20, 21]}, "pri must be a single value"),
        ({"pri": "many"}, "pri must be a finite number"),
        ({"delay": 0}, "delay is 0 but the response peaks at 4"),
        ({"waveforms": BARKER_5 * np.nan}, "NaN"),
        ({"waveforms": np.array([{}])}, "pickled"),
    ],
)
def test_bad_contents_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        load_bank(npz(**changes))


def test_a_header_that_claims_terabytes_is_refused():
    file = npz(filters=None)
    with zipfile.ZipFile(file, "a") as archive, archive.open("filters.npy", "w") as member:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(InputError, match="filters is too large"):
        load_bank(file)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_damage_is_refused_or_harmless(save):
    data, refused = npz(save).getvalue(), 0
    for position in range(0, len(data), 3):
        flipped = data[:position] + bytes([data[position] ^ 0x55]) + data[position + 1 :]
        for damaged in (flipped, data[:position]):
            try:
                bank = load_bank(io.BytesIO(damaged))
            except InputError:
                refused += 1
            else:
                np.testing.assert_array_equal([bank.waveforms, bank.filters[:, ::-1]], [BARKER_5] * 2)
                assert (bank.delay, bank.pri, bank.circular) == (4, 20, False)
    assert refused > len(data) / 2


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="absent.npz: no such file"):
        load_bank(tmp_path / "absent.npz")
    with pytest.raises(InputError, match="not a regular file"):
        load_bank(tmp_path)
