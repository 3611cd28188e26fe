"""The gain and the offset between sent and received symbols, and the SNR that they leave."""

import numpy as np

_OFFSET_EVIDENCE = 20  # in variances of a mean; chance reaches it once in 100,000 real captures
_ON_A_LINE = 1 - 1e-4  # of |E s^2| / E |s|^2
NEARLY_ZERO = 1e-12  # stands for a point at zero, since zero itself marks a symbol that does not count


def fitted_gain(sent: np.ndarray, received: np.ndarray) -> complex:
    return complex(np.vdot(sent.astype(complex), received) / np.sum(np.abs(sent) ** 2, dtype=float))


def clear_mean(values: np.ndarray) -> complex:
    """The mean, or 0 if values that have none could show as much."""
    mean = complex(values.mean(dtype=complex))
    return mean if len(values) * abs(mean) ** 2 > _OFFSET_EVIDENCE * np.var(values) else 0


def gain_and_offset(sent: np.ndarray, received: np.ndarray, is_certain: bool) -> tuple[complex, complex]:
    """The least-squares fit of received = gain sent + offset.

    An offset that noise could explain is taken as 0, unless it `is_certain` that there is one.
    """
    centre = sent.mean(dtype=complex)
    gain = fitted_gain(sent - centre, received)
    rest = received - gain * sent.astype(complex)
    if is_certain or clear_mean(rest):
        return gain, complex(rest.mean())
    return fitted_gain(sent, received), 0


def shifted(points: np.ndarray, by: complex) -> np.ndarray:
    """Zeros, which mark padding, stay zeros, and no other point becomes one."""
    moved = (points + (by if points.dtype.kind == "c" else by.real)).astype(points.dtype)
    return np.where(points == 0, 0, np.where(moved == 0, NEARLY_ZERO, moved)).astype(points.dtype)


def line_of(points: np.ndarray) -> complex | None:
    """The direction of the line through zero on which all the points lie, if there is one."""
    squares = np.sum(points.astype(complex) ** 2)
    is_line = abs(squares) >= _ON_A_LINE * np.sum(np.abs(points) ** 2, dtype=float)
    return complex(np.exp(0.5j * np.angle(squares))) if is_line else None


def noise_density(sent: np.ndarray, errors: np.ndarray) -> float:
    """N0. Points on a line meet only the half of it that lies along them."""
    line = line_of(sent - sent.mean(dtype=complex)) if sent.dtype.kind == "c" else 1
    if line is None:
        return float(np.mean(np.abs(errors) ** 2, dtype=float))
    return float(2 * np.mean((errors / line).real ** 2, dtype=float))


def stated_noise(sent: np.ndarray, errors: np.ndarray) -> float:
    """What the SNR divides by: N0, but for PAM the errors' variance, which is half of it."""
    is_pam = sent.dtype.kind != "c" and not is_binary(sent)
    return noise_density(sent, errors) / (2 if is_pam else 1)


def snr_db(sent: np.ndarray, received: np.ndarray) -> float:
    """After the least-squares gain. Real symbols have only the noise along them; for BPSK it is Es/N0."""
    errors = received / (fitted_gain(sent, received) or 1e-30) - sent
    return float(10 * np.log10(np.mean(np.abs(sent) ** 2) / (stated_noise(sent, errors) + 1e-20)))


def is_binary(sent: np.ndarray) -> bool:
    return sent.dtype.kind != "c" and bool(np.ptp(np.abs(sent)) == 0)
