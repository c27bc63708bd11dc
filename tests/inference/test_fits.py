"""Whatever made the fit, the answers are its own; and what cannot be served is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from contrastkit import DesignError, SeqDiff, anova, compare, from_formula, marginal_means, ols
from samples import dataset, grid, penalised

pytestmark = pytest.mark.filterwarnings("ignore")
RANDOM = np.random.default_rng(1)
DATA = grid(20, a="pqr", b="uv").iloc[7:].reset_index(drop=True)
DATA["id"] = RANDOM.integers(12, size=len(DATA))
DATA["y"] += RANDOM.normal(size=12)[DATA["id"]]
DATA["hit"] = (DATA["y"] > 0) * 1
DATA["k"] = RANDOM.poisson(3 * np.exp(DATA["y"] / 2))
DATA["w"] = RANDOM.integers(1, 4, len(DATA))
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": DATA["id"]}}
LOG_BINOMIAL = sm.families.Binomial(sm.families.links.Log())
QUIET = {"disp": 0}
#: The class, the response, the model's arguments and the fit's.
KINDS = {
    "OLS": (sm.OLS, "y", {}, {}),
    "HC1": (sm.OLS, "y", {}, {"cov_type": "HC1"}),
    "HAC": (sm.OLS, "y", {}, {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}),
    "clustered": (sm.OLS, "y", {}, CLUSTERED | {"use_t": True}),
    "WLS": (sm.WLS, "y", {"weights": DATA["w"]}, {}),
    "GLS": (sm.GLS, "y", {"sigma": DATA["w"].to_numpy() * 1.0}, {}),
    "quasi": (
        sm.GLM,
        "k",
        {"family": sm.families.Poisson(), "exposure": DATA["w"]},
        {"scale": "X2"},
    ),
    "counts": (sm.GLM, "k + w", {"family": sm.families.Binomial()}, CLUSTERED),
    "frequencies": (sm.GLM, "y", {"freq_weights": DATA["w"]}, {"use_t": True}),
    "log-binomial": (sm.GLM, "hit", {"family": LOG_BINOMIAL}, {"tol": 1e-12}),
    "Logit": (sm.Logit, "hit", {}, QUIET),
    "Probit": (sm.Probit, "hit", {}, QUIET | CLUSTERED),
    "Poisson": (sm.Poisson, "k", {"offset": DATA["w"] / 5}, QUIET),
    "NegativeBinomial": (sm.NegativeBinomial, "k", {}, QUIET | {"maxiter": 200}),
    "NegativeBinomialP": (sm.NegativeBinomialP, "k", {"p": 1}, QUIET | {"maxiter": 200}),
    "MixedLM": (sm.MixedLM, "y", {"groups": DATA["id"]}, {"method": "powell"}),
}
CALLS = [anova, lambda fit: marginal_means(fit, "a"), lambda fit: compare(fit, "a")]


def fit_of(kind, right, data=DATA, **more):
    model, response, arguments, options = KINDS[kind]
    return model.from_formula(f"{response} ~ {right}", data, **arguments).fit(**options | more)


def assert_alike(fit, other, rtol=1e-6):
    for call in CALLS:
        first, second = (call(f).drop(columns="note") for f in (fit, other))
        pd.testing.assert_frame_equal(first, second, rtol=rtol, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_comparisons_are_the_coefficients_of_a_fit_in_that_coding(statsmodels_engine, kind):
    fit = fit_of(kind, "C(a, SeqDiff)*C(b, Effects) + x")
    names = [name for name in fit.params.index if name.startswith("C(a") and ":" not in name]
    df = {"df": np.inf} if kind == "MixedLM" else {}
    table = compare(fit, "a", SeqDiff, **df)
    expected = [fit.params, fit.bse, fit.tvalues, fit.pvalues, *(fit.conf_int()[i] for i in (0, 1))]
    columns = ["estimate", "se", "statistic", "p_value", "lower", "upper"]
    np.testing.assert_allclose(table[columns].T, [values[names] for values in expected], 1e-8)
    wald = fit.wald_test(np.eye(len(fit.params))[fit.params.index.isin(names)], scalar=True)
    row = anova(fit, type=3, **df).loc["a"]
    np.testing.assert_allclose([row["statistic"], row["p_value"]], [wald.statistic, wald.pvalue])
    assert ("sum_sq" in row) == ("Residual" in anova(fit).index) == hasattr(fit, "ssr")


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_an_unused_level_and_huge_units_change_nothing(kind):
    plain = fit_of(kind, "a*b + x")
    troubled = DATA.assign(a=pd.Categorical(DATA["a"], list("opqr")), x=DATA["x"] * 1e8 + 1e13)
    for data in (troubled.assign(x=DATA["x"]), troubled.assign(a=DATA["a"])):
        try:
            fit = fit_of(kind, "C(a, HelmertCoding)*b + x", data)
        except (np.linalg.LinAlgError, ValueError):  # statsmodels itself may give up.
            continue
        # Each fit keeps its own estimates, and these optimizers stop at different points.
        rough = {"MixedLM": 2e-2, "log-binomial": 5e-3}.get(kind, 5e-3 * kind.startswith("Neg"))
        assert_alike(fit, plain, rough or 1e-6)


def test_a_raw_cubic_in_years_gives_what_a_centred_one_does(statsmodels_engine):
    data = DATA.assign(x=2000 + 3 * DATA["x"], z=3 * DATA["x"])
    raw, centred = (
        smf.ols(f"y ~ a + {v} + I({v}**2) + I({v}**3)", data).fit(cov_type="HC3") for v in "xz"
    )
    for call in CALLS[1:]:
        pd.testing.assert_frame_equal(call(raw), call(centred), rtol=1e-5)


@pytest.mark.slow
def test_rows_that_are_missing_or_weightless_count_for_nothing(statsmodels_engine):
    data = DATA.assign(
        a=DATA["a"].where(DATA.index % 9 > 0, "gone"), y=DATA["y"].where(DATA.index % 9 > 0)
    )
    data.loc[1, "x"] = np.nan
    formula, complete = "y ~ a*b + np.exp(x)", data.dropna()
    for fit in (smf.ols(formula, data).fit(), ols(formula, data).fit()):
        assert_alike(fit, smf.ols(formula, complete).fit())
    weighted = smf.wls(formula, data.fillna(5), weights=data.notna().all(axis=1) * 1.0).fit()
    expected = marginal_means(smf.ols(formula, complete).fit(), "a")["estimate"]
    np.testing.assert_allclose(marginal_means(weighted, "a")["estimate"], expected)


def test_frequency_weights_stand_for_repeated_rows():
    repeated = DATA.loc[DATA.index.repeat(DATA["w"])]
    fits = smf.glm("y ~ a*b + x", DATA, freq_weights=DATA["w"]), smf.glm("y ~ a*b + x", repeated)
    tables = (marginal_means(model.fit(), "a", weights="proportional") for model in fits)
    pd.testing.assert_frame_equal(*tables)


@pytest.mark.slow
def test_a_mixed_model_with_missing_rows_and_random_slopes(statsmodels_engine):
    data = DATA.assign(y=DATA["y"].where(DATA.index % 9 > 0))
    arguments = {"groups": "id", "re_formula": "~x", "missing": "drop"}
    stock = smf.mixedlm("y ~ a + np.exp(x)", data, **arguments).fit()
    ours = from_formula(sm.MixedLM, "y ~ a + np.exp(x)", data, {"a": SeqDiff}, **arguments).fit()
    expected = stock.predict(pd.DataFrame({"a": list("pqr"), "x": data.dropna()["x"].mean()}))
    for fit in (stock, ours):
        np.testing.assert_allclose(marginal_means(fit, "a")["estimate"], expected, atol=1e-3)


def test_drop_cols_is_a_constraint_and_no_alias(statsmodels_engine):
    for build in (smf.ols, ols):
        fit = build("y ~ a", DATA, drop_cols=["Intercept"]).fit()
        means = DATA.groupby("a")["y"].mean()
        np.testing.assert_allclose(marginal_means(fit, "a")["estimate"], [0, *means[1:]])
        pooled = compare(build("y ~ a", DATA, drop_cols=["a[T.q]"]).fit(), "a")
        assert pooled.loc[0, ["estimate", "note"]].tolist() == [0, "the model holds it at zero"]


@pytest.mark.slow
def test_a_pickled_fit_is_served_and_no_data_change(statsmodels_engine):
    data = DATA.assign(z=DATA["x"] * 2)
    before, fit = data.copy(), ols("y ~ a*b + center(x) + z", data, on_aliased="drop").fit()
    params = fit.params.copy()
    assert_alike(pickle.loads(pickle.dumps(fit)), fit)
    pd.testing.assert_frame_equal(data, before)
    pd.testing.assert_series_equal(fit.params, params)


def test_data_that_change_after_the_fit_give_no_wrong_number(statsmodels_engine):
    data = DATA.copy()
    plain, curved = (smf.ols(f"y ~ a*b + {x}", data).fit() for x in ("x", "np.exp(x)"))
    expected = marginal_means(plain, "a")
    data["x"] = data["x"] ** 2
    pd.testing.assert_frame_equal(marginal_means(plain, "a"), expected)
    with pytest.raises(DesignError, match="changed since"):
        marginal_means(curved, "a")


def test_too_few_clusters_give_no_statistic():
    fit = smf.ols("y ~ C(id)", DATA).fit(cov_type="cluster", cov_kwds={"groups": DATA["w"]})
    row = anova(fit).loc["id"]
    assert np.isnan(row["p_value"]) and "too few rows or clusters" in row["note"]


def test_a_saturated_fit_has_estimates_and_no_errors():
    fit = smf.ols("y ~ a*b", grid(1, a="pqr", b="uv")).fit()
    assert anova(fit)["sum_sq"].notna().all() and anova(fit)["p_value"].isna().all()
    for table in (marginal_means(fit, "a"), compare(fit, "a")):
        assert table["estimate"].notna().all() and table["se"].isna().all()
        assert table["note"].str.contains("too few rows").all()


@pytest.mark.slow
def test_a_stock_fit_that_inverted_round_off_is_not_believed(statsmodels_engine):
    chicks = dataset("datasets/ChickWeight")
    chicks = pd.concat([chicks] * 20, ignore_index=True)
    formula = "weight ~ C(Diet, Simple) + C(Chick, Polynomial) + Time"
    stock, dropped = smf.ols(formula, chicks).fit(), ols(formula, chicks, on_aliased="drop").fit()
    pd.testing.assert_frame_equal(marginal_means(stock, "Diet"), marginal_means(dropped, "Diet"))


@pytest.mark.slow
@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sm.OLS(DATA["y"], DATA[["x"]]).fit(), "made from a formula.*this OLS"),
        (lambda: smf.ols("y ~ a", DATA), r"OLS is a model: call \.fit"),
        (lambda: "y ~ a", "not str"),
        (lambda: DATA, "not DataFrame"),
        (lambda: smf.glsar("y ~ a", DATA).fit(), "not GLSAR"),
        (lambda: smf.ordinal_gee("w ~ 0 + x", "id", DATA).fit(), "not OrdinalGEE"),
        (lambda: penalised(smf.mixedlm("y ~ a", DATA, groups="id")), "fit_regularized"),
        (lambda: smf.phreg("w ~ a", DATA).fit_regularized(alpha=0.1), "fit_regularized"),
        (lambda: smf.ols("y ~ a", DATA).fit_regularized(alpha=0.1), "fit_regularized"),
        (lambda: smf.logit("hit ~ a", DATA).fit_regularized(alpha=1, disp=0), "fit_regularized"),
        (lambda: smf.glm("y ~ a + x", DATA).fit_constrained("x = 1"), "fit_constrained"),
    ],
)
def test_what_cannot_be_served_is_refused_by_name(call, make, message):
    fit = make()
    with pytest.raises(DesignError, match=message):
        call(fit)
