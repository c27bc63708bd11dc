"""The names of columns, and their levels, stay text whatever characters they have."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import example, given, settings
from hypothesis import strategies as st

from contrastkit import Dummy, SeqDiff, explain, model_matrix, ols
from samples import grid, statsmodels_on

pytestmark = pytest.mark.filterwarnings("ignore")
PIECES = [*"`'\"{}()[]\\\n~+:|. a1é", "print('ran')", "{print('ran') or g}", " + ", "#"]
texts = st.lists(st.sampled_from(PIECES), min_size=1, max_size=5).map("".join)
ODD = ["a` + {print('ran') or g} + `a", "a') + print('ran') + Q('a", 'a", print("ran"), "']
DATA = grid(4, g="abc", f=range(2)).assign(z=lambda d: 2 * d["x"])
quickly = settings(max_examples=20, deadline=None, derandomize=True)


def check_model(model, expected):
    """The matrix, the predictions, and whatever `model.formula` gives."""
    np.testing.assert_allclose(model.exog, expected, atol=1e-12)
    fit = pickle.loads(pickle.dumps(model.fit()))
    np.testing.assert_allclose(fit.predict(model.data.frame), fit.fittedvalues)
    assert len(explain(fit).sentences) >= expected.shape[1]
    again = smf.ols(model.formula, model.data.frame)
    np.testing.assert_allclose(again.exog, expected, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["warn", "drop"])
@pytest.mark.parametrize("kind", [float, str])
def test_a_column_that_the_dot_brings_in_stays_a_name(policy, kind, capsys):
    plain = DATA.astype({"f": kind})
    matrix = model_matrix("y ~ .", plain, {"g": SeqDiff}, on_aliased=policy).rhs

    @quickly
    @given(texts.filter("1".__ne__))  # formulaic's dot takes that column for the intercept.
    @example(ODD[0])
    @example(ODD[1])
    @example(".")
    def check(name):
        data = plain.rename(columns={"f": name})
        found = model_matrix("y ~ .", data, {"g": SeqDiff}, on_aliased=policy).rhs
        np.testing.assert_allclose(found, matrix)
        np.testing.assert_allclose(found.model_spec.get_model_matrix(data), matrix)
        assert len(explain("y ~ .", data, engine="formulaic").sentences) == 6
        check_model(ols("y ~ .", data, {"g": SeqDiff}, policy), np.asarray(matrix))
        assert not capsys.readouterr().out

    with statsmodels_on("formulaic"):
        check()


@pytest.mark.slow
def test_levels_stay_text(engine, capsys):
    @quickly
    @given(st.lists(texts, min_size=4, max_size=4, unique=True))
    @example([*ODD, "unused"])
    def check(levels):
        codes = DATA["g"].map("abc".index)
        data = DATA.assign(g=pd.Categorical.from_codes(codes, levels))
        expected = np.column_stack([codes >= 0, codes == 0, codes == 2, DATA["x"]]).astype(float)
        codings = {"g": Dummy(base=levels[1])}
        check_model(ols("y ~ g + x + z", data, codings, "drop"), expected)
        found = model_matrix("g + x + z", data, codings, on_aliased="drop")
        np.testing.assert_allclose(found, expected)
        assert len(explain("y ~ g + x", data, contrasts=codings, engine=engine).sentences) == 5
        assert not capsys.readouterr().out

    with statsmodels_on(engine):
        check()


@pytest.mark.slow
def test_a_name_in_q_stays_a_name(capsys):
    @quickly
    @given(texts)
    @example(ODD[1])
    def check(name):
        model = ols(f"y ~ Q({name!r})", DATA.rename(columns={"g": name}), {name: SeqDiff})
        check_model(model, smf.ols("y ~ C(g, SeqDiff)", DATA).exog)
        assert not capsys.readouterr().out

    with statsmodels_on("patsy"):
        check()
