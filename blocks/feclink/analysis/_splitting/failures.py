"""Failing trials, as a sweep's file keeps them, and their picture."""

import base64
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from feclink import fec
from feclink._base.errors import InputError
from feclink._base.figures import COLOURS, figure
from feclink.analysis._splitting.classes import llrs_of
from feclink.analysis._splitting.stalls import crossings
from feclink.analysis._splitting.trials import Trials

_MOST_NAMED_WORDS = 16


def stored_failure(trials: Trials, ebn0_db: float, origin: str, trial: np.ndarray) -> dict[str, Any]:
    code = trials.code
    frames, bits = np.divmod(trials.wrong_bits(trials.decoded(trial[None])[0]), trials.message_bits)
    words = np.zeros((2, 0), np.int64)
    if isinstance(code, fec.ProductCode | fec.ZipperCode):
        all_words, sent_bit, frame_words = crossings(code)
        bits = sent_bit[bits]
        order = np.lexsort((bits, frames))
        frames, bits = frames[order], bits[order]
        words = all_words[:, bits] + frames * frame_words
    levels = trials.classes.exact_levels
    return ({} if levels is None else {"levels": levels.tolist()}) | {
        "ebn0_db": ebn0_db,
        "origin": origin,
        "shape": [trials.frames, *code.word_shape],
        "llrs": base64.b64encode(zlib.compress(trial.tobytes())).decode(),
        "wrong": (frames * trials.frame_bits + bits).tolist(),
        "words": words.T.tolist(),
    }


def opened_failure(stored: dict[str, Any]) -> dict[str, Any]:
    try:
        codes = np.frombuffer(zlib.decompress(base64.b64decode(stored["llrs"])), np.int8).reshape(
            stored["shape"]
        )
        wrong = np.zeros(codes.shape, bool)
        wrong.flat[stored["wrong"]] = True
        words = np.array(stored["words"], np.int64).reshape(-1, 2)
        llrs = llrs_of(codes, np.array(stored["levels"], np.float32) if "levels" in stored else None)
        known = {name: stored[name] for name in ("ebn0_db", "origin")}
    except (zlib.error, ValueError, IndexError, TypeError, KeyError) as error:
        raise InputError(
            f"a kept failure is damaged ({error}); run the sweep again into a new file"
        ) from None
    return known | {"llrs": llrs, "wrong": wrong, "words": words}


def _draw_frames(axes: Any, llrs: np.ndarray, wrong: np.ndarray) -> None:
    """The frames that have wrong bits, one below the other."""
    bad = np.flatnonzero(wrong.reshape(len(wrong), -1).any(axis=1))
    llrs, wrong = (each[bad[0] : bad[-1] + 1].reshape(-1, each.shape[-1]) for each in (llrs, wrong))
    axes.plot(*np.nonzero(llrs.T < 0), ".", ms=1.5, color="0.65", label="wrong from the channel")
    axes.plot(*np.nonzero(wrong.T), "s", ms=2.5, color=COLOURS[1], label="wrong after decoding")
    axes.set(xlim=(-1, llrs.shape[1]), ylim=(len(llrs), -1), xlabel="Column", ylabel="Row", title="Sent bits")
    axes.grid(False)


def _draw_words(axes: Any, words: np.ndarray, is_channels: np.ndarray) -> None:
    places = []
    for axis, numbers in (axes.xaxis, words[:, 1]), (axes.yaxis, words[:, 0]):
        names, at = np.unique(numbers, return_inverse=True)
        axis.set_ticks(*((range(len(names)), names) if len(names) <= _MOST_NAMED_WORDS else ([],)))
        places.append(at)
    size = min(9, max(2, 120 / (np.max(places) + 1)))
    style = {"ms": size, "color": COLOURS[1]}
    axes.plot(*(at[is_channels] for at in places), "s", **style)
    axes.plot(*(at[~is_channels] for at in places), "o", mfc="white", label="made by the decoder", **style)
    axes.set(xlabel="Second word", ylabel="First word", title="Only the words with wrong bits")
    axes.margins(0.1)
    axes.invert_yaxis()


def plot_failure(failure: dict[str, Any], path: str | Path, *, overwrite: bool = False) -> None:
    """Draw one of `SweepResults.failures`: where its errors lie, and the pattern that their words make."""
    llrs, wrong, words = failure["llrs"], failure["wrong"], failure["words"]
    with figure(path, overwrite, (8, 4.4)) as drawn:
        panels = drawn.subplots(1, 2 if len(words) else 1, squeeze=False)[0]
        _draw_frames(panels[0], llrs, wrong)
        if len(words):
            _draw_words(panels[1], words, llrs[wrong] < 0)
        where = f"{failure['decoder']} at {failure['ebn0_db']:.2f} dB"
        drawn.suptitle(
            f"{where}: a {failure['origin']} failure with {wrong.sum():,} wrong bits", parse_math=False
        )
        drawn.legend(loc="outside lower center", ncols=3)
