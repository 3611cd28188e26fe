"""Each fault is made with NumPy, and must be named with its true figure."""

import functools
import re

import numpy as np
import pytest
from feclink import Flowgraph, Link, modem, testbed
from feclink.modem._waveform.framing import Layout
from feclink.modem._waveform.header import Header
from support import ROOT, assert_clear_error, feclink

LINK = Link(code=(63, 45))
FRAME = Layout(LINK.symbols.size).length


def noise(count, deviation):
    return deviation * np.random.default_rng(2).standard_normal((count, 2)) @ [1, 1j]


@functools.cache
def waveform(sps):
    payload = np.random.default_rng(1).choice(LINK.constellation.points, (30, LINK.symbols.size))
    symbols = Layout(LINK.symbols.size).assemble(Header.describing(LINK.symbols), payload).ravel()
    samples = modem.Pulse(sps).shape(symbols) if sps else symbols
    samples = samples + noise(len(samples), 0.1)
    return (0.25 * samples / samples.std()).astype(np.complex64)


def report_on(samples, sps, folder, read_as="cf32"):
    samples.astype(np.complex64 if samples.dtype.kind == "c" else samples.dtype).tofile(folder / "in")
    finder = modem.TimingRecovery(modem.Pulse(sps), LINK.symbols) if sps else modem.FrameFinder(LINK.symbols)
    source, sink = (
        testbed.CaptureSource(folder / "in", format=read_as),
        testbed.CaptureSink(folder / "o.cf32", overwrite=True),
    )
    return Flowgraph().connect(source, finder, sink).run()[finder]


@pytest.mark.parametrize("true, given", [(4, None), (2, None), (2.5, 4), (16, 2), (4.02, 4), (2.01, 2)])
def test_a_wrong_rate_is_measured(true, given, tmp_path):
    advice = report_on(waveform(true), given, tmp_path).diagnosis
    assert float(re.search(r"try --sps ([\d.]+)$", advice)[1]) == pytest.approx(true, rel=2e-4)


def with_gaps(samples, period):
    return samples[np.arange(len(samples)) % period >= 40]


def turning(count, frequency):
    return np.exp(2j * np.pi * frequency * np.arange(count))


FAULTS = {
    "silent": (lambda: np.zeros(50_000, complex), 4),
    "noise alone": (lambda: noise(50_000, 1), None),
    "look like noise": (lambda: np.convolve(noise(50_000, 1), np.ones(4)), 4),
    "tone or a very narrow signal, at +0.100": (lambda: turning(50_000, 0.1) + noise(50_000, 0.1), 2),
    "centred at +0.10": (lambda: waveform(4) * turning(len(waveform(4)), 0.103), 4),
    "leave out --sps": (lambda: waveform(None), 4),
    "so samples are being lost": (lambda: with_gaps(waveform(4), 3 * FRAME), 4),
    "either samples are being lost": (lambda: with_gaps(waveform(None), FRAME * 3 // 4), None),
    f"a frame takes {4 * FRAME:,} samples": (lambda: waveform(4)[:3000], 4),
    "try --sps 4": (lambda: np.pad(waveform(4), 100_000), None),
}


@pytest.mark.parametrize("words", FAULTS)
def test_each_fault_is_named(words, tmp_path):
    make, sps = FAULTS[words]
    assert words in report_on(make(), sps, tmp_path).diagnosis


@pytest.mark.parametrize(
    "scale, offset, dtype, read_as, words",
    [
        (32767, 0, "<i2", "sc8", "sc16 or cf32"),
        (1, 0, "<f4", "sc16", "sc16 or cf32"),
        (1, 0, "<f4", "cu8", "sc16 or cf32"),
        (127, 0, "i1", "sc16", "sc8 or cu8"),
    ],
)
def test_a_wrong_format_is_suspected(scale, offset, dtype, read_as, words, tmp_path):
    stored = (waveform(4)[:100_000].view(np.float32) * scale + offset).astype(dtype)
    assert words in report_on(stored, 4, tmp_path, read_as).diagnosis


@pytest.mark.parametrize("scale", [127, 20])
@pytest.mark.parametrize("dtype, offset, name", [("i1", 0, "sc8"), ("u1", 128, "cu8")])
def test_a_misread_sign_bit_is_noticed(scale, dtype, offset, name, tmp_path):
    stored = (waveform(4).view(np.float32) * scale + offset).round().astype(dtype)
    for read_as in "sc8", "cu8":
        assert report_on(stored, 4, tmp_path, read_as).wraps_around == (read_as != name)


@pytest.mark.parametrize("sps", [None, 4])
def test_clipping_is_measured_though_frames_come(sps, tmp_path):
    values = waveform(sps).view(np.float32)
    report = report_on(values.clip(-0.27, 0.27), sps, tmp_path)
    assert report.frames_found >= 29 and report.diagnosis is None
    truth = (np.abs(values) >= 0.27).reshape(-1, 2).any(axis=1).mean()
    assert report.clipped_share == pytest.approx(truth, rel=0.15)


def test_the_diagnosis_and_the_manual_state_the_same_limits(tmp_path):
    manual = (ROOT / "docs" / "radios.md").read_text()
    ((shaped, bare),) = re.findall(r"within ([\d.]+%) of the symbol rate,\*\* or ([\d.]+%)", manual)
    too_far = report_on(waveform(4) * turning(len(waveform(4)), -0.25 / 4), 4, tmp_path).diagnosis
    assert f"25% of its symbol rate, and the receiver follows {shaped};" in too_far
    too_far = report_on(waveform(None) * turning(len(waveform(None)), 0.06), None, tmp_path).diagnosis
    assert f"within {bare} of" in too_far
    for limit, sps in (shaped, 4), (bare, None):
        at_the_limit = waveform(sps) * turning(len(waveform(sps)), float(limit[:-1]) / 100 / (sps or 1))
        assert report_on(at_the_limit, sps, tmp_path).frames_found == 30


def test_clean_symbols_at_their_extremes_are_not_clipped(tmp_path):
    symbols = np.random.default_rng(1).choice(LINK.constellation.points, 40_000)
    assert report_on(symbols, None, tmp_path).clipped_share == 0


def test_rx_names_the_rate_and_the_clipping(tmp_path):
    waveform(4).view(np.float32).clip(-0.3, 0.3).tofile(tmp_path / "in.cf32")
    result = feclink("rx", "--in", tmp_path / "in.cf32", "--code", "63,45", "--processes", 1)
    assert_clear_error(result.returncode, result.stderr, "no whole frame", "try --sps 4", "clipped")
