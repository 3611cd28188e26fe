"""A block of your own: what does a clipping amplifier cost?"""

import numpy as np
from feclink import SYMBOLS, Block, Link, channels, meters


class Clipper(Block):
    takes = gives = SYMBOLS
    stateless = True  # so that every process may run a copy

    def __init__(self, limit: float) -> None:
        self.limit = limit

    def process(self, symbols: np.ndarray) -> np.ndarray:
        return symbols * (self.limit / np.maximum(np.abs(symbols), self.limit))


print("Called alone:", Clipper(1.0)(np.array([[0.5, 3 + 4j]])))

for limit in 1.4, 1.3, 1.25:
    sink = meters.BerSink()
    channel = [Clipper(limit), channels.AwgnChannel(ebn0_db=7.75)]
    report = Link().flowgraph(frames=1000, channel=channel, sink=sink).run(processes=2)[sink]
    print(f"Clipped at {limit}: {report}")
