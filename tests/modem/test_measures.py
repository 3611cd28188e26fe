"""The measurements that both receivers share, on signals that NumPy makes."""

import numpy as np
import pytest
from feclink.modem import samples_per_symbol, share_at_rails
from scipy import signal


def gaussian(*shape):
    return np.random.default_rng(1).standard_normal((*shape, 2)) @ [1, 1j]


def qpsk(*shape):
    return np.random.default_rng(2).choice([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], shape)


def test_each_converter_has_its_own_rails():
    samples = gaussian(2, 30_000) * [[1], [10]]
    assert share_at_rails(samples) == 0
    truth = np.count_nonzero(samples[0].imag > 1.5) / samples.size
    samples[0].imag = samples[0].imag.clip(max=1.5)
    assert share_at_rails(samples) == pytest.approx(truth, rel=0.1)


def test_a_real_signal_with_an_offset_is_clipped_only_if_it_is():
    values = gaussian(30_000).real + 6
    assert share_at_rails(values.astype(np.complex64)) == 0
    clipped = values.clip(4, 8).astype(np.complex64)
    assert share_at_rails(clipped) == pytest.approx(np.mean(abs(values - 6) > 2), rel=0.1)


def test_clean_symbols_and_tones_are_not_clipped():
    for snr_db in range(20, 80, 2):
        assert share_at_rails(qpsk(5000) + 10 ** (-snr_db / 20) * gaussian(5000)) == 0
    assert share_at_rails(np.exp(0.123j * np.arange(5000))) == 0


@pytest.mark.parametrize("rows, kept, offset", [(1, 4, 0.1), (2, 8, 0), (2, 16, 0)])
def test_the_rate_of_filtered_rectangular_pulses(rows, kept, offset):
    fine = signal.lfilter(*signal.bessel(4, 1.2 / 20, norm="mag"), qpsk(rows, 8000).repeat(20, axis=1))
    samples = signal.resample_poly(fine, 1, kept, axis=1)
    samples = samples * np.exp(2j * np.pi * offset * np.arange(samples.shape[1]))
    assert samples_per_symbol(samples + 0.1 * gaussian(*samples.shape)) == pytest.approx(20 / kept, rel=1e-4)


def test_noise_and_bare_symbols_show_no_rate():
    for samples in gaussian(2, 20_000), qpsk(20_000), np.zeros(5000), gaussian(10), gaussian(70):
        assert samples_per_symbol(samples) is None
