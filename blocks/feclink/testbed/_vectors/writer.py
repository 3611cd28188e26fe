"""A folder of test vectors, from a link's own frames."""

import contextlib
import itertools
import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from feclink import fec
from feclink._base.errors import InputError, require_choice, require_range
from feclink._base.files import STANDARD, is_stream, require_writable, writing
from feclink._link import Link
from feclink.testbed._vectors.hex_files import hex_lines
from feclink.testbed._vectors.llr_codes import LlrCodes
from feclink.testbed._vectors.manifest import MANIFEST, WEIGHTS, save_manifest, unchanged_files
from feclink.testbed._vectors.picking import ANY_FRAME, PICKS, Picked, picked_frames, result_of

_MOST_BITS = 2**26  # of all frames' words, which wait in memory
_HALF_ITERATIONS_BITS = 9
Signals = dict[str, fec.Signal]


class _Frames:
    """Each frame's signals, and its entry in the manifest."""

    def __init__(self, link: Link) -> None:
        self.decoder = link.fec_decoder()
        self.tracer = fec.tracer_of(self.decoder, "test vectors")
        self.llr_codes = LlrCodes.of(link)
        self.entries: list[dict[str, Any]] = []

    def _signals(self, sent: np.ndarray, codes: np.ndarray) -> tuple[Signals, fec.Trace]:
        tracer = self.tracer
        trace = fec.checked_trace(self.decoder, tracer, self.llr_codes.as_bytes(codes))
        signals = {
            "message": tracer.message_signal(tracer.message_in(sent)),
            "codeword": tracer.word_signal(sent),
            "llrs": tracer.llr_signal(codes, self.llr_codes.bits),
            **trace.signals,
            "decoded": tracer.word_signal(trace.word),
            "half_iterations": fec.numbers(trace.half_iterations, _HALF_ITERATIONS_BITS),
        }
        return _as_files(signals), trace

    def blank(self) -> Signals:
        """A frame of zeros shows which files there will be."""
        zeros = np.zeros(self.decoder.code.word_shape, np.uint8)
        return self._signals(zeros, zeros)[0]

    def add(self, frame: Picked) -> Signals:
        signals, trace = self._signals(frame.word, frame.llrs)
        is_wrong = trace.word != frame.word
        self.entries.append(
            {
                "number": frame.number,
                "result": result_of(trace.converged, not is_wrong.any()),
                "planted": frame.is_planted,
                "half_iterations": trace.half_iterations,
                "errors_before": int(np.sum((frame.llrs >= self.llr_codes.sign_bit) != frame.word)),
                "errors_after": int(is_wrong.sum()),
            }
        )
        return signals


def _as_files(signals: Signals) -> Signals:
    """A memory cannot be empty, as the thresholds of iBDD would be."""
    return {f"{name}.hex": signal for name, signal in signals.items() if signal.bits.size}


def _entry(signal: fec.Signal, **frames: int) -> dict[str, Any]:
    axes = frames | dict(zip(signal.axes, signal.bits.shape[:-1], strict=True))
    return {
        "width": signal.bits.shape[-1],
        "depth": math.prod(axes.values()),
        "axes": list(axes),
        "shape": list(axes.values()),
    }


def _checked_picks(pick: str | Sequence[str]) -> list[str]:
    picks = [each.strip().lower() for each in pick.split(",")] if isinstance(pick, str) else list(pick)
    for each in picks or [""]:
        require_choice("kind of frame to pick", each, PICKS)
    if len(set(picks)) < len(picks) or (ANY_FRAME in picks and len(picks) > 1):
        raise InputError(
            f"{','.join(picks)} picks one kind of frame twice; name each once, or {ANY_FRAME} alone"
        )
    return picks


def _require_room(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    if folder == STANDARD or (os.path.lexists(folder) and not folder.is_dir()):
        raise InputError(f"{folder} is no folder, and the vectors are several files; name a folder")
    if not folder.is_dir():
        require_writable(folder, overwrite=False)
        return
    for path in (folder / name for name in names):
        if is_stream(path):
            raise InputError(f"{path} is a stream, and vectors must be files; choose another folder")
        require_writable(path, overwrite)


def _write_files(folder: Path, names: Iterable[str], parts: Iterable[Signals]) -> None:
    """No file takes its place until all are whole. By then, no manifest describes the files that go."""
    with contextlib.ExitStack() as stack:
        files = {name: stack.enter_context(writing(folder / name)) for name in names}
        for signals in parts:
            for name, signal in signals.items():
                files[name].write(hex_lines(signal.bits))
        for stale in [*unchanged_files(folder), folder / MANIFEST]:
            if stale.name not in files:
                stale.unlink(missing_ok=True)


def write_vectors(
    link: Link,
    folder: str | Path,
    *,
    frames: int = 1,
    pick: str | Sequence[str] = ANY_FRAME,
    max_frames: int = 100_000,
    overwrite: bool = False,
    command: str | None = None,
) -> dict[str, Any]:
    """Write the link's frames and its decoder's steps as $readmemh files, and give the manifest's content.

    It takes the first `frames` of each kind in `pick`: "decode", "fail", "miscorrect" and "planted", or
    "any", from among `max_frames`. `command` goes into the manifest. See docs/vectors.md.
    """
    folder, picks, source = Path(folder), _checked_picks(pick), _Frames(link)
    most = max(1, _MOST_BITS // math.prod(link.fec_code.word_shape) // len(picks))
    require_range("the number of frames", frames, 1, most, whole=True)
    require_range("the number of frames to search", max_frames, 1, 2**40, whole=True)
    constants, weights = (
        _as_files(source.tracer.constants(source.llr_codes.magnitudes)),
        source.decoder.weights,
    )
    count = frames * len(picks)
    files = {name: _entry(signal, frame=count) for name, signal in source.blank().items()}
    files |= {name: _entry(signal) for name, signal in constants.items()}
    _require_room(folder, [MANIFEST, *files, *([WEIGHTS] if weights else [])], overwrite)

    picked = picked_frames(link, source.tracer, picks, frames, max(max_frames, count))
    folder.mkdir(exist_ok=True)
    _write_files(folder, files, itertools.chain([constants], map(source.add, picked)))
    if weights:
        weights.save(folder / WEIGHTS, overwrite=True)
        files[WEIGHTS] = {}
    sizes = source.tracer.facts()
    return save_manifest(
        folder, link, source.llr_codes, command=command, sizes=sizes, frames=source.entries, files=files
    )
