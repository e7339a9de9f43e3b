"""Every parser either succeeds or raises InputError, and what it returns can be used. None refuses all."""

import gzip
import io
import json
import lzma
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from gnuradio import dfrc
from gnuradio.dfrc.io.recording import open_recording
from gnuradio.dfrc.io.scene_changes import apply_changes
from gnuradio.dfrc.io.scene_file import field_names
from gnuradio.dfrc.io.symbol_file import load_symbols
from gnuradio.dfrc.io.text import decode_text
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst
from link_tools import quick_bank
from property_tools import damaged, examples, may_refuse

pytestmark = pytest.mark.filterwarnings("ignore::gnuradio.dfrc.DfrcWarning")

DATA = Path(__file__).parents[1] / "io" / "data"
SCENE = (DATA / "scene-v1.toml").read_text()
with tarfile.open(DATA / "recording-v1.sigmf") as archive:
    RECORDING = {
        Path(entry.name).name: archive.extractfile(entry).read() for entry in archive if entry.isfile()
    }
META = "recording-v1.sigmf-meta"

EDGES = [0, -1, 1, 2**31, 2**63 - 1, 2**63, 2**64, 10**400, -(10**400), 1e308, 5e-324, np.inf, np.nan]
numbers = st.sampled_from(EDGES) | st.integers(-2, 100) | st.floats()
scalars = numbers | st.booleans() | st.text(max_size=4) | st.sampled_from(["\ud800", "\0", "x" * 300, ".."])
values = (
    numbers
    | scalars
    | st.lists(scalars, max_size=2)
    | st.dictionaries(st.text(max_size=2), scalars, max_size=1)
)
arrays = npst.arrays(
    npst.scalar_dtypes() | npst.unicode_string_dtypes(), npst.array_shapes(min_dims=0, min_side=0)
)


def texts(*words):
    """Text files made of ``words`` and stray characters, in each encoding."""
    text = st.lists(st.sampled_from(words) | st.sampled_from(words) | st.text(max_size=1), max_size=16).map(
        "".join
    )
    return st.builds(
        str.encode, text, st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
    )


def saved(save, *args, **options):
    file = io.BytesIO()
    save(file, *args, **options)
    return file.getvalue()


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")

    def write(name, content):
        (folder / name).write_bytes(content)
        return folder / name

    return write


@may_refuse
@examples(100)
@given(st.binary() | texts("a", "\r", "\n", "\ufeff", "\x1a").flatmap(damaged))
@example(b"a\r\n")
def test_text(content):
    assert not {"\r", "\0"} & set(decode_text(content, "it"))


@may_refuse
@examples(100)
@given(texts(*'0134\n\n\n ,;.e+-#"\t', "symbol\n", "e999", "9" * 400, "#N/A"))
@example(b"0\n3\n")
def test_a_symbol_list(write, content):
    symbols = load_symbols(write("sent.txt", content), 4)
    assert (symbols.ndim, symbols.dtype) == (1, np.uint8)
    assert symbols.max() < 4


WAVEFORMS = np.array([[1, 1j, -1], [1, 1, 2]])
MATLAB, COMPRESSED = (  # without the date in their headers
    b"MATLAB".ljust(116) + saved(scipy.io.savemat, {"w": WAVEFORMS}, do_compression=packed)[116:]
    for packed in (False, True)
)
waveform_files = st.one_of(
    st.tuples(st.just("w.csv"), texts(*'1112\n\n,,;| \t"-+ij.()#%', "nan", "e400", "re,im\n", ",0,1,2\n")),
    st.tuples(st.just("w.npy"), damaged(saved(np.save, WAVEFORMS)) | arrays.map(lambda a: saved(np.save, a))),
    st.tuples(st.just("w.mat"), damaged(MATLAB)),
    st.tuples(st.just("w.mat"), damaged(COMPRESSED)),
    st.tuples(st.just("w.mat"), damaged(saved(scipy.io.savemat, {"w": WAVEFORMS}, format="4"))),
)


@may_refuse
@examples(200)
@given(waveform_files)
@example(("w.csv", b'"\n1'))
@example(("w.mat", MATLAB[:176] + b"\xff" + MATLAB[177:]))  # the type of the real parts
@example(("w.mat", MATLAB))
def test_waveforms(write, file):
    waveforms = dfrc.load_waveforms(write(*file))
    assert (waveforms.ndim, waveforms.dtype) == (2, np.complex128)
    assert np.isfinite(waveforms).all()


@pytest.mark.parametrize(
    "file",
    [
        ("w.csv", b"1,1j,-1\n1,1,2\n"),
        ("w.npy", saved(np.save, WAVEFORMS)),
        ("w.mat", saved(scipy.io.savemat, {"w": WAVEFORMS}, format="4")),
    ],
    ids=["csv", "npy", "mat 4"],
)
def test_no_kind_of_waveform_file_is_refused_undamaged(write, file):
    np.testing.assert_array_equal(dfrc.load_waveforms(write(*file)), WAVEFORMS)


@examples(30)
@given(
    st.sampled_from(["i1", "u2", "i4", "i8", "f4", "f8", "c8", "c16"]),
    st.text("abc", min_size=1),
    st.booleans(),
)
def test_a_matlab_array_of_any_type_is_read_as_it_was_saved(write, kind, name, packed):
    array = (WAVEFORMS if kind[0] == "c" else np.abs(WAVEFORMS)).astype(kind)
    content = saved(scipy.io.savemat, {"note": "text", "rate": 1e6, name: array}, do_compression=packed)
    np.testing.assert_array_equal(dfrc.load_waveforms(write("w.mat", content)), array)


@st.composite
def changed_banks(draw):
    with np.load(DATA / "bank-v1.npz") as stored:
        fields = dict(stored)
    for key in draw(st.lists(st.sampled_from(sorted(fields)), min_size=1, max_size=2, unique=True)):
        fields[key] = draw(st.none() | numbers | arrays)
    return saved(np.savez, **{key: value for key, value in fields.items() if value is not None})


@may_refuse
@examples(100)
@given(damaged((DATA / "bank-v1.npz").read_bytes()) | changed_banks())
@example((DATA / "bank-v1.npz").read_bytes())
def test_a_bank(write, content):
    bank = dfrc.load_bank(write("bank.npz", content))
    assert np.isfinite(bank.responses).all()
    assert bank.pulse_length <= bank.pri


@st.composite
def changed_scenes(draw):
    """The scene that has every key, with some lines left out or given other values."""
    lines = [*SCENE.splitlines(), "[replay]", "path = 'replay.npy'", "gain_db = 0", "start_bin = 0"]
    for index in draw(st.lists(st.integers(0, len(lines) - 1), max_size=3)):
        value = (
            json.dumps(draw(values)).replace("Infinity", "inf").replace("NaN", "nan").replace('": ', '" = ')
        )
        value = draw(st.sampled_from([value, value, value, "1979-05-27", "07:32:00", None]))
        lines[index] = f"{lines[index].split(' = ')[0].strip('[]')} = {value}" if value else ""
    return "\n".join(lines).encode()


@may_refuse
@examples(100)
@given(damaged(SCENE.encode()) | changed_scenes(), st.just(np.ones((2, 3))) | arrays)
@example(SCENE.encode(), np.ones((2, 3)))
def test_a_scene(write, content, replay):
    write("replay.npy", saved(np.save, replay))
    scene = dfrc.load_scene(write("scene.toml", content))
    assert all(target.range_bin >= 0 for target in scene.targets_at(quick_bank()))


SCENE_KEYS = st.sampled_from(
    ["targets", "index", "cnr_db", "clutter_band", "leakage_db", "noise_db", *field_names(dfrc.Target)]
)


@may_refuse
@examples(100)
@given(
    values | st.dictionaries(SCENE_KEYS, st.none() | values | st.dictionaries(SCENE_KEYS, values), max_size=2)
)
@example({"range_bin": 10**400})
@example({"range_bin": 10})
def test_a_scene_message(changes):
    assert isinstance(apply_changes(dfrc.paper_scene(), changes, 0.1), dfrc.Scene)


def read_all_of(path):
    recording = open_recording(path)
    for start in (0, max(recording.num_samples - 100, 0)):
        assert len(recording.read(start, 100)) == min(recording.num_samples, 100)
    assert np.isfinite([recording.sample_rate_hz, recording.carrier_hz]).all()
    for stamp in recording.timestamps:
        assert np.isfinite([float(stamp.fraction), float(stamp.rate_hz)]).all()
    assert recording.fails_checksum() in (False, True)
    assert recording.symbols is None or recording.symbols.dtype == np.uint8
    assert recording.bank is None or recording.bank.pri == 16
    dfrc.recording_source(recording)


FIELDS = {
    "global": "core:datatype core:sample_rate core:num_channels core:offset core:trailing_bytes core:dataset "
    "core:sha512 core:extensions dfrc:complete dfrc:pulses dfrc:bank dfrc:symbols dfrc:symbols_crc32",
    "captures": "core:sample_start core:frequency core:global_index core:header_bytes core:datetime "
    "dfrc:rx_time dfrc:rx_rate",
    "annotations": "core:sample_start core:sample_count dfrc:invalid dfrc:step dfrc:health",
}


def fields_of(section):
    value = st.none() | values | st.tuples(st.just(5), numbers) | st.just("2020-01-01T00:00:00Z")
    return st.dictionaries(st.sampled_from(FIELDS[section].split()), value, min_size=1, max_size=2)


def write_recording(write, metadata):
    for name, content in RECORDING.items():
        write(name, content)
    return write(META, json.dumps(metadata).encode())


@may_refuse
@examples(100)
@given(st.one_of(st.tuples(st.just(name), st.sampled_from([0, -1]), fields_of(name)) for name in FIELDS))
@example(("captures", 0, {"dfrc:rx_time": [5, np.nan]}))
@example(("captures", 0, {"dfrc:rx_time": [5, 10**400]}))
@example(("captures", 0, {"dfrc:rx_rate": 10**400}))
@example(("annotations", 0, {"dfrc:invalid": "\ud800"}))
@example(("captures", 0, {"core:frequency": 1e9}))
def test_a_recordings_metadata(write, change):
    metadata, (section, index, fields) = json.loads(RECORDING[META]), change
    (metadata[section] if section == "global" else metadata[section][index]).update(fields)
    read_all_of(write_recording(write, metadata))


entries = (fields_of("captures") | fields_of("annotations")).map({"core:sample_start": 50}.__or__)


@may_refuse
@examples(50)
@given(st.lists(entries | entries | values, min_size=1, max_size=2))
@example([{"core:sample_start": 50, "core:sample_count": 5, "dfrc:invalid": "gap"}])
def test_a_recordings_journal(write, lines):
    metadata = json.loads(RECORDING[META])
    metadata["global"]["dfrc:complete"] = False
    write("recording-v1.dfrc-journal", "".join(json.dumps(line) + "\n" for line in lines).encode())
    read_all_of(write_recording(write, metadata))


def zipped(file, method):
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in RECORDING.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)


TAR = (DATA / "recording-v1.sigmf").read_bytes()
ARCHIVES = [
    ("r.sigmf", TAR.rstrip(b"\0") + bytes(512)),
    ("r.sigmf.gz", gzip.compress(TAR, mtime=0)),
    ("r.sigmf.xz", lzma.compress(TAR, preset=0)),
    ("r.sigmf.zip", saved(zipped, zipfile.ZIP_STORED)),
    ("r.sigmf.zip", saved(zipped, zipfile.ZIP_DEFLATED)),
    ("r.ci16", bytes(40)),
]


@may_refuse
@examples(150)
@given(st.one_of(st.tuples(st.just(name), damaged(content)) for name, content in ARCHIVES))
@example(ARCHIVES[0])
def test_a_recording_in_one_file(write, file):
    read_all_of(write(*file))


@pytest.mark.parametrize("file", ARCHIVES, ids=[name for name, _ in ARCHIVES])
def test_no_kind_of_recording_is_refused_undamaged(write, file):
    read_all_of(write(*file))
