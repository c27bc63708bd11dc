from fractions import Fraction

import numpy as np

from contrastkit.algebra.fractions import as_fractions, snap


def test_round_off_is_removed_from_fractions_only():
    assert snap(np.array([0.1 + 0.2, 1 - 1e-15, np.pi])).tolist() == [0.3, 1.0, np.pi]


def test_a_tolerance_gives_a_simple_fraction_near_an_irrational():
    assert as_fractions(np.array([np.pi]), 0.01).tolist() == [Fraction(22, 7)]
