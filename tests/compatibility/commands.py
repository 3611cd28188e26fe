"""Command lines whose options and JSON are pinned. They share one process, since a start takes seconds."""

import contextlib
import io
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

NAMES = "link tx channel rx ctl keygen sweep plot threshold table tune encode decode evaluate".split()  # noqa: SIM905
SHORT = "--code 63,45"
RUN = f"{SHORT} --processes 1 --json"
FIRST_LINES = {
    "link": f"link {RUN} --ebn0 5.8 --frames 50 --seed 3 --decoder ibdd-sr --demapper exact --log log.jsonl",
    "paced link": f"link {RUN} --esn0 9 --frames 20 --rate 1M --when-late wait --deadline-ms 50",
    "matched link": f"link {RUN} --modulation 16-QAM --ebn0 6 --frames 50 --llr-bits 3 --quantizer matched",
    "impaired link": f"link {RUN} --ebn0 7 --frames 8 --impair delay=13,gain=0.3,frequency_offset=1e-4",
    "tx": f"tx {RUN} --frames 3 -o wave.bin --format sc16 --force",
    "rx": f"rx {RUN} --in wave.bin --format sc16",
    "table": f"table {SHORT} --soft-iterations 4 --separate-columns --out table.json --json",
    "link with a table": f"link {RUN} --ebn0 5.8 --frames 50 --table table.json --plain-iterations 1",
    "threshold": f"threshold {SHORT} --modulation bpsk --decoder ibdd --json",
    "sweep": f"sweep {RUN} --ebn0 5.6:5.8:0.2 --max-frames 50 --min-frame-errors 5 -o sweep.json",
    "plot": "plot sweep.json -o sweep.csv",
    "encode": f"encode bits.npy -o words.npy {SHORT}",
    "decode": f"decode llrs.npy -o decoded.npy {SHORT} --modulation bpsk --decoder ibdd-cr --json",
    "evaluate": f"evaluate --tx sent.npy --rx received.npy {SHORT} --frames 8 --json",
    "keygen": "keygen lab",
}
CHAIN = "--code staircase:64,51 --modulation bpsk"
FEW = "--max-frames 40 --processes 1 --json"
LINES = {
    "23e943a": FIRST_LINES,
    "f901229": {
        "chase": f"link {RUN} --ebn0 4.9 --frames 10 --decoder chase --test-bits 3 --soft-iterations 3",
        "coupled": f"link {CHAIN} --ebn0 3.2 --frames 60 --window 5 --processes 1 --json",
        "raw BER": f"link {RUN} --modulation pam4 --pre-fec-ber 0.08 --frames 30",
        "fading": f"link {RUN} --modulation qpsk --channel rayleigh --ebn0 6.3 --frames 30",
        "own parts": f"link {RUN} --ebn0 7.2 --frames 30 --decoder mine.py:RowsAndColumns,passes=3"
        " --channel mine.py:Clipper,level=1.3",
        "own code": "link --code mine.py:Repetition --decoder mine.py:Summing --frames 9"
        " --processes 1 --json",
        "own points": f"link {RUN} --modulation uneven.csv --ebn0 6 --frames 30",
        "varied": f"sweep {SHORT} {FEW} --esn0 9 --vary iterations=6,12 --vary llr-bits=3,none -o vary.json",
        "varied codes": f"sweep {FEW} --pre-fec-ber 0.08 --vary code=63,45 --vary code=63,51",
        "varied parts": f"sweep {SHORT} {FEW} --ebn0 7.2 --decoder ibdd --decoder mine.py:RowsAndColumns"
        " --channel mine.py:Clipper --vary level=1.1,1.5 --vary passes=1,3",
        "splitting": "sweep --code bch:63,45 --modulation bpsk --method splitting --ebn0 8 --runs 3"
        " --effort 0.25 --processes 1 --json",
        "window table": f"table {CHAIN} --decoder ibdd-sr --window 4 --soft-iterations 2 --json",
    },
}
# What the clock, the placement or the wording decides. The types of these are pinned, and not their values.
UNSTEADY = {
    *("seconds", "info_bps", "sent_bps", "latency_ms", "missed_deadlines", "behind_schedule", "too_slow"),
    *("blocks", "bottleneck", "feclink", "commands", "warnings"),
    *("source", "sources", "code_source", "decoder_source"),  # hashes, which depend on the version of Python
}


def steady(value):
    if isinstance(value, dict):
        return {name: steady(item) for name, item in value.items() if name not in UNSTEADY}
    return [steady(item) for item in value] if isinstance(value, list) else value


def write_users_files(folder):
    shutil.copy(Path(__file__).with_name("mine.py"), folder)
    (folder / "uneven.csv").write_text("I,label\n-3,00\n-1.1,01\n1.1,11\n3,10\n")


def output_of(command, folder):
    paths = filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parents[1])])
    environment = os.environ | {"COLUMNS": "400", "TERMINAL_WIDTH": "400", "TERM": "dumb"}
    environment["PYTHONPATH"] = os.pathsep.join(paths)
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=220)
    assert result.returncode == 0, result.stderr
    return result.stdout


def run_all(lines, folder):
    """Each line's standard output. All must succeed."""
    return json.loads(output_of([sys.executable, __file__, json.dumps(lines)], folder))


def options(folder):
    """For each command, its options as --help lists them, each with its default if it shows one."""
    found = {}
    for name, text in run_all({name: f"{name} --help" for name in NAMES}, folder).items():
        found[name] = {}
        for row in re.findall(r"^[│|] [ *]*(--.*)", text, re.MULTILINE):
            default = re.search(r"\[default: \(?([^\s\]]+?)\)?\]", row)
            flags = re.match(r"(?:--?[\w-]+[\s,]+)+", row)[0].replace(",", " ").split()
            found[name] |= dict.fromkeys(flags, default and default[1])
    return found


def outputs(lines, folder):
    import numpy as np
    from compatibility.pinned import fingerprint
    from compatibility.results import random_bits, short
    from feclink import channels, modem

    bits, bpsk = random_bits(4, 45, 45), modem.Constellation("bpsk")
    words = short().product_code.encode(bits)
    llrs = bpsk.demap(channels.awgn(bpsk.map(words), 0.0), 0.0).reshape(words.shape)
    sent = modem.Constellation("16qam").map(random_bits(1, 40_000))
    arrays = {"bits": bits, "llrs": llrs, "sent": sent[0], "received": channels.awgn(sent, 9.0)[0]}
    for name, array in arrays.items():
        np.save(folder / f"{name}.npy", array)

    write_users_files(folder)
    printed = run_all(lines, folder)
    found = {name: json.loads(printed[name]) for name, line in lines.items() if "--json" in line}
    found["encode"] = fingerprint(np.load(folder / "words.npy"))
    found["decode"]["file"] = fingerprint(np.load(folder / "decoded.npy"))
    found["plot"] = dict.fromkeys((folder / "sweep.csv").read_text().splitlines()[0].split(","))
    found["keygen"] = dict.fromkeys(path.name for path in folder.glob("lab.*"))
    found["log"] = json.loads((folder / "log.jsonl").read_text().splitlines()[-1])
    found["log"]["time"] = re.sub(r"\d", "0", found["log"]["time"])
    return found


def run_here(line):
    from feclink.cli import main

    sys.argv = ["feclink", *line.split()]
    with contextlib.redirect_stdout(io.StringIO()) as output:
        try:
            main()
        except SystemExit as ending:
            assert not ending.code, f"feclink {line}: {ending.code}"
    return output.getvalue()


if __name__ == "__main__":
    print(json.dumps({name: run_here(line) for name, line in json.loads(sys.argv[1]).items()}))
