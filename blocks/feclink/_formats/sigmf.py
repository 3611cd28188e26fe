"""Reading SigMF: a pair of files, or an archive of one recording or more, compressed or not."""

import contextlib
import hashlib
import json
import posixpath
import shutil
import tarfile
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from feclink._base.errors import InputError, require_range
from feclink._base.files import read_json, require_file
from feclink._formats.columns import Column, interleaved_columns
from feclink._formats.libraries import optional_module
from feclink._formats.recorded_waveform import RecordedWaveform
from feclink._formats.scratch import naming, scratch_folder

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.bz2", ".sigmf.zip")
_COPY_BYTES = 1 << 20


def is_archive_name(path: Path) -> bool:
    return path.name.lower().endswith(_ARCHIVES)


def _whole_field(fields: dict[str, Any], name: str, lowest: int, path: Path) -> int:
    """An optional field. Some writers spell every number as a float."""
    value = fields.get(name, lowest)
    value = int(value) if isinstance(value, float) and value.is_integer() else value
    require_range(f"{name} in {path}", value, lowest, 2**53, whole=True)
    return value


def _read_metadata(path: Path) -> dict[str, Any]:
    try:
        metadata = read_json(path)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be SigMF metadata; check the file") from None
    fields = metadata.get("global") if isinstance(metadata, dict) else None
    if not isinstance(fields, dict) or "core:datatype" not in fields:
        raise InputError(f"{path} is not SigMF metadata: it has no global core:datatype; check the file")
    return metadata


def _require_checksum(data: Path, expected: str) -> None:
    with data.open("rb") as file:
        found = hashlib.file_digest(file, "sha512").hexdigest()
    if found != expected.lower():
        raise InputError(f"{data} is truncated or changed: it does not match its checksum; copy it again")


def _copy_without_headers(data: Path, headers: list[tuple[int, int]], target: Path) -> None:
    """Each header is the bytes of samples that come before it, and its own size."""
    with data.open("rb") as source, target.open("wb") as copy:
        for position, size in headers:
            while (missing := position - copy.tell()) > 0:
                if not copy.write(source.read(min(missing, _COPY_BYTES))):
                    raise InputError(f"{data} is truncated: it ends before its last capture; copy it again")
            source.seek(size, 1)
        shutil.copyfileobj(source, copy)


def _recording(
    meta: Path, metadata: dict[str, Any], data: Path, resources: contextlib.ExitStack
) -> list[Column]:
    fields = metadata["global"]
    if checksum := fields.get("core:sha512"):
        _require_checksum(data, checksum)
    kind = optional_module("sigmf").sigmffile.dtype_info(fields["core:datatype"])
    part = np.dtype(kind["component_dtype"])
    parts = 2 if kind["is_complex"] else 1
    channels = _whole_field(fields, "core:num_channels", 1, meta)

    captures = metadata.get("captures") or [{}]
    header_sizes = [_whole_field(capture, "core:header_bytes", 0, meta) for capture in captures]
    start = header_sizes[0]
    if any(header_sizes[1:]):
        sample_bytes = part.itemsize * parts * channels
        starts = [_whole_field(capture, "core:sample_start", 0, meta) for capture in captures]
        positions = [0, *(sample * sample_bytes for sample in starts[1:])]
        joined = scratch_folder(resources) / data.name
        _copy_without_headers(data, list(zip(positions, header_sizes, strict=True)), joined)
        data, start = joined, 0
    size = data.stat().st_size - start - _whole_field(fields, "core:trailing_bytes", 0, meta)
    return list(interleaved_columns(data, part, parts, channels, start, size))


def _sibling(path: Path, suffix: str) -> Path:
    """The recording's other file, whatever the case of its extension."""
    stem = path.stem if path.suffix.lower() in (_META, _DATA, ".sigmf") else path.name
    names = stem + suffix, stem + suffix.upper(), stem + path.suffix, path.stem + suffix
    for candidate in map(path.with_name, names):
        if candidate.suffix.lower() == suffix and candidate.exists():
            return candidate
    others = (other for other in path.parent.glob("*") if other.stem == stem)
    return next((other for other in others if other.suffix.lower() == suffix), path.with_name(stem + suffix))


def _pair(path: Path, resources: contextlib.ExitStack) -> list[Column]:
    meta = _sibling(path, _META)
    metadata = _read_metadata(meta)
    dataset = metadata["global"].get("core:dataset")
    data = meta.parent / dataset if dataset else _sibling(meta, _DATA)
    return _recording(meta, metadata, require_file(data), resources)


def _members(path: Path, resources: contextlib.ExitStack) -> tuple[list[str], Callable[[str], Any]]:
    """The names of an archive's files, and how to open one."""
    if tarfile.is_tarfile(path):
        tar = resources.enter_context(tarfile.open(path))  # noqa: SIM115
        return [member.name for member in tar if member.isfile() or member.islnk()], tar.extractfile
    if zipfile.is_zipfile(path):
        archive = resources.enter_context(zipfile.ZipFile(path))
        return archive.namelist(), archive.open
    raise InputError(f"{path} is truncated, or no SigMF archive (tar or zip); check the file")


def _data_member(meta: str, metadata: dict[str, Any], members: list[str]) -> str | None:
    """Some writers keep core:dataset, although they rename the data as they pack it."""
    stem = meta[: -len(_META)]
    dataset = metadata["global"].get("core:dataset") or ""
    named = posixpath.normpath(posixpath.join(posixpath.dirname(meta), dataset))
    by_dataset = [member for member in members if posixpath.normpath(member) == named]
    by_stem = [
        member for member in members if member.startswith(stem) and member[len(stem) :].lower() == _DATA
    ]
    return next(iter(by_dataset + by_stem), None)


def _archive(path: Path, resources: contextlib.ExitStack) -> list[Column]:
    members, open_member = _members(path, resources)
    members = [name for name in members if not PurePosixPath(name).name.startswith("._")]  # macOS adds these

    def unpack(member: str) -> Path:
        """Under a name of ours, so that no member can land outside the folder."""
        target = scratch_folder(resources) / "member"
        source: IO[bytes]
        with open_member(member) as source, target.open("wb") as copy:
            shutil.copyfileobj(source, copy)
        return target

    recordings: dict[str, list[Column]] = {}
    for member in (name for name in members if name.lower().endswith(_META)):
        meta = unpack(member)
        with naming(meta, f"{member} in {path}"):
            metadata = _read_metadata(meta)
            if metadata["global"].get("core:metadata_only"):
                continue
            if not (data_member := _data_member(member, metadata, members)):
                raise InputError(f"{meta} has no data file beside it; pack the recording again")
            data = unpack(data_member)
            with naming(data, f"{data_member} in {path}"):
                recordings[member[: -len(_META)]] = _recording(meta, metadata, data, resources)
    if not recordings:
        raise InputError(f"{path} holds no SigMF recording with samples; check the file")
    return _by_name(recordings)


def _by_name(recordings: dict[str, list[Column]]) -> list[Column]:
    """Several recordings are picked by name, like variables; with their folders, if names repeat."""
    names = [posixpath.basename(stem) for stem in recordings]
    if len(names) == 1:
        names = [""]
    elif len(set(names)) < len(names):
        names = [posixpath.normpath(stem) for stem in recordings]
    named = zip(names, recordings.values(), strict=True)
    return [column._replace(variable=name) for name, columns in named for column in columns]


def _is_pair(path: Path) -> bool:
    is_pair = path.suffix.lower() in (_META, _DATA) or _sibling(path, _META).exists()
    return is_pair and not (is_archive_name(path) and path.exists())


def sigmf_columns(path: Path, resources: contextlib.ExitStack) -> list[Column]:
    optional_module("sigmf")
    return _pair(path, resources) if _is_pair(path) else _archive(require_file(path), resources)


def sigmf_waveform(path: Path, name: str) -> RecordedWaveform:
    """From the metadata alone. Of an archive's recordings, `name` picks one; else they must agree."""
    if _is_pair(path):
        meta = _sibling(path, _META)
        return RecordedWaveform.from_sigmf(_read_metadata(meta)["global"], meta)
    with contextlib.ExitStack() as resources:
        members, open_member = _members(require_file(path), resources)
        metas = [
            m for m in members if m.lower().endswith(_META) and not PurePosixPath(m).name.startswith("._")
        ]
        named = [m for m in metas if name in (PurePosixPath(m).stem, posixpath.normpath(m[: -len(_META)]))]
        stated = {
            RecordedWaveform.from_sigmf(json.load(open_member(meta))["global"], path)
            for meta in named or metas
        }
    return stated.pop() if len(stated) == 1 else RecordedWaveform()
