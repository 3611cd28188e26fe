"""The manual's examples run, its links lead somewhere, and its reference is that of the source."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from feclink import analysis, fec
from support import ROOT

DOCS = ROOT / "docs"
README = ROOT / "README.md"
PAGES = [README, *sorted(DOCS.glob("*.md"))]
HOW_TO = [
    "commands",
    "codes",
    "decoders",
    "modulation",
    "sweeps",
    "deep-ber",
    "captures",
    "radios",
    "live",
    "vectors",
    "parts",
    "blocks",
]


def blocks_of(page, *languages):
    return re.findall(rf"```({'|'.join(languages)})\n(.*?)```", page.read_text(), re.S)


@pytest.mark.slow
def test_the_tutorial_leads_to_the_readers_own_curve(tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    environment["RESULTS"] = str(DOCS / "results")
    for language, text in blocks_of(DOCS / "tutorial.md", "sh", "python"):
        if saved_as := re.match(r"# (\w+\.py)\n", text):
            (tmp_path / saved_as[1]).write_text(text)
            continue
        command = ["bash", "-ec", text] if language == "sh" else [sys.executable, "-c", text]
        result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert result.returncode == 0, text + result.stderr
    assert {path.stem for path in tmp_path.glob("*.png")} == {"ber", "mine", "clip", "pam4", "gain"}
    points = analysis.SweepResults.load(tmp_path / "ber.json").points
    at_8_db = {point["decoder"]: point["ber"] for point in points if point["ebn0_db"] == 8}
    assert at_8_db["ibdd-cr"] < at_8_db["ibdd"] < at_8_db["RowsAndColumns"]
    rows = analysis.compare([tmp_path / "mine.json", DOCS / "results" / "counted-255.json"]).rows
    ibdd, mine = rows[-2:]
    assert (ibdd["decoder"], mine["decoder"]) == ("iBDD", "RowsAndColumns")
    assert mine["message_bits_per_bit"] == pytest.approx(ibdd["message_bits_per_bit"] / 3)


def python_examples():
    """All but the tutorial's, which build on each other and run above."""
    for page in PAGES:
        if page.stem != "tutorial":
            for number, (_, text) in enumerate(blocks_of(page, "python"), 1):
                yield pytest.param(text, id=f"{page.stem}-{number}")


@pytest.mark.parametrize("text", list(python_examples()))
def test_each_python_example_runs_from_its_page(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "example.py"
    script.write_text(text)
    runpy.run_path(script, run_name="__main__")


@pytest.mark.slow
def test_the_numba_example_decodes_as_its_page_says(tmp_path):
    (text,) = [text for _, text in blocks_of(DOCS / "parts.md", "python") if "numba" in text]
    (script := tmp_path / "example.py").write_text(text)
    code = fec.code_of("63,45")
    decoder = runpy.run_path(script)["WeakBitsOnly"](code, limit=4)
    random = np.random.default_rng(1)
    sent = code.encode(random.integers(0, 2, (40, 45, 45)))
    llrs = random.normal(4.0 - 8.0 * sent, 8**0.5).astype(np.float32)

    bits, turned = llrs < 0, llrs
    for half in range(24):
        decoded = code.component.decode(bits).words
        is_trusted = (np.abs(turned) >= 4) & (half < 20)
        bits = np.where(is_trusted, turned < 0, decoded).transpose(0, 2, 1)
        turned = turned.transpose(0, 2, 1)
    assert (decoder.decode(llrs) == bits[:, :45, :45]).all()
    plain = fec.Decoder(code, "ibdd").decode(llrs).bits
    assert (bits != sent)[:, :45, :45].sum() < (plain != sent[:, :45, :45]).sum()


def test_no_example_escapes_under_another_language():
    for page in PAGES:
        if page.stem != "reference":  # its examples are doctests
            languages = re.findall(r"^```(.*)\n(?s:.*?)^```$", page.read_text(), re.M)
            assert set(languages) <= {"python", "sh", "console", "text", "json"}, page.name


@pytest.mark.parametrize("name", HOW_TO)
def test_a_how_to_page_begins_with_an_example(name):
    assert re.match(r"# .*\n\n```(sh|python)\n", (DOCS / f"{name}.md").read_text())


def test_the_reference_is_up_to_date():
    page = runpy.run_path(ROOT / "tools" / "manual" / "reference.py")["page"]
    assert (DOCS / "reference.md").read_text() == page(), "run tools/reference"


def test_the_reference_has_every_tag_and_label():
    source = "".join(path.read_text() for path in (ROOT / "blocks").rglob("*.py"))
    used = set(re.findall(r'(?:(?:tags|labels)(?:\[|\.get\(|\.pop\()|\.number\()"(\w+)"', source))
    table = (DOCS / "reference.md").read_text().partition("## Tags, labels and notes")[2]
    assert len(used) > 10 and not {name for name in used if f"`{name}`" not in table}


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.S)
    headings = re.findall(r"^#+ (.*)", prose, re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_in_the_manual_leads_somewhere():
    broken = []
    for page in PAGES:
        prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.S)
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert not broken


def test_the_index_lists_every_page_once():
    index = README.read_text().partition("## Manual")[2]
    assert sorted(re.findall(r"\(docs/(.*?)\)", index)) == sorted(page.name for page in DOCS.glob("*.md"))


def test_every_page_that_the_source_names_exists():
    sources = [path for folder in ("blocks", "flowgraphs", "tools") for path in (ROOT / folder).rglob("*.py")]
    named = {name for path in sources for name in re.findall(r"docs/([\w-]+\.md)", path.read_text())}
    assert named and named <= {page.name for page in PAGES}
