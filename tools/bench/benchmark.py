"""Measure feclink beside its peers, in one run of about twenty minutes. Keep the machine otherwise idle."""

import argparse
import functools
import os
import platform
from importlib.metadata import version
from pathlib import Path

SECTIONS = "peers", "blocks", "processes", "modes", "scaling", "ceiling", "sync"
SECTIONS += "receiver", "receiver-memory", "receiver-loss", "coupled", "decoders", "g709", "cluster", "kp4"
SECTIONS += "ldpc", "confidence"
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2,+popcnt,+lzcnt"}


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/benchmark", description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)} (default: all)"
    )
    parser.add_argument("--avx2", action="store_true", help="compile the kernels without AVX-512")
    parser.add_argument(
        "--soak", type=float, metavar="MINUTES", help="instead, watch the memory of a long run"
    )
    parser.add_argument(
        "--frames", type=int, help="in each run of receiver (1,000) and receiver-loss (2,000)"
    )
    parser.add_argument(
        "--against", metavar="COMMIT", help="instead, measure this checkout beside that commit"
    )
    parser.add_argument("--rounds", type=int, help="of receiver (3) and --against (5)")
    parser.add_argument("--gigabytes", type=float, default=10, help="of receiver-memory's stream (10)")
    parser.add_argument("--xdsopl", type=Path, metavar="PROGRAM", help="xdsopl/LDPC's testbench, for ldpc")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}; choose from {', '.join(SECTIONS)}")
    os.environ.update(AVX2 if arguments.avx2 else {})

    # Numba reads its settings when it is imported.
    import against
    import cluster
    import coupled
    import libfec_peer
    import limits
    import links
    import peers
    import receiver
    import sync_loss
    import xdsopl_peer
    from feclink._base.cores import usable_cores
    from llvmlite.binding import get_host_cpu_name
    from timing import feclink

    target = "AVX2" if arguments.avx2 else get_host_cpu_name()
    software = f"Python {platform.python_version()}, Numba {version('numba')}, NumPy {version('numpy')}"
    print(f"{usable_cores()} cores, kernels for {target}; {software}\n", flush=True)
    feclink("link", "--frames", 1)
    if arguments.against:
        return against.report(arguments.against, arguments.rounds or 5)
    if arguments.soak:
        return limits.soak(arguments.soak)
    reports = (
        peers.report,
        links.blocks,
        links.processes,
        links.modes,
        links.scaling,
        limits.ceiling,
        sync_loss.report,
        functools.partial(receiver.speed, arguments.frames or 1000, arguments.rounds or 3),
        functools.partial(receiver.memory, arguments.gigabytes),
        functools.partial(receiver.loss, arguments.frames or 2000),
        coupled.costs,
        coupled.comparison,
        coupled.rated_input,
        cluster.report,
        libfec_peer.report,
        functools.partial(xdsopl_peer.report, arguments.xdsopl),
        coupled.confidence,
    )
    for name, report in zip(SECTIONS, reports, strict=True):
        if name in (arguments.sections or SECTIONS):
            report()


if __name__ == "__main__":
    main()
