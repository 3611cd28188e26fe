"""Several decoders on one link, and which of them its table is for."""

from collections.abc import Iterable
from typing import Any

from feclink import fec
from feclink._base.errors import InputError
from feclink._base.notices import notice
from feclink._link.settings import LinkSettings


def listed_decoders(link: LinkSettings, decoders: Any) -> list[tuple[Any, bool]]:
    """Each decoder once, and whether it gets the link's table."""
    is_several = isinstance(decoders, Iterable) and not isinstance(decoders, str)
    listed = list(decoders) if is_several else [decoders] if decoders else []
    by_name: dict[str, tuple[Any, fec.DecoderChoice]] = {}
    for decoder in listed or [link.decoder]:
        choice = fec.DecoderChoice.of(decoder, link.fec_code)
        _, first = by_name.setdefault(choice.name, (decoder, choice))
        if first.bare is not choice.bare:
            raise InputError(f"two decoders are named {choice.name}; give each class its own `name`")
    choices = [choice for _, choice in by_name.values()]
    takers = _table_takers(link.table, choices) if link.table else []
    return [(decoder, choice in takers) for decoder, choice in by_name.values()]


def _table_takers(table: Any, choices: list[fec.DecoderChoice]) -> list[fec.DecoderChoice]:
    takers = [choice for choice in choices if "table" in choice.parameters]
    takers = [choice for choice in takers if isinstance(table, choice.declares("_table_kind"))] or takers
    alike = [choice for choice in takers if choice.is_built_in and choice.declares("_is_its_table")]
    families = list(dict.fromkeys(choice.family for choice in alike))
    if len(families) < 2:
        return takers
    owner = table.about.get("decoder")
    if owner not in families:
        raise InputError(
            f"with one table, {' and '.join(families)} are the same decoder, and this table was made for "
            "none of them; give it to one decoder at a time"
        )
    notice(f"The table is for {owner}; the other decoders keep their own.")
    return [choice for choice in takers if choice.family == owner or choice not in alike]
