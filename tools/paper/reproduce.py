"""Regenerate the paper's table and figures. An interrupted run goes on where it was."""

import argparse
import sys
import time
from pathlib import Path

import confidence
import coupled
import deep
import gain_and_cost
from experiments import EXPERIMENTS, run
from feclink import FeclinkError
from figures import draw_all
from tables import tables


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/reproduce", description=__doc__)
    parser.add_argument("--full", action="store_true", help="go down to the paper's BER, not just to 1e-4")
    parser.add_argument(
        "--out", type=Path, help="the folder for the results (default: results/quick or results/full)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument(
        "--coupled", action="store_true", help="compare the decoders on the coupled codes instead"
    )
    parser.add_argument("--deep", action="store_true", help="find the net coding gains at BER 1e-15 instead")
    parser.add_argument("--confidence", action="store_true", help="measure ibdd-wc at BER 1e-6 instead")
    parser.add_argument("--compare", action="store_true", help="put gain beside cost instead, for all codes")
    arguments = parser.parse_args()
    folder = arguments.out or Path("results", "full" if arguments.full else "quick")
    folder.mkdir(parents=True, exist_ok=True)
    if arguments.compare:
        return gain_and_cost.run(folder, scheduler=arguments.scheduler)
    if arguments.deep:
        return deep.run(folder, arguments.scheduler)
    if arguments.confidence:
        confidence.run(folder)
        return confidence.draw(folder)
    if arguments.coupled:
        coupled.run(folder, list(coupled.CODES), list(coupled.DECODERS))
        return coupled.draw(folder)
    sweeps, began = {}, time.monotonic()
    for index, name in enumerate(EXPERIMENTS, 1):
        print(
            f"{time.monotonic() - began:5.0f} s  {index}/{len(EXPERIMENTS)}  {name}",
            file=sys.stderr,
            flush=True,
        )
        sweeps[name] = run(name, folder, arguments.full, arguments.scheduler)
    draw_all(sweeps, folder)
    text = "\n".join(tables(sweeps))
    (folder / "tables.md").write_text(text, encoding="utf-8")
    print(f"{text}\nThe figures and the counts are in {folder}.")


if __name__ == "__main__":
    try:
        main()
    except (FeclinkError, OSError) as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit("Stopped. Run the same command to go on.")
