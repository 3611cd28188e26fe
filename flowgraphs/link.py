"""The whole link, block by block."""

from feclink import Flowgraph, channels, fec, meters, modem

code = fec.ProductCode(fec.BchCode(255, 231))
qam = modem.Constellation.qam(16)
sink = meters.BerSink(seed=1)

graph = Flowgraph()
graph.connect(
    meters.BitSource(code.k, seed=1, frames=10_000),
    fec.ProductEncoder(code),
    modem.Interleaver(),
    modem.QamMapper(qam),
    channels.AwgnChannel(esn0_db=12.92),
    modem.LlrDemapper(qam, method="max-log"),
    modem.LloydMaxQuantizer(bits=4),
    modem.Deinterleaver(),
    fec.ProductDecoder(code, "ibdd-cr"),
    sink,
)
print(graph.run(processes=2)[sink])
