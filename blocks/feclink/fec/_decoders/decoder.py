"""The one interface of all decoders: it checks what goes in and what comes out."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from feclink._base.costs import WORK
from feclink._base.delay import Delayed
from feclink._base.errors import InputError, require_range
from feclink._kernels.layouts import as_bits, for_kernel, pack, unpack
from feclink._kernels.llr8 import compress, compress_checked, expand
from feclink.fec._codes.code import Code, code_of
from feclink.fec._codes.parallel import Parallel
from feclink.fec._decoders import llr_checks
from feclink.fec._decoders.algorithm import declared, has_memory
from feclink.fec._decoders.choice import DEFAULT_DECODER, DecoderChoice
from feclink.fec._decoders.costs import SOFT_BITS, costs_stated_by, information_bits
from feclink.fec._decoders.decoding import Decoding, joined, sliced
from feclink.fec._decoders.side_by_side import SideBySide
from feclink.fec._tables.table import CombiningTable
from feclink.fec._tables.weights import Weights

_CERTAIN = 8.0


def _without_first(decoding: Decoding, count: int) -> Decoding:
    return sliced(decoding, slice(count, None))


class Decoder:
    """A decoder of `code`: a built-in one by its name, or a class of your own (see Algorithm).

    A name may bring arguments, as in "chase,test_bits=6". The keywords here stand for the same ones.

    A soft decoder runs `soft_iterations` with its table, then `plain_iterations` of iBDD; the others
    run the sum of the two. By default that is 10 + 2. The dithered decoder runs 11 + 1, unless either
    number is set to something else: then the other one is as in 10 + 2.
    The table is designed for `modulation`, unless `table` gives one. `matched_bits` prefers a table
    that was tuned for a matched quantizer of that many bits. A coupled code's decoder slides a `window`
    of that many blocks, and runs 12 + 0 iterations at each place. chase runs 4 + 2 on any code, with
    5 `test_bits`, and its `table` is a ChaseWeights. That of ibdd-wc is a ConfidenceWeights.
    `weights` holds whichever kind is in use.

    >>> llrs = np.full((1, 31, 31), 4.0)
    >>> llrs[0, 2, :5] = -1
    >>> decoding = Decoder(code_of((31, 21))).decode(llrs)
    >>> int(decoding.bits.sum()), decoding.converged.tolist()
    (0, [True])
    """

    def __init__(
        self,
        code: Code,
        name: Any = DEFAULT_DECODER,
        *,
        modulation: Any = "bpsk",
        soft_iterations: int | None = None,
        plain_iterations: int | None = None,
        table: Weights | None = None,
        separate_columns: bool = False,
        matched_bits: int | None = None,
        window: int | None = None,
        test_bits: int | None = None,
    ) -> None:
        self.code = code_of(code)
        self._choice = DecoderChoice.of(name, self.code)
        self._settings: dict[str, Any] = {
            "modulation": modulation,
            "soft_iterations": soft_iterations,
            "plain_iterations": plain_iterations,
            "table": table,
            "separate_columns": separate_columns,
            "matched_bits": matched_bits,
            "window": window,
            "test_bits": test_bits,
        }
        self.name = self._choice.name
        self.algorithm = algorithm = self._new_algorithm()
        own_table = declared(algorithm, "table")
        self.table = own_table if isinstance(own_table, CombiningTable) else None
        own_weights = getattr(algorithm, "weights", None)
        is_other_kind = isinstance(own_weights, Weights) and not isinstance(own_weights, CombiningTable)
        self.weights: Weights | None = own_weights if is_other_kind else self.table
        self.iterations: Any = getattr(algorithm, "iterations", None)
        self.soft_iterations: Any = getattr(algorithm, "soft_iterations", None)
        self.plain_iterations: Any = getattr(algorithm, "plain_iterations", None)
        self.needs_sent: bool = declared(algorithm, "needs_sent")
        frame_delay = declared(algorithm, "frame_delay")
        require_range(f"the frame_delay of {self.name}", frame_delay, 0, 1e6, whole=True)
        self._holds_frames = bool(frame_delay or declared(algorithm, "holds_frames"))
        self._delayed: Delayed[Decoding] | None = None

    def _new_algorithm(self) -> Any:
        if not isinstance(code := self.code, Parallel):
            return self._choice.build(code, self._settings)
        return SideBySide([Decoder(code.single, self._choice, **self._settings) for _ in range(code.streams)])

    @property
    def delay(self) -> int:
        """The frames that must follow one before it is decoded, where the decoder says so."""
        if self.code.memory and isinstance(window := getattr(self.algorithm, "window", None), int):
            return window - 1
        return int(declared(self.algorithm, "frame_delay"))

    def stated_costs(self, llr_bits: int | None = None) -> dict[str, float]:
        """Those of `message_bits_per_bit`, `stored_bits` and `latency_bits` that are known.

        >>> Decoder(code_of((31, 21)), "ibdd-cr").stated_costs(llr_bits=3)["stored_bits"] == 31 * 31 * (1 + 3)
        True
        """
        if llr_bits is not None:
            require_range("llr_bits", llr_bits, 1, 64, whole=True)
        costs = costs_stated_by(self.algorithm, self.name, llr_bits or SOFT_BITS)
        if self.delay or not self._holds_frames:  # else it has not said how long it holds them
            costs.setdefault("latency_bits", (1 + self.delay) * information_bits(self.code))
        return costs

    def _costs_in_a_link(self, llr_bits: int | None, interleaving_bits: int) -> dict[str, float]:
        """Behind an interleaver that sends a frame's last bit so many coded bits after the frame's end."""
        costs = self.stated_costs(llr_bits)
        if "latency_bits" in costs:
            costs["latency_bits"] += round(interleaving_bits * self.code.rate)
        return costs

    def decode(self, llrs: np.ndarray, sent: np.ndarray | None = None) -> Decoding:
        """(frames, *word_shape) LLRs, positive for 0 -> (frames, *message_shape) bits.

        Only a genie, such as ideal-ibdd, reads the `sent` words. Each call is a whole stream.
        For a coupled code, a flat array of whole blocks gives flat bits.
        """
        values, code = np.asarray(llrs), self.code
        if code.memory and values.ndim == 1 < len(code.word_shape):
            frames = code.frames_in(values, code.word_shape, "LLRs")
            words = None if sent is None else code.frames_in(np.asarray(sent), code.word_shape, "sent bits")
            decoding = self.decode(frames, words)
            return decoding._replace(bits=decoding.bits.ravel())
        decoding = self._unpacked(self._decode_stream(*self._checked_input(values, sent)))
        return decoding if values.ndim > len(code.word_shape) else sliced(decoding, 0)

    def decode_pieces(self, pieces: Iterable[tuple[np.ndarray, np.ndarray | None]]) -> Iterator[Decoding]:
        """One stream that is too long to hold, from (LLRs, sent words or None) of some frames at a time."""
        self._restart()
        for piece in pieces:
            yield self._unpacked(self._decode_batch(*self._checked_input(*piece)))
        if self._holds_frames:
            yield self._unpacked(self._flush())

    def _unpacked(self, decoding: Decoding) -> Decoding:
        return decoding._replace(bits=unpack(decoding.bits, self.code.message_shape[-1]))

    def _checked_input(self, values: np.ndarray, sent: np.ndarray | None) -> tuple[np.ndarray, Any]:
        code = self.code
        frames = code.as_frames(values, code.word_shape, "LLRs")
        llr_checks.require_real(values)
        codes, is_finite = compress_checked(frames)
        if not is_finite:
            llr_checks.require_finite(values)
        llr_checks.require_llrs_not_bits(frames)
        llr_checks.require_llr_scale(frames, self.table, self.name)
        if sent is not None:
            sent = pack(code.as_frames(as_bits(sent, "the sent words"), code.word_shape, "sent words"))
            if len(sent) != len(frames):
                raise InputError(f"there are {len(sent)} sent words for {len(frames)} frames of LLRs")
        return codes if declared(self.algorithm, "compact") else frames.astype(np.float32), sent

    def _restart(self) -> None:
        if has_memory(self.algorithm):
            self.algorithm = self._new_algorithm()
            self._delayed = None

    def _decode_stream(self, llrs: np.ndarray, sent: np.ndarray | None) -> Decoding:
        self._restart()
        decoding = self._decode_batch(llrs, sent)
        if self._holds_frames:
            decoding = joined([decoding, self._flush()])
        if len(decoding.bits) != len(llrs):
            raise InputError(f"{self.name} got {len(llrs)} frames, but gave {len(decoding.bits)} in all")
        return decoding

    def _decode_batch(self, llrs: np.ndarray, sent: np.ndarray | None = None) -> Decoding:
        """One-byte or float LLRs and packed words in, packed bits out: those of the frames that are done."""
        frame_delay = declared(self.algorithm, "frame_delay")
        if not frame_delay or declared(self.algorithm, "holds_frames"):
            return self._step(llrs, sent)
        self._delayed = self._delayed or Delayed(self._step, frame_delay, _without_first)
        return self._delayed.process(llrs, sent)

    def _step(self, llrs: np.ndarray, sent: np.ndarray | None) -> Decoding:
        if self.needs_sent and sent is None:
            raise InputError(f"{self.name} looks at the sent words; give them, or choose another decoder")
        words = [sent] if self.needs_sent and sent is not None else []
        if declared(self.algorithm, "compact"):
            inputs = [llrs if llrs.dtype == np.int8 else compress(llrs), *words]
        else:
            inputs = [expand(llrs) if llrs.dtype == np.int8 else llrs.copy()]
            if declared(self.algorithm, "frame_delay") and not llrs.any():
                inputs[0][:] = _CERTAIN  # the zeros that push out the last frames, as a word it can decode
            inputs += [unpack(each, self.code.word_shape[-1]) for each in words]
        decoding = self._checked(self.algorithm.decode(*map(for_kernel, inputs)))
        if len(decoding.bits) != len(llrs) and not declared(self.algorithm, "holds_frames"):
            raise InputError(
                f"{self.name} got {len(llrs)} frames but gave {len(decoding.bits)}; "
                "to keep frames back, declare holds_frames = True and write flush()"
            )
        return decoding

    def _flush(self) -> Decoding:
        if not declared(self.algorithm, "holds_frames"):
            rest = list(self._delayed.flush()) if self._delayed else []
            return joined(rest) if rest else self._checked([])
        if not callable(getattr(self.algorithm, "flush", None)):
            raise InputError(f"{self.name} holds frames, so it needs a flush method that gives the rest")
        return self._checked(self.algorithm.flush())

    def _checked(self, result: Any) -> Decoding:
        """Whatever an algorithm returned, as a Decoding with packed bits."""
        if isinstance(result, tuple) and len(result) == len(Decoding._fields):
            bits, *per_frame = result
        elif isinstance(result, np.ndarray | list):
            bits, per_frame = result, []
        else:
            raise InputError(f"{self.name} must return an array of bits, not {type(result).__name__}")
        is_packed, shape = declared(self.algorithm, "compact"), self.code.message_shape
        shape = (*shape[:-1], -(-shape[-1] // 8)) if is_packed else shape
        bits = np.asarray(bits) if len(bits) else np.empty((0, *shape), np.uint8)
        if bits.shape[1:] != shape:
            raise InputError(
                f"{self.name} gave an array of shape {bits.shape}; "
                f"it must give the message bits, (frames, {', '.join(map(str, shape))})"
            )
        per_frame = [None if each is None else np.asarray(each) for each in per_frame]
        if any(each is not None and each.shape != (len(bits),) for each in per_frame):
            raise InputError(f"{self.name} must give one `converged` and one `iterations` for each frame")
        packed = for_kernel(bits, np.uint8) if is_packed else pack(as_bits(bits, f"the bits of {self.name}"))
        return self._with_extras(Decoding(packed, *per_frame), result)

    def _with_extras(self, checked: Decoding, result: Any) -> Decoding:
        if not isinstance(result, Decoding):
            return checked
        if self._choice.is_built_in:
            return Decoding(*checked, llrs=result.llrs, counts=result.counts)
        frames, counts = len(checked.bits), {name: np.asarray(each) for name, each in result.counts.items()}
        for name, values in counts.items():
            if values.shape[:1] != (frames,) or values.dtype.kind not in "iu":
                raise InputError(
                    f"{self.name} must count {name} in whole numbers, with an entry for each frame"
                )
            if name in WORK and (values.ndim > 1 or values.min(initial=0) < 0):
                raise InputError(f"{self.name} must count {name} as one number for each frame, from 0 up")
        if result.llrs is not None and np.shape(result.llrs) != (frames, *self.code.message_shape):
            raise InputError(f"{self.name} must give its `llrs` in the shape of the message bits")
        return checked._replace(llrs=result.llrs, counts=counts)
