from fractions import Fraction

import numpy as np
import pytest

from contrastkit import ContrastError, ContrastsMatrix, Dummy, FullDummy, SeqDiff, hypothesis_matrix
from samples import coding


def bound(text, levels="abcd"):
    return ContrastsMatrix(coding(text), list(levels))


def test_the_intercept_row_is_added_only_where_it_matters():
    assert hypothesis_matrix(SeqDiff, 4).shape == (3, 4)
    assert hypothesis_matrix(FullDummy, 3).to_numpy().tolist() == np.eye(3).tolist()
    assert hypothesis_matrix(Dummy, 3).to_numpy().tolist() == [[1, 0, 0], [-1, 1, 0], [-1, 0, 1]]
    assert hypothesis_matrix(Dummy, 3, intercept=False).to_numpy().tolist() == [
        [0, 1, 0],
        [0, 0, 1],
    ]


@pytest.mark.slow
def test_entries_are_exact_even_with_1000_levels():
    rows = hypothesis_matrix(SeqDiff, 1000, intercept=True)
    assert set(rows.iloc[0]) == {Fraction(1, 1000)}
    assert type(rows.iloc[1, 0]) is int
    assert hypothesis_matrix(bound("SeqDiff").matrix, tolerance=0).to_numpy().dtype == float


def test_rebinding_accepts_a_subset_and_refuses_new_levels():
    whole = bound("SeqDiff")
    assert ContrastsMatrix(whole, ["b", "d"]).to_frame().equals(whole.to_frame())
    with pytest.raises(ContrastError, match=r"\['z'\] are new"):
        ContrastsMatrix(whole, ["a", "z"])


@pytest.mark.parametrize(
    ("text", "centered", "orthogonal", "weights"),
    [
        ("Dummy", False, False, [1, 0, 0, 0]),
        ("SeqDiff", True, False, [0.25] * 4),
        ("HelmertCoding", True, True, [0.25] * 4),
        ("WeightedEffects([4, 3, 2, 1])", False, False, [0.4, 0.3, 0.2, 0.1]),
    ],
)
def test_properties(text, centered, orthogonal, weights):
    matrix = bound(text)
    assert (matrix.is_centered, matrix.is_orthogonal) == (centered, orthogonal)
    assert matrix.averaging_weights.tolist() == weights


def test_equivalence_ignores_scale_order_and_intercept():
    assert bound("SeqDiff").is_equivalent(bound("Staircase", "dcba"))
    assert bound("HelmertCoding").is_equivalent(bound("Orthonormal"))
    assert not bound("SeqDiff").is_equivalent(bound("Simple"))
