"""Other code builds the matrix again from `model.formula`, and uses our coefficients on it."""

import inspect

import formulaic.transforms.contrasts
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from statsmodels.stats.mediation import Mediation

from contrastkit import Coding, Dummy, Effects, Polynomial, SeqDiff, from_formula, ols
from designs import RATIONAL, pick, random_terms, seeds, troubled, write
from samples import coding, grid, statsmodels_on

pytestmark = pytest.mark.filterwarnings("ignore")
DATA = grid(12, g="abc", treated=[0, 1]).assign(
    m=lambda d: d["x"] + d["treated"] * (1 + (d["g"] == "c")),
    y=lambda d: d["y"] + d["m"] * d["g"].map({"a": 1, "b": 2, "c": 4}),
    dose=lambda d: pd.Categorical(d["g"].map({"a": 0, "b": 1, "c": 4}), range(5)),
    day=lambda d: pd.Timestamp("2024-01-01") + pd.to_timedelta(d.index % 3, "D"),
)


class Unnamed(Coding):
    def contrasts_matrix(self, base_index, n):
        return np.tri(n, n - 1, -1) * 3


def assert_rebuilds(model):
    again = smf.ols(model.formula, model.data.frame, eval_env=-1)
    np.testing.assert_allclose(again.exog, model.exog, atol=1e-12, err_msg=model.formula)
    np.testing.assert_allclose(again.endog, model.endog)


def assert_refuses(model):
    with pytest.raises(Exception, match="so_use_predict_and_not_this_formula"):
        smf.ols(model.formula, model.data.frame)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ g", {"contrasts": {"g": SeqDiff}}),
        ("y ~ x*C(g) + treated", {"contrasts": {"g": Effects(base="b"), "treated": None}}),
        ("y ~ 0 + g:x + C(treated, Simple)", {"default_contrasts": Polynomial}),
        ("y ~ g*x", {"contrasts": {"g": Unnamed()}}),
        ("y ~ g", {"contrasts": {"g": np.array([[1, 2], [0, 1], [5, 5]])}}),
        ("y ~ g", {"contrasts": {"g": SeqDiff(levels=["c", "a", "b"])}}),
        ("y ~ C(g, levels=['c', 'z', 'a', 'b'])", {"contrasts": {"g": SeqDiff}}),
        ("y ~ day", {"contrasts": {"day": SeqDiff}}),
        ("y ~ dose", {}),
        ("y ~ dose", {"contrasts": {"dose": Polynomial(degree=1)}}),
        ("y ~ C(dose, Polynomial(degree=1))", {}),
        ("y ~ g + x", {"contrasts": {"g": SeqDiff}, "subset": DATA["g"] != "a"}),
        ("y ~ g + x", {"contrasts": {"g": SeqDiff}, "drop_cols": ["x"]}),
        ("y ~ g + x + I(2*x)", {"contrasts": {"g": SeqDiff}, "on_aliased": "drop"}),
    ],
    ids=str,
)
def test_the_text_gives_the_fitted_matrix(formula, options, statsmodels_engine):
    assert_rebuilds(ols(formula, DATA, **options))


def test_an_engines_own_coding_is_written_too(statsmodels_engine):
    theirs = formulaic.transforms.contrasts.HelmertContrasts()
    helmert = patsy.Helmert() if statsmodels_engine == "patsy" else theirs
    for formula in ("y ~ g*x", "y ~ 0 + g"):
        assert_rebuilds(ols(formula, DATA, default_contrasts=helmert))


def test_a_formula_that_says_it_all_stays_as_written(statsmodels_engine):
    assert ols("y~C(g, SeqDiff)*x", DATA).formula == "y~C(g, SeqDiff)*x"
    assert ols("y ~ g", DATA, {"g": SeqDiff}).formula == "y ~ C(g, SeqDiff)"


def test_a_text_that_cannot_give_the_matrix_cannot_be_evaluated(statsmodels_engine):
    holed = DATA.query("g != 'c' or treated == 1")
    assert_refuses(ols("y ~ g*C(treated)", holed, on_aliased="drop"))
    assert_refuses(ols("y ~ g", DATA, drop_cols=["g[T.b]"]))


@pytest.mark.slow
def test_random_models_are_rebuilt_or_refused_after_a_drop(engine):
    @settings(max_examples=25, deadline=None, derandomize=True)
    @given(seeds)
    def check(seed):
        random = np.random.default_rng(seed)
        data, terms = troubled(random), random_terms(random, list("abcxz"), 3)
        data.loc[data[pick(random, "abc")] == pick(random, ["a1", "b0", "c2"]), "y"] = np.nan
        factors = sorted({name for term in terms for name in term if name in "abc"})
        codings = {f: coding(pick(random, RATIONAL[:-2])) for f in factors if random.random() < 0.7}
        if data.dropna()[list("abc")].nunique().min() < 2:
            return
        formula = "y ~ " + write(terms, {}, intercept=random.random() < 0.8)
        policy, rule = pick(random, ["warn", "drop"]), pick(random, [None, None, "statsmodels.jl"])
        model = ols(formula, data, codings, policy, promotion=rule)
        if "use_predict" in model.formula:
            assert rule or (policy == "drop" and model.audit_report.aliased)
            assert_refuses(model)
        else:
            assert_rebuilds(model)

    with statsmodels_on(engine):
        check()


def mediated(outcome, mediator):
    np.random.seed(0)  # For statsmodels 0.14, which takes no generator.
    seeded = {"rng": 0} if "rng" in inspect.signature(Mediation.fit).parameters else {}
    fit = Mediation(outcome, mediator, "treated", "m").fit(n_rep=3, **seeded)
    return fit.summary()["Estimate"]


@pytest.mark.slow
def test_mediation_equals_that_of_models_with_the_coding_written(statsmodels_engine):
    formulas = ("y ~ treated + m*{}", "m ~ treated*{}")
    ours = [from_formula(sm.OLS, text.format("g"), DATA, {"g": SeqDiff}) for text in formulas]
    theirs = [smf.ols(text.format("C(g, SeqDiff)"), DATA) for text in formulas]
    np.testing.assert_allclose(mediated(*ours), mediated(*theirs))


def test_mediation_fails_after_a_drop_that_no_text_can_state(statsmodels_engine):
    data = DATA.assign(top=DATA["g"] == "c")
    outcome = ols("y ~ treated + m + C(top) + g", data, {"g": Dummy}, "drop")
    with pytest.raises(Exception, match="columns_were_dropped"):
        mediated(outcome, ols("m ~ treated", data))
