"""What finding the frames and the carrier costs, in dB against the ideal receiver."""

import numpy as np
from timing import feclink, table

IMPAIRMENTS = "delay=137,gain=0.3,phase=1,frequency_offset=1e-3"
_IDEAL_EBN0_DB = 7.58, 7.6, 7.62, 7.64
_EBN0_DB_BY_LINEWIDTH = {0: 7.62, 1e-6: 7.65, 1e-5: 7.78}  # each gives a BER within the ideal points' range


def _ber(ebn0_db: float, *options: str) -> float:
    return feclink("link", "--frames", 10_000, "--ebn0", ebn0_db, *options)["ber"]


def report() -> None:
    ideal, rows = -np.log([_ber(ebn0_db) for ebn0_db in _IDEAL_EBN0_DB]), []
    for linewidth, ebn0_db in _EBN0_DB_BY_LINEWIDTH.items():
        ber = _ber(ebn0_db, "--impair", f"{IMPAIRMENTS},linewidth={linewidth}")
        needed_db = np.interp(-np.log(ber), ideal, _IDEAL_EBN0_DB, left=np.nan, right=np.nan)
        rows.append((f"{linewidth:g}", f"{ebn0_db} dB", f"{ber:.1e}", f"{ebn0_db - needed_db:.3f} dB"))
    table("Frame sync on 16-QAM", ("Linewidth", "At Eb/N0", "BER", "Loss"), rows)
