import math

import numpy as np
import pytest

from contrastkit import ContrastsMatrix, Polynomial

PLACES = 4000


def exact_trends(scores):
    """Gram-Schmidt on x times the last column, in integers with 4,000 binary places."""
    columns = [np.array([1 << PLACES] * len(scores), dtype=object)]
    scores, squares = np.array(scores, dtype=object), []
    while len(columns) < len(scores):
        squares.append(columns[-1] @ columns[-1])
        new = scores * columns[-1]
        for old, square in zip(columns[-3:], squares[-3:]):
            new = new - (old * ((new @ old << PLACES) // square) >> PLACES)
        columns.append((new << PLACES) >> max(map(abs, new)).bit_length())
    lengths = [math.isqrt(column @ column) for column in columns]
    return np.array([[v / n for v in c] for c, n in zip(columns, lengths)]).T[:, 1:]


@pytest.mark.slow
@pytest.mark.parametrize(
    "scores",
    [list(range(200)), [i * i for i in range(200)], [*range(100), *range(10**4, 10**4 + 700, 7)]],
    ids=["even", "squares", "two clusters"],
)
def test_trends_are_within_1e_12_at_200_levels(scores):
    matrix = ContrastsMatrix(Polynomial(scores=scores), range(200)).matrix
    np.testing.assert_allclose(matrix, exact_trends(scores), rtol=0, atol=1e-12)
    np.testing.assert_allclose(matrix.T @ matrix, np.eye(199), rtol=0, atol=1e-12)


def test_the_highest_even_trend_is_a_row_of_binomial_coefficients():
    last = ContrastsMatrix(Polynomial(integer=True), range(12)).matrix[:, -1]
    assert last.tolist() == [(-1) ** (11 - i) * math.comb(11, i) for i in range(12)]
