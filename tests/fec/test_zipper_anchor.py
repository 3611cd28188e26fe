"""Anchor decoding of zipper codes, against its plain twin and Häger and Pfister's curves."""

import numpy as np
import pytest
from fec.test_zipper import SHORT, chain_of, code_named
from feclink import Link, fec
from plain_zipper_anchor import PlainAnchors
from scipy.special import ndtri


@pytest.mark.parametrize(
    "name, blocks, raw_ber, window",
    [
        (SHORT, 30, 0.045, 5),
        pytest.param("diagonal", 40, 0.06, 6, marks=pytest.mark.slow),
    ],
)
def test_the_kernel_agrees_bit_for_bit_with_its_plain_twin(name, blocks, raw_ber, window):
    code = code_named(name)
    messages, _, llrs = chain_of(code, blocks, raw_ber)
    tuned, twin = fec.Decoder(code, "anchor", window=window, soft_iterations=4), PlainAnchors(code, llrs)
    plain = twin.decode(window, 4)
    for _ in range(2):  # a second chain finds nothing left of the first
        decoding = tuned.decode(llrs)
        assert (decoding.bits == plain).all() and decoding.counts["bdd_calls"].tolist() == twin.calls
    assert (plain != messages).any() and twin.backtracks


def test_it_agrees_in_mid_chain_and_in_batches():
    code = fec.code_of(SHORT)
    llrs = chain_of(code, 25, 0.04)[2][5:]
    decoder = fec.Decoder(code, "anchor")
    decoder.algorithm.begin(is_chain_start=False)
    parts = [decoder._decode_batch(batch).bits for batch in np.split(llrs, [3, 11])] + [decoder._flush().bits]
    bits = np.unpackbits(np.concatenate(parts), axis=-1, count=code.message_shape[1], bitorder="little")
    assert (bits == PlainAnchors(code, llrs).decode(7, 12, is_chain_start=False)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "decoder, raw_ber, published",
    [("ibdd", 0.010547, 1.593e-4), ("anchor", 0.012110, 3.876e-4), ("ideal-ibdd", 0.012891, 7.688e-4)],
)
def test_hager_and_pfisters_staircase_curves_are_met_within_two_percent(decoder, raw_ber, published):
    code, measured = fec.code_of("staircase:256,239"), []
    for factor in 0.98, 1.02:
        ebn0_db = 10 * np.log10(ndtri(factor * raw_ber) ** 2 / (2 * code.rate))
        link = Link(
            code=code, modulation="bpsk", decoder=decoder, window=8, soft_iterations=7, ebn0_db=ebn0_db
        )
        measured.append(link.run(frames=3000).ber)
    assert measured[0] < published < measured[1]
