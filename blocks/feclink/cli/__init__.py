"""The `feclink` command. Each module is one thin command; the library is imported only when one runs."""

import logging
import os
import sys
from typing import Annotated

import typer

from feclink._errors import FeclinkError
from feclink._version import __version__
from feclink.cli import (
    _channel,
    _ctl,
    _decode,
    _encode,
    _evaluate,
    _keygen,
    _link,
    _plot,
    _rx,
    _sweep,
    _table,
    _threshold,
    _tune,
    _tx,
)
from feclink.cli._options import with_option_groups

__all__ = ["main"]
_COMMANDS = {
    "Live links": (_link.link, _tx.tx, _channel.channel, _rx.rx, _ctl.ctl, _keygen.keygen),
    "Analysis": (_sweep.sweep, _plot.plot, _threshold.threshold, _table.table, _tune.tune),
    "Files": (_encode.encode, _decode.decode, _evaluate.evaluate),
}


class _CurrentStderr(logging.Handler):
    """The live view swaps sys.stderr, so that messages appear above it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"feclink {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Emulate a product-coded optical or radio link in real time. Start with: feclink link"""


def _application() -> typer.Typer:
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for panel, commands in _COMMANDS.items():
        for command in commands:
            app.command(rich_help_panel=panel)(with_option_groups(command))
    return app


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would spin on our cores
    log = logging.getLogger("feclink")
    log.setLevel(logging.INFO)
    log.addHandler(_CurrentStderr())
    log.propagate = False
    try:
        _application()(prog_name="feclink")
    except FeclinkError as error:
        message = str(error)
    except OSError as error:
        message = f"{error.filename or 'the system says'}: {error.strerror or error}"
    except MemoryError:
        message = "out of memory; use a smaller file, or fewer frames at a time"
    except KeyboardInterrupt:
        sys.exit(130)
    else:
        return
    sys.exit(f"Error: {message}")
