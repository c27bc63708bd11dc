import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from contrastkit import DesignError
from contrastkit.design.matrices import dense_matrix
from contrastkit.sources.matrices import matrix_of, matrix_source, read_matrix

VALUES = np.array([[1.0, 1, 2], [0, 1, 0], [1, 1, 5]])


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_matrix, pd.DataFrame])
def test_the_source_of_a_matrix_gives_that_matrix(form):
    source = matrix_source(*read_matrix(form(VALUES)))
    np.testing.assert_array_equal(dense_matrix(source.design, source.rows), VALUES)
    assert [len(term.variables) for term in source.terms] == [1, 0, 1]
    assert sparse.issparse(matrix_of(source)) == (form is sparse.csc_matrix)


def test_without_an_intercept_the_ones_are_a_numeric():
    source = matrix_source(VALUES, list("abc"), has_intercept=False)
    assert list(source.rows.numerics) == list("abc")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.zeros((0, 2)), "no rows"),
        (np.zeros(3), "two dimensions"),
        (VALUES * 1j, "real numbers"),
        (VALUES * np.nan, "x0 has NaN"),
        (pd.DataFrame({"a": ["u"]}), "a is not numeric"),
    ],
)
def test_what_is_no_design_matrix_is_refused(given, message):
    with pytest.raises(DesignError, match=message):
        matrix_source(*read_matrix(given))
