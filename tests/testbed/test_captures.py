import json

import h5py
import numpy as np
import pytest
import scipy.io
import sigmf
from feclink import InputError, Link, modem, testbed
from feclink.testbed import read_capture
from support import assert_clear_error, feclink, feclink_json

SIGNAL = (np.random.default_rng(0).integers(-999, 999, (40, 2)) @ [1, 1j] / 8).astype(np.complex64)
FILES = [
    "w.sigmf-meta",
    "w.sigmf",
    "w.cf32",
    "w.sc16",
    "w.sc8",
    "w.cu8",
    "w.npy",
    "w.npz",
    "w.mat",
    "v73.mat",
    "w.csv",
]


def record(path, frames=4):
    sink = testbed.CaptureSink(path, format="mat73" if path.name == "v73.mat" else None)
    Link().flowgraph(frames=frames, channel=[modem.Framer(), sink]).run()
    return path


def receive(spec):
    return Link().flowgraph(channel=[testbed.CaptureSource(spec), *Link().synchronizer()]).run().meters


@pytest.mark.parametrize("name", FILES)
def test_a_waveform_decodes_from_every_format_and_is_never_overwritten(tmp_path, name):
    found = receive(record(tmp_path / name))
    assert (found["frames"], found["frames_lost"], found["pre_fec_errors"], found["end_found"]) == (
        4,
        0,
        0,
        True,
    )
    assert not list(tmp_path.glob(".*"))
    with pytest.raises(InputError, match="exists"):
        record(tmp_path / name)


def test_other_libraries_read_what_we_write(tmp_path):
    expected = np.fromfile(record(tmp_path / "w.cf32", 1), np.complex64)
    for name in "a.sigmf-meta", "b.sigmf":
        recording = sigmf.sigmffile.fromfile(str(record(tmp_path / name, 1)))
        recording.validate()
        assert (recording.read_samples() == expected).all()
    assert (np.load(record(tmp_path / "w.npy", 1)) == expected).all()
    assert (np.load(record(tmp_path / "w.npz", 1))["samples"] == expected).all()
    assert (scipy.io.loadmat(record(tmp_path / "w.mat", 1))["samples"][:, 0] == expected).all()
    assert scipy.io.matlab.matfile_version(record(tmp_path / "v73.mat", 1)) == (2, 0)


def test_a_looped_rotated_recording_with_swapped_i_and_q_decodes(tmp_path):
    assert feclink_json("tx", "--out", tmp_path / "w.npy", "--frames", 5)["frames_sent"] == 5
    looped = np.tile(np.load(tmp_path / "w.npy"), 2)[25_000:] * 37 * np.exp(1j)
    np.save(tmp_path / "scope.npy", np.stack([looped.imag, looped.real], axis=1))
    found = feclink_json("rx", "--in", tmp_path / "scope.npy")
    assert [found[name] for name in ("frames", "first_frame", "frames_lost", "pre_fec_errors")] == [
        8,
        2,
        2,
        0,
    ]


def test_a_recording_with_no_frame_is_an_error(tmp_path):
    np.tile(SIGNAL, 1000).tofile(tmp_path / "noise.cf32")
    result = feclink("rx", "--in", tmp_path / "noise.cf32")
    assert_clear_error(result.returncode, result.stderr, "no whole frame", "40,000 samples")


def rows(form):
    return "".join(form.format(i=z.real, q=z.imag, n=n, t=n * 1e-9) + "\n" for n, z in enumerate(SIGNAL))


TEXTS = {
    "bare": rows("{i},{q}").encode(),
    "byte-order mark": ("I,Q\n" + rows("{i},{q}")).encode("utf-8-sig"),
    "UTF-16 and tabs": ("Real\tImag\r\n" + rows("{i}\t{q}\r")).encode("utf-16"),
    "decimal commas": ("sep=;\nZeit;I;Q\n" + rows("{t};{i};{q};").replace(".", ",")).encode(),
    "title and units": (
        "Model,DSO 9000\nPoints,40\n\nµs scale\nTIME,CH1,CH2\ns,V,V\n" + rows("{t},{i},{q}")
    ).encode("cp1252"),
    "Q first, any case": ("q (V),i (V)\n" + rows("{q},{i}\n,\n")).encode(),
    "unnamed time": rows("{t:.3e} {i} {q}").encode(),
    "pandas": (",rx_re,rx_im\n" + rows("{n},{i},{q}")).encode(),
    "Rigol": ("Time(s),CH1V,CH2V\n" + rows("0.000,{i},{q}")).encode(),
    "Keysight": ("x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t},{i},{q}")).encode(),
    "roles in brackets": ("I (tx),Q (tx),I (rx),Q (rx)\n" + rows("{q},{q},{i},{q}")).encode(),
    "rows": "\n".join(",".join(map(str, part)) for part in (SIGNAL.real, SIGNAL.imag)).encode(),
    "one column with decimal commas": rows("{i}{q:+}i").replace(".", ",").encode(),
    "i": rows("{i}{q:+}i").encode(),
    "spaced j": rows("{i} + {q}J").replace("+ -", "- ").encode(),
    "numpy": ("# symbols\n" + rows(" ({i:.18e}{q:+.18e}j)")).encode(),
    "quoted": (
        '"I","Q"\n' + rows('"{i}"|"{q}"').replace(".", ",").replace("|", ",") + "End of data\n"
    ).encode(),
    "full-width digits": ("I,Q\n" + rows("{i},{q}").translate({46: 0xFF0E, 49: 0xFF11})).encode(),
    "complex with decimal commas": rows("{n};{i}{q:+}i").replace(".", ",").encode(),
}


@pytest.mark.parametrize("name", TEXTS)
def test_a_csv_as_people_save_it_reads_like_a_clean_one(tmp_path, name):
    (path := tmp_path / "SCOPE.CSV").write_bytes(TEXTS[name])
    assert read_capture(path).tolist() == [SIGNAL.tolist()]


@pytest.mark.parametrize(
    "text, expected",
    [
        ("1,25\n-0,5\n2\n-0,75\n", [1.25, -0.5, 2, -0.75]),
        ("Spannung\n1,5E+00\n-1,0625\n", [1.5, -1.0625]),
        ("127,25\n0,5\n3,0\n", [127 + 25j, 5j, 3]),
    ],
)
def test_one_column_with_decimal_commas_is_told_from_two_of_whole_numbers(tmp_path, text, expected):
    (path := tmp_path / "a.csv").write_text(text)
    assert read_capture(path).tolist() == [expected]


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("a.csv", (rows("{i},{q}") + "1.5").encode(), "line 41 .* cut short"),
        ("a.csv", (rows("{i},{q}") + "NaN,1\n").encode(), "line 41 .* NaN"),
        ("a.csv", (rows("{i},{q}") + "overflow\n1,1\n").encode(), "line 41 .* not a row of numbers"),
        ("a.csv", (rows("{i},{q}") + ",4\n1,1\n").encode(), "line 41 .* empty or damaged"),
        ("a.csv", ("a,b,c\n" + rows("{i},{q},{i}")).encode(), "ambiguous.*a, b, c"),
        ("a.csv", ("Q,I\n1,2\n--,--\n" + rows("{i},{q}")).encode(), "line 3 "),
        ("a.csv", ("I,Q\n1,\n" + rows("{i},{q}")).encode(), "line 2 "),
        ("a.csv", b"no numbers here\n", "no rows of numbers"),
        ("a.cf32", SIGNAL.tobytes()[:-3], "truncated"),
        ("a.cf32", np.append(SIGNAL, np.complex64("nan")).tobytes(), "NaN .* sample 40"),
        ("a.sc16", b"", "empty"),
        ("a.bin", SIGNAL.tobytes(), "--format"),
        ("a.npy", b"\x93NUMPY\x01\x00", "truncated"),
        ("a.npz", b"PK\x03\x04", "truncated"),
        ("a.mat", b"MATLAB 5.0" * 30, "damaged"),
        ("a.sigmf-meta", b'{"global": {"core:datatype": "cf32_le"}}', "sigmf-data does not exist"),
    ],
)
def test_a_bad_file_is_named_for_what_it_is(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_capture(tmp_path / name)


def test_a_name_picks_a_variable_a_column_or_a_pair(tmp_path):
    both = np.stack([SIGNAL, SIGNAL[::-1]])
    scipy.io.savemat(
        tmp_path / "v5.mat",
        {"fs": 1e9, "a": both.T, "run": {"y": SIGNAL}, "rxI": SIGNAL.real, "rxQ": SIGNAL.imag},
    )
    with h5py.File(tmp_path / "v73.mat", "w", userblock_size=512) as file:
        file["a"] = both.astype(complex).view([("real", float), ("imag", float)])
    (tmp_path / "c.csv").write_text("Tx I,Tx Q,Rx I,Rx Q\n" + rows("{q},{q},{i},{q}"))
    for spec in (
        "v5.mat",
        "v5.mat:run.y",
        "v5.mat:A[0]",
        "v5.mat:rxI,rxQ",
        "v73.mat:a[0]",
        "c.csv:rx",
        "c.csv:2,3",
        "c.csv:rx i,rx q",
    ):
        assert read_capture(tmp_path / spec).tolist() == [SIGNAL.tolist()], spec
    assert (read_capture(tmp_path / "v5.mat:a") == both).all() and (
        read_capture(tmp_path / "v73.mat") == both
    ).all()
    with pytest.raises(InputError, match=r"nothing named 'z'.*a\[0\], a\[1\], run.y"):
        read_capture(tmp_path / "v5.mat:z")


def test_the_role_decides_between_variables_and_nothing_else_is_guessed(tmp_path):
    np.savez(tmp_path / "a.npz", rx=np.stack([SIGNAL.real, SIGNAL.imag], 1), ref=-SIGNAL, rx_1=2 * SIGNAL)
    assert read_capture(tmp_path / "a.npz").tolist() == [SIGNAL.tolist()]
    np.savez(tmp_path / "b.npz", x=SIGNAL, y=-SIGNAL)
    with pytest.raises(InputError, match="ambiguous"):
        read_capture(tmp_path / "b.npz")


@pytest.mark.parametrize("datatype, dtype", [("ci16_le", "<i2"), ("ci16_be", ">i2"), ("cf64_le", "<f8")])
def test_sigmf_types_and_channels(tmp_path, datatype, dtype):
    both = 8 * np.stack([SIGNAL, -SIGNAL], axis=1)
    both.view(np.float32).astype(dtype).tofile(tmp_path / "r.sigmf-data")
    fields = {"core:datatype": datatype, "core:num_channels": 2.0, "core:version": "1.0.0"}
    (tmp_path / "r.sigmf-meta").write_text(json.dumps({"global": fields, "captures": [], "annotations": []}))
    assert (read_capture(tmp_path / "r.sigmf-data") == both.T).all()


def test_a_truncated_sigmf_recording_fails_its_checksum(tmp_path):
    data = record(tmp_path / "w.sigmf-meta", 1).with_suffix(".sigmf-data")
    data.write_bytes(data.read_bytes()[:-800])
    with pytest.raises(InputError, match="truncated"):
        read_capture(data)
