"""What a fixed quantizer costs: the whole link is counted with and without it, on the same noise."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from feclink._base.errors import FeclinkError
from feclink._link import Link
from feclink.analysis._splitting.classes import INSTEAD, front_end_of

_COUNTED_BITS = 2**25  # in each count of a run, at an effort of 1
_FEWEST_FRAMES, _MOST_FRAMES = 200, 20_000
_WANTED_FAILURES = 25
_MOST_MISMATCH = 8  # between the failures that are counted and those that splitting expects
_MOST_STEPS = 9  # each twice as long as the last
_WIDEST_FALL = 5  # of the errors, between two SNRs that are interpolated
_NARROWINGS = 4


def front_end_text(link: Link) -> str:
    if not front_end_of(link):
        return ""
    step, design_db = link._quantizer_arguments["step"], link._quantizer_arguments["design_ebn0_db"]
    return f"a {link.llr_bits}-bit uniform quantizer with step {step:g} and its gain set for {design_db:g} dB"


class _Counter:
    """Every count of one run has the same frames, and no other run has them."""

    def __init__(self, link: Link, effort: float, run: int) -> None:
        wanted = round(_COUNTED_BITS * effort / math.prod(link.fec_code.word_shape))
        self.frames = min(max(wanted, _FEWEST_FRAMES), _MOST_FRAMES)
        self._first = run * (self.frames + link.tail_frames)
        self._unquantized = replace(link, llr_bits=None, quantizer="lloyd-max")

    def count(self, link: Link, ebn0_db: float) -> Any:
        return replace(link, ebn0_db=ebn0_db).run(self.frames, first_frame=self._first)

    def _excess(self, ebn0_db: float, errors: int) -> float:
        """The logarithm of the errors with no quantizer, over `errors`. Adding 1 keeps it finite."""
        return math.log((self.count(self._unquantized, ebn0_db).bit_errors + 1) / (errors + 1))

    def unquantized_ebn0(self, errors: int, start_db: float, step_db: float) -> float | None:
        """Where the link has that many errors with no quantizer."""
        near_db, near = start_db, self._excess(start_db, errors)
        if not near:
            return start_db
        for doublings in range(_MOST_STEPS):
            far_db = near_db + math.copysign(step_db * 2**doublings, near)
            far = self._excess(far_db, errors)
            if far * near <= 0:
                break
            near_db, near = far_db, far
        else:
            return None
        for _ in range(_NARROWINGS):
            if abs(near - far) <= math.log(_WIDEST_FALL):
                break
            middle_db = (near_db + far_db) / 2
            middle = self._excess(middle_db, errors)
            if middle * near > 0:
                near_db, near = middle_db, middle
            else:
                far_db, far = middle_db, middle
        return near_db + (far_db - near_db) * near / (near - far)


def counted_loss(
    link: Link, curve: Sequence[tuple[float, float]], step_db: float, effort: float, run: int
) -> list[float] | None:
    """A BER and the loss there in dB, as far down the run's `curve` of Eb/N0 and FER as counts quickly."""
    counter = _Counter(link, effort, run)
    countable = [point for point in curve if point[1] * counter.frames >= _WANTED_FAILURES]
    ebn0_db, fer = countable[-1] if countable else curve[0]
    report = counter.count(link, ebn0_db)
    is_comparable = countable and not link.fec_code.memory  # a coupled code's bad blocks come in runs
    if is_comparable and not 1 / _MOST_MISMATCH < report.fer / fer < _MOST_MISMATCH:
        raise FeclinkError(
            f"at {ebn0_db:g} dB splitting expects a frame error rate of {fer:.2g} from {link.decoder_name}, "
            f"but the link has {report.fer:.2g}, so its model does not hold; {INSTEAD}"
        )
    if not report.bit_errors:
        return None
    unquantized_db = counter.unquantized_ebn0(report.bit_errors, ebn0_db, step_db)
    return None if unquantized_db is None else [report.ber, ebn0_db - unquantized_db]


def mean_loss(losses: list[list[float] | None]) -> dict[str, float | None]:
    """Over the runs, with half the width of Student's 95% interval. All are None if a run found none."""
    from scipy.special import stdtrit

    names = "quantizer_loss_ber", "quantizer_loss_db", "quantizer_loss_error_db"
    if len(losses) < 2 or None in losses:
        return dict.fromkeys(names)
    bers, decibels = np.array(losses).T
    error = stdtrit(len(losses) - 1, 0.975) * decibels.std(ddof=1) / math.sqrt(len(losses))
    return dict(zip(names, map(float, (bers.mean(), decibels.mean(), error)), strict=True))
