"""Interleavers as parts of a link. Each is just the order in which coded bits are sent."""

import hashlib
import math
from typing import Any

import numpy as np

from feclink._base import arguments, names
from feclink._base.errors import FeclinkError, InputError, require_choice, require_range
from feclink._base.users_code import is_users, located
from feclink._kernels.random import check_seed
from feclink.modem._interleaving import Permutation

_MOST_HELD_BITS = 2**28
_HASH_DIGITS = 12


class Interleaving(arguments.Remembered):
    """The order in which a link sends its coded bits. For one of your own, subclass it and write `order`.

    >>> from feclink import Link
    >>> class Backwards(Interleaving):
    ...     def order(self, shape):
    ...         return np.arange(np.prod(shape))[::-1]
    >>> Link(interleaver=Backwards(), ebn0_db=9).run(frames=2).bit_errors
    0
    """

    name = ""  # in results; the class name if empty
    _streams = 1  # the encoders whose frames it merges

    def order(self, shape: tuple[int, ...]) -> np.ndarray:
        """For each bit of a sent frame, its place in the coded frame of `shape`, counted row by row.

        A negative place counts back into earlier frames, which delays the link by those.
        """
        raise InputError(f"{interleaving_name(self)} needs an order method")


def _count_of(unit: str, bits: int, shape: tuple[int, ...]) -> int:
    size = math.prod(shape)
    if size % bits:
        raise InputError(f"a frame's {size:,} bits are no whole number of {bits}; choose another {unit}")
    return size // bits


def _bits_of(places: np.ndarray, bits: int) -> np.ndarray:
    return (places[:, None] * bits + np.arange(bits)).ravel()


class NoInterleaving(Interleaving):
    name = "none"

    def order(self, shape: tuple[int, ...]) -> np.ndarray:
        return np.arange(math.prod(shape))


class RandomInterleaving(Interleaving):
    name = "random"

    def __init__(self, seed: int = 0) -> None:
        self.seed = check_seed(seed)

    def order(self, shape: tuple[int, ...]) -> np.ndarray:
        return Permutation(shape, self.seed).order


class BlockInterleaving(Interleaving):
    """A frame's symbols are written into `rows`, and read by columns. The last row may be short."""

    name = "block"

    def __init__(self, rows: int | None = None, symbol_bits: int = 1) -> None:
        if rows is not None:
            require_range("the interleaver's rows", rows, 1, 2**24, whole=True)
        require_range("the interleaver's symbol_bits", symbol_bits, 1, 2**24, whole=True)
        self.rows, self.symbol_bits = rows, symbol_bits

    def order(self, shape: tuple[int, ...]) -> np.ndarray:
        symbols = _count_of("symbol_bits", self.symbol_bits, shape)
        own_rows = shape[0] if len(shape) > 1 and shape[0] > 1 else math.isqrt(symbols)
        columns = -(-symbols // (self.rows or own_rows))
        return _bits_of(np.argsort(np.arange(symbols) % columns, kind="stable"), self.symbol_bits)


class ConvolutionalInterleaving(Interleaving):
    """Symbols take the `lines` in turn, from each frame's start. Line i holds i * `delay` of its own."""

    name = "convolutional"

    def __init__(self, lines: int = 16, delay: int = 2, symbol_bits: int = 1) -> None:
        for name, value in ("lines", lines), ("delay", delay), ("symbol_bits", symbol_bits):
            require_range(f"the interleaver's {name}", value, 1, 2**24, whole=True)
        self.lines, self.delay, self.symbol_bits = lines, delay, symbol_bits

    def order(self, shape: tuple[int, ...]) -> np.ndarray:
        symbols = _count_of("symbol_bits", self.symbol_bits, shape)
        turn, line = np.divmod(np.arange(symbols), self.lines)
        turns_in_a_frame = np.bincount(line)[line]
        frame, earlier_turn = np.divmod(turn - line * self.delay, turns_in_a_frame)
        return _bits_of(frame * symbols + earlier_turn * self.lines + line, self.symbol_bits)


def interleaving_name(interleaving: Interleaving) -> str:
    return (
        vars(interleaving).get("name") or vars(type(interleaving)).get("name") or type(interleaving).__name__
    )


def interleaving_of(given: Any) -> Interleaving:
    """From a name such as "block,rows=4", or an Interleaving itself."""
    if isinstance(given, Interleaving):
        return given
    if not isinstance(given, str):
        hint = f"; write {given.__name__}(...)" if isinstance(given, type) else ""
        raise InputError(f"an interleaver is a name or a modem.Interleaving, not {given!r}{hint}")
    name, written = arguments.split_spec(given)
    require_choice("interleaver", name.lower(), names.names_in(names.INTERLEAVERS))
    (maker,) = names.built_in(names.INTERLEAVERS, name.lower())
    arguments.require_taken(written, list(arguments.parameters_of(maker)), f"the interleaver {name}")
    return maker(**arguments.typed_arguments(maker, written, name))


def interleaving_arguments(interleaving: Interleaving) -> dict[str, Any]:
    call = arguments.call_of(interleaving)
    return (call.arguments() or {}) if call else {}


def varied_interleaving(given: Any, **changes: Any) -> Interleaving | str:
    """With other arguments. A built-in one comes as its name, with those that are not defaults."""
    interleaving = interleaving_of(given)
    if changes and (call := arguments.call_of(interleaving)):
        interleaving = call.again(
            **arguments.typed_arguments(call.maker, changes, interleaving_name(interleaving))
        )
    if is_users(interleaving):
        return interleaving
    parameters = arguments.parameters_of(type(interleaving))
    unusual = {name: value for name, value in vars(interleaving).items() if value != parameters[name].default}
    return arguments.spec_of(interleaving.name, unusual)


def checked_order(interleaving: Interleaving, shape: tuple[int, ...]) -> np.ndarray:
    name, size = interleaving_name(interleaving), math.prod(shape)
    try:
        order = np.array(interleaving.order(shape)).ravel()
        is_repeatable = not is_users(interleaving) or np.array_equal(
            order, np.ravel(interleaving.order(shape))
        )
    except FeclinkError:
        raise
    except Exception as error:
        raise InputError(f"the interleaver {name} failed: {located(error)}") from error
    is_in_range = order.dtype.kind in "iu" and order.size == size and order.max() < size
    if not (is_in_range and np.bincount(order.astype(np.int64) % size).max() == 1):
        raise InputError(f"the order of {name} must name each of a frame's {size:,} places once")
    if not is_repeatable:
        raise InputError(f"{name} gives another order each time, which no receiver can undo; give it a seed")
    if order.min() < -_MOST_HELD_BITS:
        raise InputError(f"{name} would hold more than {_MOST_HELD_BITS:,} bits; choose a shorter delay")
    return order.astype(np.int64)


def delay_of(order: np.ndarray) -> int:
    """In frames."""
    return -int(order.min() // len(order))


def order_hash(interleaving: Interleaving, shape: tuple[int, ...]) -> str:
    return hashlib.sha256(checked_order(interleaving, shape).astype("<i8").tobytes()).hexdigest()[
        :_HASH_DIGITS
    ]


def interleaving_note(interleaving: Interleaving, shape: tuple[int, ...]) -> int | str:
    """What both ends of a link must share. The random interleaver's is its seed."""
    if type(interleaving) is RandomInterleaving:
        return interleaving.seed
    if is_users(interleaving):
        return f"{interleaving_name(interleaving)}#{order_hash(interleaving, shape)}"
    return str(varied_interleaving(interleaving))
