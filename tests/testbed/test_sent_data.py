"""Sent data as bits, integers or a named PRBS."""

import numpy as np
import pytest
import scipy.io
import scipy.signal
from feclink import InputError, Link, modem
from feclink.testbed import evaluate
from feclink.testbed._evaluate.grid import symmetry_of
from feclink.testbed._evaluate.polynomials import polynomials_in
from feclink.testbed._evaluate.prbs import find_prbs
from support import SHARED, feclink_json, needs_shared

TAPS = {7: 6, 9: 5, 11: 9, 15: 14, 23: 18, 31: 28}
QAM = modem.Constellation("16qam")
LABELS = np.random.default_rng(0).integers(0, 16, 3000)
BITS = LABELS[:, None] >> np.arange(4)[::-1] & 1
NATURAL = np.add.outer([-3, -1, 1, 3], [-3j, -1j, 1j, 3j]).ravel()


def prbs(order, count, is_backwards=False):
    state = np.random.default_rng(order).integers(0, 2, order)
    tap = TAPS[order] if is_backwards else order - TAPS[order]
    return scipy.signal.max_len_seq(order, state, count, [tap])[0].astype(np.uint8)


def noisy(symbols, snr_db):
    noise = np.random.default_rng(1).normal(size=(*symbols.shape, 2)) @ [1, 1j]
    return 0.3 * np.exp(2j) * (symbols / symbols.std() + noise * 10 ** (-snr_db / 20) / 2**0.5)


def snr(tx, rx, **options):
    return evaluate(tx, rx, Link(modulation="16qam"), frames=1, **options).snr_db


@pytest.mark.parametrize("order", TAPS)
@pytest.mark.parametrize("name, snr_db", [("qpsk", 5), ("pam4", 10), ("16qam", 11), ("64qam", 18)])
def test_every_bit_of_a_prbs_is_found_through_many_errors(order, name, snr_db):
    constellation = modem.Constellation(name)
    width = constellation.bits_per_symbol
    bits = prbs(order, 1200 * width, is_backwards=order == 11) ^ (order % 4 == 3)
    received = noisy(constellation.map(bits), snr_db).conj()
    (found,) = find_prbs(
        polynomials_in(f"prbs{order}"), received, constellation.points, symmetry_of(constellation)
    )
    # QPSK that is inverted is QPSK turned by 180 degrees.
    assert np.mean(found.bits(1200, width) != bits) in ((0, 1) if name == "qpsk" else (0,))


@pytest.mark.parametrize("order", [7, 31])
def test_a_named_prbs_gives_the_figure_of_its_symbols(order):
    sent = QAM.map(1 - prbs(order, 24_000)).reshape(2, -1)
    received = noisy(sent, 14)
    assert snr(f"PRBS{order}", received) == pytest.approx(snr(sent, received), abs=1e-3)


def test_another_prbs_or_other_labels_are_refused():
    labels = prbs(15, 12_000).reshape(-1, 4) @ [8, 4, 2, 1]
    received = noisy(NATURAL[labels], 20)
    assert snr("prbs15", received, alphabet=NATURAL) == pytest.approx(20, abs=0.2)
    for name, alphabet in ("prbs15", None), ("prbs31", NATURAL), ("prbs7", NATURAL):
        with pytest.raises(InputError, match=f"does not carry {name}"):
            snr(name, received, alphabet=alphabet)
    with pytest.raises(InputError, match="prbs31"):
        snr("prbs14", received)


FORMS = {
    "a vector of bits": (BITS.ravel().astype(np.uint8), "bits"),
    "logical rows": (BITS.astype(bool), "bits"),
    "the lowest bit first": (BITS[:, ::-1].T, "bits-lsb-first"),
    "integers": (LABELS.astype(np.uint8), "integers"),
    "integers from 1": (LABELS + 1.0, "integers"),
}


@pytest.mark.parametrize("form", FORMS)
def test_bits_and_integers_give_the_figure_of_their_symbols(tmp_path, form):
    data, kind = FORMS[form]
    received = noisy(QAM.points[LABELS], 12)
    scipy.io.savemat(path := tmp_path / "a.mat", {"data": data, "rx": received})
    expected = pytest.approx(snr(QAM.points[LABELS], received), abs=1e-3)
    assert snr(path, path, tx_as=kind) == expected
    assert snr(data, received, tx_as=kind) == expected


def test_wrong_labels_are_not_taken_for_noise():
    received = noisy(NATURAL[LABELS], 15)
    assert snr(LABELS, received, alphabet=NATURAL) == pytest.approx(15, abs=0.2)
    with pytest.raises(InputError, match="--alphabet"):
        snr(LABELS, received, tx_as="integers")
    with pytest.raises(InputError, match="other values than 0 and 1"):
        snr(LABELS, received, tx_as="bits")
    with pytest.raises(InputError, match="from 0 to 30"):
        snr(2 * LABELS, received, tx_as="integers")
    with pytest.raises(InputError, match="4 different points"):
        snr(LABELS, received, alphabet=NATURAL[:4])


@pytest.mark.parametrize("order, sps", [(9, 2), (31, 2.5)])
def test_a_prbs_is_found_in_a_raw_capture(order, sps):
    sent = QAM.map(1 - prbs(order, 16_000))
    shaped = scipy.signal.resample_poly(sent, 20, 1, window=("kaiser", 5))[7 :: round(20 / sps)]
    received = noisy(shaped * np.exp(0.004j * np.arange(len(shaped))), 17)
    (found,) = find_prbs(polynomials_in(f"prbs{order}"), received, QAM.points, 4, sps)
    assert sent[8:-8].tobytes() in QAM.map(found.bits(len(sent), 4)).tobytes()


@pytest.mark.slow
def test_the_commands_options(tmp_path):
    np.savetxt(tmp_path / "bits.dat", BITS, "%d")
    np.save(tmp_path / "points.npy", NATURAL)
    noisy(NATURAL[LABELS], 15).astype(np.complex64).tofile(tmp_path / "rx.dat")
    sent = "--tx", tmp_path / "bits.dat", "--tx-format", "csv", "--tx-as", "bits"
    received = "--rx", tmp_path / "rx.dat", "--rx-format", "cf32"
    points = "--modulation", "16qam", "--alphabet", tmp_path / "points.npy"
    found = feclink_json("evaluate", *sent, *received, *points, "--frames", 1)
    assert found["snr_db"] == pytest.approx(15, abs=0.2)


@needs_shared
@pytest.mark.parametrize(
    "tx, rx, options, expected",
    [
        ("sent.npy", "received-i.txt,received-q.txt", {}, [15.17]),
        ("sent.npy", "gnuradio.dat", {"rx_format": "cf32"}, [15.17]),
        ("sent.npy", "gnuradio-meta.dat", {}, [15.17]),
        ("sent.npy", "stereo.wav", {}, [15.17]),
        ("octave-text.mat", "octave-text.mat", {}, [15.17]),
        ("octave.h5", "octave.h5:/rx", {}, [15.17]),
        ("octave-cell.mat", "octave-cell.mat", {}, [15.17, 11.95]),
        (
            "bits-and-alphabet.mat",
            "bits-and-alphabet.mat",
            {"alphabet": "bits-and-alphabet.mat:alphabet"},
            [15],
        ),
        ("pam4-sent.npy", "pam4-received.npy", {}, [17.59]),
    ],
)
def test_the_files_of_real_tools(monkeypatch, tx, rx, options, expected):
    monkeypatch.chdir(SHARED / "testbed" / "captures")
    found = evaluate(tx, rx, Link(modulation="pam4" if "pam4" in tx else "16qam"), frames=1, **options)
    assert [own["snr_db"] for own in found.polarisations] == pytest.approx(expected, abs=0.02)
