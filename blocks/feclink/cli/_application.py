"""The commands, gathered into one Typer application."""

import contextlib
import functools
import logging
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

from feclink._base.errors import InputError
from feclink._base.files import is_standard_output
from feclink._version import __version__
from feclink.cli import (
    _channel,
    _compare,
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
    _vectors,
)
from feclink.cli._options import with_option_groups

_OUTPUT_OPTIONS = "out", "plot", "csv", "log"
_COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Live links": (_link.link, _tx.tx, _channel.channel, _rx.rx, _ctl.ctl, _keygen.keygen),
    "Analysis": (_sweep.sweep, _plot.plot, _compare.compare, _threshold.threshold, _table.table, _tune.tune),
    "Files": (_encode.encode, _decode.decode, _evaluate.evaluate, _vectors.vectors),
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
    """Emulate a coded optical or radio link in real time. Start with: feclink link"""


def _reporting_aside(command: Callable[..., None]) -> Callable[..., None]:
    """When an output is `-`, all that the command prints goes to standard error."""

    @functools.wraps(command)
    def run_command(**options: Any) -> None:
        outputs = [name for name in _OUTPUT_OPTIONS if options.get(name)]
        piped = [f"--{name}" for name in outputs if is_standard_output(options[name])]
        if len(piped) > 1:
            raise InputError(f"{' and '.join(piped)} cannot share standard output; give one of them a file")
        with contextlib.redirect_stdout(sys.stderr) if piped else contextlib.nullcontext():
            command(**options)

    return run_command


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
            app.command(rich_help_panel=panel)(_reporting_aside(with_option_groups(command)))
    return app


def run() -> None:
    log = logging.getLogger("feclink")
    log.setLevel(logging.INFO)
    log.addHandler(_CurrentStderr())
    log.propagate = False
    _application()(prog_name="feclink")
