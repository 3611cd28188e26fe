"""Files mean what their makers say: sample types, units, scalings, rates, zeros and sizes."""

import contextlib
import gzip
import os
import struct

import h5py
import numpy as np
import pytest
import scipy.io
from feclink import Flowgraph, InputError, Link, modem
from feclink.testbed import CaptureSink, CaptureSource, evaluate, read_capture
from feclink.testbed._files.capture import Capture, stated_sample_rate
from support import SHARED, assert_clear_error, feclink, feclink_json, needs_shared

COUNTS = np.random.default_rng(0).integers(-100, 100, 600)
PAIRS = COUNTS.reshape(-1, 2)
SIGNAL = PAIRS @ [1, 1j]


@pytest.mark.parametrize(
    "name, dtype, zero",
    [
        ("rf32", "<f4", 0),
        ("rf64_le", "<f8", 0),
        ("ri16", "<i2", 0),
        ("ri16_be", ">i2", 0),
        ("ri8", "i1", 0),
        ("ru8", "u1", 127.5),
        ("cf64_be", ">f8", 0),
    ],
)
def test_raw_samples_by_sigmfs_names_from_a_file_and_a_pipe(tmp_path, name, dtype, zero):
    stored = (COUNTS + np.ceil(zero)).astype(dtype)
    values = stored - zero
    expected = values[::2] + 1j * values[1::2] if name[0] == "c" else values
    stored.tofile(tmp_path / "a.bin")
    stored.tofile(tmp_path / f"a.{name}")
    np.testing.assert_array_equal(read_capture(tmp_path / "a.bin", format=name), [expected])
    np.testing.assert_array_equal(read_capture(tmp_path / f"a.{name}"), [expected])

    reading, writing = os.pipe()
    os.write(writing, stored.tobytes())
    source = CaptureSource(f"/dev/fd/{reading}", format=name)
    with Flowgraph().connect(source, CaptureSink(tmp_path / "out.npy")).start() as handle:
        os.close(writing)
        handle.wait()
    os.close(reading)
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), expected)


def assert_reads(spec, expected):
    np.testing.assert_allclose(read_capture(spec), [expected], rtol=1e-6)


@pytest.mark.parametrize(
    "title",
    [
        "Time,Channel A,Channel B\n(us),(V),(mV)\n",
        "TIME,CH1,CH2\n\u00b5s,Volt,mV",
        "Time [us],CH1 [V],CH2 [mV]",
        "Time/\u00b5s,CH1/V,CH2/mV",
        "Time \uff08us\uff09,CH1 \uff08V\uff09,CH2 \uff08m V\uff09",
        "Time (us),CH1,CH2\nUnit,V,mV",
        "t_us,CH1_V,CH2_mV",
        "TIME (US),I (V),Q (MV)",
        "time in us,I in A,Q in mA",
    ],
)
def test_a_tables_units_and_times(tmp_path, title):
    table = np.c_[np.arange(300) / 80 - 1, PAIRS * [1, 1000]]
    np.savetxt(path := tmp_path / "a.csv", table, "%.9g", ",", header=title, comments="", encoding="utf-8")
    assert_reads(path, SIGNAL)
    assert stated_sample_rate(path) == 80e6


def test_units_of_two_files_and_of_one_column_alone(tmp_path, caplog):
    (tmp_path / "i.csv").write_text(
        "Time,CH1 (V)\n" + "".join(f"{n},{v}\n" for n, v in enumerate(SIGNAL.real))
    )
    (tmp_path / "q.csv").write_text("CH2 (mV)\n" + "".join(f"{1000 * v}\n" for v in SIGNAL.imag))
    assert_reads(f"{tmp_path}/i.csv,{tmp_path}/q.csv", SIGNAL)
    np.savetxt(tmp_path / "a.csv", PAIRS, delimiter=",", header="I (mV),Q")
    assert_reads(tmp_path / "a.csv", SIGNAL)
    assert caplog.text.count("known unit") == 1


@pytest.mark.parametrize("spelling", ["{}.5 mV", "({}.5)", "{}.5-"])
def test_a_column_of_adorned_numbers_is_not_left_out(tmp_path, spelling):
    rows = "".join(f"{spelling.format(abs(i))},{q}\n" for i, q in PAIRS)
    (tmp_path / "a.csv").write_text(f"CH1,CH2\n{rows}")
    with pytest.raises(InputError, match="writes numbers as"):
        read_capture(tmp_path / "a.csv")


ROWS = np.arange(300)


@pytest.mark.parametrize(
    "title, times, spelling, rate",
    [
        ("", ROWS / 3e9, "%.3e", 3e9),
        ("Time,I,Q", 1e-6 + ROWS / 3e9, "%.3e", 3e9),  # so coarse that the times repeat
        ("Time,I,Q", ROWS / 2_048_123, "%.12e", 2_048_123),
        ("Time,I,Q", ROWS, "%d", None),
        ("Time (ns),I,Q", ROWS, "%d", 1e9),
        ("Time,I,Q", (ROWS + 5 * (ROWS > 99)) / 1e9, "%.6e", None),
        ("Sample Interval,4e-10\nn,CH1,CH2", ROWS, "%d", 2.5e9),
        ("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-6e-06,1e-09", ROWS, "%d", 1e9),
    ],
)
def test_the_sample_rate_of_a_table(tmp_path, caplog, title, times, spelling, rate):
    path = tmp_path / "a.csv"
    np.savetxt(path, np.c_[times, PAIRS], [spelling, "%d", "%d"], ",", header=title, comments="")
    assert stated_sample_rate(path) == rate
    assert ("uneven" in caplog.text) == (spelling == "%.6e")
    assert_reads(path, SIGNAL)


def test_a_scopes_counts_become_volts(tmp_path):
    channels = {
        "Channel 1": ((PAIRS[:, 0] * 4 + 8).astype("i2"), {"YInc": 0.25, "YOrg": -2, "XInc": 2.5e-10}),
        "Channel 2": ((PAIRS[:, 1] + 128).astype("u1"), {"YInc": 1.0, "YOrg": -128, "XInc": 2.5e-10}),
    }
    with h5py.File(hdf5 := tmp_path / "a.h5", "w") as file:
        for name, (counts, settings) in channels.items():
            file[f"Waveforms/{name}/{name}Data"] = counts
            file[f"Waveforms/{name}"].attrs.update(settings)
    structs = {name.replace(" ", "_"): {"Data": own[0], **own[1]} for name, own in channels.items()}
    scipy.io.savemat(mat := tmp_path / "a.mat", structs)
    for spec in hdf5, f"{hdf5}:Channel 1,Channel 2", mat:
        assert_reads(spec, SIGNAL)
        assert stated_sample_rate(spec) == 4e9
    scipy.io.savemat(mat, {"Data": SIGNAL.real + 0.5, "YInc": 0.25})  # these are volts already
    assert_reads(mat, SIGNAL.real + 0.5)


SAMPLES = PAIRS.astype("<i2").tobytes()
TRAILER = b"LIST\x04\0\0\0INFO"


def wav_header(size, mark=b"RIFF", width=2, before=b""):
    description = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 2, 48_000, 96_000 * width, 2 * width, 8 * width)
    whole = struct.pack("<I", (size + 36) % 2**32)
    return mark + whole + b"WAVE" + before + description + struct.pack("<4sI", b"data", size)


def rf64_header(size):
    return wav_header(2**32 - 1, b"RF64", before=struct.pack("<4sIQQQI", b"ds64", 28, 0, size, size // 4, 0))


WAVS = {
    "8 bits": (wav_header(600, width=1) + (PAIRS + 128).astype("u1").tobytes(), ""),
    "a trailer": (wav_header(1200) + SAMPLES + TRAILER, ""),
    "a tag": (wav_header(1200) + SAMPLES + b"TAG".ljust(128), ""),
    "too small a size": (wav_header(300) + SAMPLES, "longer"),
    "too small a size and a trailer": (wav_header(300) + SAMPLES + TRAILER, "longer"),
    "no size": (wav_header(0) + SAMPLES, "longer"),
    "from a pipe": (wav_header(2**32 - 1) + SAMPLES, ""),
    "cut between I and Q": (wav_header(2400) + SAMPLES + b"\1\0", "cut short"),
    "RF64": (rf64_header(1200) + SAMPLES + TRAILER, ""),
    "RF64 with no size": (rf64_header(0) + SAMPLES, "longer"),
}


@pytest.mark.parametrize("name", WAVS)
def test_wav_files_as_recorders_leave_them(tmp_path, caplog, name):
    data, warning = WAVS[name]
    (tmp_path / "a.wav").write_bytes(data)
    assert_reads(tmp_path / "a.wav", SIGNAL)
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.slow
def test_rx_counts_every_frame_of_a_wav_whose_size_is_too_small(tmp_path):
    link = "--code", "63,51"
    feclink("tx", *link, "--frames", 40, "--out", tmp_path / "a.sc16", "--processes", 1)
    samples = (tmp_path / "a.sc16").read_bytes()
    (tmp_path / "a.wav").write_bytes(wav_header(len(samples) // 4) + samples)
    found = feclink_json("rx", *link, "--in", tmp_path / "a.wav", "--processes", 1)
    assert (found["frames"], found["bit_errors"]) == (40, 0)


def test_a_wav_of_over_4_gb_is_read_to_its_end(tmp_path):
    with (path := tmp_path / "a.wav").open("wb") as file:
        file.write(wav_header(1200))
        file.seek(2**32, os.SEEK_CUR)  # a hole, which takes no room
        file.write(SAMPLES + TRAILER)
    with contextlib.closing(Capture(path)) as capture:
        assert capture.length == 2**30 + 300
        np.testing.assert_array_equal(capture.read(2**30, 2**31), [SIGNAL])
    path.unlink()


def test_no_cut_of_a_wav_header_speaks_in_pythons_words(tmp_path):
    for size in range(1, 44):
        (tmp_path / "a.wav").write_bytes(wav_header(1200)[:size])
        with pytest.raises(InputError, match="header"):
            read_capture(tmp_path / "a.wav")


@pytest.mark.parametrize("name", ["a.mat", "a", "a.txt.gz"])
def test_octaves_save_zip(tmp_path, name):
    text = "# name: y\n# type: matrix\n# rows: 300\n# columns: 2\n" + "".join(f" {i} {q}\n" for i, q in PAIRS)
    packed = gzip.compress(f"# name: sample_rate\n# type: scalar\n8000\n\n\n{text}".encode())
    (path := tmp_path / name).write_bytes(packed)
    assert_reads(path, SIGNAL)
    assert stated_sample_rate(path) == 8000
    path.write_bytes(packed[:-50])
    with pytest.raises(InputError, match="truncated"):
        read_capture(path)


def test_raw_samples_may_begin_as_gzip_does(tmp_path):
    (tmp_path / "a.sc8").write_bytes(b"\x1f\x8b\x08\0")
    assert_reads(tmp_path / "a.sc8", [31 - 117j, 8])


def test_channels_beside_the_sent_symbols_are_listed(tmp_path):
    channels = {f"CH{number}": PAIRS[:, number % 2] for number in range(1, 5)}
    scipy.io.savemat(path := tmp_path / "a.mat", channels | {"txSymb": SIGNAL})
    with pytest.raises(InputError, match="holds CH1, CH2, CH3, CH4, txSymb"):
        read_capture(path)


@pytest.mark.slow
def test_the_symbol_rate_is_enough_for_a_table_with_times(tmp_path):
    sent = np.random.default_rng(1).choice([1, 1j, -1, -1j], 1000) * (1 + 1j)
    wave = modem.Pulse(2.5).shape(sent)
    wave = wave + np.random.default_rng(2).normal(0, 0.05, (len(wave), 2)) @ [1, 1j]
    np.save(tx := tmp_path / "sent.npy", sent)
    table = np.c_[np.arange(len(wave)) / 80, wave.real, wave.imag]
    np.savetxt(rx := tmp_path / "a.csv", table, delimiter=",", header="Time (ns),CH1,CH2")
    command = "evaluate", "--tx", tx, "--rx", rx, "--modulation", "qpsk", "--frames", 1, "--symbol-rate"
    assert feclink_json(*command, "32G")["receiver"]["sps"] == pytest.approx(2.5)
    result = feclink(*command, "32M")
    assert_clear_error(result.returncode, result.stderr, "8e+10 Hz", "--symbol-rate")


@needs_shared
@pytest.mark.parametrize(
    "name, snr_db", [("picoscope.csv", 20.0), ("keysight.h5", 20.03), ("8-bit.wav", 19.35)]
)
def test_the_snr_of_instruments_files(name, snr_db):
    folder = SHARED / "failing"
    result = evaluate(folder / "qam-sent.npy", folder / name, Link(), frames=1)
    assert result.snr_db == pytest.approx(snr_db, abs=0.1)
