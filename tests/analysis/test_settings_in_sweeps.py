"""What a row says is what ran: settings have one owner, and labels and keys come from the record."""

import csv
import functools
import os
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from feclink import SYMBOLS, Block, InputError, Link, analysis, channels, fec
from support import FECLINK, assert_clear_error, counts, feclink, feclink_json

SHORT = Link(code=(63, 45), modulation="bpsk", ebn0_db=4.2)
STAIRCASE = Link(code="staircase:62,50", modulation="bpsk", ebn0_db=4.4)
FEW = {"max_frames": 20, "processes": 1}
SWEEP = "sweep", "--code", "63,45", "--modulation", "bpsk", "--max-frames", 20, "--processes", 1

PARTS = """
from pathlib import Path
import numpy as np
from feclink import SYMBOLS, Block, fec

class Rounds:
    def __init__(self, code, soft_iterations=10):
        print("built with", soft_iterations)
        self.inner = fec.Decoder(code, "ibdd", soft_iterations=soft_iterations, plain_iterations=0)

    def decode(self, llrs):
        return self.inner.decode(llrs)

class Repeat(fec.Code):
    name = "repeat"

    def __init__(self, times=3):
        self.times, self.message_shape, self.word_shape = times, (200,), (200 * times,)

    def encode(self, messages):
        return np.tile(messages, self.times)

class Vote:
    def __init__(self, code):
        pass

    def decode(self, llrs):
        return llrs.reshape(len(llrs), -1, 200).sum(axis=1) < 0

BEND = np.tanh

class Bender(Block):
    takes = gives = SYMBOLS
    stateless = True

    def __init__(self, note="none"):
        self.note = note

    def process(self, symbols):
        return BEND(symbols) * float(Path(__file__).with_name("gain.txt").read_text())
"""


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "gain.txt").write_text("1.3")
    (tmp_path / "mine.py").write_text(PARTS)
    return tmp_path / "mine.py"


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


class ManyArguments:
    def __init__(self, code, reliability_scale=1.0, erasure_threshold=0.0, number_of_outer_rounds=12):
        self.inner = fec.Decoder(code, "ibdd", soft_iterations=number_of_outer_rounds, plain_iterations=0)

    def decode(self, llrs):
        return self.inner.decode(llrs)


class Smoother(Block):
    takes = gives = SYMBOLS
    stateless = True

    def __init__(self, window=1, gain_db=0.0):
        self.window, self.gain_db = window, 10 ** (gain_db / 20)

    def process(self, symbols):
        return symbols * np.float32(self.gain_db)


def test_a_built_in_decoder_takes_arguments_as_a_users_does():
    written, aliased = (
        replace(SHORT, decoder="chase,test_bits=2"),
        replace(SHORT, decoder="chase", test_bits=2),
    )
    assert written.record() == aliased.record() != replace(SHORT, decoder="chase").record()
    decoders = "--decoder", "Chase,test-bits=2", "--decoder", "chase"
    two, five = feclink_json(*SWEEP, "--ebn0", 2.4, *decoders)["points"]
    assert (two["varied"], five["varied"]) == ({"test_bits": 2}, {"test_bits": 5})
    assert counts(two) == counts(replace(aliased, ebn0_db=2.4).run(20)) != counts(five)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"decoder": "chase,tests=3"}, "takes no tests; its arguments are .*test_bits"),
        ({"decoder": "chase,test_bits=many"}, "test_bits must be a whole number"),
        ({"decoder": "chase,test_bits=3", "test_bits": 4}, "has its own test_bits"),
        ({"decoder": "ibdd,iterations=8", "soft_iterations": 3}, "miss that total"),
        ({"equalize": "maybe"}, "equalize must be on or off"),
        ({"code": "63,45,poly=3"}, "takes no poly"),
        ({"channel": ["rayleigh,depth=2"]}, "takes no depth"),
    ],
)
def test_a_bad_argument_is_refused_by_its_owner(settings, message):
    with pytest.raises(InputError, match=message):
        replace(SHORT, **settings)


def test_long_arguments_stay_in_a_decoders_key(tmp_path):
    def run(rounds):
        arguments = {"reliability_scale": 1.0, "erasure_threshold": 0.25, "number_of_outer_rounds": rounds}
        link = replace(SHORT, decoder=functools.partial(ManyArguments, **arguments))
        return analysis.sweep(link, [4.2], out=tmp_path / "a.json", **FEW), link.run(20)

    _, one = run(1)
    results, twelve = run(12)
    assert list(map(counts, results.points)) == [counts(one), counts(twelve)] and one.ber > twelve.ber
    assert "number_of_outer_rounds=12" in results.points[1]["decoder"]


@pytest.mark.parametrize(
    ("link", "vary", "message"),
    [
        (replace(SHORT, table=SHORT.fec_decoder().table), {"soft_iterations": [2, 10]}, "the table has 10"),
        (replace(SHORT, table=SHORT.fec_decoder().table), {"iterations": [2, 10]}, "a table fixes"),
        (SHORT, {"iterations": [6, 12], "soft_iterations": [2]}, "overrides iterations=6"),
        (replace(SHORT, table=SHORT.fec_decoder().table), {"separate_columns": ["on"]}, "overrides separate"),
        (SHORT, {"test_bits": [2, 3]}, "no setting 'test_bits'"),
        (replace(SHORT, sps=2), {"equalize": ["on", "off"]}, "give the same link"),
        (replace(STAIRCASE, channel=[Smoother()]), {"window": [3, 5]}, "decoder.window or Smoother.window"),
    ],
)
def test_a_varied_setting_that_would_not_run_is_refused(link, vary, message):
    with pytest.raises(InputError, match=message):
        analysis.sweep(link, [4], vary=vary, **FEW)


def test_a_shared_name_is_varied_where_it_is_told():
    link = replace(STAIRCASE, channel=[Smoother()])
    results = analysis.sweep(link, [4.4], vary={"decoder.window": [3, 5], "Smoother.window": [9]}, **FEW)
    assert [record["decoder"]["arguments"]["window"] for record in results.records] == [3, 5]
    assert [record["channel"][0]["arguments"]["window"] for record in results.records] == [9, 9]


def test_an_argument_that_a_block_keeps_in_another_form_is_labelled_as_given(tmp_path):
    link, out = replace(SHORT, channel=[Smoother(gain_db=-1.0)]), tmp_path / "a.json"
    analysis.sweep(link, [4.2], out=out, **FEW)
    results = analysis.sweep(link, [4.2], vary={"gain_db": [-2.0]}, out=out, **FEW)
    assert [point["varied"] for point in results.points] == [{"gain_db": -1}, {"gain_db": -2}]


def test_a_decoder_that_does_not_take_a_varied_setting_has_one_curve():
    results = analysis.sweep(SHORT, [3], decoders=["ibdd", "chase"], vary={"test_bits": [2, 3]}, **FEW)
    assert [point["varied"] for point in results.points] == [{}, {"test_bits": 2}, {"test_bits": 3}]


def test_a_users_decoder_runs_the_iterations_of_its_row_and_is_built_once(mine):
    more = "--ebn0", "4,4.2", "--max-frames", 3000, "--min-frame-errors", 3000
    result = feclink(*SWEEP, *more, "--decoder", f"{mine}:Rounds", "--vary", "iterations=5,20")
    assert result.returncode == 0, result.stderr
    assert [line for line in result.stdout.splitlines() if "built" in line] == [
        "built with 5",
        "built with 20",
    ]
    assert (
        feclink(
            "link", *SWEEP[1:5], "--frames", 5, "--decoder", f"{mine}:Rounds", "--processes", 1
        ).stdout.count("built")
        == 1
    )


def test_off_is_off():
    impaired = "--modulation", "16qam", "--ebn0", 9, "--impair", "echo=0.3"
    on, off = feclink_json(*SWEEP, *impaired, "--vary", "equalize=on,off")["points"]
    assert (on["varied"], off["varied"]) == ({"equalize": True}, {"equalize": False})
    assert (on["frame_errors"], off["fer"]) == (0, 1)


def test_a_varied_seed_reaches_the_impairments():
    impaired = *SWEEP, "--ebn0", 4, "--impair", "linewidth=3e-4"
    _, second = feclink_json(*impaired, "--vary", "seed=1,2")["points"]
    assert counts(second) == counts(feclink_json(*impaired, "--seed", 2)["points"][0])


def test_codes_of_one_name_get_their_own_noise_and_labels_and_resume(mine, tmp_path):
    command = *SWEEP, "--code", f"{mine}:Repeat", "--decoder", f"{mine}:Vote", "--pre-fec-ber", 0.05
    codes = "--vary", f"code={mine}:Repeat,times=3", "--vary", f"code={mine}:Repeat,times=9"
    first = feclink_json(*command, *codes, "--out", tmp_path / "r.json")["points"]
    assert [point["varied"]["code.times"] for point in first] == [3, 9]
    assert [point["pre_fec_ber"] for point in first] == pytest.approx([0.05, 0.05], abs=0.006)
    again = feclink_json(*command, *codes, "--out", tmp_path / "r.json")["points"]
    assert again == first
    by_argument = feclink_json(*command, "--vary", "times=3,9")["points"]
    assert list(map(counts, by_argument)) == list(map(counts, first))


@pytest.mark.parametrize(
    ("name", "old", "new"), [("mine.py", "np.tanh", "np.sign"), ("gain.txt", "1.3", "1.1")]
)
@pytest.mark.slow
def test_a_part_that_has_changed_adds_no_counts(mine, tmp_path, name, old, new):
    command = *SWEEP, "--ebn0", 4, "--channel", f"{mine}:Bender", "--out", tmp_path / "r.json"
    feclink_json(*command)
    mine.write_text(f"# A remark changes nothing.\n{PARTS}")
    assert feclink_json(*command, "--max-frames", 25)["points"][0]["frames"] == 25
    before = (tmp_path / "r.json").read_bytes()
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
    refused = feclink(*command, "--max-frames", 30)
    assert_clear_error(refused.returncode, refused.stderr, "another version of Bender")
    assert (tmp_path / "r.json").read_bytes() == before


class Lagging:
    """It decodes the whole chain again for each block, and so gives each six blocks late."""

    frame_delay = 6

    def __init__(self, code):
        self.inner, self.chain = fec.Decoder(code, "ibdd"), []
        self.nothing = np.zeros(code.message_shape, np.uint8)

    def decode(self, llrs):
        return np.array([self._step(block) for block in llrs])

    def _step(self, block):
        self.chain.append(block)
        return self.inner.decode(np.array(self.chain)).bits[-7] if len(self.chain) > 6 else self.nothing


def test_a_coupled_decoder_that_declares_a_delay_counts_the_frames_asked_for():
    late, own = (replace(STAIRCASE, decoder=decoder).run(30) for decoder in (Lagging, "ibdd"))
    assert (late.frames, late.bit_errors) == (30, own.bit_errors)


def test_a_quick_estimate_does_not_hide_a_careful_one(tmp_path):
    link = Link(code="bch:63,51", modulation="bpsk")
    options = {"method": "splitting", "target_ber": 1e-7, "out": tmp_path / "r.json", "processes": 1}
    careful = analysis.sweep(link, [8], runs=6, effort=1, **options)
    both = analysis.sweep(link, [8], runs=3, effort=0.25, **options)
    assert both.targets == careful.targets
    assert [p for p in both.points if p["ebn0_db"] == 8] == [p for p in careful.points if p["ebn0_db"] == 8]
    both.to_csv(tmp_path / "r.csv")
    assert [row["effort"] for row in rows_of(tmp_path / "r.csv") if row["ebn0_db"] == "8.0"] == ["1.0"]


def test_a_sweep_overwrites_its_own_table_but_never_an_input(tmp_path):
    points = tmp_path / "P.csv"
    points.write_text("-1,0\n1,0\n")
    command = *SWEEP, "--ebn0", 4, "--modulation", points, "--out", tmp_path / "r.json"
    for _ in range(2):
        feclink_json(*command, "--csv", tmp_path / "r.csv")
    refused = feclink(*command, "--csv", points)
    assert_clear_error(refused.returncode, refused.stderr, "P.csv exists")
    assert points.read_text() == "-1,0\n1,0\n"


def test_a_product_code_with_unequal_sides_is_offered_no_square_decoder():
    class Oblong(fec.ProductCode):
        def __init__(self):
            super().__init__(fec.BchCode(31, 21))
            self.message_shape, self.word_shape = (21, 11), (31, 15)

    assert fec.decoders_for(Oblong()) == ()
    with pytest.raises(InputError, match="ibdd cannot decode"):
        Link(code=Oblong(), decoder="ibdd")


def test_text_stays_text_in_plots_and_tables(mine, tmp_path):
    files = "--x", "note", "--plot", tmp_path / "t.png", "--csv", tmp_path / "t.csv"
    feclink_json(*SWEEP, "--ebn0", 3, "--channel", f"{mine}:Bender", "--vary", "note=$a^$,=1+1", *files)
    assert [row["note"] for row in rows_of(tmp_path / "t.csv")] == ["$a^$", "'=1+1"]
    assert (tmp_path / "t.png").stat().st_size > 1000


@pytest.mark.parametrize("link", [STAIRCASE, replace(SHORT, channel=[channels.Impairments(linewidth=3e-4)])])
def test_an_extended_sweep_equals_a_fresh_one(link, tmp_path):
    def run(frames, **options):
        return analysis.sweep(link, [2.6], max_frames=frames, min_frame_errors=10**6, processes=1, **options)

    for frames in 25, 40, 90:
        extended = run(frames, out=tmp_path / "r.json")
    assert counts(extended.points[0]) == counts(run(90).points[0]) and extended.points[0]["bit_errors"]


def test_a_sweep_resumes_with_its_defaults_spelled_out(tmp_path):
    first = analysis.sweep(STAIRCASE, [4], out=tmp_path / "r.json", **FEW)
    spelled = replace(STAIRCASE, window=7, soft_iterations=12, plain_iterations=0)
    assert analysis.sweep(spelled, [4], out=tmp_path / "r.json", **FEW).points == first.points
    with pytest.raises(InputError, match="window 7, not 5"):
        analysis.sweep(replace(STAIRCASE, window=5), [4], out=tmp_path / "r.json", **FEW)


def test_the_table_is_written_though_nobody_reads_the_output(tmp_path):
    command = [*FECLINK, *map(str, SWEEP), "--ebn0", "4", "--csv", tmp_path / "f.csv"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, env=os.environ | {"PYTHONUNBUFFERED": "1"}
    ) as sweep:
        sweep.stdout.close()
    assert rows_of(tmp_path / "f.csv")[0]["frames"] == "20"
