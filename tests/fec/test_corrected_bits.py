"""The Reed-Solomon decoder's count of corrected bits."""

import numpy as np
from feclink import fec


def test_each_codeword_has_its_number_of_corrected_bits():
    llrs = np.ones((1, 2 * 5440), np.float32)
    llrs[0, [0, 3, 9, 20, 10_879]] = -1  # symbols 0 and 2 of the line are the first codeword's
    counts = fec.Decoder("kp4,ways=2").decode(llrs).counts
    assert counts["symbol_errors"].tolist() == [[2, 1]]
    assert counts["corrected_bits"].tolist() == [[4, 1]]
