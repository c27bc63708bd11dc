import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

from contrastkit import (
    ContrastError,
    ContrastsMatrix,
    ContrastWarning,
    Dummy,
    Effects,
    Hypothesis,
    SeqDiff,
    hypothesis_matrix,
)
from contrastkit.codings.equations import weights_on, written
from samples import coding, grid

pytestmark = pytest.mark.filterwarnings("error::contrastkit.ContrastWarning")

ABC = list("abc")
CATALOGUE = [
    *["Dummy", "Effects", "Simple", "SeqDiff", "Staircase", "HelmertCoding", "CumulativeSplit"],
    *["Polynomial", "Orthonormal", "FullDummy"],
    "SeqDiff(forward=True, base_index=2)",
    "HelmertCoding(scaled=True, forward=True)",
    "WeightedEffects([1, 2, 3, 4, 2**0.5])",
    "Polynomial(integer=True)",
    "Polynomial(degree=2, scores=[0, 1, 2, 4, 8])",
    "Polynomial(degree=1).centered([1, 0, 0, 0, 0])",
    "Dummy().centered([1, 2, 3, 4, 5])",
    "Dummy(labels=['Intercept', 'assumed1', 'x', 'y'])",
    "Hypothesis([[1, -1, 0, 0, 0]])",
    "ContrastsCoding(np.vander([1, 2, 3, 5, 7])[:, :-1])",
]
AWKWARD = [
    ["low dose", "a`b", "`", "it's", '"q"'],
    [-1, 0, 2.5, 1e-7, True],
    ["~", "a ~ b", "=", "", "−"],
    ["assume", "None", "_0", "no.ctrl", "a\nb"],
    list(pd.date_range("2020-01-01", periods=5)),
]


def reads_back(bound):
    again = ContrastsMatrix(Hypothesis(bound.equations), bound.levels)
    np.testing.assert_allclose(again.matrix, bound.matrix, atol=1e-9)
    assert again.column_names == bound.column_names
    return again


@pytest.mark.slow
@pytest.mark.parametrize("levels", [list("abcde"), *AWKWARD])
@pytest.mark.parametrize("text", CATALOGUE)
def test_equations_read_back_to_the_same_coding(text, levels):
    bound = ContrastsMatrix(coding(text), levels)
    assert reads_back(bound) == bound


@given(st.lists(st.text("ab1 `'\"~=.-\\\n_(²é", max_size=4), min_size=4, max_size=4, unique=True))
def test_any_text_can_be_a_level(levels):
    reads_back(ContrastsMatrix(Dummy(base=levels[1:3]), levels))


@pytest.mark.slow
def test_a_sum_too_long_for_pythons_parser_reads_back():
    levels = range(3000)
    bound = ContrastsMatrix(Effects, levels[:160])
    reads_back(bound)
    (equation,) = written(np.full((1, 3000), 1 / 3000), levels)
    assert weights_on(equation, levels) == (1 / 3000,) * 3000


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Dummy", {"Intercept": "a ~ 0", "T.b": "b ~ a", "T.c": "c ~ a"}),
        ("HelmertCoding", {"(b-earlier)/2": "b/2 ~ a/2", "(c-earlier)/3": "c/3 ~ (a + b)/6"}),
        ("FullDummy", {"a": "a ~ 0", "b": "b ~ 0", "c": "c ~ 0"}),
    ],
)
def test_equations_are_as_a_person_would_write_them(text, expected):
    assert ContrastsMatrix(coding(text), ABC).equations == expected


def test_levels_that_read_alike_have_no_equations():
    with pytest.raises(ContrastError, match="read alike"):
        _ = ContrastsMatrix(SeqDiff, [1, "1", 2]).equations


@pytest.mark.parametrize("equation", ["~ (b - a)/2", "(b - a)/2", "(b - a)/2 ~ 0", "b/2 = a/2"])
def test_one_side_is_enough(equation):
    assert weights_on(equation, ABC) == (-0.5, 0.5, 0)


@pytest.mark.parametrize(
    "made",
    [
        Hypothesis(["a ~ 0", "b ~ a", "c ~ a"]),
        Hypothesis(["~ b - a", "~ a", "~ c - a"], labels=["b", "c"]),
        Hypothesis({"b": "b - a", "c": [-1, 0, 1], "start": "a = 0"}),
        Hypothesis(hypothesis_matrix(Dummy, ABC)),
    ],
)
def test_the_intercepts_equation_gives_dummy_coding(made):
    assert ContrastsMatrix(made, ABC).matrix.tolist() == [[0, 0], [1, 0], [0, 1]]


@pytest.mark.parametrize("others", [[], ["~ (b - a)/2"]])
def test_the_intercept_is_the_stated_mean_beside_fillers(statsmodels_engine, others):
    rows = grid(3, g="abcd").iloc[2:]
    means = rows.groupby("g")["y"].mean()
    fit = smf.ols(f"y ~ C(g, Hypothesis({['(a + 3*c)/4 ~ 0', *others]}))", rows).fit()
    expected = [(means["a"] + 3 * means["c"]) / 4, (means["b"] - means["a"]) / 2]
    np.testing.assert_allclose(fit.params.iloc[: 1 + len(others)], expected[: 1 + len(others)])
    assert len(fit.params) == 4


@pytest.mark.parametrize("equations", [["c ~ a + b"], ["a + b ~ 0"], ["b ~ 0", "c ~ 0"]])
def test_what_is_not_one_mean_is_not_taken_for_the_intercept(equations):
    with pytest.warns(ContrastWarning, match="do not sum to zero"):
        ContrastsMatrix(Hypothesis(equations), ABC)


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (["~"], "cannot be read"),
        (["~ a ~ b"], "more than two sides"),
        (["a + b ~ 0", "b - a", "c - a"], "a mean set against zero"),
        (["assume a ~ 0"], "Only a comparison"),
        (["assume a ~ b", "assume b ~ c"], "none to estimate"),
    ],
)
def test_bad_equations_name_the_cause(equations, message):
    with pytest.raises(ContrastError, match=message):
        ContrastsMatrix(Hypothesis(equations), ABC)


def test_equal_matrices_compare_and_hash_equal():
    same = [ContrastsMatrix(made, ABC) for made in (Dummy, Dummy(base="a"), Dummy(levels=ABC))]
    others = [
        ContrastsMatrix(Dummy, list("acb")),
        ContrastsMatrix(Dummy(labels=["b", "c"]), ABC),
        ContrastsMatrix(Dummy(promote=False), ABC),
        ContrastsMatrix(Dummy().centered(), ABC),
    ]
    assert len(set(same)) == 1
    assert len({*same, *others}) == 5
    assert same[0] != "Dummy"
