"""Decoders of a concatenated code: each inner word, and then the outer code, once."""

from typing import Any

import numpy as np

from feclink._base import arguments
from feclink._base.costs import WORK
from feclink._base.errors import InputError
from feclink._kernels.layouts import pack, unpack
from feclink._kernels.llr8 import compress
from feclink.fec._codes.checks import checks_of
from feclink.fec._codes.code import Code
from feclink.fec._codes.concatenated import ConcatenatedCode
from feclink.fec._decoders.algorithm import Algorithm, declared, has_memory
from feclink.fec._decoders.choice import decoders_for
from feclink.fec._decoders.costs import SOFT_BITS, Costs, HeldCounts, coded_bits, information_bits
from feclink.fec._decoders.decoder import Decoder
from feclink.fec._decoders.decoding import Decoding, combined
from feclink.fec._decoders.short import ShortBdd, ShortChase

_STRONG = 100  # the one-byte LLR that a decided 0 gets; a hard decoder reads only its sign
_HARD_DEFAULTS = "ibdd", "bdd"
_SHORT_DECODERS: dict[str, type[ShortChase]] = {"chase": ShortChase, "bdd": ShortBdd}


def _decoder_of(code: Code, given: Any, role: str) -> Decoder:
    chosen = given or code.default_decoder
    if not chosen:
        raise InputError(f"the {role} code {code.label} has no decoder of its own; give one as {role}=")
    decoder = Decoder(code, arguments.unnested(chosen.lower()) if isinstance(chosen, str) else chosen)
    if decoder.needs_sent:
        raise InputError(
            f"{decoder.name} looks at the sent words, which no {role} decoder can; choose another"
        )
    return decoder


def _short_inner_name(code: Code, given: Any) -> str | None:
    """As an inner code, any short one has chase and bdd, though alone it may not."""
    if checks_of(code) is None or not isinstance(given, str | None):
        return None
    name = arguments.unnested(given or "chase").lower()
    return name if name.partition(",")[0] in _SHORT_DECODERS else None


def _short_decoder(code: Code, name: str) -> ShortChase:
    family, written = arguments.split_spec(name)
    maker = _SHORT_DECODERS[family]
    arguments.require_taken(written, list(arguments.parameters_of(maker))[1:], family)
    decoder = maker(code, **arguments.typed_arguments(maker, written, family))
    decoder.serves = (type(code),)
    return decoder


def _is_hard(decoder: Decoder) -> bool:
    return bool(declared(decoder.algorithm, "is_hard"))


def _of_frames(counts: np.ndarray) -> np.ndarray:
    """(frames, words) counts add up, and lists such as each codeword's errors follow each other."""
    if counts.ndim == 2:
        return counts.sum(axis=1)
    frames, words, entries, *rest = counts.shape
    return counts.reshape(frames, words * entries, *rest)


def _with_inner_work(outer: dict[str, np.ndarray], inner: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The work of both stages, or none if either does not count its own."""
    others = {name: values for name, values in outer.items() if name not in WORK}
    if not inner or len(others) == len(outer):
        return others
    kinds = [kind for kind in WORK if kind in inner or kind in outer]
    return others | {kind: np.add(inner.get(kind, 0), outer.get(kind, 0)) for kind in kinds}


class _Stages(Algorithm):
    """A subclass decodes the inner words."""

    serves = (ConcatenatedCode,)
    compact = True
    _inner: Any

    def _decode_inner(self, llrs: np.ndarray) -> Decoding:
        raise NotImplementedError

    def _inner_gives_llrs(self) -> bool:
        return False

    def _set_outer(self, given: Any) -> None:
        code = self.code.outer
        outer = _decoder_of(code, given, "outer")
        if not (_is_hard(outer) or self._inner_gives_llrs()):
            hard = [name for name in _HARD_DEFAULTS if name in decoders_for(code)]
            hard = [name for name in hard if _is_hard(Decoder(code, name))]
            if given is not None or not hard:
                fix = f"choose outer={hard[0]}" if hard else "give serial an inner= of your own with `llrs`"
                raise InputError(
                    f"the outer decoder {outer.name} reads LLRs, but the inner one gives only decisions; "
                    f"{fix}, or declare is_hard = True in a decoder of your own that reads only signs"
                )
            outer = Decoder(code, hard[0])
        if outer._holds_frames and self.code.words > 1:
            raise InputError(f"the outer decoder {outer.name} holds frames back; give the code words=1")
        self._outer, self.outer = outer, arguments.nested(outer.name)
        self.holds_frames, self.stateless = outer._holds_frames, declared(outer.algorithm, "stateless")
        self.window = outer.delay + 1
        self._inner_work = HeldCounts()
        if hasattr(outer.algorithm, "begin"):
            self.begin = self._begin

    def _begin(self, is_chain_start: bool) -> None:
        self._outer.algorithm.begin(is_chain_start)

    def stated_costs(self, llr_bits: int) -> Costs:
        """One decoder of each code, and between them the frame's other outer words."""
        code, passed_bits = self.code, 1 if _is_hard(self._outer) else SOFT_BITS
        inner, outer = self._inner.stated_costs(llr_bits), self._outer.stated_costs(passed_bits)
        costs: Costs = {}
        if (name := "message_bits_per_bit") in inner and name in outer:
            inner_bits = code.inner_words * information_bits(code.inner)
            costs[name] = outer[name] + inner[name] * inner_bits / information_bits(code)
        if (name := "stored_bits") in inner and name in outer:
            waiting = (code.words - 1) * coded_bits(code.outer) * passed_bits
            costs[name] = inner[name] + waiting + outer[name]
        if (name := "latency_bits") in outer:
            costs[name] = outer[name] + (code.words - 1) * information_bits(code.outer)
        return costs

    def decode(self, llrs: np.ndarray, *sent: np.ndarray) -> Decoding:
        code = self.code
        inner = self._decode_inner(llrs.reshape(-1, *code.inner.word_shape))
        if _is_hard(self._outer):
            bits = code.outer_words(unpack(inner.bits, code.inner.message_shape[-1]))
            outer_llrs = np.negative(bits.view(np.int8)) ^ np.int8(_STRONG)
        elif inner.llrs is None:
            raise InputError(f"the inner decoder gave no `llrs` this time, and {self.outer} needs them")
        else:
            outer_llrs = code.outer_words(np.asarray(inner.llrs, np.float32))
        by_frame = len(llrs), code.inner_words
        work = {
            kind: inner.counts[kind].reshape(by_frame).sum(axis=1) for kind in WORK if kind in inner.counts
        }
        if not self.holds_frames:
            return self._in_frames(self._outer._decode_batch(outer_llrs), work)
        self._inner_work.put(work)
        return self._in_held_frames(self._outer._decode_batch(outer_llrs))

    def flush(self) -> Decoding:
        return self._in_held_frames(self._outer._flush())

    def _in_held_frames(self, outer: Decoding) -> Decoding:
        return self._in_frames(outer, self._inner_work.take(len(outer.bits)))

    def _in_frames(self, outer: Decoding, inner_work: dict[str, np.ndarray]) -> Decoding:
        """A frame has converged if all its outer words have, and took as long as the slowest."""
        words, shape = self.code.words, self.code.message_shape
        frames = len(outer.bits) // words
        grouped = combined([outer], lambda values: values[0].reshape(frames, words, *values[0].shape[1:]))
        bits, converged, iterations = grouped
        counts = {name: _of_frames(values) for name, values in grouped.counts.items()}
        return Decoding(
            bits.reshape(frames, *shape[:-1], bits.shape[-1]),
            None if converged is None else converged.all(axis=1),
            None if iterations is None else iterations.max(axis=1),
            llrs=None if grouped.llrs is None else grouped.llrs.reshape(frames, *shape),
            counts=_with_inner_work(counts, inner_work),
        )


class SerialDecoding(_Stages):
    """Decodes a ConcatenatedCode with an `inner` and an `outer` decoder: names, or classes of your own.

    Each defaults to its code's own, or to chase for a short inner code.
    The outer one gets the inner one's `llrs`. Where there are none, it must
    declare `is_hard`, and its default is the code's hard decoder.

    >>> import functools
    >>> from feclink import Link
    >>> decoder = functools.partial(SerialDecoding, inner="chase,test_bits=4", outer="anchor")
    >>> Link(code="63,45+zr-inner", decoder=decoder, ebn0_db=10).run(frames=1).bit_errors
    0
    """

    name, label = "serial", "serial decoding"

    def __init__(self, code: ConcatenatedCode, *, inner: Any = None, outer: Any = None) -> None:
        super().__init__(code)
        name = _short_inner_name(code.inner, inner)
        self._inner = _decoder_of(code.inner, _short_decoder(code.inner, name) if name else inner, "inner")
        if has_memory(self._inner.algorithm):
            raise InputError(
                f"{self._inner.name} remembers frames, which no inner decoder may; choose another"
            )
        self.inner, self.is_hard = arguments.nested(name or self._inner.name), _is_hard(self._inner)
        self._set_outer(outer)

    def _decode_inner(self, llrs: np.ndarray) -> Decoding:
        return self._inner._decode_batch(llrs)

    def _inner_gives_llrs(self) -> bool:
        code = self.code.inner
        word = unpack(
            code.encode_packed(pack(np.ones((1, *code.message_shape), np.uint8))), code.word_shape[-1]
        )
        return self._decode_inner(compress(4.0 - 8.0 * word)).llrs is not None


class _ShortInner(_Stages):
    _inner: ShortChase

    @classmethod
    def _fits(cls, code: ConcatenatedCode) -> bool:
        return checks_of(code.inner) is not None

    def _decode_inner(self, llrs: np.ndarray) -> Decoding:
        return self._inner.decode(llrs)


class ConcatenatedChase(_ShortInner):
    name, label = "chase", "Chase"

    def __init__(
        self,
        code: ConcatenatedCode,
        *,
        test_bits: int | None = None,
        flips: int | None = None,
        outer: Any = None,
    ) -> None:
        super().__init__(code)
        self._inner = ShortChase(code.inner, test_bits=test_bits, flips=flips)
        self.test_bits, self.flips = self._inner.test_bits, self._inner.flips
        self._set_outer(outer)


class ConcatenatedBdd(_ShortInner):
    name, label = "bdd", "BDD"

    def __init__(self, code: ConcatenatedCode, *, outer: Any = None) -> None:
        super().__init__(code)
        self._inner = ShortBdd(code.inner)
        self.is_hard = self._inner.is_hard
        self._set_outer(outer)
