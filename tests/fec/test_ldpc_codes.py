import hashlib
import json
import pickle
import shutil
import subprocess

import numpy as np
import pytest
from feclink import InputError, Link, fec
from feclink.fec._codes.gf2 import eliminated
from ldpc_matrices import FOLDER, alist_code, noisy
from support import SHARED, SYSTEM_PYTHON, assert_clear_error, counts, feclink, needs_gnuradio, needs_shared

HAMMING, PUNCTURED = ((FOLDER / name).read_text() for name in ("hamming.alist", "punctured.qc"))
RATES = "1_4", "1_3", "2_5", "1_2", "3_5", "2_3", "3_4", "4_5", "5_6", "8_9", "9_10"
NORMAL = 16200, 21600, 25920, 32400, 38880, 43200, 48600, 51840, 54000, 57600, 58320
SHORT = 3240, 5400, 6480, 7200, 9720, 10800, 11880, 12600, 13320, 14400
GNURADIO_ENCODER = """
import json, sys
from gnuradio import blocks, dtv, gr
for size, rate, message in json.load(sys.stdin):
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    encoder = dtv.dvb_ldpc_bb(dtv.STANDARD_DVBS2, getattr(dtv, size), getattr(dtv, rate), dtv.MOD_OTHER)
    graph.connect(blocks.vector_source_b(message), encoder, sink)
    graph.run()
    print("".join(map(str, sink.data())))
"""


def _code(tmp_path, text):
    (tmp_path / "h").write_bytes(text if isinstance(text, bytes) else text.encode())
    return fec.code_of(f"ldpc:{tmp_path / 'h'}")


@needs_shared
def test_dvbs2_gives_the_vectors():
    bits = [1] * 15
    while len(bits) < 64800:
        bits.append(bits[-14] ^ bits[-15])
    vectors = json.loads((SHARED / "deployed" / "dvbs2_vectors.json").read_text())
    for sizes in vectors.keys() - {"message", "fields"}:
        code = fec.code_of(f"dvbs2:{sizes}")
        assert hashlib.sha256(code.encode(np.array(bits[15 : 15 + code.k]))).hexdigest() == vectors[sizes][1]


@pytest.mark.slow
@needs_gnuradio
def test_every_dvbs2_code_encodes_as_gnu_radio_does():
    jobs, ours = [], []
    for n, size, lengths in (64800, "FECFRAME_NORMAL", NORMAL), (16200, "FECFRAME_SHORT", SHORT):
        for k, rate in zip(lengths, RATES, strict=False):
            messages, words, _ = noisy(fec.code_of(f"dvbs2:{n},{k}"), 0, 1)
            jobs.append((size, f"C{rate}", messages[0].tolist()))
            ours.append("".join(map(str, words[0])))
    command = [SYSTEM_PYTHON, "-c", GNURADIO_ENCODER]
    theirs = subprocess.run(command, input=json.dumps(jobs), capture_output=True, text=True, check=True)
    assert [a == b for a, b in zip(ours, theirs.stdout.split(), strict=True)] == [True] * 21


@pytest.mark.parametrize("seed", range(12))
def test_a_matrix_of_any_rank_is_encoded(tmp_path, seed):
    random = np.random.default_rng(seed)
    checks = (random.random((30, 75)) < (0.05, 0.1, 0.4)[seed % 3]).astype(int)
    checks[: seed % 4] = checks[10 : 10 + seed % 4] ^ checks[20]
    code = alist_code(tmp_path / "h.alist", checks)
    independent, _ = eliminated(int("".join(map(str, column)), 2) for column in checks.T[::-1])
    messages, words, _ = noisy(code, 0, 11)
    assert code.k == 75 - len(independent)
    assert not (words @ checks.T % 2).any()
    assert (words[:, code.message_positions] == messages).all()
    is_parity_last = independent == list(range(len(independent)))
    assert (code.message_positions.tolist() == list(range(code.k))) == is_parity_last


def test_a_qc_file_shifts_to_the_right_and_leaves_out_punctured_columns(tmp_path):
    code, whole = _code(tmp_path, PUNCTURED), _code(tmp_path, PUNCTURED.strip().rpartition("\n")[0])
    assert (code.n, code.k, whole.n) == (143, 78, 156)
    assert np.flatnonzero(code.parity_checks.toarray()[11]).tolist() == [1, 31, 50, 72, 90, 102]
    messages, words, _ = noisy(whole, 0, 3)
    assert (code.encode(messages) == words[:, 13:]).all()
    assert code.notes() != whole.notes()


@pytest.mark.parametrize(
    "text",
    [
        HAMMING.replace(" 0", ""),
        HAMMING.replace("\n", " \r\n\r\n").encode("utf-16"),
        "\ufeff# Hamming\n" + HAMMING.replace(" ", "\t").strip(),
        "7,3,1\n0,0,-1,0,0,-1,-1\n0,-1,0,0,-1,0,-1\n-1,0,0,0,-1,-1,0\n",
    ],
)
def test_one_matrix_is_one_code_however_it_is_written(tmp_path, text):
    assert _code(tmp_path, text).notes() == fec.code_of(f"ldpc:{FOLDER / 'hamming.alist'}").notes()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: the file is empty"),
        ("1 1 0 1 1 0 0\n1 0 1 1 0 1 0", "line 1: these are not the sizes"),
        (HAMMING.replace("7 3", "3 7"), "line 1: .* transposed"),
        (HAMMING.replace("4 4 4", "4 4"), "line 4: the row weights must be 3 numbers"),
        (HAMMING.replace("1 3 0", "1 x 0"), "line 6: .* not 'x'"),
        (HAMMING.replace("1 3 0", "1 4 0"), "line 6: .* from 0 to 3, not 4"),
        (HAMMING.replace("1 3 0", "0 2 0"), "line 6: .* count from 1"),
        (HAMMING.replace("1 3 0", "1 1 0"), "line 6: .* twice"),
        (HAMMING.replace("1 3 4 6", "1 2 4 6"), "line 13: row 2 and column 2, on line 6, disagree"),
        (HAMMING.replace("2 3 4 7", ""), "line 13: the file ends here"),
        (HAMMING + "1 2", "line 15: the matrix has ended"),
        (PUNCTURED.replace("12  3", "13  3"), "line 7: .* from -1 to 12, not 13"),
        (PUNCTURED.replace("12 6 13", "12 5 13"), "line 9: after 5 block rows"),
        (PUNCTURED.replace("12 6 13", "12 6 99999999"), "line 2: .* too many"),
        (PUNCTURED.replace(" 0  1  1  1  1  1  1", " 0  0  0  0  0  0  1"), "never find"),
        ("2 2 3\n0 -1\n-1 0", "no bit for a message"),
        ("2 1 3\n-1 -1", "no ones"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        _code(tmp_path, text)


def test_a_link_keeps_its_matrix_when_the_file_goes(tmp_path):
    path = shutil.copy(FOLDER / "punctured.qc", tmp_path / "h.qc")
    link = Link(code=f"ldpc:{path}", modulation="bpsk", ebn0_db=1)
    expected = counts(link.run(40))
    path.unlink()
    assert counts(pickle.loads(pickle.dumps(link)).varied(iterations=25).run(40)) == expected


@pytest.mark.slow
def test_results_outlive_the_file_and_do_not_resume_with_another(tmp_path):
    path = shutil.copy(FOLDER / "punctured.qc", tmp_path / "h.qc")
    sweep = "sweep", "--code", "ldpc:h.qc", "--ebn0", "3", "--processes", 1, "-o", "r.json"
    assert feclink(*sweep, cwd=tmp_path).returncode == 0
    path.write_text("# The same matrix\n" + PUNCTURED)
    assert feclink(*sweep, cwd=tmp_path).returncode == 0
    path.write_text(PUNCTURED.replace("12  3", "11  3"))
    refused = feclink(*sweep, cwd=tmp_path)
    assert_clear_error(refused.returncode, refused.stderr, "another version of the code")
    path.unlink()
    assert feclink("plot", "r.json", "-o", "r.png", cwd=tmp_path).returncode == 0


@pytest.mark.parametrize("form", ["ldpc:{}", "bch:63,57+ldpc:{}"])
def test_a_changed_file_is_another_code(tmp_path, form):
    path, links = tmp_path / "h.qc", []
    for text in PUNCTURED, PUNCTURED.replace("12  3", "11  3"):
        path.write_text(text)
        links.append(Link(code=form.format(path)))
    path.unlink()
    assert links[0].record() != links[1].record()
    assert links[0].symbols.notes != links[1].symbols.notes
