"""Shaped waveforms through files, pipes and GNU Radio. Small programs stand in for the radios."""

import json
import subprocess

import numpy as np
import pytest
from feclink import Link
from scipy import signal
from support import (
    FECLINK,
    ROOT,
    SYSTEM_PYTHON,
    assert_clear_error,
    feclink,
    feclink_json,
    needs_gnuradio,
    tcp,
)

ONE = "--processes", 1


def whole(found):
    return found["frames"], found["frames_lost"], found["bit_errors"]


@pytest.mark.parametrize(
    "name, dtype, centre, full_scale",
    [("cf32", "<f4", 0, 1), ("sc16", "<i2", 0, 32767), ("sc8", "i1", 0, 127), ("cu8", "u1", 127.5, 127.5)],
)
@pytest.mark.slow
def test_pulses_fill_the_dac_without_clipping(tmp_path, name, dtype, centre, full_scale):
    path = tmp_path / f"wave.{name}"
    sent = feclink_json("tx", "--sps", 2.5, "--out", path, "--frames", 4, *ONE)
    peak = np.abs(np.fromfile(path, dtype).astype(float) - centre).max() / full_scale
    assert 0.85 < peak < 0.995 and sent["values_clipped"] == 0
    rates = "--sample-rate", "2.5M", "--symbol-rate", "1000k"
    assert whole(feclink_json("rx", "--in", path, *rates, "--frames", 3, *ONE)) == (3, 0, 0)


@pytest.mark.parametrize("name", ["wave.sigmf-meta", "wave.sigmf"])
def test_sigmf_tells_rx_the_pulse(tmp_path, name):
    pulse = "--sps", 2.4, "--rolloff", 0.2, "--symbol-rate", "1M"
    feclink_json("tx", *pulse, "--out", tmp_path / name, "--frames", 2, *ONE)
    found = feclink_json("rx", "--in", tmp_path / name, *ONE)
    assert (*whole(found), found["link"]["sps"], found["link"]["rolloff"]) == (2, 0, 0, 2.4, 0.2)


def test_the_sample_rate_of_any_recorder_serves_with_a_symbol_rate(tmp_path):
    import sigmf

    meta = tmp_path / "wave.sigmf-meta"
    feclink_json("tx", "--sps", 3, "--sample-rate", "3M", "--out", meta, "--frames", 2, *ONE)
    sigmf.sigmffile.fromfile(str(meta)).validate()
    metadata = json.loads(meta.read_text())
    metadata["global"] = {name: value for name, value in metadata["global"].items() if "feclink" not in name}
    meta.write_text(json.dumps(metadata))
    assert whole(feclink_json("rx", "--in", meta, "--symbol-rate", "1M", *ONE)) == (2, 0, 0)


@pytest.mark.parametrize(
    "command, words",
    [
        ("tx --out ipc://x --sps 2", ["own wire", "--wire gnuradio"]),
        ("rx --in ipc://x --equalize", ["own wire"]),
        ("tx --out ipc://x --wire gnuradio --unframed --sps 2", ["--unframed"]),
        ("link --via ipc://x,ipc://y --unframed --sps 2", ["--unframed"]),
        ("link --sample-rate 2M", ["--symbol-rate"]),
        ("link --sample-rate fast --sps 2", ["2.4M"]),
        ("link --sample-rate 3M --symbol-rate 1M --sps 2", ["give 3 samples"]),
        ("link --sps nan --sample-rate 1M", ["--sps", "from 1.1"]),
        ("link --impair echo_delay=2", ["echo=0.2"]),
        ("link --impair echo=0.2,echo=0.1", ["0.2/0.1"]),
    ],
)
def test_refusals(tmp_path, command, words):
    result = feclink(*command.split(), cwd=tmp_path)
    assert_clear_error(result.returncode, result.stderr, *words)


@pytest.mark.slow
def test_an_endless_pipe_is_decoded_as_it_comes_and_ends_with_its_reader():
    common = ["--format", "cu8", "--sps", "2", "--processes", "1", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*FECLINK, "tx", "--out", "-", "--duration", "inf", *common], **pipes) as tx:
        try:
            tx.stdout.read(50_000)  # a receiver joins in mid-frame
            received = feclink("rx", "--in", "-", "--frames", 30, *common, stdin=tx.stdout)
            tx.stdout.close()
            assert tx.wait(60) == 0 and b"closed the pipe" in tx.stderr.read()
        finally:
            tx.kill()
    found = json.loads(received.stdout)
    assert found["frames"] >= 29 and (found["frames_lost"], found["bit_errors"]) == (1, 0)


def over_the_air(sent, tx_rate, rx_rate, frequency, ppm):
    """sc8 -> cu8. The receiver's one crystal is fast, so it takes more samples and tunes too high."""
    samples = np.pad(sent.astype(float).view(complex), (12_345, 0))
    samples = signal.resample(samples, round(len(samples) * rx_rate / tx_rate * (1 + ppm * 1e-6)))
    samples *= np.exp(-2j * np.pi * frequency * ppm * 1e-6 / rx_rate * np.arange(len(samples)))
    noise = 0.2 * samples.std() * np.random.default_rng(1).standard_normal(2 * len(samples))
    stored = 0.5 * ((samples + 0.03 * samples.conj()).view(float) + noise) + 127.5 + 2
    return stored.round().astype(np.uint8)


@pytest.mark.slow
def test_the_manuals_commands_work_with_cheap_crystals(tmp_path):
    lines = (ROOT / "docs" / "radios.md").read_text().split("```")[1].splitlines()[1:]
    (tx, hackrf), (rtl_sdr, rx) = ([part.split() for part in line.split("|")] for line in lines)
    tx_rate, rx_rate = (float(tool[tool.index("-s") + 1]) for tool in (hackrf, rtl_sdr))
    (frequency,) = {float(tool[tool.index("-f") + 1]) for tool in (hackrf, rtl_sdr)}
    command = [*FECLINK, *tx[1:], "--frames", "3", "--processes", "1"]
    sent = np.frombuffer(subprocess.run(command, capture_output=True, check=True).stdout, np.int8)
    for ppm in 40, -100, 170:
        over_the_air(sent, tx_rate, rx_rate, frequency, ppm).tofile(tmp_path / "air")
        with open(tmp_path / "air", "rb") as air:
            found = json.loads(feclink(*rx[1:], "--json", *ONE, stdin=air).stdout)
        assert whole(found) == (3, 0, 0) and found["clock_offset_ppm"] == pytest.approx(ppm, abs=4)
        assert found["frequency_offset"] == pytest.approx(-frequency * ppm * 1e-6 / 500e3, rel=1e-3)


@needs_gnuradio
@pytest.mark.slow
@pytest.mark.parametrize("form, sps, frames", [("py", 2, 1000), ("grc", 4, 20)])
def test_gnuradios_resampler_multipath_and_noise_cost_no_frame(start, tmp_path, form, sps, frames):
    script, ends = ROOT / "flowgraphs" / f"gnuradio_radio.{form}", [tcp(), tcp()]
    if form == "grc":
        subprocess.run(["grcc", "-o", tmp_path, script], check=True, capture_output=True)
        script = tmp_path / "feclink_radio.py"
    esn0_db = Link(ebn0_db=7.74 + 1.5).esn0_db
    options = "--source", ends[0], "--sink", ends[1], "--esn0", esn0_db, "--sps", sps
    start(*options, program=(SYSTEM_PYTHON, script))
    found = feclink_json(
        "link", "--sps", sps, "--via", ",".join(ends), "--frames", frames, "--timeout", 60, *ONE
    )
    assert (*whole(found), found["first_frame"]) in [(frames, 0, 0, 0), (frames - 1, 1, 0, 1)]
    assert 0.1 < esn0_db - found["snr_db"] < 0.6  # the echo's power, and the equaliser's noise
    assert found["clock_offset_ppm"] == pytest.approx(50, abs=3)
