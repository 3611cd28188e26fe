"""How many frames went by before their numbers last began again, as those of a looped recording do.

A gap in the numbers shows a lost frame. Those at the end of a pass leave no gap, so the pass's length must
come from its end frame, or from the other passes. Times are in frames from the start of the stream.
"""

import math
from collections import Counter

from feclink.modem._waveform.header import Header


class Passes:
    def __init__(self) -> None:
        self.earlier_frames = 0  # that were sent in the passes before this one
        self._reached = 0  # the number after this pass's latest frame
        self._reached_at = 0.0
        self._has_ended = False  # by an end frame
        self._length = 0  # of a pass: as the latest end frame says, or else the longest
        self._is_length_stated = False
        self._unsettled = Counter[tuple[int, int]]()  # of passes with no end frame: (counted, time taken)

    def see(self, header: Header, count: int, time: float) -> None:
        """`count` consecutive frames, the last of which began at `time`, or an end frame."""
        time -= count - 1
        if self._has_ended or header.number < self._reached:
            self._close(time_taken=round(self._reached + time - self._reached_at - header.number))
        count = 0 if header.is_end else count
        self._reached, self._reached_at = header.number + count, time + count
        self._has_ended = bool(header.is_end)
        if self._has_ended:
            self._length, self._is_length_stated = header.number, True
            self._settle()

    def _close(self, time_taken: int) -> None:
        self.earlier_frames += self._reached
        if not self._has_ended:
            self._unsettled[self._reached, time_taken] += 1
            self._learn_length()

    def _learn_length(self) -> None:
        if not self._is_length_stated:
            self._length = max(self._length, self._reached)
        self._settle()

    def _settle(self) -> None:
        """A pass that had no time for the frames that it lacks was a sender that stopped."""
        passes, self._unsettled = self._unsettled, Counter()
        for (counted, time_taken), count in passes.items():
            if time_taken >= self._length > counted:
                self.earlier_frames += count * (self._length - counted)
                counted = self._length
            if not self._is_length_stated and time_taken > max(counted, self._length):
                self._unsettled[counted, time_taken] += count

    def finish(self, time: float) -> int:
        """The frames of the last pass, of which the stream may hold only a part."""
        if self._has_ended or not self.earlier_frames:
            return self._reached
        self._learn_length()
        had_time_for = self._reached + math.floor(time - self._reached_at)
        return max(self._reached, min(self._length, had_time_for))
