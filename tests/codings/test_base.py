import pickle

import numpy as np
import pandas as pd
import pytest

from contrastkit import Coding, ContrastError, ContrastsMatrix, Dummy, SeqDiff, hypothesis_matrix
from samples import coding, engine_matrix

ABC = pd.DataFrame({"x": list("abc")})


class Doubled(Coding):
    def contrasts_matrix(self, base_index, n):
        return 2 * np.delete(np.eye(n), base_index, axis=1)


class Named(Doubled):
    def coefnames(self, levels, base_index):
        return [f"half {level}" for level in levels if level != levels[base_index]]


def test_a_subclass_needs_one_method_and_no_decorator(engine):
    built = engine_matrix(engine, "C(x, Doubled(base='b'))", ABC, Doubled=Doubled)
    assert built.to_numpy().tolist() == [[1, 2, 0], [1, 0, 0], [1, 0, 2]]
    assert (
        engine_matrix(engine, "C(x, Named)", ABC, Named=Named).columns[1] == "C(x, Named)[half b]"
    )


@pytest.mark.parametrize(
    "text",
    [
        "SeqDiffCoding(base='b', forward=True)",
        "HelmertCoding(levels=['c', 'a', 'b'], scaled=True)",
        "PolynomialCoding(scores=[1.0, 2.0, 4.0])",
        "WeightedEffectsCoding(weights={'a': 1.0, 'b': 2.0, 'c': 3.0})",
        "DummyCoding().centered([1.0, 1.0, 2.0])",
        "HypothesisCoding(hypotheses=['b - a'])",
    ],
)
def test_a_coding_is_an_immutable_picklable_recipe(text):
    made = coding(text)
    assert repr(made) == text
    assert pickle.loads(pickle.dumps(made)) == made
    assert len({made, coding(text)}) == 1
    with pytest.raises(AttributeError, match="immutable"):
        made.base = "a"


@pytest.mark.parametrize(
    ("text", "levels", "message"),
    [
        ("SeqDiff", "a", "at least two levels"),
        ("SeqDiff", "aab", "repeated"),
        ("SeqDiff(base='q')", "abc", "'q' is not among"),
        ("SeqDiff(base_index=3)", "abc", "out of range"),
        ("SeqDiff('a', base_index=0)", "abc", "not both"),
        (
            "SeqDiff(levels=['a', 'q'])",
            "ab",
            r"Not in the data: \['q'\]. Only in the data: \['b'\]",
        ),
        ("SeqDiff(levels=[1, 2])", "12", r"1 \(int\) is not the same value as '1' \(str\)"),
        ("SeqDiff(labels=['one'])", "abc", "1 labels"),
        ("ContrastsCoding([[1, 0], [0, 1]])", "ab", "shape"),
        ("ContrastsCoding([[1], [np.nan]])", "ab", "NaN"),
        ("ContrastsCoding([[1], [1]])", "ab", "singular"),
        ("Polynomial(degree=3)", "abc", "too high"),
        ("Polynomial(scores=[1, 1, 2])", "abc", "repeated"),
        ("WeightedEffects([1, 0, 2])", "abc", "positive"),
        ("FullDummy().centered()", "abc", "no intercept"),
    ],
)
def test_a_malformed_coding_names_the_cause(text, levels, message):
    with pytest.raises(ContrastError, match=message):
        ContrastsMatrix(coding(text), list(levels))


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        (["très bas", "0-17", "a b"], ["a b-(0-17)", "très bas-a b"]),
        ([10, 2, -1], ["2-(-1)", "10-2"]),
        ([0.5, 1.5], ["1.5-0.5"]),
        ([True, False], ["True-False"]),
        (pd.to_datetime(["2020-02-01", "2020-01-01"]), ["(2020-02-01)-(2020-01-01)"]),
        (pd.cut([1, 9], [0, 5, 10]), ["(5, 10]-(0, 5]"]),
        (pd.Categorical(["lo", "hi"], ["lo", "hi"], ordered=True), ["hi-lo"]),
    ],
)
def test_levels_as_users_have_them(engine, values, labels):
    built = engine_matrix(engine, "C(x, SeqDiff)", pd.DataFrame({"x": values}))
    assert list(built.columns[1:]) == [f"C(x, SeqDiff)[{label}]" for label in labels]


def test_base_is_a_value_even_among_integers(engine):
    built = engine_matrix(engine, "C(x, Dummy(base=1))", pd.DataFrame({"x": [1, 2, 3]}))
    assert built.to_numpy()[0].tolist() == [1, 0, 0]


def test_centering_moves_the_intercept_and_keeps_the_comparisons():
    rows = hypothesis_matrix(Dummy().centered({"a": 2, "b": 1, "c": 1}), list("abc"))
    assert rows.to_numpy().tolist() == [[0.5, 0.25, 0.25], [-1, 1, 0], [-1, 0, 1]]
    staircase = ContrastsMatrix(coding("Staircase().centered()"), list("abcd")).matrix
    np.testing.assert_allclose(staircase, ContrastsMatrix(SeqDiff, list("abcd")).matrix)
