"""Frame sync with the codes and constellations of header version 2, and with a file as the payload."""

import numpy as np
import pytest
from feclink import FeclinkError, Flowgraph, InputError, Link, channels, fec, meters, modem, testbed
from feclink.modem._waveform.header import Header

HARSH = {"delay": 1234, "gain": 0.02, "phase": 2.5, "frequency_offset": 1e-3, "linewidth": 1e-6}
BCH = "bch:255,231"


def ring(turn):
    return modem.Constellation.from_points(np.array([1, 1j, -1, -2j]) * np.exp(1j * turn))


@pytest.mark.parametrize(
    "code, modulation, ebn0_db",
    [
        (BCH, "bpsk", 9),
        (BCH, "pam4", 14),
        ((255, 231), "pam8", 12.5),
        ((255, 231), "8psk", 8),
        ((255, 231), "32qam", 10.6),
        ((255, 231), "128qam", 15.2),
        ((255, 231), ring(0.3), 9),
    ],
)
def test_it_locks_and_decodes(code, modulation, ebn0_db):
    link = Link(code=code, modulation=modulation, ebn0_db=ebn0_db, channel=[channels.Impairments(**HARSH)])
    found = link.flowgraph(frames=20).run().meters
    assert (found["frames"], found["frames_lost"], found["bit_errors"]) == (20, 0, 0)
    assert found["snr_db"] == pytest.approx(link.esn0_db, abs=0.2)


def test_version_2_is_only_for_what_version_1_cannot_say():
    links = Link(), Link(code=(511, 484), modulation="bpsk"), Link(code=BCH), Link(modulation="pam4")
    assert [Header.describing(link.symbols).version for link in links] == [1, 1, 2, 2]


@pytest.mark.parametrize(
    "sent, expected, message",
    [
        ({"code": BCH}, {}, "code differs: the signal has bch:255,231 .*receiver 255,231"),
        ({}, {"code": BCH}, "code differs: the signal has 255,231, the receiver bch:255,231"),
        ({"code": "bch:255,239"}, {"code": BCH}, "the signal has bch:255,239"),
        ({"modulation": "pam4"}, {}, "modulation differs: the signal has pam4"),
        ({"modulation": ring(0)}, {"modulation": ring(0.3)}, "modulation differs: the signal has another"),
        ({"code": BCH, "seed": 2}, {"code": BCH}, "seed .* differs"),
    ],
)
@pytest.mark.slow
def test_a_mismatch_is_named(sent, expected, message):
    header = Header.parse(Header.describing(Link(**sent).symbols).digits()[0])
    header.require_fit(Link(**sent).symbols)
    with pytest.raises(InputError, match=message):
        header.require_fit(Link(**expected).symbols)


def sender(link, path):
    code = link.fec_code
    coding = fec.EncoderBlock(code), modem.Interleaver(), modem.QamMapper(link.constellation)
    noise = channels.AwgnChannel(ebn0_db=link.ebn0_db)
    source = meters.FileSource(path, code.message_shape)
    return [source, *coding, modem.Framer(), noise, channels.Impairments(**HARSH)]


def receiver(link, sink):
    demapping = modem.LlrDemapper(link.constellation), modem.Deinterleaver()
    return [modem.CarrierRecovery(), *demapping, fec.DecoderBlock(link.fec_code, link.decoder), sink]


@pytest.fixture
def original(tmp_path):
    (path := tmp_path / "original").write_bytes(np.random.default_rng(0).bytes(15_000))
    return path


@pytest.mark.parametrize("link", [Link(ebn0_db=9), Link(code=BCH, ebn0_db=15)])
@pytest.mark.parametrize("told", [False, True])
def test_a_file_crosses_in_one_graph(tmp_path, original, link, told):
    finder, sink = modem.FrameFinder(link.symbols if told else None), meters.FileSink(tmp_path / "copy")
    assert Flowgraph().connect(*sender(link, original), finder, *receiver(link, sink)).run()[sink].intact
    assert sink.path.read_bytes() == original.read_bytes()


@pytest.mark.parametrize("processes", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_file_crosses_a_recording(tmp_path, original, processes):
    link, wave, sink = Link(ebn0_db=9), tmp_path / "wave.cf32", meters.FileSink(tmp_path / "copy")
    Flowgraph().connect(*sender(link, original), testbed.CaptureSink(wave)).run()
    finding = testbed.CaptureSource(wave), modem.FrameFinder(link.symbols)
    assert Flowgraph().connect(*finding, *receiver(link, sink)).run(processes)[sink].intact
    assert sink.path.read_bytes() == original.read_bytes()
    with pytest.raises(FeclinkError, match="the seed"):  # a file is no payload to count errors in
        link.flowgraph(channel=[testbed.CaptureSource(wave), *link.synchronizer()]).run()
    with pytest.raises(InputError, match="no Framer is upstream"):
        Flowgraph().connect(testbed.CaptureSource(wave), modem.FrameFinder(), meters.BerSink()).run()
