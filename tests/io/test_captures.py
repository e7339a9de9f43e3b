"""Other programs' files, written by those programs' libraries where there are any."""

import io
import struct
import wave
import zlib

import numpy as np
import pmt
import pytest
import scipy.io
import scipy.io.wavfile
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.io import matlab
from gnuradio.dfrc.io.captures import wav
from gnuradio.dfrc.io.recording import open_recording
from gnuradio.dfrc.io.symbol_file import load_symbols

PAIRS = np.random.default_rng(1).integers(-120, 120, (600, 2)) / 128
SAMPLES = PAIRS @ [1, 1j]


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)


def riff(*chunks, form=b"RIFF", channels=2):
    fmt = struct.pack("<HHIIHH", 1, channels, 2_000_000, 0, 2 * channels, 16)
    return chunk(form, b"WAVE" + chunk(b"fmt ", fmt) + b"".join(chunks))


def pcm(path, width):
    values = (PAIRS * 2**31).astype("<i4").view(np.uint8).reshape(-1, 4)[:, 4 - width :]
    with wave.open(str(path), "wb") as file:
        file.setparams((2, width, 2_000_000, 0, "NONE", ""))
        file.writeframes((values ^ np.uint8(128 * (width == 1))).tobytes())


def meta_sink(path, detached, tags=()):
    graph = gr.top_block()
    sink = blocks.file_meta_sink(
        8, str(path), 2e6, 1, blocks.GR_FILE_FLOAT, True, 250, detached_header=detached
    )
    graph.connect(blocks.vector_source_c(SAMPLES, tags=tags), sink)
    graph.run()
    sink.close()


def npy(path, array):
    with path.open("wb") as file:
        np.save(file, array)


def sdriq(path, bits):
    header = struct.pack("<IQQII", 2_000_000, 5_800_000_000, 0, bits, 0)
    samples = (PAIRS * 2 ** (bits - 1)).astype("<i2" if bits == 16 else "<i4")
    path.write_bytes(header + struct.pack("<I", zlib.crc32(header)) + samples.tobytes())


def mat(variables, **options):
    scipy.io.savemat(stream := io.BytesIO(), variables, **options)
    return stream.getvalue()


def workspace(path):
    """An object, then the nameless array in which MATLAB keeps its data, then ordinary variables."""

    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def array(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    radio = array(17, *(element(1, name) for name in (b"radio", b"MCOS", b"Receiver")))
    store = array(9, element(5, struct.pack("<ii", 1, 16)), element(1, b""), element(2, bytes(16)))
    saved = mat({"fs": 2e6, "t": np.arange(9.0), "ok": np.ones(5, bool), "note": "hi", "rx": SAMPLES})
    path.write_bytes(saved[:128] + radio + store + saved[128:])


def lines(form, heading="", decimal="."):
    text = "".join(form.format(z=z, n=n) for n, z in enumerate(SAMPLES.tolist()))
    return lambda path: path.write_text(heading + text.replace(".", decimal))


SHORTS = (PAIRS * 2**15).astype("<i2").tobytes()
WRITERS = {
    **{f"wav {8 * n}": lambda path, n=n: pcm(path, n) for n in (1, 2, 3, 4)},
    "wav float": lambda path: scipy.io.wavfile.write(path, 2_000_000, PAIRS.astype(np.float32)),
    "wav with chunks": lambda path: path.write_bytes(
        riff(chunk(b"odd ", b"x"), chunk(b"data", SHORTS), chunk(b"LIST", bytes(40)))
    ),
    "rf64": lambda path: path.write_bytes(
        riff(
            chunk(b"ds64", struct.pack("<QQQI", 0, len(SHORTS), 0, 0)),
            chunk(b"data", SHORTS, 2**32 - 1),
            form=b"RF64",
        )
    ),
    "sdriq 16": lambda path: sdriq(path, 16),
    "sdriq 24": lambda path: sdriq(path, 24),
    "mat workspace": workspace,
    "mat struct": lambda path: path.write_bytes(
        mat({"run": {"name": "a", "radio": {"Fs": 2e6, "spare": [], "iq": SAMPLES}}}, do_compression=True)
    ),
    "csv matlab": lines("{z.real}{z.imag:+}i\n"),
    "csv matlab's row": lines("{z.real}{z.imag:+}i,"),
    "csv python": lines("{z}\n"),
    "csv numpy": lambda path: np.savetxt(path, SAMPLES),
    "csv pandas": lines("{n},{z}\n", heading=",0\n"),
    "csv commas": lines("{n};{z.real} {z.imag:+}i\r\n", "Run 3i\r\nn;iq\r\n", decimal=","),
    "meta inline": lambda path: meta_sink(path, False),
    "meta detached": lambda path: meta_sink(path, True),
    "mat": lambda path: scipy.io.savemat(path, {"x": SAMPLES.reshape(-1, 60), "Fs": 2e6}, appendmat=False),
    "npy": lambda path: npy(path, SAMPLES.astype(">c16")),
    "npy pairs": lambda path: npy(path, (PAIRS * 2**15).astype(np.int16)),
    "npy by columns": lambda path: npy(path, np.asfortranarray(SAMPLES.reshape(-1, 60))),
    "csv": lambda path: np.savetxt(path, PAIRS, delimiter=","),
    "csv spaces": lambda path: np.savetxt(path, PAIRS, header="made by a script"),
    "csv named": lambda path: path.write_text(
        "Capture 7\r\nn;Q;I\r\n"
        + "".join(f"{n};{q};{i}\r\n" for n, (i, q) in enumerate(PAIRS)).replace(".", ","),
        "utf-16",
    ),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "capture.CF32"  # the content decides


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_gives_the_samples_and_its_rate(path, kind):
    WRITERS[kind](path)
    recording = open_recording(path)
    np.testing.assert_array_equal(recording.read(), SAMPLES)
    np.testing.assert_array_equal(recording.read(245, 10), SAMPLES[245:255])
    assert recording.sample_rate_hz == (0 if kind[:3] in ("npy", "csv") else 2e6)


@pytest.mark.parametrize("kind", [kind for kind in WRITERS if not kind.startswith("csv")])
def test_a_file_that_is_cut_short_is_refused(path, kind):
    WRITERS[kind](path)
    path.write_bytes(path.read_bytes()[:-301])
    with pytest.raises(dfrc.InputError, match="cut short"):
        open_recording(path)


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.filterwarnings("ignore")
def test_a_damaged_header_is_read_or_refused_and_nothing_else(path, kind):
    WRITERS[kind](path)
    content, rng, refused = path.read_bytes(), np.random.default_rng(2), 0
    for _ in range(60):
        damaged = np.frombuffer(content, np.uint8).copy()
        damaged[rng.integers(12, 200, 3)] = rng.choice([0, 127, 255, rng.integers(256)], 3)
        path.write_bytes(damaged[: rng.choice([len(content), 30])].tobytes())
        try:
            assert len(open_recording(path).read(0, 1000)) <= 1000
        except dfrc.InputError:
            refused += 1
    assert refused or kind.startswith(("csv", "sdriq"))  # without its CRC, the name makes it a raw file


@pytest.mark.parametrize(
    "auxi",
    [
        bytes(32) + struct.pack("<I", 915_000_000),
        '<?xml?><D RadioCenterFreq="915000000"/>'.encode("utf-16-le"),
    ],
)
def test_the_carrier_comes_from_auxi(path, auxi):
    path.write_bytes(riff(chunk(b"auxi", auxi), chunk(b"data", SHORTS)))
    assert open_recording(path).carrier_hz == 915e6


def test_a_wav_whose_writer_died_is_read_to_its_end(path):
    path.write_bytes(riff(chunk(b"data", SHORTS, 0)))
    with pytest.warns(dfrc.DfrcWarning, match="not finished"):
        assert open_recording(path).num_samples == len(SAMPLES)


@pytest.mark.parametrize("detached", [False, True])
def test_a_jump_in_a_meta_sinks_time_is_a_gap(path, detached):
    def stamp(offset, fraction):
        time = pmt.make_tuple(pmt.from_uint64(5), pmt.from_double(fraction))
        return gr.python_to_tag((offset, pmt.intern("rx_time"), time, pmt.PMT_F))

    meta_sink(path, detached, [stamp(0, 0.5), stamp(300, 0.5 + 340 / 2e6)])
    with pytest.warns(dfrc.DfrcWarning, match="lost 40 samples"):
        recording = open_recording(path)
    np.testing.assert_array_equal(recording.read(), np.insert(SAMPLES, 300, np.zeros(40)))


def test_a_wav_of_many_data_chunks_is_read_whole_and_a_cut_one_with_a_warning(path):
    parts = (chunk(b"kiwi", bytes(10)) + chunk(b"data", SHORTS[at : at + 8]) for at in range(0, 2400, 8))
    path.write_bytes(riff(*parts))
    np.testing.assert_array_equal(open_recording(path).read(), SAMPLES)
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.warns(dfrc.DfrcWarning, match="cut short"):
        np.testing.assert_array_equal(open_recording(path).read(), SAMPLES[:-1])


def test_too_many_chunks_are_refused(path, monkeypatch):
    monkeypatch.setattr(wav, "_MAX_CHUNKS", 10)
    path.write_bytes(riff(*[chunk(b"data", SHORTS)] * 11))
    with pytest.raises(dfrc.InputError, match="over 10 chunks"):
        open_recording(path)


def test_sdriq_gives_a_carrier_beyond_32_bits_and_a_bad_header_is_refused(path):
    sdriq(path := path.with_suffix(".sdriq"), 16)
    assert open_recording(path).carrier_hz == 5.8e9
    path.write_bytes(b"x" + path.read_bytes()[1:])
    with pytest.raises(dfrc.InputError, match="damaged"):
        open_recording(path)


@pytest.mark.parametrize("detached", [False, True])
def test_other_tags_make_no_gap_in_a_meta_sinks_file_and_hide_none(path, detached):
    """Segments also end every 250 samples."""
    tags = [gr.python_to_tag((at, pmt.intern("packet_len"), pmt.from_long(9), pmt.PMT_F)) for at in (60, 100)]
    time = pmt.make_tuple(pmt.from_uint64(0), pmt.from_double(540 / 2e6))
    meta_sink(path, detached, [*tags, gr.python_to_tag((500, pmt.intern("rx_time"), time, pmt.PMT_F))])
    with pytest.warns(dfrc.DfrcWarning, match="lost 40 samples in 1 gap"):
        recording = open_recording(path)
    np.testing.assert_array_equal(recording.read(), np.insert(SAMPLES, 500, np.zeros(40)))


@pytest.mark.parametrize("turn", [np.asarray, np.transpose, lambda both: np.ascontiguousarray(both.T)])
@pytest.mark.parametrize("write", [npy, lambda path, array: path.write_bytes(mat({"rx": array}))])
def test_channels_may_be_the_rows_or_the_columns(path, write, turn):
    write(path, turn(np.array([SAMPLES, 1j * SAMPLES, -SAMPLES])))
    np.testing.assert_array_equal(open_recording(path, pri=540).read(), SAMPLES)
    np.testing.assert_array_equal(open_recording(path, channel=2).read(245, 10), -SAMPLES[245:255])
    open_recording(path, channel="all").read_into(7, *(rows := np.empty((3, 50), np.complex64)))
    np.testing.assert_array_equal(rows, np.outer([1, 1j, -1], SAMPLES[7:57]))


def test_a_few_rows_of_whole_frames_are_read_in_turn_with_a_warning(path):
    npy(path, SAMPLES.reshape(2, 300))
    with pytest.warns(dfrc.DfrcWarning, match="--channel all"):
        np.testing.assert_array_equal(open_recording(path, pri=100).read(), SAMPLES)


def test_uhds_name_for_16_bits(path):
    path.write_bytes(SHORTS)
    np.testing.assert_array_equal(open_recording(path, "short").read(), SAMPLES)


def test_a_field_of_a_struct_can_be_chosen_and_too_large_a_one_is_refused(path, monkeypatch):
    path.write_bytes(mat({"other": SAMPLES[:9], "s": {"tx": 0 * SAMPLES, "rx": SAMPLES}}))
    np.testing.assert_array_equal(open_recording(path, variable="s.rx").read(), SAMPLES)
    monkeypatch.setattr(matlab, "MAX_BANK_VALUES", 599)
    with pytest.raises(dfrc.InputError, match="too large"):
        open_recording(path, variable="s.rx")


def test_raw_channels_are_interleaved(path):
    np.stack([0 * SAMPLES, SAMPLES], 1).astype(np.complex64).tofile(path)
    np.testing.assert_array_equal(open_recording(path, channel=1, channels=2).read(), SAMPLES)


def test_several_matlab_arrays_need_a_choice(path):
    scipy.io.savemat(path, {"tx": 0 * SAMPLES, "rx": SAMPLES}, appendmat=False)
    with pytest.raises(dfrc.InputError, match="'tx', 'rx'.*--variable"):
        open_recording(path)
    np.testing.assert_array_equal(open_recording(path, variable="rx").read(), SAMPLES)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: path.write_bytes(riff(chunk(b"data", SHORTS), channels=1)), "1 channel"),
        (lambda path: npy(path, SAMPLES.real), "save complex samples"),
        (lambda path: npy(path, np.array([{}, 1], object)), "pickled"),
        (lambda path: npy(path, SAMPLES.reshape(2, 3, -1)), "pulses × PRI"),
        (lambda path: path.write_text("time,volts\n0,0.5\n1,0.25\n"), "head the right two I and Q"),
        (lambda path: path.write_text("1,2\n3,4\n5,6\n7\n"), "line 4"),
        (lambda path: path.write_text("1+2i\n3-4i\n5+6i\n7+8i\n9+\n"), "line 5"),
        (lambda path: path.write_text("1+2i,1i\n3-4i,2i\n5+6i\n"), "line 3"),
        (lambda path: sdriq(path, 12), "12 bits"),
        (lambda path: path.write_bytes(b"PK\x03\x04" + bytes(99)), "zip archive"),
    ],
)
def test_what_is_not_samples_is_refused(path, write, cause):
    write(path)
    with pytest.raises(dfrc.InputError, match=cause):
        open_recording(path)


def test_a_matrix_of_pri_by_pulses_is_refused(path, default_bank):
    npy(path, np.ones((540, 50), complex))
    with pytest.raises(dfrc.InputError, match="transpose"):
        dfrc.recording_source(path, default_bank)


@pytest.mark.parametrize("count", [2, 16, 256])
@pytest.mark.parametrize("write", [lambda path, s: s.astype(np.uint8).tofile(path), npy])
def test_binary_symbol_lists(path, write, count):
    symbols = np.random.default_rng(3).integers(count, size=300)
    write(path, symbols)
    np.testing.assert_array_equal(load_symbols(path, count), symbols)
    with pytest.raises(dfrc.InputError):
        load_symbols(path, count // 2)
