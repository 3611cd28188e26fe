"""The SNR at which a link has a given BER before decoding."""

import functools
import math
from dataclasses import replace

import numpy as np

from feclink._base.errors import InputError, require_range
from feclink._link import Link
from feclink.analysis._limits import uncoded_ber
from feclink.analysis._sweeps.workers import with_fresh_blocks
from feclink.meters import BerSink
from feclink.runtime import BITS, LLRS, Block, Port

_ERRORS = 20_000  # to be expected in each trial, as far as _MOST_BITS allows
_MOST_BITS = 20_000_000
_FEWEST_FRAMES = 16
_LOWEST_SIMULATED = 2e-5
_STEPS_DB = 0.5, 1, 2, 4, 8, 16, 32
_TOLERANCE = 0.1  # of the BER: more is a jump, such as where frame sync fails


class _NoDecoder(Block):
    """Only the raw errors matter, and a real decoder may be slow."""

    takes, gives = LLRS, BITS
    is_trusted = True

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape

    def configure(self, *inputs: Port) -> Port:
        return BITS.of(self.shape)

    def process(self, llrs: np.ndarray) -> np.ndarray:
        return np.zeros((len(llrs), *self.shape), np.uint8)


def ebn0_over_noise_alone(link: Link, ber: float) -> float:
    from scipy.optimize import brentq

    def excess(esn0_db: float) -> float:
        return math.log(max(uncoded_ber(link.modulation, esn0_db), 1e-300) / ber)

    if excess(-40) < 0 or excess(80) > 0:
        raise InputError(f"no SNR gives {link.constellation.name} a pre-FEC BER of {ber:g}; choose another")
    return float(brentq(excess, -40, 80, xtol=1e-8)) - (link.esn0_db - link.ebn0_db)


def _simulated(link: Link, ber: float, start_db: float) -> float:
    from scipy.optimize import brentq

    code = link.fec_code
    frames = max(_FEWEST_FRAMES, math.ceil(min(_ERRORS / ber, _MOST_BITS) / math.prod(code.word_shape)))
    link = replace(link, llr_bits=None, quantizer="lloyd-max")

    @functools.cache
    def measured(ebn0_db: float) -> float:
        trial, sink = with_fresh_blocks(link, ebn0_db), BerSink()
        graph = trial.flowgraph(frames=frames, decoder=_NoDecoder(code.message_shape), sink=sink)
        found = graph.run()[sink].whole_run.pre_fec_ber
        return 0.5 if found is None else found

    def excess(ebn0_db: float) -> float:
        return math.log(max(measured(ebn0_db), 1e-12) / ber)

    near, direction = start_db, 1 if excess(start_db) > 0 else -1
    for step in _STEPS_DB:
        far = start_db + direction * step
        if excess(far) * direction <= 0:
            ebn0_db = float(brentq(excess, near, far, xtol=2e-3))
            if abs(excess(ebn0_db)) < _TOLERANCE:
                return round(ebn0_db, 3)
            raise InputError(
                f"the pre-FEC BER jumps past {ber:g} at Eb/N0 {ebn0_db:.2f} dB, as when frame sync fails; "
                "ask for a lower one, or give --ebn0"
            )
        near = far
    raise InputError(
        f"no SNR gives a pre-FEC BER of {ber:g} over this channel: at Eb/N0 {near:.0f} dB it is still "
        f"{measured(near):.3g}; ask for another, or change the channel"
    )


def ebn0_for_pre_fec_ber(link: Link, ber: float) -> float:
    """The Eb/N0 in dB at which the link's hard decisions, before decoding, have this BER.

    Over noise alone it is exact. With channel blocks it is found by simulation, from the link's seed.

    >>> round(ebn0_for_pre_fec_ber(Link(modulation="bpsk"), 0.02), 2)
    4.1
    """
    is_simulated = link.channel or link.is_framed
    require_range("the pre-FEC BER", ber, _LOWEST_SIMULATED if is_simulated else 1e-30, 0.45)
    ebn0_db = round(ebn0_over_noise_alone(link, ber), 6)
    return _simulated(link, ber, round(ebn0_db, 2)) if is_simulated else ebn0_db
