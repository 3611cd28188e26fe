"""The first release's pinned programs: the counts that seeds give, and the functions on arrays."""

import dataclasses
import pickle

import feclink
import numpy as np
from compatibility.pinned import SHORT_CODE, counts_of, fingerprint
from feclink import BITS, SYMBOLS, Block, Flowgraph, Link, analysis, channels, fec, meters, modem, testbed

# Each SNR is in the short code's waterfall, so that every count depends on the decoder's details.
EBN0_DB = {"bpsk": 2.9, "qpsk": 2.9, "16qam": 5.8, "64qam": 9.3, "256qam": 13.2}
DECODERS = "ibdd-cr", "ibdd-cr-dithered", "ibdd-sr", "ibdd", "ideal-ibdd", "ibdd-cr-extrinsic"


def short(modulation="16qam", **settings):
    return Link(code=SHORT_CODE, modulation=modulation, ebn0_db=EBN0_DB[modulation], **settings)


def run(link, frames=60, **options):
    return lambda: counts_of(link().run(frames, **options))


def frame_sync():
    link, sink = Link(ebn0_db=7.65), meters.BerSink()
    impairments = channels.Impairments(delay=137, gain=0.3, phase=1, frequency_offset=1e-3, linewidth=1e-7)
    channel = [modem.Framer(), channels.AwgnChannel(ebn0_db=7.65), impairments, *link.synchronizer()]
    return counts_of(link.flowgraph(frames=12, channel=channel, sink=sink).run()[sink])


class Shrinker(Block):
    takes = gives = SYMBOLS
    stateless = True
    settable = ("gain",)
    gain = 0.97

    def process(self, symbols):
        self.batch.tags["number"] = np.arange(self.batch.first, self.batch.end)
        self.batch.labels["maker"] = "a user"
        return symbols * self.gain


class Recorder(Block):
    """A sink that uses every hook of a user's block."""

    takes = BITS

    def configure(self, port):
        self.seen = {"shape": port.shape, "kind": port.kind, "seed": port.notes["seed"], "calls": []}

    def start(self):
        self.seen["calls"].append("start")
        self.seen |= {"ones": 0, "numbers": []}

    def process(self, bits):
        self.seen["ones"] += int(bits.sum())
        self.seen["numbers"] += self.batch.tags["number"].tolist()
        self.seen["labels"] = dict(self.batch.labels)

    def finish(self):
        self.seen["calls"].append(f"finish at {self.batch.first}")

    def close(self):
        self.seen["calls"].append("close")

    def report(self):
        return self.seen


def own_blocks():
    sink = Recorder()
    channel = [Shrinker(), channels.AwgnChannel(ebn0_db=5.8)]
    short().flowgraph(frames=9, channel=channel, sink=sink).run()
    return sink.seen | {"alone": fingerprint(Shrinker()(np.ones((2, 3))))}


def block_by_block():
    code, qam, sink = short().product_code, modem.Constellation.qam(16), meters.BerSink(seed=4)
    sender = meters.BitSource(code.k, seed=4, frames=60), fec.ProductEncoder(code), modem.Interleaver(seed=2)
    channel = modem.QamMapper(qam), channels.AwgnChannel(esn0_db=8.9, seed=9), modem.LlrDemapper(qam)
    receiver = modem.Deinterleaver(seed=2), fec.ProductDecoder(code, "ibdd-cr"), sink
    return counts_of(Flowgraph().connect(*sender, *channel, *receiver).run()[sink])


def link_attributes():
    link = Link()
    changed = dataclasses.replace(link, code=[63, 45], decoder="ibdd", modulation="bpsk", ebn0_db=3)
    settings = {field.name: getattr(changed, field.name) for field in dataclasses.fields(changed)}
    port = link.symbols
    return {
        "defaults": {field.name: getattr(link, field.name) for field in dataclasses.fields(link)},
        "code is a pair": [link.code == (255, 231), changed.code == (63, 45), list(link.code), link.code[1]],
        "names": [link.decoder == "ibdd-cr", link.modulation == "16qam", f"{changed.decoder}"],
        "equal": [link == Link(), link != changed, hash(link) == hash(Link())],
        "rebuilt": [Link(**settings) == changed, pickle.loads(pickle.dumps(link)) == link],
        "derived": [link.esn0_db, changed.esn0_db, changed.product_code.n, changed.product_code.rate],
        "symbols": [port.kind, port.shape, port.dtype, port.size, dict(port.notes)],
    }


def report_attributes():
    report = short().run(60)
    fields = dataclasses.asdict(report)
    del fields["info_bps"]  # the clock decides it
    fields.get("total", {}).pop("info_bps", None)
    return {"fields": fields, "text": str(report).rpartition(",")[0], "hashable": report in {report}}


def random_bits(*shape):
    return (channels.gaussian(shape[0], int(np.prod(shape[1:])), seed=5) < 0).astype(np.uint8).reshape(shape)


def bch_arrays():
    code, field = fec.BchCode(*SHORT_CODE), fec.GaloisField(6)
    words = code.encode(random_bits(40, code.k))
    noisy = words ^ (channels.gaussian(40, code.n) > 1.6).reshape(words.shape)
    return {
        "sizes": [code.n, code.k, code.t],
        "arrays": [fingerprint(array) for array in (words, code.parity_matrix, *code.decode(noisy))],
        "generator": code.generator,
        "field": [field.multiply(37, 21), field.power(2, 40)],
    }


def decoder_arrays():
    code, bpsk = short().product_code, modem.Constellation("bpsk")
    words = code.encode(random_bits(12, code.k, code.k))
    llrs = bpsk.demap(channels.awgn(bpsk.map(words), esn0_db=0.0, seed=3, first_frame=2), esn0_db=0.0)
    found = {"words": fingerprint(words), "llrs": fingerprint(llrs)}
    for name in DECODERS:
        decoding = fec.Decoder(code, name).decode(llrs.reshape(words.shape), words)
        bits, converged, iterations = decoding
        found[name] = [fingerprint(bits), converged, iterations, fingerprint(decoding.bits)]
    return found


def modem_arrays():
    found = {}
    for name in EBN0_DB:
        constellation = modem.Constellation(name)
        symbols = constellation.map(random_bits(2, 240))
        noisy = channels.awgn(symbols, 12.0)
        llrs = [constellation.demap(noisy, 12.0, method) for method in ("max-log", "exact")]
        found[name] = [fingerprint(array) for array in (constellation.points, symbols, noisy, *llrs)]
    return found


def quantizers():
    found = {}
    for bits, name, esn0_db in (2, "bpsk", 3.0), (3, "16qam", 12.9), (4, "64qam", 18.0):
        found[name] = modem.Quantizer.lloyd_max(bits, modem.Constellation(name), esn0_db)
    found["exact"] = modem.Quantizer.lloyd_max(3, modem.Constellation("16qam"), 12.9, "exact")
    found["matched"] = modem.Quantizer.matched(3, fec.design_table(short().product_code))
    llrs = np.linspace(-20, 20, 13, dtype=np.float32)
    return {name: [each.boundaries, each.levels, each(llrs)] for name, each in found.items()}


def theory():
    code = short().product_code
    return {
        "snr": [feclink.esn0_from_ebn0(7.7, 0.82, "16qam"), feclink.ebn0_from_esn0(3, 0.5, "bpsk")],
        "uncoded": analysis.uncoded_ber("64qam", 18),
        "gain": analysis.net_coding_gain(4.3, 1e-6),
        "limits": [analysis.shannon_limit(0.82, "16qam", kind) for kind in ("soft", "hard")],
        "threshold": analysis.threshold(code, "bpsk", "ibdd", iterations=12),
    }


def evaluation():
    sent = modem.Constellation("16qam").map(random_bits(1, 40_000))
    received = 0.5j * channels.awgn(sent, 9.0)
    found = testbed.evaluate(sent[0], received[0], short(), frames=8)
    names = "modulation", "symbols", "snr_db", "evm", "ser", "pre_fec_ber", "gmi", "ngmi", "ber"
    return {name: getattr(found, name) for name in names}


FIRST_PROGRAMS = {
    **{f"decoder {name}": run(lambda name=name: short(decoder=name)) for name in DECODERS},
    **{f"max-log {name}": run(lambda name=name: short(name)) for name in EBN0_DB},
    **{f"exact {name}": run(lambda name=name: short(name, demapper="exact")) for name in EBN0_DB},
    "matched quantizer": run(lambda: short(llr_bits=3, quantizer="matched")),
    "own schedule": run(lambda: short(soft_iterations=4, plain_iterations=3, separate_columns=True)),
    "own seed and first frame": run(lambda: short(seed=77), first_frame=1000),
    "default link": run(lambda: Link(ebn0_db=7.55), 20),
    "tuned table": run(lambda: Link(ebn0_db=7.45, decoder="ibdd-cr-dithered"), 20),
    "tuned 3-bit table": run(
        lambda: Link(ebn0_db=7.5, decoder="ibdd-cr-dithered", llr_bits=3, quantizer="matched"), 20
    ),
    "frame sync": frame_sync,
    "own blocks": own_blocks,
    "block by block": block_by_block,
    "link attributes": link_attributes,
    "report attributes": report_attributes,
    "bch arrays": bch_arrays,
    "decoder arrays": decoder_arrays,
    "modem arrays": modem_arrays,
    "quantizers": quantizers,
    "theory": theory,
    "evaluation": evaluation,
}
