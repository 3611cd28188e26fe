"""One object describes a link, and one function builds its chain."""

from feclink._link.fingerprint import UNREPEATABLE as UNREPEATABLE, behaviour as behaviour
from feclink._link.link import Link
from feclink._link.randomness import require_fresh_randomness as require_fresh_randomness
from feclink._link.record import Record as Record, flat as flat, parts_in as parts_in, value_in as value_in
from feclink._link.settings import DECODER_ALIASES as DECODER_ALIASES
from feclink._link.varying import (
    no_such_setting as no_such_setting,
    owner_of as owner_of,
    value_of as value_of,
)

__all__ = ["Link"]
