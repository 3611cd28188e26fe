from typing import Annotated

import typer


def keygen(
    name: Annotated[str, typer.Argument(help="The files' name, without an extension.")] = "feclink",
) -> None:
    """Make a CURVE key pair: NAME.key to hand out, and NAME.key_secret to keep.

    \b
    feclink keygen tx && feclink keygen rx
    feclink tx --out tcp://0.0.0.0:5555 --allow-remote --key tx.key_secret --peer-key rx.key
    feclink rx --in tcp://TX_HOST:5555 --key rx.key_secret --peer-key tx.key
    """
    from feclink.runtime import generate_keys

    public, secret = generate_keys(name)
    print(f"Wrote {public}, which the other ends name with --peer-key, and {secret}, for --key at this end.")
