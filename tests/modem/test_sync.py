import hashlib

import numpy as np
import pytest
from feclink import InputError, Link, channels, meters, modem
from feclink.modem._waveform.finder import Finder
from feclink.modem._waveform.framing import Layout
from feclink.modem._waveform.header import Header
from feclink.modem._waveform.spectral_peak import spectral_peaks

HARSH = {"delay": 12345, "gain": 0.02, "phase": 2.5, "frequency_offset": 1e-3}


def synchronised(link, frames, processes=1, **impairments):
    channel = [
        modem.Framer(),
        channels.AwgnChannel(ebn0_db=link.ebn0_db),
        channels.Impairments(**impairments),
    ]
    graph = link.flowgraph(frames=frames, channel=[*channel, *link.synchronizer()], sink=meters.BerSink())
    return graph.run(processes).meters


def waveform(link, frames):
    payload = link.constellation.map(
        np.random.default_rng(0).integers(0, 2, (frames, np.prod(link.fec_code.word_shape)))
    )
    return Layout(link.symbols.size).assemble(Header.describing(link.symbols), payload)


def numbers_found(link, samples, chunk=10_007):
    finder = Finder(link.symbols)
    runs = [
        run for start in range(0, len(samples), chunk) for run in finder.feed(samples[start : start + chunk])
    ]
    return [run.header.number + index for run in runs for index in range(len(run.frames))]


def test_16qam_loses_under_five_hundredths_of_a_db():
    found = synchronised(Link(ebn0_db=7.62), 2500, **HARSH)
    assert (found["frames"], found["frames_lost"], found["lock_losses"]) == (2500, 0, 0)
    assert found["frame_errors"] < Link(ebn0_db=7.62 - 0.05).run(2500).frame_errors / 2
    assert found["snr_db"] == pytest.approx(Link(ebn0_db=7.62).esn0_db, abs=0.03)
    assert found["frequency_offset"] == pytest.approx(1e-3, rel=0.002)


@pytest.mark.parametrize(
    "settings, impairments",
    [
        ({"modulation": "bpsk", "ebn0_db": 4.5}, {"linewidth": 1e-5}),
        ({"modulation": "qpsk", "ebn0_db": 4.6}, {"frequency_offset": -1e-2, "gain": 3e4}),
        ({"modulation": "16qam", "ebn0_db": 8.1}, {"linewidth": 1e-5}),
        ({"modulation": "64qam", "ebn0_db": 12, "llr_bits": 4}, {}),
        ({"modulation": "256qam", "ebn0_db": 17}, {"linewidth": 1e-6}),
        ({"code": (63, 45), "ebn0_db": 10}, {"gain": 1e-6}),
    ],
)
def test_every_modulation_locks_and_decodes(settings, impairments):
    found = synchronised(Link(**settings), 100, **HARSH | impairments)
    assert (found["frames"], found["frames_lost"], found["bit_errors"]) == (100, 0, 0)


def test_dropped_samples_cost_frames_but_no_bit_errors_on_any_placement():
    runs = [
        synchronised(Link(ebn0_db=8), 200, p, drop_every=300_007, drop_length=3, linewidth=1e-6)
        for p in (1, 2)
    ]
    for found in runs:
        assert (found["frames"] + found["frames_lost"], found["bit_errors"]) == (200, 0)
        assert found["frames_lost"] == found["lock_losses"] == 11
    assert runs[0]["pre_fec_errors"] == runs[1]["pre_fec_errors"]


def test_latency_is_measured_across_the_unframed_stream():
    channel = [modem.Framer(), channels.Impairments(delay=9), *Link().synchronizer()]
    found = Link().flowgraph(frames=30, throttle=meters.Throttle(5e6), channel=channel).run().meters
    assert found["latency_ms"]["median"] > 0 and found["missed_deadlines"] is not None
    assert found["segment"] == 0


@pytest.mark.parametrize("at", [0, 30, 200, 5000, -40, -1])
@pytest.mark.parametrize("dropped", [1, 100, "a frame"])
def test_the_receiver_is_back_within_two_frames(at, dropped):
    frames = waveform(Link(), 6)
    start = 2 * frames.shape[1] + at
    cut = np.delete(
        frames.ravel(), slice(start, start + (frames.shape[1] if dropped == "a frame" else dropped))
    )
    found = numbers_found(Link(), cut)
    assert found == sorted(set(found)) and {0, 4, 5} <= set(found) and len(found) >= 4


@pytest.mark.parametrize("chunk", [1000, 16_992, 10**6])
def test_joins_in_mid_stream_however_the_stream_is_cut(chunk):
    assert numbers_found(Link(), waveform(Link(), 5).ravel()[20_000:], chunk) == [2, 3, 4]


def test_finds_nothing_in_noise_or_silence():
    noise = channels.gaussian(1, 2_000_000).view(np.complex64)[0]
    assert numbers_found(Link(), np.concatenate([noise, np.zeros(50_000, np.complex64)])) == []


@pytest.mark.parametrize("settings", [{"seed": 2}, {"modulation": "qpsk"}, {"code": (255, 239)}])
def test_a_signal_with_other_settings_is_named(settings):
    with pytest.raises(InputError, match=f"the {next(iter(settings))}.* differs"):
        numbers_found(Link(), waveform(Link(**settings), 2).ravel())


def test_the_waveform_of_format_1_never_changes():
    """Recordings depend on it, and on the payload, the code and the interleaver behind it."""
    link = Link()
    bits = modem.Interleaver()(link.product_code.encode(meters.BitSource(231)(count=2)))
    frames = Layout(link.symbols.size).assemble(
        Header.describing(link.symbols), modem.QamMapper(modem.Constellation.qam(16))(bits)
    )
    assert (
        hashlib.sha256(np.rint(frames.view(np.float32) * 100).astype(np.int8)).hexdigest()[:16]
        == "afaad6862f3515d4"
    )


def test_the_quick_search_finds_the_peak_of_the_whole_spectrum():
    random = np.random.default_rng(1)
    tones = np.exp(2j * np.pi * random.uniform(-0.12, 0.12, (300, 1)) * np.arange(130))
    rows = tones * np.geomspace(0.05, 10, 300)[:, None] + random.normal(size=(300, 260)).view(complex)
    bins = np.arange(-256, 256)
    assert np.array_equal(
        spectral_peaks(rows, 2048, 256), bins[np.abs(np.fft.fft(rows, 2048)[:, bins]).argmax(axis=1)]
    )
