"""Tables of points in the formats that captures come in."""

import gzip

import h5py
import numpy as np
import pytest
import scipy.io
from feclink import InputError, Link, channels, testbed
from feclink.modem import Constellation
from support import SHARED, needs_shared

POINTS = np.array([0, 1, 1j, -1, -1j, 2 + 2j, -2 + 2j, 3])
LABELS = np.array([5, 0, 7, 1, 2, 6, 3, 4])
TEXTS = [f"{label:03b}" for label in LABELS]
BITS = np.array([list(map(int, text)) for text in TEXTS])
ROWS = np.c_[POINTS.real, POINTS.imag]
IN_ORDER = POINTS[np.argsort(LABELS)]


def mat(**variables):
    return lambda path: scipy.io.savemat(path, variables)


def mat73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["X"], file["L"] = ROWS.T, (BITS.T + ord("0")).astype("u2")
        file["L"].attrs["MATLAB_class"] = np.bytes_("char")


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["table/points"], file["table/labels"] = POINTS, TEXTS


def zipped_octave(path):
    points = "# name: X\n# type: matrix\n# rows: 8\n# columns: 2\n" + "".join(f" {i} {q}\n" for i, q in ROWS)
    labels = "# name: L\n# type: string\n# elements: 8\n" + "".join(f"# length: 3\n{t}\n" for t in TEXTS)
    path.write_bytes(gzip.compress(f"{points}\n\n{labels}\n\n".encode()))


WRITERS = {
    "rows and bits.mat": mat(X=ROWS, L=BITS.astype(float), M=8),
    "unsigned.mat": mat(constellation=POINTS, labels=LABELS.astype("u1")),
    "axes.mat": mat(I=POINTS.real, Q=POINTS.imag, L=BITS.astype(bool)),
    "dec2bin.mat": mat(X=POINTS, L=TEXTS),
    "cell of texts.mat": mat(X=POINTS, L=np.array(TEXTS, object)),
    "v73.mat": mat73,
    "octave.mat": zipped_octave,
    "titled.csv": lambda path: path.write_text(
        "sep=,\nRun 3,,\nI,Q,label\n"
        + "".join(f"{i},{q},{text}\n" for (i, q), text in zip(ROWS, TEXTS, strict=True)).replace(
            "-", "\u2212"
        ),
        encoding="utf-8",
    ),
    "a.h5": hdf5,
    "a.npz": lambda path: np.savez(path, X=ROWS, L=TEXTS),
    "a.cf32": IN_ORDER.astype("c8").tofile,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_points_by_label(tmp_path, name):
    WRITERS[name](tmp_path / name)
    found = Constellation.load(tmp_path / name).points
    np.testing.assert_allclose(found, IN_ORDER / np.sqrt(np.mean(np.abs(POINTS) ** 2)), atol=1e-6)


def test_the_largest_table_with_its_rows_of_bits(tmp_path):
    labels = np.arange(1024)[::-1]
    mat(X=np.arange(1024.0), L=labels[:, None] >> np.arange(10)[::-1] & 1)(tmp_path / "a.mat")
    assert Constellation.load(tmp_path / "a.mat") == Constellation.from_points(labels, name="a")


@pytest.mark.parametrize(
    "variables, cause",
    [({"X": POINTS, "order": LABELS}, "holds X, order"), ({"X": [[1, 0], [-1, 0]]}, "points or axes")],
)
def test_what_could_be_misread_is_refused(tmp_path, variables, cause):
    mat(**variables)(tmp_path / "a.mat")
    with pytest.raises(InputError, match=cause):
        Constellation.load(tmp_path / "a.mat")


@needs_shared
@pytest.mark.parametrize("name", ["ring.mat", "ring.csv"])
def test_a_ring_with_a_point_at_zero_is_evaluated(name):
    ring = Constellation.load(SHARED / "failing" / name)
    table = np.loadtxt(SHARED / "failing" / "ring.csv", delimiter=",") @ [1, 1j]
    labels = np.random.default_rng(0).integers(16, size=20_000)
    received = channels.awgn(table[labels], 16)
    wrong_bits = np.bitwise_count(labels ^ np.abs(received[:, None] - table).argmin(axis=1))
    found = testbed.evaluate(table[labels], received, Link(modulation=ring), frames=1)
    assert (found.symbols, found.snr_db) == (20_000, pytest.approx(16, abs=0.1))
    assert found.pre_fec_ber == pytest.approx(wrong_bits.mean() / 4, rel=0.03)
