"""The shaped waveform and its receiver, against channels that are built here from Fourier transforms."""

import numpy as np
import pytest
from feclink import SAMPLES, SYMBOLS, Block, Flowgraph, InputError, Link, channels, meters, modem
from feclink.modem._waveform import acquisition
from feclink.modem._waveform.finder import preamble_scores
from feclink.modem._waveform.framing import Layout, head_signs
from scipy import signal, stats
from support import counts

FRAMES = 12


class Keep(Block):
    def __init__(self, port):
        self.takes, self.parts = port, {}

    def process(self, frames):
        self.parts |= dict(enumerate(frames, self.batch.first))


class Play(Block):
    gives = SAMPLES

    def __init__(self, samples, piece=100_003):
        self.samples, self.piece = samples.astype(np.complex64), piece

    def process(self):
        part = self.samples[self.batch.first :][: self.piece]
        self.batch.count = len(part)
        return part if len(part) else None


def sent(link, frames=FRAMES, **shaping):
    payload, waveform = Keep(SYMBOLS), Keep(SYMBOLS)
    framer, *shaper = link.framer(**shaping)
    tap = modem.QamMapper(link.constellation)
    source = meters.BitSource(link.fec_code.word_shape, frames=frames)
    graph = Flowgraph().connect(source, tap, Noted(link), framer, *shaper, waveform).connect(tap, payload)
    graph.run()
    return payload.parts, np.concatenate(list(waveform.parts.values()))


class Noted(Block):
    takes = SYMBOLS
    stateless = True

    def __init__(self, link):
        self.gives = link.symbols

    def process(self, symbols):
        return symbols


def received(link, samples, **play):
    kept = Keep(SYMBOLS)
    results = Flowgraph().connect(Play(samples, **play), *link.synchronizer(), kept).run()
    return kept.parts, results.meters


def snr_db(got, payload):
    return -10 * np.log10(np.mean([np.mean(np.abs(got[n] - payload[n]) ** 2) for n in got]))


def noisy(samples, esn0_db):
    noise = np.random.default_rng(1).standard_normal(2 * len(samples)).view(complex)
    return samples + np.sqrt(10 ** (-esn0_db / 10) / 2) * noise


def with_echo(samples, amplitude, delay):
    size = 1 << len(samples).bit_length()
    response = 1 + amplitude * np.exp(-2j * np.pi * np.fft.fftfreq(size) * delay)
    return np.fft.ifft(np.fft.fft(samples, size) * response)[: len(samples)]


def raised_cosine(frequencies, rolloff):
    beyond = np.clip((np.abs(frequencies) - (1 - rolloff) / 2) / rolloff, 0, 1)
    return (1 + np.cos(np.pi * beyond)) / 2


def ideal_linear_snr_db(esn0_db, amplitude, delay, rolloff):
    """The unbiased MMSE equaliser of infinite length, from the folded spectrum."""
    f = np.linspace(-0.5, 0.5, 2000, endpoint=False) + np.arange(-1, 2)[:, None]
    folded = (raised_cosine(f, rolloff) * np.abs(1 + amplitude * np.exp(-2j * np.pi * f * delay)) ** 2).sum(0)
    return 10 * np.log10(1 / np.mean(1 / (1 + folded * 10 ** (esn0_db / 10))) - 1)


@pytest.mark.parametrize("sps, rolloff", [(2, 0.35), (2.5, 0.1), (7.3, 1)])
def test_the_pulse_has_a_raised_cosine_spectrum_and_no_isi(sps, rolloff):
    pulse = modem.Pulse(sps, rolloff)
    spectrum = np.abs(np.fft.fft(pulse.shape([1]), 4096)) ** 2 / sps
    assert spectrum == pytest.approx(raised_cosine(np.fft.fftfreq(4096) * sps, rolloff), abs=0.02)
    symbols = np.random.default_rng(0).standard_normal(2000).view(complex)
    assert np.mean(np.abs(pulse.match(pulse.shape(symbols))[:1000] - symbols) ** 2) < 2e-4


def test_the_filter_kernel_agrees_with_a_plain_convolution():
    pulse, samples = modem.Pulse(4), np.random.default_rng(0).standard_normal(600).view(complex)
    taps = pulse.response(np.arange(-4 * pulse.span, 4 * pulse.span + 1) / 4)
    assert pulse.match(samples, 0) == pytest.approx(np.convolve(samples, taps, "same")[::4], abs=2e-3)


def test_the_block_gives_the_array_functions_samples_and_never_clips():
    link = Link(sps=2.5)
    _, framed = sent(Link(), 3)
    expected = link.pulse.shape(framed)
    assert sent(link, 3)[1][: len(expected)] == pytest.approx(expected, abs=2e-3)
    assert 0.6 < np.abs(sent(link, 3, peak=1)[1].view(np.float32)).max() <= 1


@pytest.mark.parametrize("sps, ppm", [(2, 50), (2.5, -50), (4, 50), (2, 300)])
def test_the_receiver_loses_under_a_tenth_of_a_db(sps, ppm):
    payload, samples = sent(Link(sps=sps * (1 + abs(ppm) * 1e-6) if ppm > 0 else sps))
    link = Link(sps=sps if ppm > 0 else sps / (1 + ppm * 1e-6))
    samples = noisy(np.pad(samples, (777, 0)), 12.8)
    rotation = np.exp(1j + 2e-3j * np.arange(len(samples)))
    got, found = received(link, 40 * samples * rotation + 25 - 9j)
    assert len(got) == FRAMES and snr_db(got, payload) > 12.8 - 0.1
    assert found["clock_offset_ppm"] == pytest.approx(ppm, abs=1)


@pytest.mark.parametrize(
    "modulation, esn0_db, amplitude, image",
    [("16qam", 13, 0.2, 0), ("16qam", 17, 0.5j, 0.1), ("64qam", 30, 0.3, 0)],
)
def test_the_equaliser_comes_near_the_ideal_linear_one(modulation, esn0_db, amplitude, image):
    link = Link(sps=2, modulation=modulation)
    payload, samples = sent(link)
    samples = noisy(with_echo(samples, amplitude, 3), esn0_db)
    got, _ = received(link, (samples + image * samples.conj()).conj())
    ideal = ideal_linear_snr_db(esn0_db, amplitude, 1.5, 0.35)
    assert len(got) == FRAMES and snr_db(got, payload) == pytest.approx(ideal, abs=0.25)


def test_the_equaliser_at_one_sample_per_symbol():
    link = Link(equalize=True)
    payload, samples = sent(link)
    got, _ = received(link, noisy(signal.lfilter([1, 0, 0.3j], 1, samples), 15))
    gains = np.abs(np.fft.fft([1, 0, 0.3j], 512)) ** 2 * 10**1.5
    assert snr_db(got, payload) == pytest.approx(10 * np.log10(1 / np.mean(1 / (1 + gains)) - 1), abs=0.15)


@pytest.mark.parametrize("offset", [0, 1e-3])
def test_a_constellation_with_a_mean_keeps_it(offset):
    on_off = modem.Constellation.from_points([0, 1])
    impairments = channels.Impairments(dc=0.3, phase=1, frequency_offset=offset)
    link = Link(modulation=on_off, sps=2, ebn0_db=9, channel=[impairments])
    distance_over_noise = np.sqrt(10 ** (link.esn0_db / 10))
    assert link.run(4).pre_fec_ber == pytest.approx(stats.norm.sf(distance_over_noise), rel=0.15)


@pytest.mark.parametrize("esn0_db, image", [(8, 0), (17, 0.1)])
def test_a_short_frames_real_head_does_not_mislead_the_conjugate_taps(esn0_db, image):
    link = Link(code=(31, 16), sps=2)
    payload, samples = sent(link, 100)
    samples = noisy(samples, esn0_db)
    got, _ = received(link, samples + image * samples.conj())
    assert snr_db(got, payload) == pytest.approx(esn0_db, abs=0.4)


def test_a_noiseless_waveform_comes_back_clean():
    link = Link(sps=2)
    payload, samples = sent(link)
    got, _ = received(link, samples)
    assert min(snr_db({n: got[n]}, payload) for n in range(FRAMES)) > 40


@pytest.mark.parametrize("lost", [2, 1000, 2 * 16992])
def test_it_joins_in_mid_stream_and_leaves_out_a_frame_that_lost_samples(lost):
    link, frame = Link(sps=2), 2 * 16992
    payload, samples = sent(link)
    samples = np.delete(noisy(samples, 13), np.arange(lost) + int(5.5 * frame))[frame // 3 :]
    got, found = received(link, samples)
    assert set(range(FRAMES)) - got.keys() == {0, 5, *[6] * (lost == frame)} and found["lock_losses"] == 1
    assert snr_db(got, payload) > 12.9
    again, _ = received(link, samples, piece=4099)
    assert all((again[number] == got[number]).all() for number in got)


@pytest.mark.parametrize(
    "settings",
    [
        {"ebn0_db": 7.55, "sps": 2.5},
        pytest.param(
            {"ebn0_db": 6, "sps": 4, "code": "bch:255,231", "modulation": "bpsk"}, marks=pytest.mark.slow
        ),
        pytest.param(
            {"ebn0_db": 7.6, "sps": 3, "rolloff": 0.1, "modulation": "pam4"}, marks=pytest.mark.slow
        ),
    ],
)
def test_a_shaped_link_has_the_ideal_ones_raw_ber_on_any_placement(settings):
    link, frames = Link(**settings), 2000 if "code" in settings else 60
    report = link.run(frames, first_frame=1000)
    assert (report.frames, report.frames_lost) == (frames, 0)
    assert counts(link.run(frames, first_frame=1000, processes=2)) == counts(report)
    ideal = link.constellation.uncoded_ber(link.esn0_db)
    assert report.pre_fec_ber == pytest.approx(ideal, rel=0.1 if "code" in settings else 0.03)


def on_carrier(samples, cycles_per_sample):
    """One frequency, or one for each sample."""
    return samples * np.exp(2j * np.pi * np.cumsum(np.broadcast_to(cycles_per_sample, samples.shape)))


@pytest.mark.parametrize(
    "sps, rolloff, offset, ppm",
    [
        (2, 0.35, 0.15, 400),
        (2, 1, -0.15, 100),
        (2.5, 0.02, -0.15, -400),
        (4, 0.02, 0.02, 0),
        (37.3, 0.1, 0.055, 50),
    ],
)
def test_a_carrier_offset_costs_nothing(sps, rolloff, offset, ppm):
    link = Link(code=(127, 113), sps=sps, rolloff=rolloff)
    payload, samples = sent(Link(code=(127, 113), sps=sps * (1 + ppm * 1e-6), rolloff=rolloff), 4)
    samples = noisy(np.pad(samples, (777, 0)), 13)
    centred, _ = received(link, samples)
    got, found = received(link, on_carrier(samples, offset / sps))
    assert len(got) == 4 and found["clock_offset_ppm"] == pytest.approx(ppm, abs=5)
    assert snr_db(got, payload) == pytest.approx(snr_db(centred, payload), abs=0.05)
    assert snr_db(got, payload) > 13 - 0.15


def test_dc_and_the_image_are_removed_beside_a_carrier_with_i_and_q_swapped():
    link = Link(sps=4)
    payload, samples = sent(link, 3)
    samples = on_carrier(noisy(samples, 25), 0.15 / 4)
    got, _ = received(link, (samples + 0.05 * samples.conj() + 3 - 2j).conj())
    assert len(got) == 3 and snr_db(got, payload) > 25 - 0.15


def test_a_weak_signal_is_found_again_on_any_carrier_however_the_stream_is_cut():
    link = Link(code=(31, 16), modulation="bpsk", sps=2, rolloff=0.1)
    offsets = np.linspace(-0.15, 0.15, 14)[np.arange(14) * 5 % 14]
    _, samples = sent(link, 28)
    frame = 2 * Layout(link.symbols.size).length
    # In the middle of every other frame, samples are lost and the radio is retuned.
    stretches = np.split(noisy(samples, 2), frame * np.arange(1, 27, 2) + frame // 2)
    samples = np.concatenate([on_carrier(s[:-20], f / 2) for s, f in zip(stretches, offsets, strict=True)])
    got, found = received(link, samples)
    assert sorted(got) == [*range(0, 28, 2), 27] and found["lock_losses"] == 13
    again, _ = received(link, samples, piece=1001)
    assert all((again[number] == got[number]).all() for number in got)


def test_a_drifting_carrier_is_followed():
    link = Link(code=(31, 16), sps=2)
    payload, samples = sent(link, 150)
    samples = on_carrier(noisy(samples, 13), np.linspace(0.1, 0.15, len(samples)) / 2)
    got, found = received(link, samples)
    assert (len(got), found["lock_losses"]) == (150, 0) and snr_db(got, payload) > 12.5


def test_the_search_agrees_with_the_plain_score_on_each_carrier():
    halves = noisy(np.pad(head_signs()[:64].repeat(2), 37), 5)

    def mixed_down(carrier):
        return on_carrier(halves, -carrier / 2)

    scores = acquisition.scores_on_carriers(mixed_down, len(halves) - 126)
    for carrier, row in zip(acquisition.CARRIERS, scores, strict=True):
        for phase in 0, 1:
            assert row[phase::2] == pytest.approx(preamble_scores(mixed_down(carrier)[phase::2]), abs=1e-5)


def test_a_link_off_centre_reports_its_carrier_and_counts_alike_on_any_placement():
    impairments = channels.Impairments(frequency_offset=-0.15, clock_offset=100, delay=99)
    link = Link(ebn0_db=7.55, sps=3, channel=[impairments])
    report = link.run(6)
    assert (report.frames, report.frames_lost) == (6, 0)
    assert report.frequency_offset == pytest.approx(-0.15, abs=1e-4)
    assert report.pre_fec_ber == pytest.approx(link.constellation.uncoded_ber(link.esn0_db), rel=0.06)
    assert counts(link.run(6, processes=2)) == counts(report)


def test_settings_that_cannot_be_are_refused():
    for settings, message in ({"sps": 1.05}, "from 1.1 to"), ({"rolloff": 0.2}, "add --sps"):
        with pytest.raises(InputError, match=message):
            Link(**settings)
    with pytest.raises(InputError, match="only evaluate takes fewer"):
        Link(sps=1.5).run(1)
