"""The tracer of a decoder, held to what that decoder does."""

import numpy as np

from feclink._base.errors import FeclinkError, InputError
from feclink._kernels.layouts import with_slack
from feclink._kernels.llr8 import compress
from feclink.fec._decoders.algorithm import declared
from feclink.fec._decoders.choice import DecoderChoice, decoders_for
from feclink.fec._decoders.decoder import Decoder
from feclink.fec._decoders.decoding import Decoding
from feclink.fec._traces.tracer import Trace, Tracer


def tracer_of(decoder: Decoder, wanted: str) -> Tracer:
    """`wanted` names what it is for, should the decoder have none."""
    code, maker = decoder.code, declared(decoder.algorithm, "_tracer")
    if maker and decoder._choice.is_built_in:
        return maker(decoder.algorithm)
    others = [name for name in decoders_for(code) if DecoderChoice.of(name, code).declares("_tracer")]
    if others and not maker:
        raise InputError(f"{decoder.name} gives no {wanted}; on {code.label}, choose {', '.join(others)}")
    raise InputError(
        f"{decoder.name} gives no {wanted} on {code.label}; choose a product code, bch:N,K or a "
        "Reed-Solomon code, with a built-in decoder"
    )


def for_kernels(llrs: np.ndarray) -> np.ndarray:
    """A copy of one-byte LLRs, past whose end a kernel may read."""
    copy = with_slack(llrs.shape, np.int8)
    copy[...] = llrs
    return copy


def decode_bytes(decoder: Decoder, llrs: np.ndarray) -> Decoding:
    """Frames of one-byte LLRs, as in a link."""
    return decoder._unpacked(decoder._decode_batch(for_kernels(llrs)))


def whole_words(tracer: Tracer, llrs: np.ndarray, *, is_compact: bool) -> np.ndarray:
    """From frames of true or of one-byte LLRs."""
    codes = llrs if is_compact else compress(llrs)
    return np.array([tracer.whole_word(for_kernels(frame)) for frame in codes])


def checked_trace(decoder: Decoder, tracer: Tracer, llrs: np.ndarray) -> Trace:
    """Of one frame of one-byte LLRs. It must end as the decoder does."""
    trace, own = tracer.trace(for_kernels(llrs)), decode_bytes(decoder, llrs[None])
    agreements = {
        "message": np.array_equal(tracer.message_in(trace.word), own.bits[0]),
        "whole word": np.array_equal(trace.word, tracer.whole_word(for_kernels(llrs))),
        "convergence": trace.converged == own.converged[0],
        "iterations": trace.iterations == own.iterations[0],
    }
    if differing := [name for name, agrees in agreements.items() if not agrees]:
        raise FeclinkError(
            f"the traced steps and {decoder.name} itself differ in the {' and the '.join(differing)}, so no "
            "vectors were written. This is a fault in feclink; please report the command"
        )
    return trace
