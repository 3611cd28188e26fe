import numpy as np
import pytest
from feclink import Flowgraph, Link, channels, meters, modem
from scipy import stats


def plain_gaussian(seed, frame, size):
    """The generator in integers and float64."""

    def splitmix(state, index):
        z = (state + (index + 1) * 0x9E3779B97F4A7C15) % 2**64
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
            z = (z ^ z >> shift) * factor % 2**64
        return z ^ z >> 31

    def hashed(key):
        x = np.arange(size // 2, dtype=np.uint32) + np.uint32(key % 2**32)
        x = (x ^ x >> 17) * np.uint32(0xED5AD4BB) ^ np.uint32(key >> 32)
        x = (x ^ x >> 11) * np.uint32(0xAC4C1B51)
        x = (x ^ x >> 15) * np.uint32(0x31848BAB)
        return x ^ x >> 14

    high, low = (hashed(splitmix(splitmix(splitmix(seed, 1), frame), index)) for index in (0, 1))
    radius = np.sqrt(-2 * np.log(((high >> 1) + ((low & 255) + 0.5) / 256) / 2**31))
    angle = np.pi * ((low.view(np.int32) >> 9) + 0.5) / 2**23
    pairs = np.where(low & 256, -radius, radius) * np.cos(angle), radius * np.sin(angle)
    return np.stack([part.reshape(-1, 32) for part in pairs], axis=1).ravel()


def test_agrees_with_its_plain_twin_to_float32_precision():
    difference = channels.gaussian(1, 64_000, seed=7, first_frame=2**40)[0] - plain_gaussian(7, 2**40, 64_000)
    assert np.abs(difference).max() < 1e-4 and difference.std() < 2e-6


def test_tails_are_right_out_to_six_sigma():
    edges, total, beyond = np.array([3.5, 4, 4.5, 5, 5.5, 6]), 2**31, np.zeros((2, 6))
    for first in range(0, total // 2**16, 16):
        samples = channels.gaussian(16, 2**16, first_frame=first)
        tail = samples[np.abs(samples) > edges[0]]
        beyond += [(sign * tail[:, None] > edges).sum(axis=0) for sign in (1, -1)]
    expected = total * stats.norm.sf(edges)
    assert (np.abs(beyond - expected) < 4 * np.sqrt(expected)).all() and beyond[:, -1].sum() > 0


def test_is_gaussian_and_white_within_and_across_frames_and_seeds():
    samples = channels.gaussian(64, 65_537).astype(float)
    assert stats.kstest(samples[:16].ravel(), "norm").pvalue > 1e-3
    for values in samples, (samples**2 - 1) / np.sqrt(2):
        correlation = np.fft.irfft2(np.abs(np.fft.rfft2(values[:, :-1])) ** 2).ravel() / values.size
        assert correlation[0] == pytest.approx(1, abs=0.01)
        assert np.abs(correlation[1:]).max() < 6.5 / np.sqrt(values.size)
    assert abs(np.mean(samples * channels.gaussian(64, 65_537, seed=2))) < 4 / np.sqrt(samples.size)


def test_a_frame_depends_on_its_number_alone():
    assert (channels.gaussian(5, 101)[3:] == channels.gaussian(2, 101, first_frame=3)).all()


def test_two_channels_in_series_add_independent_noise():
    halves = [channels.AwgnChannel(ebn0_db=7.7 + 10 * np.log10(2)) for _ in range(2)]
    both = Link().flowgraph(frames=200, channel=halves).run().meters
    assert both["ebn0_db"] == pytest.approx(7.7)
    assert both["pre_fec_ber"] == pytest.approx(Link().run(200).pre_fec_ber, rel=0.01)


def test_phase_noise_has_the_variance_of_its_linewidth(tmp_path):
    from feclink import testbed

    mapper, sink = modem.QamMapper(modem.Constellation("bpsk")), testbed.CaptureSink(tmp_path / "x.cf32")
    impairments = channels.Impairments(linewidth=1e-4, frequency_offset=0.01, gain=3, delay=5)
    Flowgraph().connect(meters.BitSource((1000,), frames=300), mapper, impairments, sink).run()
    (samples,) = testbed.read_capture(sink.path)
    steps = np.angle((samples[6:] / samples[5:-1]) ** 2) / 2
    assert not samples[:5].any() and np.abs(samples[5:]) == pytest.approx(3, rel=1e-5)
    assert (steps.mean(), steps.var()) == pytest.approx((2 * np.pi * 0.01, 2 * np.pi * 1e-4), rel=0.02)
    assert np.abs(steps - steps.mean()).max() < 6 * steps.std()
