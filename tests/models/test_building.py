import pickle
import re

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from contrastkit import (
    AliasingWarning,
    ContrastError,
    DesignError,
    RankDeficiencyError,
    SeqDiff,
    Staircase,
    audit,
    from_formula,
    model_matrix,
    ols,
)
from samples import dataset, grid, reference

pytestmark = pytest.mark.usefixtures("statsmodels_engine")
EXPECTED = reference("deficient_fit")
CARS, GRID = dataset(EXPECTED["data"]), pd.DataFrame(EXPECTED["grid"])
DATA = grid(8, a="pqr", b="uv").assign(hit=lambda d: (d["y"] > 0) * 1, unit=lambda d: d.index % 6)


def r_name(name):
    return re.sub(r"C(\(\w+\))\[T\.(\d)\]", r"factor\1\2", name).replace("Intercept", "(Intercept)")


@pytest.mark.parametrize("store", [lambda fit: fit, lambda fit: pickle.loads(pickle.dumps(fit))])
def test_a_fit_with_drops_agrees_with_r(store):
    fit = store(ols(EXPECTED["formula"], CARS, on_aliased="drop").fit())
    for ours, theirs in ((fit.params, EXPECTED["coef"]), (fit.bse, EXPECTED["se"])):
        assert ours.rename(r_name).to_dict() == pytest.approx(
            {k: v for k, v in theirs.items() if v}, abs=1e-9
        )
    assert fit.df_resid == EXPECTED["df_resid"]
    assert fit.model.audit_report.aliased == ["C(cyl)[T.8]:C(gear)[T.4]"]
    with pytest.warns(AliasingWarning, match="not estimable.*1 row"):
        np.testing.assert_allclose(fit.predict(GRID), GRID["prediction"], atol=1e-9)
        np.testing.assert_allclose(fit.get_prediction(GRID).predicted_mean, GRID["prediction"])
    assert "singular" not in str(fit.summary())


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize(
    "terms", [["C(gear)", "C(cyl)", "C(gear):C(cyl)"], ["C(cyl)", "cyl", "wt"]]
)
def test_anova_after_a_drop_equals_comparing_models(terms):
    table = sm.stats.anova_lm(ols("mpg ~ " + " + ".join(terms), CARS, on_aliased="drop").fit())
    fits = [smf.ols("mpg ~ " + " + ".join(["1", *terms[:n]]), CARS).fit() for n in range(4)]
    steps = (
        pd.DataFrame([(fit.df_resid, fit.ssr) for fit in fits]).diff(-1).dropna().set_axis(terms)
    )
    steps = steps[steps[0] > 0]
    assert list(table.index[:-1]) == list(steps.index)
    np.testing.assert_allclose(table[["df", "sum_sq"]].iloc[:-1], steps)


def test_type_two_tests_after_an_empty_cell_equal_comparing_models():
    table = sm.stats.anova_lm(ols(EXPECTED["formula"], CARS, on_aliased="drop").fit(), typ=2)
    smaller, larger = (
        smf.ols(f"mpg ~ C(cyl) + wt{more}", CARS).fit() for more in ("", " + C(gear)")
    )
    assert table.loc["C(gear)", "sum_sq"] == pytest.approx(smaller.ssr - larger.ssr)


def test_aliasing_warns_by_default_and_can_raise():
    with pytest.warns(AliasingWarning, match="cyl = 8 and gear = 4") as caught:
        assert ols(EXPECTED["formula"], CARS).exog.shape[1] == 10
    assert caught[0].filename == __file__
    with pytest.raises(RankDeficiencyError):
        ols(EXPECTED["formula"], CARS, on_aliased="raise")


@pytest.mark.filterwarnings("error::contrastkit.AliasingWarning")
def test_levels_without_rows_are_dropped_and_then_unseen():
    data = DATA.assign(
        a=pd.Categorical(DATA["a"], list("zrqp")), y=DATA["y"].mask(DATA["a"] == "q")
    )
    fit = ols("y ~ a", data, {"a": SeqDiff}).fit()
    assert list(fit.params.index) == ["Intercept", "a[p-r]"]
    np.testing.assert_allclose(fit.predict(data.head(1)), data["y"][data["a"] == "p"].mean())
    with pytest.raises((ContrastError, patsy.PatsyError), match="unseen"):
        fit.predict(data)


def test_names_and_order_are_the_same_under_both_engines():
    names = ols("y ~ x*a + b", DATA, {"a": SeqDiff}).exog_names
    assert names == ["Intercept", "a[q-p]", "a[r-q]", "b[T.v]", "x", "x:a[q-p]", "x:a[r-q]"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("model_class", "response", "options"),
    [
        (sm.OLS, "y", {"subset": DATA.index > 3}),
        (sm.WLS, "y", {"weights": np.where(DATA.index == 5, np.nan, DATA.index + 1.0)}),
        (sm.GLM, "hit", {"family": sm.families.Poisson(), "exposure": DATA.index + 1.0}),
        (sm.Logit, "hit", {}),
        (sm.QuantReg, "y", {}),
        (sm.MixedLM, "y", {"groups": "unit", "re_formula": "~np.tanh(x)"}),
        (sm.GEE, "y", {"groups": "unit"}),
        (sm.PHReg, "np.exp(y)", {"status": "hit"}),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_other_models_equal_those_with_the_coding_written(model_class, response, options):
    ours = from_formula(model_class, f"{response} ~ a + x", DATA, {"a": Staircase}, **options)
    theirs = model_class.from_formula(f"{response} ~ C(a, Staircase) + x", data=DATA, **options)
    assert type(ours) is model_class
    np.testing.assert_allclose(ours.fit().params, theirs.fit().params)


def test_predict_knows_the_callers_names_and_what_transforms_learned():
    def twice(x):
        return 2 * x

    data = DATA.set_axis(DATA.index % 5).assign(y=np.where(DATA.index == 0, np.nan, DATA["y"]))
    fit = ols("y ~ a*center(twice(x))", data, {"a": SeqDiff}).fit()
    np.testing.assert_allclose(fit.predict(data.tail(3)), fit.fittedvalues.tail(3))
    assert np.isnan(fit.predict(DATA.head(2).assign(x=[1, np.nan]))).tolist() == [False, True]


def test_the_usual_tests_work_on_short_names():
    fit, means = ols("y ~ a", DATA, {"a": SeqDiff}).fit(), DATA.groupby("a")["y"].mean()
    pairs = pickle.loads(pickle.dumps(fit)).t_test_pairwise("a").result_frame["coef"]
    assert pairs["r-p"] == pytest.approx(means["r"] - means["p"])
    assert audit(fit).columns == list(fit.params.index)


def test_pairwise_tests_refuse_a_factor_that_lost_columns():
    data = DATA.assign(top=DATA["a"] == "q")
    with pytest.raises(KeyError):
        ols("y ~ C(top) + a + x", data, on_aliased="drop").fit().t_test_pairwise("a")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ols("a ~ x", DATA), "response gives 3 columns"),
        (lambda: ols("x", DATA), "needs a response"),
        (lambda: ols("y ~ x", DATA.assign(x=np.nan)), "no rows left"),
        (lambda: ols("y ~ x", DATA.assign(x=DATA["x"].shift()), missing="raise"), "missing in x"),
        (lambda: from_formula("OLS", "y ~ x", DATA), "model class"),
    ],
)
def test_bad_input_names_the_cause(call, message):
    with pytest.raises(DesignError, match=message):
        call()


def test_a_default_coding_leaves_the_response_alone(statsmodels_engine):
    default = patsy.Helmert if statsmodels_engine == "patsy" else SeqDiff
    family = sm.families.Binomial()
    fit = from_formula(sm.GLM, "b ~ a", DATA[3:], default_contrasts=default, family=family).fit()
    shares = (DATA[3:]["b"] == "u").groupby(DATA["a"]).transform("mean")
    np.testing.assert_allclose(fit.fittedvalues, shares)
    response = model_matrix("b ~ a", DATA, default_contrasts=SeqDiff).lhs
    np.testing.assert_array_equal(response, pd.get_dummies(DATA["b"]))


@pytest.mark.parametrize("rows", [DATA, DATA.query("a != 'r' or b != 'v'")], ids=["whole", "drop"])
def test_predict_evaluates_new_data_once(rows):
    calls = []

    def noted(x):
        calls.append(len(x))
        return x

    fit = ols("y ~ a*b*noted(x)", rows, on_aliased="drop").fit()
    calls.clear()
    np.testing.assert_allclose(fit.predict(rows.head(5)), fit.fittedvalues.head(5))
    assert calls == [5]


def test_predict_takes_all_the_variables_from_one_run_of_a_query(statsmodels_engine):
    if statsmodels_engine != "patsy":
        pytest.skip("On formulaic, statsmodels takes no query")
    fit = ols("y ~ a*x + b", DATA).fit()
    shuffled = pytest.importorskip("duckdb").from_df(DATA).order("random()")
    np.testing.assert_allclose(np.sort(fit.predict(shuffled)), np.sort(fit.fittedvalues))
