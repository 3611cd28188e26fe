"""Parts that import a user's own file, on workers that cannot see it."""

import pytest
from support import assert_clear_error, feclink, feclink_json

PARTS = """
import early_levels
from feclink import SYMBOLS, Block

class Early(Block):
    takes = gives = SYMBOLS

    def process(self, symbols):
        return symbols * early_levels.GAIN

class Late(Early):
    def process(self, symbols):
        import late_levels
        return symbols * late_levels.GAIN

class LateDecoder:
    def __init__(self, code):
        from late_levels import GAIN
        self.code = code

    def decode(self, llrs):
        return self.code.decode(llrs < 0).words[:, : self.code.k]
"""


@pytest.mark.slow
def test_a_file_is_sent_along_or_named_as_missing(tmp_path):
    import distributed

    (parts := tmp_path / "mine.py").write_text(PARTS)
    for name in "early_levels", "late_levels":
        (tmp_path / f"{name}.py").write_text("GAIN = -1\n")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path / "dask"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        sweep = "sweep", "--code", "bch:63,51", "--modulation", "bpsk", "--ebn0", 20, "--max-frames", 10
        sweep += "--scheduler", cluster.scheduler_address
        for option, part in ("--channel", "Late"), ("--decoder", "LateDecoder"):
            refused = feclink(*sweep, option, f"{parts}:{part}")
            assert_clear_error(
                refused.returncode, refused.stderr, "lacks the module late_levels", "PYTHONPATH"
            )
        (point,) = feclink_json(*sweep, "--channel", f"{parts}:Early")["points"]
    assert point["frame_errors"] == 10
