"""The quantized LLRs that `decode` reads, by the manifest of a set of vectors."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import typer

from feclink import testbed
from feclink._base.errors import InputError
from feclink._base.files import require_file
from feclink.cli._arrays import ArrayFile, array_file

_BESIDE_A_MANIFEST = "llrs", "out", "manifest", "whole_word", "force", "json"


def is_hex(path: Path) -> bool:
    return path.suffix.lower() == ".hex"


def manifest_for(llrs: Path, given: Path | None) -> Path | None:
    """A hexadecimal file means nothing without one, so it has the one beside it."""
    if given:
        return given / testbed.MANIFEST if given.is_dir() else given
    if not is_hex(llrs):
        return None
    beside = require_file(llrs).parent / testbed.MANIFEST
    if not beside.exists():
        raise InputError(f"{llrs} has no {beside.name} beside it; name that of its vectors with --manifest")
    return beside


def require_no_settings(context: typer.Context, manifest: Path) -> None:
    for name in context.params:
        source = context.get_parameter_source(name)
        if name not in _BESIDE_A_MANIFEST and source and source.name != "DEFAULT":
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{manifest} sets the code, the decoder and the LLRs' meaning; drop {flag}")


@contextlib.contextmanager
def code_file(path: Path, shape: tuple[int, ...]) -> Iterator[ArrayFile]:
    """A .npy array as it is, or a hexadecimal file as frames of `shape`."""
    if not is_hex(path):
        with array_file(path) as source:
            yield source
        return
    codes = testbed.read_hex_bytes(path)
    is_whole = codes.size and codes.size % np.prod(shape) == 0
    with tempfile.NamedTemporaryFile(prefix="feclink-", suffix=".npy") as copy:
        np.save(copy.name, codes.reshape(-1, *shape) if is_whole else codes)
        yield ArrayFile(path, Path(copy.name))
