"""The stored format feclink-vectors: what a folder of vectors holds, and the decoder that made them."""

import hashlib
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from feclink import fec
from feclink._base import arguments
from feclink._base.errors import InputError, require_range
from feclink._base.files import loading_document, require_file, save_document
from feclink._link import Link
from feclink._version import __version__
from feclink.testbed._vectors.llr_codes import LlrCodes

KIND, VERSION = "vectors", 1
MANIFEST, WEIGHTS = "manifest.json", "weights.json"
_BIT_ORDER = "lsb-first"  # bit 0 of a line is the first on the wire: a row's column 0
_LLR_FORM = "sign-magnitude"
_OWN_NAME = re.compile(r"[a-z_]+\.(hex|json)")


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def save_manifest(
    folder: Path,
    link: Link,
    llr_codes: LlrCodes,
    *,
    command: str | None,
    sizes: dict[str, Any],
    frames: list[dict[str, Any]],
    files: dict[str, dict[str, Any]],
) -> dict[str, Any]:
    """The `files` are in the folder already."""
    content = {
        "feclink": __version__,
        "command": command,
        "code": {"name": link._code_spec, "notes": link.fec_code.notes()} | sizes,
        "bit_order": _BIT_ORDER,
        "llr": {"form": _LLR_FORM, "bits": llr_codes.bits, "levels": list(llr_codes.levels)},
        "frames": frames,
        "files": {name: entry | {"sha256": digest_of(folder / name)} for name, entry in files.items()},
        "link": link.record(),
    }
    save_document(folder / MANIFEST, KIND, VERSION, content)
    return content


def unchanged_files(folder: Path) -> list[Path]:
    """Those of an earlier set that are still as its manifest lists them."""
    try:
        with loading_document(folder / MANIFEST, KIND, VERSION) as document:
            digests = {name: entry["sha256"] for name, entry in document["files"].items()}
    except InputError:
        return []
    paths = [folder / name for name in digests if _OWN_NAME.fullmatch(name)]
    return [path for path in paths if path.is_file() and digest_of(path) == digests[path.name]]


class Reference(NamedTuple):
    """What a set of vectors was made with."""

    decoder: fec.Decoder
    llr_codes: LlrCodes


def _llr_codes_in(fields: dict[str, Any]) -> LlrCodes:
    require_range("the LLRs' bits", fields["bits"], 1, 8, whole=True)
    codes, levels = LlrCodes(fields["bits"], tuple(fields["levels"])), np.array(fields["levels"], float)
    is_rising = np.isfinite(levels).all() and (np.diff(levels, prepend=0) > 0).all()
    if fields["form"] != _LLR_FORM or not (is_rising and 0 < len(levels) <= codes.sign_bit):
        raise InputError(f"it needs {_LLR_FORM} LLRs, with 1 to {codes.sign_bit} rising, positive levels")
    return codes


def _weights_in(folder: Path, digest: str) -> fec.Weights:
    if digest_of(path := require_file(folder / WEIGHTS)) != digest:
        raise InputError(f"{path} is not the file that the vectors were made with; write them again")
    return fec.load_table(path)


def load_reference(path: Path) -> Reference:
    """It names only built-in parts, so it never imports or runs a user's code."""
    with loading_document(path, KIND, VERSION) as document:
        llr_codes, record = _llr_codes_in(document["llr"]), document["link"]
        name, notes = str(document["code"]["name"]), document["code"]["notes"]
        settings = {key: value for key, value in record["decoder"]["arguments"].items() if key != "table"}
        decoder = arguments.spec_of(record["decoder"]["name"], settings)
        digest = document["files"][WEIGHTS]["sha256"] if WEIGHTS in document["files"] else None
    if (code := fec.code_of(name)).notes() != notes:
        raise InputError(f"{path} is for a code that its name, {name}, does not give; use a built-in code")
    weights = None if digest is None else _weights_in(path.parent, digest)
    return Reference(fec.Decoder(code, decoder, table=weights), llr_codes)
