"""What link, tx, channel and rx share: their options, and running a graph under the user's eyes."""

import contextlib
import functools
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from feclink._base.errors import InputError, require_choice
from feclink.cli._interrupts import on_interrupt
from feclink.cli._options import Json, Processes, option, parse_rate, print_json

if TYPE_CHECKING:
    from feclink import Flowgraph, Link
    from feclink.meters import Throttle
    from feclink.runtime import Security
    from feclink.testbed import GnuRadioFormat

DEFAULT_SECONDS = 10.0
_run = functools.partial(option, panel="Running")
_network = functools.partial(option, panel="Network")
_gnuradio = functools.partial(option, panel="GNU Radio")
Wire = Annotated[str, _gnuradio("feclink, or gnuradio for its ZeroMQ stream blocks.", metavar="NAME")]


@dataclass
class KeyOptions:
    key: Annotated[Path | None, _network("This end's secret key, from feclink keygen.", metavar="FILE")] = (
        None
    )
    peer_key: Annotated[
        list[Path] | None, _network("A public key to trust. Repeat it for more.", metavar="FILE")
    ] = None

    def security(self, allow_remote: bool = False) -> "Security":
        from feclink.runtime import Security

        return Security(self.key, self.peer_key or (), allow_remote)


@dataclass
class RunOptions(KeyOptions):
    frames: Annotated[int | None, _run("End after this many frames.", metavar="N")] = None
    duration: Annotated[
        float | None, _run("End after this many seconds; inf runs until Ctrl-C.", metavar="S")
    ] = None
    processes: Processes = None
    json: Json = False
    log: Annotated[Path | None, _run("Append the meters to this file, as JSON Lines.", metavar="FILE")] = None
    control: Annotated[str | None, _run("Take commands from feclink ctl here.", metavar="ENDPOINT")] = None
    dashboard: Annotated[bool, _run("Serve a live page on 127.0.0.1.", "--dashboard")] = False
    dashboard_port: Annotated[
        int | None, _run("Its port.", metavar="PORT", default="8080, or any free one")
    ] = None
    timeout: Annotated[
        float | None, _network("Give up on a peer that is silent for this long.", metavar="S")
    ] = None
    allow_remote: Annotated[
        bool, _network("Permit binding an address beyond loopback.", "--allow-remote")
    ] = False

    def _patience(self) -> float | None:
        """Only a duration that the user chose bounds the wait for a peer; the default one does not."""
        return math.inf if self.timeout is None and self.duration is None else self.timeout

    def peer(self) -> dict[str, Any]:
        return {"timeout": self._patience(), "security": self.security(self.allow_remote)}

    def gnuradio_peer(self) -> dict[str, Any]:
        if self.key and not self.control:
            raise InputError("GNU Radio's sockets cannot be encrypted; drop --key, and use a tunnel")
        return {"timeout": self._patience(), "allow_remote": self.allow_remote}

    def sender_duration(self) -> float | None:
        return DEFAULT_SECONDS if self.duration is None and self.frames is None else self.duration


@dataclass
class PaceOptions:
    rate: Annotated[str, _run("Information bits per second, such as 50M.", metavar="BPS")] = "max"
    when_late: Annotated[
        str, _run("wait, or drop frames as a source that cannot wait.", metavar="POLICY")
    ] = "wait"
    deadline_ms: Annotated[float, _run("With --rate, a frame that takes longer is late.", metavar="MS")] = 20

    def throttle(self) -> "Throttle":
        from feclink.meters import Throttle

        return Throttle(parse_rate(self.rate), policy=self.when_late, deadline=self.deadline_ms / 1e3)


@dataclass
class GnuRadioOptions:
    pattern: Annotated[str, _gnuradio("push-pull, pub-sub or req-rep.", metavar="NAME")] = "push-pull"
    pass_tags: Annotated[bool, _gnuradio("Its blocks have pass_tags on.", "--pass-tags")] = False
    topic: Annotated[str, _gnuradio("The key of its PUB and SUB blocks.", metavar="KEY", default="none")] = ""
    unframed: Annotated[
        bool, _gnuradio("Bare symbols: no preamble or pilots, so no delay.", "--unframed")
    ] = False

    def format(self) -> "GnuRadioFormat":
        from feclink.testbed import GnuRadioFormat

        return GnuRadioFormat(self.pattern, self.pass_tags, self.topic)

    def in_use(self, wire: str) -> bool:
        require_choice("wire", wire, ("feclink", "gnuradio"))
        if wire != "gnuradio" and self != GnuRadioOptions():
            raise InputError("--pattern, --pass-tags, --topic and --unframed need --wire gnuradio, or --via")
        return wire == "gnuradio"


def title_of(link: "Link") -> str:
    from feclink.runtime import name_of

    parts = [f"{link.fec_code.label} {link.constellation.name}", *map(name_of, link.channel)]
    if link.interleaver:
        parts.insert(1, f"interleaver {link.settings()['interleaver']}")
    if link.sps:
        parts.insert(1, f"{link.sps:g} samples per symbol")
    return ", ".join([*parts, f"{link.llr_bits}-bit LLRs"] if link.llr_bits else parts)


def _services(options: RunOptions, title: str, stack: contextlib.ExitStack) -> list[Any]:
    """These bind their ports before the graph starts, so that a busy one fails at once."""
    from feclink import meters, runtime

    services: list[Any] = []
    if options.control:
        security = options.security(options.allow_remote)
        services.append(stack.enter_context(runtime.ControlServer(options.control, security=security)))
    if options.log:
        services.append(stack.enter_context(meters.MeterLog(options.log)))
    if options.dashboard or options.dashboard_port is not None:
        try:
            page = meters.Dashboard(
                8080 if options.dashboard_port is None else options.dashboard_port, title=title
            )
        except InputError:
            if options.dashboard_port is not None:
                raise
            page = meters.Dashboard(0, title=title)
        services.append(stack.enter_context(page))
        print(f"Dashboard: {page.url}", file=sys.stderr, flush=True)
    return services


def run(
    graph: "Flowgraph",
    options: RunOptions,
    title: str,
    duration: float | None,
    link: "Link | None" = None,
    check: Callable[[dict[str, Any]], None] | None = None,
) -> None:
    """Show the run, and report it even if it fails. `check` may object to the final meters."""
    from feclink import RunError, meters
    from feclink._base.cores import usable_cores

    def report(final: dict[str, Any]) -> None:
        if options.json:
            print_json(final | ({"link": link.settings()} if link else {}))

    on_interrupt()
    with contextlib.ExitStack() as stack:
        services = _services(options, title, stack)
        handle = graph.start(
            usable_cores() if options.processes is None else options.processes, duration=duration
        )
        on_interrupt(lambda *_: handle._interrupt())
        for service in services:
            service.serve(handle)
        try:
            final = meters.watch(handle, title, sys.stderr if options.json else sys.stdout).meters
        except RunError as error:
            report(error.results.meters)
            raise
        except BrokenPipeError:  # whoever read our output has gone
            handle.stop()
            report(handle.wait().meters)
            raise
    report(final)
    if final["interrupted"] and final["progress"] is not None and final["progress"] < 1:
        print("Interrupted before the end: the report counts the frames up to then.", file=sys.stderr)
    if check:
        check(final)
