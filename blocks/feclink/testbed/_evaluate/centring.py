"""Sent points with a mean, such as unipolar levels, are matched without it.

Their mean says nothing, and cannot be told from the receiver's offset. Left in, it would correlate at every
delay, and an equaliser could lower its error by giving out that constant. Likewise, complex points on a line
are matched as real ones, or an equaliser would seem to gain 3 dB by dropping the noise across the line.
"""

from typing import Any, NamedTuple

import numpy as np

from feclink.modem import Constellation
from feclink.testbed._evaluate.alignment import Aligned
from feclink.testbed._evaluate.gain import clear_mean, line_of, shifted, snr_db, stated_noise


class Centred(NamedTuple):
    patterns: list[np.ndarray]
    means: list[complex]
    lines: list[complex | None]  # the direction of complex points that were made real
    constellation: Constellation

    @classmethod
    def of(cls, patterns: list[np.ndarray], constellation: Constellation) -> "Centred":
        means = [clear_mean(pattern[pattern != 0]) for pattern in patterns]
        centred = [shifted(pattern, -mean) for pattern, mean in zip(patterns, means, strict=True)]
        lines = [line_of(each) if each.dtype.kind == "c" else None for each in centred]
        turned = [(each / line).real if line else each for each, line in zip(centred, lines, strict=True)]
        return cls(turned, means, lines, constellation)

    def restored(self, pair: Aligned, sps: float = 1) -> Aligned:
        """With the direction and the mean put back on both sides."""
        mean, line = self.means[pair.source], self.lines[pair.source]
        if not (mean or line):
            return pair
        turn = line or 1
        return pair._replace(
            sent=self.constellation.nearest(shifted(pair.sent * turn, mean)),
            received=shifted(pair.received * turn, mean),
            stream=shifted(pair.stream * turn, mean),
            gain=pair.gain / turn,
            offset=pair.offset
            - pair.gain / turn * mean / sps**0.5,  # the gain is that of pulses of unit energy
        )

    def restated(self, report: dict[str, Any], pairs: list[Aligned]) -> dict[str, Any]:
        """A receiver's report on these pairs, with its SNRs as those of the points with their mean."""
        if not any(self.means) and not any(self.lines):
            return report
        whole = self.restored(pairs[0])
        noise = stated_noise(whole.sent, whole.received - whole.sent)
        rise = float(10 * np.log10(np.mean(np.abs(whole.sent) ** 2) / noise)) - snr_db(*pairs[0][:2])
        stages = [stage | {"snr_db": stage["snr_db"] + rise} for stage in report["stages"]]
        return report | {"snr_before_db": report["snr_before_db"] + rise, "stages": stages}
