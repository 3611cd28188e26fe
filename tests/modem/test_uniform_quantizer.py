"""The uniform quantizer, as a block and as a part of a link."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from feclink import InputError, Link, analysis, modem
from feclink._base.snr import noise_variance
from feclink._kernels.llr8 import compress
from feclink.runtime import Batch

LINK = Link(code="bch:63,45", modulation="bpsk", quantizer="uniform", ebn0_db=3)


def plain_quantized(llrs, gains, bits, step):
    steps = np.abs(llrs) * (gains / step).astype(np.float32)[:, None]
    cells = np.minimum(np.floor(steps), 2 ** (bits - 1) - 1)
    return np.copysign((cells + np.float32(0.5)) * np.float32(step), llrs)


@pytest.mark.parametrize("compact", [False, True])
@pytest.mark.parametrize("bits, step", [(1, 8), (5, 0.5), (8, 0.11)])
def test_the_kernel_agrees_with_its_plain_twin(bits, step, compact):
    llrs, variances = (
        np.random.default_rng(1).normal(0, 9, (3, 77)).astype(np.float32),
        np.array([0.1, 0.2, 1]),
    )
    llrs[0, :4] = 0, 1e30, -np.inf, -1e-30
    block = modem.UniformQuantizer(bits, step, 4)
    block.batch, block.compact_wanted = Batch(0, 3, {"noise_variance": variances}), compact
    wanted = plain_quantized(llrs, variances / noise_variance(4), bits, step)
    assert np.array_equal(block.process(llrs), compress(wanted) if compact else wanted)


@pytest.mark.parametrize("ebn0_db", [1, 8, 150])
def test_the_gain_is_that_of_the_stated_snr_at_any_other(ebn0_db):
    seen = []

    class Listens:
        def __init__(self, code):
            pass

        def decode(self, llrs):
            seen.append(llrs)
            return llrs[:, :45] < 0

    settings = {"quantizer": "uniform,step=0.2,design_ebn0_db=2", "llr_bits": 8, "ebn0_db": ebn0_db}
    replace(LINK, decoder=Listens, **settings).run(400)
    llrs, design_snr, snr = np.concatenate(seen[-1:]), *(45 / 63 * 10 ** (at / 10) for at in (2, ebn0_db))
    assert np.allclose(np.abs(llrs) / 0.2 % 1, 0.5, atol=1e-4)
    # The LLR is 4 y Es/N0, and y has the mean square 1 + N0 / (2 Es).
    assert np.sqrt(np.mean(llrs**2)) == pytest.approx(4 * design_snr * np.sqrt(1 + 0.5 / snr), rel=0.03)


def test_the_record_has_the_arguments_as_they_run_at_any_snr():
    link = Link(modulation="bpsk", quantizer="uniform")
    wanted = {"name": "uniform", "arguments": {"step": 0.5, "design_ebn0_db": 3.5}}  # the limit is 3.54 dB
    assert link.record()["quantizer"] == link.varied(ebn0_db=9).record()["quantizer"] == wanted
    assert replace(link, quantizer="uniform, step=.50", llr_bits=5).record() == link.record()
    assert link.varied(step=1).record()["quantizer"]["arguments"]["step"] == 1


def test_its_arguments_are_varied_resumed_and_labelled(tmp_path):
    how = {"out": tmp_path / "a.json", "max_frames": 50, "processes": 1}
    analysis.sweep(LINK, [3], vary={"step": [0.5, 1]}, **how)
    results = analysis.sweep(LINK, [3, 4], vary={"step": [1, 2]}, **how)
    assert [point["varied"]["step"] for point in results.points] == [0.5, 1, 1, 2, 2]
    assert results.plot().get_legend_handles_labels()[1][:3] == ["step 0.5", "step 1", "step 2"]
    results.to_csv(tmp_path / "a.csv")
    with open(tmp_path / "a.csv") as file:
        assert [float(row["quantizer.step"]) for row in csv.DictReader(file)] == [0.5, 1, 1, 2, 2]
    with pytest.raises(InputError, match="design_ebn0_db"):
        analysis.sweep(LINK.varied(design_ebn0_db=6), [3], vary={"step": [1]}, **how)


@pytest.mark.parametrize(
    "spec, message",
    [
        ("uniform,step=0", "step"),
        ("uniform,step=nan", "step"),
        ("uniform,step=wide", "must be a number"),
        ("uniform,design_ebn0_db=inf", "design_ebn0_db"),
        ("uniform,gain=2", "its arguments are step, design_ebn0_db"),
        ("lloyd-max,step=1", "no arguments"),
        ("even", "uniform"),
        (None, "is a name"),
    ],
)
def test_bad_arguments_are_refused(spec, message):
    with pytest.raises(InputError, match=message):
        Link(quantizer=spec)
