"""A least-squares equaliser that scores each block of symbols by taps fitted to the other blocks."""

from typing import NamedTuple

import numpy as np

from feclink.testbed._evaluate.raw.phase import is_better
from feclink.testbed._evaluate.raw.recording import SHORT_PULSES, Burst, Recording, phasors
from feclink.testbed._evaluate.raw.synchronise import Synchronised

_FOLDS = 6
_REACHES = 0, 1, 2, 3, 5, 8, 12, 17, 24, 34, 48  # symbols on each side
_WIDEST = 12, 24, 48  # each is tried only if the one before proved short
_FITTED = 50_000  # symbols
_CHUNK = 4096
_TRIAL_REACH, _TRIAL_SYMBOLS = 8, 12_000  # for the choice of the filter
_LOPSIDED = 0.2  # |E s^2| / E |s|^2, above which the points spread more along one axis
# A mirror image made before the carrier offset turns with the signal; one made after it turns against it.
_SIGNAL, _SENDER_IMAGE, _RECEIVER_IMAGE, _DC = range(4)
_IMAGES = (_SENDER_IMAGE,), (_RECEIVER_IMAGE,), (_SENDER_IMAGE, _RECEIVER_IMAGE)
_IQ_KINDS = [(_DC,), *((*images, *dc) for images in _IMAGES for dc in ((), (_DC,)))]


class Model(NamedTuple):
    reach: int
    kinds: tuple[int, ...]
    rows: tuple[int, ...]  # the received polarisations that it draws on


def _stream(recording: Recording, bursts: list[Burst], mirrored: bool) -> np.ndarray:
    return np.hstack([recording.filtered(burst, _REACHES[-1], mirrored=mirrored) for burst in bursts])


class Equaliser:
    """`sent` is (outputs, symbols of all bursts), with zeros for symbols that do not count.

    Its points must have no mean, or a constant output would pass for part of the signal.
    `matched_to` names the pulse whose filter goes before the taps: "rrc", or one of the `SHORT_PULSES`.
    """

    def __init__(self, recording: Recording, sync: Synchronised, sent: np.ndarray, period: int) -> None:
        bursts, margin, per = sync.bursts, _REACHES[-1], recording.per_symbol
        self._sent, self._per, self._carriers = sent, per, sync.carriers.astype(np.complex64)
        self._is_real = sent.dtype.kind != "c"
        self._has_q = not self._is_real or bool(recording.samples.imag.any())
        self._kinds = tuple(range(4)) if self._has_q else (_SIGNAL, _DC)  # a real signal is its own image
        self._is_lopsided = not self._is_real and abs(np.sum(sent**2)) > _LOPSIDED * np.sum(np.abs(sent) ** 2)
        numbers = np.repeat(np.arange(len(bursts)), [burst.count for burst in bursts])
        self._centres = per * (np.arange(len(numbers)) + margin * (1 + 2 * numbers))
        self._dc = np.concatenate([phasors(-each.frequency * (each.times - each.start)) for each in bursts])
        self.clearance = np.concatenate([recording.clearance(burst) for burst in bursts])
        # Blocks go by the place in the pattern, so a repeat of a symbol never trains that symbol's taps.
        places = np.concatenate([(burst.first + np.arange(burst.count)) % period for burst in bursts])
        block = np.clip(len(np.unique(places)) // (2 * _FOLDS), 1, 1024)
        self._folds = places // block % _FOLDS
        self.matched_to = self._best_pulse(recording, bursts) if recording.pulse else "rrc"
        if self.matched_to in SHORT_PULSES:
            recording = recording.matched_to(self.matched_to)
        self._streams = [_stream(recording, bursts, mirrored) for mirrored in (False, True)]

    def _best_pulse(self, recording: Recording, bursts: list[Burst]) -> str:
        """The one whose filter leaves a short equaliser the least held-out error, by more than luck."""
        reach = min(_TRIAL_REACH, len(self._folds) // 100)
        errors = {}
        for name in "rrc", *SHORT_PULSES:
            self._streams = [
                _stream(recording if name == "rrc" else recording.matched_to(name), bursts, False)
            ]
            self._gather(reach, self._plain, _TRIAL_SYMBOLS)
            models = [self._gathered._replace(reach=each) for each in {0, min(2, reach), reach}]
            errors[name] = min(self._fit(model, 0)[0] for model in models)
        rival = min(SHORT_PULSES, key=errors.__getitem__)
        return rival if self._is_better(errors[rival], errors["rrc"]) else "rrc"

    @property
    def _plain(self) -> tuple[int, ...]:
        """A real output is the sum of a signal and its conjugate."""
        return (_SIGNAL, _SENDER_IMAGE) if self._is_real and self._has_q else (_SIGNAL,)

    def _is_better(self, error: float, than: float) -> bool:
        return is_better(error, than, self._count / (1 + self._is_real))

    def _terms(self, symbols: np.ndarray, model: Model) -> np.ndarray:
        """(terms, symbols). A symbol's whole window is turned by its own carrier, which it did not fit."""
        lags = np.arange(-model.reach * self._per, model.reach * self._per + 1)
        places, parts = self._centres[symbols] + lags[:, None], []
        for row in model.rows:
            turn = 1 / self._carriers[row, symbols]
            signal = self._streams[0][row][places] * turn
            for kind in model.kinds:
                if kind == _DC:
                    parts += [self._dc[symbols] * turn, np.ones(len(symbols))]
                elif kind == _RECEIVER_IMAGE:
                    parts.append(self._streams[1][row][places] * turn)
                else:
                    parts.append(signal if kind == _SIGNAL else signal.conj())
        return np.vstack(parts, dtype=complex)

    def _columns(self, model: Model) -> np.ndarray:
        """Where a model's terms are among those of the widest."""
        widest = self._gathered.reach * self._per
        lags, wanted = np.abs(np.arange(-widest, widest + 1)), []
        for row in range(len(self._carriers)):
            for kind in self._gathered.kinds:
                near = np.ones(2, bool) if kind == _DC else lags <= model.reach * self._per
                wanted.append(near & (row in model.rows and kind in model.kinds))
        return np.flatnonzero(np.concatenate(wanted))

    def _gather(self, widest: int, kinds: tuple[int, ...], most: int) -> None:
        """Each fold's sums of products, from which every smaller model's taps and errors follow."""
        self._gathered = model = Model(widest, kinds, tuple(range(len(self._carriers))))
        usable = np.flatnonzero(self._sent.all(axis=0) & (self.clearance >= widest))
        usable = usable[:: max(1, -(-len(usable) // most))]
        self._count, size = len(usable), len(self._columns(model)) + 2 * len(self._sent)
        self._grams = np.zeros((_FOLDS, size, size), complex)
        for fold, gram in enumerate(self._grams):
            own = usable[self._folds[usable] == fold]
            for symbols in np.split(own, range(_CHUNK, len(own), _CHUNK)):
                sent = self._sent[:, symbols]
                terms = np.vstack([self._terms(symbols, model), sent.conj(), sent])
                gram += terms.conj() @ terms.T

    def _fit(self, model: Model, output: int) -> tuple[float, np.ndarray]:
        """The held-out error after the best common gain, and each fold's taps, at unit gain."""
        columns = np.append(self._columns(model), output - len(self._sent))
        held = self._grams[:, columns[:, None], columns]
        rest = held.sum(axis=0) - held
        ridge = np.diag(1e-7 * rest[0].diagonal()[:-1].real + 1e-12)
        taps = np.linalg.solve(rest[:, :-1, :-1] + ridge, rest[:, :-1, -1:])
        # Least squares shrinks the output by its noise. Where that is uneven, the folds' gains would differ.
        gains = (rest[:, -1:, :-1] @ taps).real / (rest[:, -1:, -1:].real + 1e-30)
        taps /= np.maximum(gains, 1e-9)
        if self._is_lopsided and {_SENDER_IMAGE, _RECEIVER_IMAGE} & set(model.kinds):
            taps = self._taps_with_even_axes(columns, rest[:, :-1, :-1] + ridge)
        # Overfitted taps have less gain on held-out symbols, which must not pass for less noise.
        power = np.sum(taps.conj() * (held[:, :-1, :-1] @ taps)).real + 1e-30
        explained = abs(np.sum(held[:, -1:, :-1] @ taps)) ** 2 / power
        return float(held[:, -1, -1].sum().real - explained), taps[..., 0]

    def _taps_with_even_axes(self, columns: np.ndarray, covariances: np.ndarray) -> np.ndarray:
        """Least squares would shrink the weaker axis more. So z - s is held orthogonal to s and to s*.

        With R the terms' covariance, C their products with (s, s*), and d those of s:
        w = R^-1 C (C^H R^-1 C)^-1 d.
        """
        targets = [columns[-1], columns[-1] - len(self._sent)]
        held = self._grams[:, columns[:, None], targets]
        rest = held.sum(axis=0) - held
        products, wanted = rest[:, :-1], rest[:, -1, :, None].conj()
        directions = np.linalg.solve(covariances, products)
        return directions @ np.linalg.pinv(products.conj().transpose(0, 2, 1) @ directions) @ wanted

    def _errors(self, models: list[Model], output: int) -> dict[Model, float]:
        """Of those models that the capture is long enough for."""
        return {
            model: self._fit(model, output)[0]
            for model in models
            if model.reach <= self._gathered.reach and 3 * len(self._columns(model)) <= self._count
        }

    def _choose(self, output: int, row: int) -> dict[str, Model | None]:
        """The best model after each stage. A stage that gains no more than luck would keeps the last."""
        plain, everyone = self._plain, tuple(range(len(self._carriers)))
        stages: dict[str, list[tuple[tuple[int, ...], tuple[int, ...]]]] = {"equaliser": [(plain, (row,))]}
        if len(everyone) > 1:
            stages["polarisation"] = [(plain, everyone)]
        richer = {tuple(sorted({*plain, *more})) for more in _IQ_KINDS if set(more) <= set(self._kinds)}
        stages["iq"] = [(kinds, everyone) for kinds in sorted(richer)]
        one_tap, chosen = Model(0, plain, (row,)), dict[str, Model | None]()
        best = None if self.matched_to == "rrc" else one_tap  # the stages before have only that filter
        least = self._fit(one_tap, output)[0]
        for stage, families in stages.items():
            trials = {0, 2, 8, best.reach if best else 0}
            errors = self._errors([Model(reach, *each) for each in families for reach in trials], output)
            if leader := min(errors, key=errors.__getitem__, default=None):
                others = [leader._replace(reach=reach) for reach in _REACHES if reach not in trials]
                errors |= self._errors(others, output)
            rival = min(errors, key=errors.__getitem__, default=None)
            if rival and self._is_better(errors[rival], least):
                best, least = rival, errors[rival]
            chosen[stage] = best
        return chosen

    def choose(self, rows: list[int]) -> list[dict[str, Model | None]]:
        """For each output, which mostly comes from that received row. None stands for no equaliser."""
        for widest in _WIDEST:
            self._gather(min(widest, len(self._folds) // 25), self._kinds, _FITTED)
            chosen = [self._choose(output, row) for output, row in enumerate(rows)]
            if all(not own["iq"] or own["iq"].reach < widest for own in chosen):
                break
        return chosen

    def apply(self, model: Model, output: int) -> np.ndarray:
        equalised = np.empty(len(self._folds), complex)
        for fold, taps in enumerate(self._fit(model, output)[1]):
            own = np.flatnonzero(self._folds == fold)
            for symbols in np.split(own, range(_CHUNK, len(own), _CHUNK)):
                equalised[symbols] = taps @ self._terms(symbols, model)
        return equalised

    def taps(self, model: Model | None) -> int:
        return len(self._columns(model)) if model else 0
