"""NumPy's .npy and .npz."""

import contextlib
import functools
import shutil
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from feclink._base.errors import InputError
from feclink._formats.columns import Column, array_columns
from feclink._formats.contents import VARIABLE
from feclink._formats.scratch import scratch_folder

_SPARSE_MEMBERS = {"format.npy", "shape.npy", "data.npy"}, {"indptr.npy", "row.npy", "offsets.npy"}


def npy_columns(path: Path, resources: contextlib.ExitStack, variable: str = "") -> Iterator[Column]:
    return array_columns(variable, functools.partial(np.lib.format.open_memmap, path, "r"))


def npz_columns(path: Path, resources: contextlib.ExitStack) -> Iterator[Column]:
    scratch = scratch_folder(resources)
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        always, indices = _SPARSE_MEMBERS
        if always.issubset(names) and indices.intersection(names):
            raise InputError(f"{path} holds a sparse matrix, not a signal; check the file")
        for index, name in enumerate(names):
            unpacked = scratch / f"{index}.npy"
            with archive.open(name) as source, unpacked.open("wb") as target:
                shutil.copyfileobj(source, target)
            with contextlib.suppress(ValueError):  # Python objects, which are never unpickled
                yield from npy_columns(unpacked, resources, name.removesuffix(".npy"))


def _write_array(raw: Path, file: IO[bytes]) -> None:
    header = {"descr": "<c8", "fortran_order": False, "shape": (raw.stat().st_size // 8,)}
    np.lib.format.write_array_header_1_0(file, header)
    with raw.open("rb") as source:
        shutil.copyfileobj(source, file)


def write_npy(raw: Path, target: Path) -> None:
    with target.open("wb") as file:
        _write_array(raw, file)


def write_npz(raw: Path, target: Path) -> None:
    with (
        zipfile.ZipFile(target, "w") as archive,
        archive.open(f"{VARIABLE}.npy", "w", force_zip64=True) as file,
    ):
        _write_array(raw, file)
