"""What it means to keep what a fixture holds."""

import hashlib
import json
from collections.abc import Mapping

import numpy as np
import pytest

SHORT_CODE = 63, 45
COUNTS = (
    *("frames", "bits", "bit_errors", "frame_errors", "squared_errors", "worst_frame", "iterations"),
    *("pre_fec_bits", "pre_fec_errors", "pre_fec_squared_errors", "frames_not_converged", "frames_lost"),
)


def as_json(value):
    return json.loads(json.dumps(value, default=lambda array: array.tolist()))


def counts_of(report):
    if isinstance(report, dict):
        return {name: report[name] for name in COUNTS}
    return {name: getattr(report, name) for name in COUNTS}


def fingerprint(array, exact=False):
    """Integers must be the same to the bit. Computed floats may differ in their rounding."""
    array = np.asarray(array)
    found = {"dtype": str(array.dtype), "shape": list(array.shape)}
    if exact or array.dtype.kind in "biu":
        return found | {"sha256": hashlib.sha256(array.tobytes()).hexdigest()}
    values = array.ravel().astype(complex)
    sample = values[:: max(1, len(values) // 12)]
    power = np.mean(np.abs(values) ** 2)
    return found | {"real": sample.real.tolist(), "imag": sample.imag.tolist(), "power": float(power)}


def fields_of(value):
    """The fields and types of JSON data, for readings whose values depend on the clock."""
    if isinstance(value, dict):
        return {name: fields_of(item) for name, item in value.items()}
    if isinstance(value, list):
        return [fields_of(item) for item in value[:1]]
    return {bool: "boolean", int: "number", float: "number", str: "string"}.get(type(value))


_MENUS = "/choices/", "as given/decoders/"  # lists of what is offered, which may grow at their ends


def assert_keeps(old, new, where="the result"):
    """All that `old` has is in `new`, with the same value. A mapping may have gained keys."""
    if isinstance(new, np.ndarray | np.generic):
        new = new.tolist()
    if isinstance(old, dict):
        assert isinstance(new, Mapping), f"{where} is no mapping now"
        for name, value in old.items():
            assert name in new, f"{where} has lost {name}"
            assert_keeps(value, new[name], f"{where}/{name}")
    elif isinstance(old, list) and not isinstance(new, list | tuple):
        assert new == tuple(old), f"{where} was {old}, and is {new}"
    elif isinstance(old, list) and any(menu in where for menu in _MENUS):
        assert list(new[: len(old)]) == old, f"{where} was {old}, and is {new}"
    elif isinstance(old, list):
        assert len(new) == len(old), f"{where} was {old}, and is {new}"
        for index, value in enumerate(old):
            assert_keeps(value, new[index], f"{where}/{index}")
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=1e-5, abs=1e-12), f"{where} was {old}, and is {new}"
    else:
        assert new == old, f"{where} was {old!r}, and is {new!r}"


def assert_keeps_fields(old, new, where="the reading"):
    """As `assert_keeps`, for the results of `fields_of`. A null says nothing of a field's type."""
    if old is None or (new is None and where.endswith(("/waiting", "/too_slow"))):
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for name, value in old.items():
            assert name in new, f"{where} has lost {name}"
            assert_keeps_fields(value, new[name], f"{where}/{name}")
    elif old and new and isinstance(old, list) and isinstance(new, list):
        assert_keeps_fields(old[0], new[0], f"{where}/0")
    else:
        assert new == old, f"{where} was {old}, and is {new}"
