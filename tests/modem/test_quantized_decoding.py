"""Few LLR bits must never make a soft decoder worse than iBDD, which uses none."""

import functools

import numpy as np
import pytest
from feclink import Link, channels, modem

# Eb/N0 at which about a tenth of iBDD's frames fail.
WATERFALL_DB = {"bpsk": 4.5, "qpsk": 4.5, "16qam": 8.0, "64qam": 12.0, "256qam": 16.35}
ABOVE_DB = 0, 0.4, 1, 2, 3.5, 5
FRAMES = 40


@functools.cache
def bad_frames(**settings):
    return Link(**settings).run(FRAMES).frame_errors


@pytest.mark.parametrize("quantizer", ["lloyd-max", "matched"])
@pytest.mark.parametrize("modulation", WATERFALL_DB)
@pytest.mark.slow
def test_no_soft_decoder_is_clearly_worse_than_ibdd(modulation, quantizer):
    worse = {}
    for above_db in ABOVE_DB:
        channel = {"modulation": modulation, "ebn0_db": WATERFALL_DB[modulation] + above_db}
        allowed = 1.5 * bad_frames(**channel, decoder="ibdd") + 1
        for decoder in "ibdd-cr", "ibdd-cr-dithered", "ibdd-sr", "ibdd-cr-extrinsic":
            for bits in 2, 3, 4, 5:
                bad = bad_frames(**channel, decoder=decoder, quantizer=quantizer, llr_bits=bits)
                if bad > allowed:
                    worse[above_db, decoder, bits] = bad
    assert not worse


@pytest.mark.parametrize(
    "settings",
    [
        {"llr_bits": 3, "decoder": "ibdd-cr-dithered", "ebn0_db": 9},
        {"llr_bits": 3, "modulation": "64qam", "ebn0_db": 12},
        {"llr_bits": 1, "decoder": "ibdd-cr-dithered", "ebn0_db": 9.3, "code": (511, 484)},
    ],
)
def test_links_that_cell_means_ruined_have_no_bad_frames(settings):
    assert Link(**settings).run(200).frame_errors == 0


def test_the_block_gives_each_cell_its_counted_llr():
    qam, bits = modem.Constellation("bpsk"), np.random.default_rng(0).integers(0, 2, (1, 4_000_000))
    llrs = modem.LloydMaxQuantizer(3, esn0_db=-1)(qam.demap(channels.awgn(qam.map(bits), -1), -1))
    for level in np.unique(np.abs(llrs)):
        is_wrong = ((llrs < 0) != bits)[np.abs(llrs) == level]
        assert level == pytest.approx(np.log(1 / is_wrong.mean() - 1), abs=4 / np.sqrt(is_wrong.sum()))
