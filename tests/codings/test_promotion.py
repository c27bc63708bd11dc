"""`promote=False` and pooled bases, in the stock engines."""

import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from contrastkit import ContrastError, ContrastsMatrix, Dummy, SeqDiff, hypothesis_matrix
from samples import coding, engine_matrix, grid

PANEL = grid(1, id=range(6), t=range(-3, 3)).assign(dose=lambda rows: 1.0 * (rows["id"] > 2))
ABC = pd.DataFrame({"x": list("abc")})
UNPROMOTED = [
    *(
        f"{name}Coding(promote=False)"
        for name in ("Dummy", "Effects", "Simple", "SeqDiff", "Staircase", "Helmert", "Polynomial")
    ),
    "CumulativeSplitCoding(promote=False)",
    "OrthonormalCoding(promote=False)",
    "FullDummyCoding(promote=False)",
    "WeightedEffectsCoding(weights=[1.0, 2.0, 3.0], promote=False)",
    "HypothesisCoding(hypotheses=['b - a'], promote=False)",
    "ContrastsCoding(matrix=[[1.0, 0.0], [0.0, 2.0], [0.0, 0.0]], promote=False)",
    "DummyCoding(base=['a', 'c'], promote=False)",
    "DummyCoding(promote=False).centered()",
]


@pytest.mark.parametrize("text", UNPROMOTED)
def test_the_contrasts_stay_without_an_intercept(engine, text):
    beside_intercept = engine_matrix(engine, f"C(x, {text})", ABC).iloc[:, 1:]
    pd.testing.assert_frame_equal(engine_matrix(engine, f"0 + C(x, {text})", ABC), beside_intercept)


@pytest.mark.parametrize("text", UNPROMOTED)
def test_promote_is_part_of_the_recipe(text):
    made, promoted = coding(text), coding(text.replace("promote=False", "promote=True"))
    assert (made.promote, promoted.promote) == (False, True)
    assert repr(made) == text
    assert "promote" not in repr(promoted)
    assert pickle.loads(pickle.dumps(made)) == made != promoted


def test_an_event_study_gives_the_gaps_relative_to_its_base(statsmodels_engine):
    fit = smf.ols("y ~ C(id) + C(t) + dose:C(t, Dummy(base=-1, promote=False))", PANEL).fit()
    means = PANEL.groupby(["dose", "t"])["y"].mean()
    gaps = means[1.0] - means[0.0]
    assert np.linalg.matrix_rank(fit.model.exog) == len(fit.params) == 16
    np.testing.assert_allclose(fit.params.iloc[-5:], gaps.drop(-1) - gaps[-1])
    again = pickle.loads(pickle.dumps(fit))
    np.testing.assert_allclose(again.predict(PANEL.tail(2)), fit.fittedvalues.tail(2))


@pytest.mark.parametrize("output", ["pandas", "numpy", "sparse"])
def test_a_spec_replays_the_unpromoted_columns(output):
    formula = "0 + C(x, Dummy(base='b', promote=False))"
    spec = formulaic.model_matrix(formula, ABC, output=output).model_spec
    again = pickle.loads(pickle.dumps(spec)).get_model_matrix(ABC.tail(2))
    values = again.toarray() if output == "sparse" else np.asarray(again)
    assert values.tolist() == [[0, 0], [0, 1]]


def test_formulaic_is_told_that_there_is_no_column_to_drop():
    for made, spans, field in ((SeqDiff(), True, "a"), (SeqDiff(promote=False), False, None)):
        assert made.get_spans_intercept(list("abc"), reduced_rank=False) == spans
        assert made.get_drop_field(list("abc"), reduced_rank=False) == field


def test_a_pooled_base_fits_as_the_merged_level_does(statsmodels_engine):
    rows = PANEL.iloc[1:].assign(merged=lambda rows: rows["t"].replace(-1, -3))
    pooled = smf.ols("y ~ C(t, Dummy(base=[-1, -3]))", rows).fit()
    np.testing.assert_allclose(pooled.params, smf.ols("y ~ C(merged)", rows).fit().params)
    assert [name.split(")[")[1] for name in pooled.params.index[1:]] == [
        f"T.{t}]" for t in (-2, 0, 1, 2)
    ]


def test_a_pooled_base_is_compared_as_one():
    rows = hypothesis_matrix(Dummy(base=["c", "a"]), list("abc"))
    assert rows.to_numpy().tolist() == [[0.5, 0, 0.5], [-0.5, 1, -0.5]]


def test_a_tuple_is_one_level_and_a_list_is_several():
    assert ContrastsMatrix(Dummy(base=(1, 2)), [1, 2, (1, 2)]).column_names == ["T.1", "T.2"]
    assert ContrastsMatrix(Dummy(base=[1, 2]), [1, 2, (1, 2)]).column_names == ["T.(1, 2)"]
    assert Dummy(base=(1, 2)) != Dummy(base=[1, 2]) == Dummy(base=np.array([1, 2]))
    assert Dummy(base=[1]) == Dummy(base=1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Dummy(base=['a', 'q'])", "'q' is not among"),
        ("Dummy(base=['a', 'a'])", "repeated"),
        ("Dummy(base=[])", "empty"),
        ("Dummy(base=['a', 'b', 'c'])", "all the levels"),
        ("Dummy(base=['a', 'b'], base_index=0)", "not both"),
        ("SeqDiff(base=['a', 'b'])", "Only DummyCoding pools"),
        ("SeqDiff(promote='no')", "True or False"),
    ],
)
def test_bad_arguments_name_the_cause(text, message):
    with pytest.raises(ContrastError, match=message):
        ContrastsMatrix(coding(text), list("abc"))
