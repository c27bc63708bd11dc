import itertools

import numpy as np
import pandas as pd
import pytest

from contrastkit import ContrastError, ContrastsMatrix, ContrastWarning, Hypothesis, SeqDiff, ols


def test_equations_for_successive_differences_give_exactly_seqdiff():
    for levels in ("abc", "abcdefg"):
        equations = [f"{b} - {a}" for a, b in itertools.pairwise(levels)]
        ours, theirs = (ContrastsMatrix(c, list(levels)) for c in (Hypothesis(equations), SeqDiff))
        assert np.array_equal(ours.matrix, theirs.matrix)


@pytest.mark.parametrize(
    "hypotheses",
    [
        {"h": "`very high` ~ (low + None)/2"},
        {"h": "2*`very high`/2 = 0.5*low + None/2"},
        {"h": [-0.5, -0.5, 0, 1]},
        {"h": {"very high": 1, "low": -0.5, "None": -0.5}},
        pd.DataFrame([[1, -0.5, -0.5, 0]], ["h"], ["very high", "low", "None", "mid"]),
    ],
)
def test_one_stated_hypothesis_stays_exact_on_unbalanced_data(statsmodels_engine, hypotheses):
    x = np.repeat(["None", "low", "mid", "very high"], [2, 7, 3, 4])
    data = pd.DataFrame({"x": x, "y": np.random.default_rng(0).normal(size=len(x))})
    means, fit = (
        data.groupby("x")["y"].mean(),
        ols("y ~ x", data, {"x": Hypothesis(hypotheses)}).fit(),
    )
    assert fit.params["x[h]"] == pytest.approx(means["very high"] - means[["low", "None"]].mean())
    assert list(fit.params.index[2:]) == ["x[filler1]", "x[filler2]"]


@pytest.mark.parametrize(
    ("hypotheses", "message"),
    [
        (["a * b"], "'a \\* b' is not linear"),
        (["__import__('os').getcwd()"], "not linear|cannot be read"),
        (["b - a", "2*a ~ 2*b"], "repeats 'b - a'"),
        (["b - a", "c - b", "c - a"], "'c - a' depends linearly on 'b - a' and 'c - b'"),
        (["b - a - 1"], "has a constant"),
        (["bb - a"], "names 'bb'.*Did you mean 'b'"),
    ],
)
def test_bad_hypotheses_are_refused_by_name(hypotheses, message):
    with pytest.raises(ContrastError, match=message):
        ContrastsMatrix(Hypothesis(hypotheses), list("abcd"))


def test_rows_that_do_not_sum_to_zero_warn_of_what_is_estimated():
    with pytest.warns(ContrastWarning, match=r"really estimate: H1 = -a \+ b"):
        Hypothesis([[0, 1, 0], [0, 0, 1]], list("abc"))
