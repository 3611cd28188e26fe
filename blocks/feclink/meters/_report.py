"""What a BerSink reports."""

from dataclasses import dataclass, field
from typing import Any

from feclink.meters._codewords import CodewordCounts
from feclink.meters._counts import Counts
from feclink.meters._text import bit_rate, error_rate

SEGMENTS_KEPT = 4096


@dataclass(frozen=True, repr=False)
class BerReport(Counts):
    """The counts of the latest segment: the stretch of the run since its settings last changed.

    `whole_run` has the counts of all segments together, and `total` the same as plain data. `earlier`
    has the reports of the last 4,096 finished segments, and `segments_dropped` says how many came before.
    A rate is None until there is a frame. `ber_interval` is a 95% interval that allows for bursts.

    A code whose outermost part is a Reed-Solomon code adds `codewords`, `codeword_errors`,
    `codeword_error_ratio` and `frame_loss_ratio`, each ratio with its `_interval`, and
    `symbol_error_histogram`: the codewords with 0 to t corrected symbols, and last the bad ones.
    """

    ber: float | None = None
    ber_interval: tuple[float, float] | None = None
    fer: float | None = None
    pre_fec_ber: float | None = None
    pre_fec_ber_interval: tuple[float, float] | None = None
    mean_iterations: float | None = None
    frames_lost: int = 0
    first_frame: int | None = None
    info_bps: float | None = None
    ebn0_db: float | None = None
    esn0_db: float | None = None
    snr_db: float | None = None  # Es/N0, EVM and offset as carrier recovery measured them
    evm: float | None = None
    frequency_offset: float | None = None
    decoder: str | None = None
    rate_bps: float | None = None
    latency_ms: dict[str, float] | None = None
    missed_deadlines: int | None = None
    segment: int = 0
    total_frames: int = 0
    total_frames_lost: int = 0
    earlier: tuple["BerReport", ...] = ()
    # A dict, so that the meters of a run with one segment stay fit for json.dumps. None within `earlier`.
    total: dict[str, Any] | None = field(default=None, hash=False)
    segments_dropped: int = 0
    # At 33 frequencies from minus to plus half the symbol rate, over the latest few frames.
    equalizer_response_db: tuple[float, ...] | None = field(default=None, compare=False)
    frames_left_out: int = 0  # at the ends of a coupled code's chain
    decoding_delay: int = 0  # the frames that the decoder waits for, before it gives one
    decoding_delay_bits: int = 0
    # The decoder's costs, or None where it does not tell them.
    bdd_calls_per_bit: float | None = None
    worst_bdd_calls_per_bit: float | None = None
    check_updates_per_bit: float | None = None
    worst_check_updates_per_bit: float | None = None
    message_bits_per_bit: float | None = None
    stored_bits: int | None = None
    latency_bits: int | None = None

    @property
    def whole_run(self) -> "BerReport":
        """The counts, rates, throughput and latency over all segments, dropped ones included.

        It names no SNR or decoder, since they may have changed. An entry of `earlier` gives itself.
        """
        if self.total is None:
            return self
        return type(self)(
            **self.total, total_frames=self.total_frames, total_frames_lost=self.total_frames_lost
        )

    def __repr__(self) -> str:
        rate, interval = error_rate(vars(self))
        errors = f"{self.bit_errors:,} errors in {self.bits:,} bits"
        frames = f"{self.frame_errors:,} of {self.frames:,} frames bad, {self.frames_lost:,} lost"
        frames = frames.replace(" bad,", f" bad in {self.runs:,} runs,") if self.runs else frames
        text = f"BER {rate} ({interval}): {errors}, {frames}, {bit_rate(self.info_bps)}"
        if self.segment and self.total:
            text += f" in the last segment; in all {self.segment + 1:,} segments, {self.whole_run}"
        return text


@dataclass(frozen=True, repr=False)
class CodewordReport(BerReport, CodewordCounts):
    codeword_error_ratio: float | None = None
    codeword_error_ratio_interval: tuple[float, float] | None = None
    frame_loss_ratio: float | None = None
    frame_loss_ratio_interval: tuple[float, float] | None = None

    def __repr__(self) -> str:
        ratio, interval = error_rate(vars(self), "codeword_error_ratio")
        return f"CER {ratio} ({interval}), {super().__repr__()}"
