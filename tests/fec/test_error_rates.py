"""The whole link, with random data, against an independent plain model of the paper."""

import pytest
from feclink import Link

SHORT, LONG = (255, 231), (511, 484)


@pytest.mark.parametrize(
    "code, modulation, decoder, ebn0_db, frames_for_150_bad",
    [
        (SHORT, "bpsk", "ibdd-cr", 4.15, 893),
        (SHORT, "bpsk", "ibdd-cr", 4.2, 5712),
        (SHORT, "bpsk", "ibdd-sr", 4.22, 1483),
        (SHORT, "bpsk", "ibdd", 4.5, 1605),
        (SHORT, "bpsk", "ideal-ibdd", 4.2, 2379),
        (SHORT, "16qam", "ibdd-cr", 7.62, 1363),
        (SHORT, "16qam", "ibdd", 8.0, 1655),
        (SHORT, "256qam", "ibdd-cr", 15.92, 1804),
        (LONG, "bpsk", "ibdd-cr", 4.82, 854),
        (LONG, "bpsk", "ibdd", 5.1, 1276),
    ],
)
@pytest.mark.slow
def test_bad_frames_match_the_reference(code, modulation, decoder, ebn0_db, frames_for_150_bad):
    link = Link(code=code, modulation=modulation, decoder=decoder, ebn0_db=ebn0_db, demapper="exact")
    assert 1 / 1.4 < link.run(2 * frames_for_150_bad).frame_errors / 300 < 1.4


@pytest.mark.slow
def test_ibdd_cr_reaches_the_papers_point():
    assert Link(modulation="bpsk", ebn0_db=4.29).run(100_000).ber <= 2e-6


@pytest.mark.parametrize("ebn0_db", [6, 10, 30])
@pytest.mark.parametrize("decoder", ["ibdd-cr", "ibdd-cr-dithered"])
def test_no_errors_far_above_the_threshold(decoder, ebn0_db):
    report = Link(modulation="bpsk", ebn0_db=ebn0_db, decoder=decoder).run(2000)
    assert (report.frames, report.bit_errors, report.frames_not_converged) == (2000, 0, 0)


@pytest.mark.parametrize(
    "settings",
    [
        {"modulation": "bpsk", "ebn0_db": 4.12},
        {"modulation": "bpsk", "ebn0_db": 4.76, "code": LONG},
        {"ebn0_db": 7.58, "llr_bits": 3, "quantizer": "matched"},
    ],
)
def test_dithering_decodes_where_the_paper_fails(settings):
    frames = 400 if "code" in settings else 2000
    assert Link(**settings, decoder="ibdd-cr-dithered").run(frames).fer < 0.01
    assert Link(**settings | {"llr_bits": None, "quantizer": "lloyd-max"}).run(frames).fer > 0.2
