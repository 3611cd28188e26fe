"""One object describes a link, and one function builds its chain."""

from feclink._link.fingerprint import behaviour as behaviour
from feclink._link.link import Link

__all__ = ["Link"]
