"""How far a capture's SNR lies above the least that a code and its decoder need."""

import math
from dataclasses import dataclass
from typing import Any

from feclink._base.errors import FeclinkError, require_range
from feclink._link import Link
from feclink.testbed._evaluate.waterfall import NoThreshold, Waterfall

_DEFAULT_BER = 1e-4
_FEWEST_FRAMES = 100  # whoever asks for fewer wants a quick look
_MOST_SECONDS = 5  # of CPU for each decoder, unless the margin was asked for
_MOST_IMBALANCE_DB = 1.5  # between polarisations, whose pooled noise is otherwise far from Gaussian
_SLACK_DB = 0.1  # beyond its interval, before decoded frames count against a margin
_TELLING_FAILURES = 5
_TELLING_ERRORS = 10  # that the target would give in the decoded frames


@dataclass(frozen=True)
class Channel:
    """What was measured."""

    esn0_db: float
    symbols: int
    imbalance_db: float
    is_shaped: bool

    def uncertainty_db(self, dimensions: int) -> float:
        """95% of estimates lie this close. Their relative variance is 2/(n d) + 2/(n Es/N0)."""
        of_noise = 2 / (self.symbols * dimensions)
        of_gain = 2 / (self.symbols * 10 ** (self.esn0_db / 10))
        return 1.96 * 10 / math.log(10) * math.sqrt(of_noise + of_gain)


def check_margin_ber(ber: float | None) -> None:
    if ber != 0 and ber is not None:
        require_range("the margin's BER (or 0 for no margin)", ber, 1e-9, 1e-2)


def _require_comparable(channel: Channel) -> None:
    if channel.is_shaped:
        raise NoThreshold("the sent symbols are shaped, and the threshold is that of uniform ones")
    if channel.imbalance_db > _MOST_IMBALANCE_DB:
        raise NoThreshold(
            f"the polarisations differ by {channel.imbalance_db:.1f} dB; evaluate each by itself"
        )


def _require_agreement(interval_db: tuple[float, float], decoded: dict[str, Any], target: float) -> None:
    """The capture's own errors have been decoded too, with no assumption about their distribution."""
    is_failing = decoded["ber"] > 2 * target and decoded["frame_errors"] >= _TELLING_FAILURES
    if interval_db[0] > _SLACK_DB and is_failing:
        raise NoThreshold("the frames fail although the SNR suffices, so the noise is far from Gaussian")
    is_clean = decoded["ber"] < target and decoded["bits"] * target >= _TELLING_ERRORS
    if interval_db[1] < -_SLACK_DB and is_clean:
        raise NoThreshold("the frames decode although the SNR is too low, so the noise is far from Gaussian")


def margin_of(link: Link, channel: Channel, decoded: dict[str, Any], ber: float | None) -> dict[str, Any]:
    """To the SNR at which `link` decodes to `ber` over Gaussian noise, or the reason why it is left out."""
    target = ber or _DEFAULT_BER
    try:
        _require_comparable(channel)
        if ber is None and decoded["frames"] < _FEWEST_FRAMES:
            raise NoThreshold(f"with under {_FEWEST_FRAMES} frames, it needs --margin-ber {target:g}")
        threshold = Waterfall(link, target, math.inf if ber else _MOST_SECONDS).threshold()
        spread = channel.uncertainty_db(1 if link.constellation.is_real else 2)
        interval_db = channel.esn0_db - spread - threshold.high, channel.esn0_db + spread - threshold.low
        _require_agreement(interval_db, decoded, target)
    except (NoThreshold, FeclinkError) as error:
        return {"margin_db": None, "ber": target, "reason": str(error)}
    return {
        "margin_db": channel.esn0_db - threshold.estimate,
        "interval_db": interval_db,
        "ber": target,
        "threshold_esn0_db": threshold.estimate,
        "assumes": "Gaussian noise",
    }
