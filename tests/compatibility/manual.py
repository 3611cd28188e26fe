"""The examples that a release's manual printed. They are stored as text, so later manuals may differ."""

import contextlib
import io
import json
import re
import shlex
import sys

from compatibility import commands

# What the page of this example leaves to its reader.
PREAMBLES = {
    "photo.jpg": "from pathlib import Path\n"
    "from feclink import Flowgraph, Link, fec, meters, modem, testbed\n"
    "Path('photo.jpg').write_bytes(bytes(range(256)))\n"
}
# Added to a line, where they override its own options, so that it ends soon.
ENDINGS = {
    "link": "--frames 8 --processes 1 --json",
    "sweep": "--max-frames 8 --processes 1 --json",
    "threshold": "--json",
    "table": "--json",
    "tx": "--frames 2 --processes 1 --json",
    "rx": "--processes 1 --json",
    "plot": "",
}
# Lines that need a peer, the reader's own data or minutes, or what such a line wrote. Their flags are pinned.
LEFT_OUT = re.compile(
    r"tcp://|\||>|--dashboard|--duration|--target-ber|splitting|floor\.json|weights\.json|staircase\.json"
    r"|dithered --table|RowsOnly|clipped\.json|recording\.sc16|other-recorder"
)
# The counts behind the waveform receiver may change, as long as its loss does not grow.
HAS_WAVEFORM = re.compile(r"sps|symbol-rate|rx --in wave\.sigmf")
TIMED = re.compile(r"[\d.]+ [kMG]?b/s|after [\d.]+ s|^Time: .*|^ *[\d.]+ s \|.*", re.M)
FIGURES = "bits", "bit_errors", "frame_errors", "pre_fec_errors", "iterations"


def blocks_of(checkout, language):
    for page in [checkout / "README.md", *sorted(checkout.glob("docs/*.md"))]:
        for number, text in enumerate(re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S), 1):
            yield f"{page.stem} {number}", text


def python_examples(checkout):
    return dict(blocks_of(checkout, "python"))


def command_lines(checkout):
    """The lines that can run here, in their order, each as "PAGE: LINE"."""
    found = []
    for name, text in blocks_of(checkout, "sh"):
        for line in text.replace("\\\n", "").splitlines():
            program, _, arguments = " ".join(shlex.split(line, comments=True)).partition(" ")
            if program == "feclink" and arguments.split()[0] in ENDINGS and not LEFT_OUT.search(arguments):
                found.append(f"{name.split()[0]}: {arguments}")
    return found


def save_files(examples, folder):
    """An example that begins with a file's name is that file."""
    for text in examples.values():
        if saved_as := re.match(r"# (\w+\.py)\n", text):
            (folder / saved_as[1]).write_text(text)


def run_examples(examples, folder):
    """What each prints. They share one process, since a start takes seconds."""
    save_files(examples, folder)
    command = [sys.executable, "-m", "compatibility.manual", json.dumps(examples)]
    return json.loads(commands.output_of(command, folder))


def numbers_in(printed):
    """Without those that the clock decides."""
    numbers = re.findall(r"\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?", TIMED.sub("", printed))
    return [float(number.replace(",", "")) for number in numbers]


def run_lines(names, folder):
    """The figures of each of `command_lines`. Pages do not share their .json files."""
    lines = {}
    for name in names:
        page, line = name.split(": ")
        lines[name] = f"{line} {ENDINGS[line.split()[0]]}".replace(".json", f"-{page}.json")
    printed = commands.run_all(lines, folder)
    return {name: figures_of(name, text) for name, text in printed.items()}


def figures_of(name, printed):
    """The counts or the table that a line printed. test_commands.py pins the other fields."""
    if name.split()[1] in ("tx", "plot"):
        return None
    output = json.loads(printed)
    if "points" in output:
        rows = output["points"]
    elif "bit_errors" in output:
        rows = [output]
    else:
        return commands.steady(output)
    keys = ("bits",) if HAS_WAVEFORM.search(name) else FIGURES
    return [[row[key] for key in keys] for row in rows]


def run_here(text):
    preamble = "".join(lines for sign, lines in PREAMBLES.items() if sign in text)
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(preamble + text, {"__name__": "__main__"})
    return output.getvalue()


if __name__ == "__main__":
    print(json.dumps({name: run_here(text) for name, text in json.loads(sys.argv[1]).items()}))
