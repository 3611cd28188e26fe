"""Files mean what their makers say: sample types, units, scalings, rates, zeros and sizes."""

import os

import numpy as np
import pytest
from feclink import Flowgraph
from feclink.testbed import CaptureSink, CaptureSource, read_capture

COUNTS = np.random.default_rng(0).integers(-100, 100, 600)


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
