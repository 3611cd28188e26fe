"""One object describes a link, and one function builds its chain."""

from feclink._link.fingerprint import behaviour as behaviour
from feclink._link.link import Link
from feclink._link.randomness import require_fresh_randomness as require_fresh_randomness

__all__ = ["Link"]
