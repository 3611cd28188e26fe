"""The blocks that encode and decode, for any code."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from feclink._base.errors import FeclinkError, InputError
from feclink._base.users_code import located, source_hash
from feclink.fec._codes.code import Code, code_of
from feclink.fec._decoders.algorithm import declared, has_memory
from feclink.fec._decoders.choice import DEFAULT_DECODER, DecoderChoice, decoders_for
from feclink.fec._decoders.decoder import Decoder
from feclink.fec._decoders.decoding import Decoding, joined
from feclink.fec._decoders.llr_checks import require_llrs_not_bits
from feclink.fec._decoders.rehearsal import rehearse
from feclink.fec._tables.weights import Weights
from feclink.modem import constellation_in, kept_form
from feclink.runtime import BITS, LLRS, Block, Port, compactly

_rehearsed: set[tuple[Any, ...]] = set()  # a sweep builds a block for every chunk


class EncoderBlock(Block):
    """Messages -> the words of `code`. A coupled code's chain starts at the first frame, and after a gap."""

    stateless = is_light = is_compiled = True
    is_trusted = True
    _encoder: Any = None
    _next = _chain_start = 0

    def __init__(self, code: Code) -> None:
        self.code = code = code_of(code)
        self.stateless = self.stateless and not code.memory
        self.takes = compactly(BITS.of(code.message_shape))
        self.gives = compactly(BITS.of(code.word_shape, **code.notes()))

    def start(self) -> None:
        self._encoder = None

    def compile_kernels(self) -> None:
        *rows, bits = self.code.message_shape
        self.code.encoder().encode_packed(np.zeros((1, *rows, -(-bits // 8)), np.uint8))

    def process(self, messages: np.ndarray) -> np.ndarray:
        batch = self.batch
        if self._encoder is None or (self.code.memory and batch.first != self._next):
            self._encoder, self._chain_start = self.code.encoder(), batch.first
        self._next = batch.end
        if self.code.memory and self._chain_start:
            batch.labels["chain_start"] = self._chain_start
        return self._encoder.encode_packed(messages)


class DecoderBlock(Block):
    """The LLRs of words -> messages, tagged with `converged` and `iterations` if the decoder tells them.

    The arguments are those of Decoder; `modulation` defaults to the stream's. A genie needs the sent
    words on a second input. A `table` belongs to the first decoder, not to one set later.
    Its counts become tags too, and its stated costs labels.
    On a coupled code, the last frames of a chain lack their protection, and are tagged `unfinished`.
    """

    stateless = True
    optional_inputs = 1
    settable = ("decoder",)
    is_trusted = True
    _owes_weak_start = False  # some bits of an oFEC chain's first block are in only one word

    def __init__(
        self,
        code: Code,
        decoder: Any = DEFAULT_DECODER,
        *,
        modulation: Any = None,
        soft_iterations: int | None = None,
        plain_iterations: int | None = None,
        table: Weights | None = None,
        separate_columns: bool = False,
        window: int | None = None,
        test_bits: int | None = None,
    ) -> None:
        self.code = code = code_of(code)
        self._first, self._table, self._modulation = DecoderChoice.of(decoder, code), table, modulation
        self._options: dict[str, Any] = {
            "soft_iterations": soft_iterations,
            "plain_iterations": plain_iterations,
            "separate_columns": separate_columns,
            "window": window,
            "test_bits": test_bits,
        }
        self._decoder = self._built(self._first.name)
        self._costs = self._costs_of(self._decoder)
        algorithm = self._decoder.algorithm
        self._has_memory = has_memory(algorithm)
        self.stateless = self.stateless and not self._has_memory
        self.holds_frames = self._decoder._holds_frames
        self.is_compiled = self._first.is_built_in
        llrs = compactly(LLRS.of(code.word_shape), declared(algorithm, "compact"))
        self.takes = llrs, compactly(BITS.of(code.word_shape))
        delay = self._decoder.delay
        notes: dict[str, Any] = {"decoding_delay": delay} if delay else {}
        self.gives = compactly(BITS.of(code.message_shape, **notes))
        if not self._first.is_built_in:
            self._rehearse()

    def _rehearse(self) -> None:
        key = source_hash(self._first.maker), self.code.name, self.code.word_shape
        if key not in _rehearsed:
            with self._naming_the_line():
                rehearse(lambda: self._built(self._first.name))
            _rehearsed.add(key)

    @contextlib.contextmanager
    def _naming_the_line(self) -> Iterator[None]:
        try:
            yield
        except FeclinkError:
            raise
        except Exception as error:
            raise InputError(f"the decoder {self.decoder} failed: {located(error)}") from error

    def _built(self, name: Any) -> Decoder:
        is_first = name == self._first.name
        chosen = self._first if is_first else name
        modulation = self._modulation or self._noted_modulation()
        table = self._table if is_first else None
        own = () if is_first else DecoderChoice.of(chosen, self.code).arguments  # they are the later word
        options = {name: value for name, value in self._options.items() if name not in own}
        return Decoder(self.code, chosen, modulation=modulation, table=table, **options)

    def _costs_of(self, decoder: Decoder) -> dict[str, float]:
        notes = self.input_ports[0].notes if self.input_ports else {}
        return decoder._costs_in_a_link(notes.get("llr_bits"), notes.get("interleaving_bits", 0))

    def _noted_modulation(self) -> Any:
        notes = self.input_ports[0].notes if self.input_ports else {}
        return kept_form(constellation_in(notes))

    @property
    def decoder(self) -> str:
        """The decoder's name. It may be set to any of `choices()`."""
        return self._decoder.name

    @decoder.setter
    def decoder(self, name: str) -> None:
        decoder = self._built(name)
        if decoder.needs_sent and len(self.input_ports) == 1:
            raise InputError(f"{name} looks at the sent words; connect them to the decoder's second input")
        if name != self.decoder and (self._has_memory or has_memory(decoder.algorithm)):
            raise InputError(f"{self.decoder} cannot change to {name} in mid-stream; start the link again")
        self._decoder, self._costs = decoder, self._costs_of(decoder)

    def choices(self) -> dict[str, tuple[str, ...]]:
        others = () if self._has_memory else decoders_for(self.code)
        return {"decoder": others if self._first.name in others else (self._first.name, *others)}

    def configure(self, *inputs: Port) -> Port | None:
        for name, ours in self.code.notes().items():
            if (theirs := inputs[0].notes.get(name, ours)) != ours:
                raise InputError(f"the {name} differs: the encoder has {theirs}, the decoder {ours}")
        self.decoder = self.decoder  # anew: for the stream's modulation, with no memory of a past run
        self._next: int | None = None
        return self.gives

    def __call__(self, *frames: np.ndarray, count: int = 1, **labels: Any) -> Any:
        if frames and np.ndim(frames[0]) > 1 and np.isrealobj(frames[0]):
            require_llrs_not_bits(np.asarray(frames[0]))
        return super().__call__(*frames, count=count, **labels)

    def compile_kernels(self) -> None:
        if self._first.is_built_in and self._has_memory:
            *rows, bits = shape = self.code.word_shape
            words = np.zeros((1, *rows, -(-bits // 8)), np.uint8)
            self._built(self.decoder)._decode_stream(np.zeros((1, *shape), np.int8), words)
        super().compile_kernels()

    def _before_a_break(self) -> tuple[list[Decoding], bool]:
        """If this batch does not go on from the last: what the decoder still held, and if its chain ended."""
        batch, algorithm = self.batch, self._decoder.algorithm
        is_chain_start = batch.first == (batch.number("chain_start") or 0)
        expected, self._next = self._next, batch.end
        if not hasattr(algorithm, "begin") or (batch.first == expected and not is_chain_start):
            return [], False
        held = [] if expected is None else [self._decoder._flush()]
        algorithm.begin(is_chain_start)
        self._owes_weak_start = is_chain_start and self.code._has_weak_start
        return held, is_chain_start

    def process(self, llrs: np.ndarray, sent: np.ndarray | None = None) -> np.ndarray:
        with self._naming_the_line():
            held, has_ended = self._before_a_break() if self.code.memory else ([], False)
            decoding = self._decoder._decode_batch(llrs, sent)
        if held or self._owes_weak_start:
            unfinished = np.zeros(len(decoding.bits), bool)
            if self._owes_weak_start and len(unfinished):
                unfinished[0], self._owes_weak_start = True, False
            before = np.full(sum(len(part.bits) for part in held), has_ended)
            self.batch.tags["unfinished"], decoding = np.append(before, unfinished), joined([*held, decoding])
        return self._tagged(decoding)

    def flush(self) -> np.ndarray:
        with self._naming_the_line():
            decoding, self._next = self._decoder._flush(), None
        if self.code.memory:
            self.batch.tags["unfinished"] = np.ones(len(decoding.bits), bool)
        return self._tagged(decoding)

    def _tagged(self, decoding: Decoding) -> np.ndarray:
        self.batch.labels["decoder"] = self._decoder.name
        self.batch.labels.update(self._costs)
        if decoding.converged is not None:
            self.batch.tags["converged"] = decoding.converged
        if decoding.iterations is not None:
            self.batch.tags["iterations"] = decoding.iterations
        self.batch.tags.update(decoding.counts)
        return decoding.bits


class ProductEncoder(EncoderBlock):
    """(k, k) bits -> (n, n) bits."""

    is_trusted = True


class ProductDecoder(DecoderBlock):
    """(n, n) LLRs -> (k, k) bits."""

    is_trusted = True
