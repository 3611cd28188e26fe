"""A latency distribution in constant memory."""

import numpy as np

_EDGES = 1e-5 * 1.02 ** np.arange(1000)  # seconds; a quantile is rounded up by at most 2%


class Latencies:
    def __init__(self) -> None:
        self._histogram = np.zeros(len(_EDGES) + 1, np.int64)
        self._worst = 0.0
        self.missed: int | None = None

    def add(self, seconds: np.ndarray, deadline: float | None) -> None:
        np.add.at(self._histogram, _EDGES.searchsorted(seconds), 1)
        self._worst = max(self._worst, float(seconds.max()))
        if deadline is not None:
            self.missed = (self.missed or 0) + int(np.count_nonzero(seconds > deadline))

    def summary_ms(self) -> dict[str, float] | None:
        cumulative = self._histogram.cumsum()
        if not cumulative[-1]:
            return None
        bins = cumulative.searchsorted(np.array([0.5, 0.99]) * cumulative[-1])
        median, p99 = np.minimum(np.append(_EDGES, np.inf)[bins], self._worst).tolist()
        return {"median": 1e3 * median, "p99": 1e3 * p99, "worst": 1e3 * self._worst}
