"""The libraries that only some formats need."""

import importlib
from typing import Any

from feclink._base.errors import FeclinkError


def optional_module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise FeclinkError(
            f"this format needs {name}: install feclink with its extra, feclink[files]"
        ) from None
