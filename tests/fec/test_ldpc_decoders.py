import numpy as np
import plain_ldpc
import pytest
from feclink import InputError, Link, fec
from ldpc_matrices import FOLDER, alist_code, noisy, qc_code
from scipy.stats import binomtest

PUNCTURED = f"ldpc:{FOLDER / 'punctured.qc'}"
DVBS2 = "dvbs2:16200,13320"  # some of its layers meet a bit twice
DECODERS = "min-sum", "sum-product", "sum-product,schedule=layered"


def _told(decoding):
    return [(bits.tolist(), *rest) for bits, *rest in zip(*decoding, strict=True)]


def _plain(twin, code, llrs, *settings):
    return _told(zip(*(twin(code, frame, *settings) for frame in llrs), strict=True))


@pytest.mark.parametrize(("size", "frames"), [(1, 67), (3, 35), (20, 6), (64, 3), (75, 3), (140, 2)])
def test_the_kernels_match_their_twins(tmp_path, size, frames):
    code = qc_code(tmp_path / "h.qc", size)
    llrs = noisy(code, 2.5, frames)[2]
    for name, twin, *settings in [
        ("min-sum,iterations=4", plain_ldpc.min_sum, 4),
        ("min-sum,iterations=3,offset=0,scale=0.75", plain_ldpc.min_sum, 3, 0, 0.75),
        ("sum-product,iterations=4", plain_ldpc.sum_product, 4, 3 * size),
        ("sum-product,iterations=3,schedule=layered", plain_ldpc.sum_product, 3, size),
    ]:
        decoding = fec.Decoder(code, name).decode(llrs)
        assert _told(decoding) == _plain(twin, code, llrs, *settings), name
        assert (decoding.counts["check_updates"] == 3 * size * decoding.iterations).all()


@pytest.mark.parametrize(("schedule", "checks_at_once"), [("flooding", 2880), ("layered", 360)])
def test_sum_product_matches_its_twin_on_dvbs2(schedule, checks_at_once):
    code = fec.code_of(DVBS2)
    llrs = noisy(code, 2.5, 1)[2]
    llrs[0, -1] = -0.01  # the first check would suffer, if it saw the last bit
    ours = fec.Decoder(code, f"sum-product,iterations=3,schedule={schedule}").decode(llrs)
    assert _told(ours) == _plain(plain_ldpc.sum_product, code, llrs, 3, checks_at_once)


def test_min_sum_matches_its_twin_on_dvbs2_with_and_without_saturation():
    code = fec.code_of(DVBS2)
    llrs = noisy(code, 2.7, 3)[2] * np.float32([[1], [3], [9]])
    ours = fec.Decoder(code, "min-sum,iterations=8").decode(llrs)
    assert _told(ours) == _plain(plain_ldpc.min_sum, code, llrs, 8, 0.5)


def test_min_sum_matches_its_twin_with_punctured_bits_and_strong_llrs():
    code = fec.code_of(PUNCTURED)
    llrs = noisy(code, 2, 6)[2] * np.float32([[1], [1], [1], [9], [9], [99]])
    ours = fec.Decoder(code, "min-sum,iterations=6").decode(llrs)
    assert _told(ours) == _plain(plain_ldpc.min_sum, code, llrs, 6)


@pytest.mark.parametrize("name", DECODERS)
def test_a_frame_depends_neither_on_its_batch_nor_on_the_form_of_its_matrix(tmp_path, name):
    code = qc_code(tmp_path / "h.qc", 11)
    llrs, decoder = noisy(code, 2, 40)[2], fec.Decoder(code, name)
    together = decoder.decode(llrs)
    assert 0 < together.converged.sum() < 40
    assert _told(together) == [_told(decoder.decode(frame[None]))[0] for frame in llrs]
    listed = alist_code(tmp_path / "h.alist", code.parity_checks.toarray())
    assert _told(together) == _told(fec.Decoder(listed, name).decode(llrs))


@pytest.mark.parametrize("iterations", [0, 1, 20])
@pytest.mark.parametrize("sizes", [(0.01, 0.3), (1, 1), (2, 40), (1e30, 1e30)])
@pytest.mark.parametrize("spec", [PUNCTURED, DVBS2])
def test_min_sum_makes_the_same_errors_on_any_word(spec, sizes, iterations):
    """Few sizes of LLR make many ties."""
    decoder = fec.Decoder(spec, f"min-sum,iterations={iterations}")
    messages, words, llrs = noisy(decoder.code, 2, 8)
    llrs = np.sign(llrs) * np.where(abs(llrs) < 2, *sizes)
    on_words, on_zero = decoder.decode(llrs), decoder.decode(llrs * (1 - 2.0 * words))
    assert _told(on_words._replace(bits=on_words.bits ^ messages)) == _told(on_zero)


@pytest.mark.parametrize("name", DECODERS)
def test_a_clean_word_takes_no_iteration_and_strong_errors_are_mended(name):
    decoder = fec.Decoder(DVBS2, name)
    messages, words, _ = noisy(decoder.code, 0, 4)
    llrs = 30 - 60.0 * words
    assert not decoder.decode(llrs).iterations.any()
    llrs[:, 7::401] *= -1
    decoding = decoder.decode(llrs)
    assert decoding.converged.all() and (decoding.bits == messages).all()


@pytest.mark.parametrize(
    "settings",
    [
        {"modulation": "bpsk", "ebn0_db": 40},
        {"modulation": "qpsk", "ebn0_db": 5.5, "llr_bits": 1},
        {"modulation": "16qam", "ebn0_db": 7.7, "llr_bits": 3},
        {"modulation": "256qam", "ebn0_db": 16},
    ],
)
def test_min_sum_holds_up_in_a_link(settings):
    assert Link(code=DVBS2, **settings).run(20).bit_errors == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("k", "ebn0_db", "frames", "errors"), [(11880, 2.8, 276, 101), (14400, 3.9, 511, 100)]
)
def test_flooding_meets_aff3cts_curves(k, ebn0_db, frames, errors):
    """From aff3ct/error_rate_references @021a9e0."""
    link = Link(
        code=f"dvbs2:16200,{k}", decoder="sum-product,iterations=10", modulation="bpsk", ebn0_db=ebn0_db
    )
    ours = link.run(frames).frame_errors
    assert binomtest(ours, ours + errors).pvalue > 0.01


@pytest.mark.parametrize("name", ["min-sum,iterations=-1", "min-sum,scale=2", "sum-product,schedule=x"])
def test_bad_settings_are_refused(name):
    with pytest.raises(InputError, match=name.split(",")[1].split("=")[0]):
        fec.Decoder(PUNCTURED, name)
