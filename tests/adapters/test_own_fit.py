"""An answer describes the fit that the user has: its estimates, its settings and its faults."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.discrete import truncated_model

from contrastkit import (
    DesignError,
    Dummy,
    anova,
    audit,
    compare,
    explain,
    from_formula,
    marginal_means,
    ols,
    vif,
)
from samples import dataset, kinds, penalised

pytestmark = pytest.mark.filterwarnings("ignore")
POISSON, BINOMIAL = sm.families.Poisson(), sm.families.Binomial()
RANDOM = np.random.default_rng(0)
YEARS = pd.DataFrame({"year": np.tile(np.arange(2000, 2020), 10), "g": np.repeat(["a", "b"], 100)})
YEARS["y"] = RANDOM.poisson(np.where(YEARS["g"] == "a", 10, 13))
YEARS["spread"] = RANDOM.negative_binomial(4, 4 / (4 + np.where(YEARS["g"] == "a", 10, 13)))
YEARS["t"] = (YEARS["year"] - 2010) / 10
EVENTS = pd.DataFrame({"g": np.repeat(list("abc"), 20), "y": 0})
EVENTS.loc[[*range(10), *range(20, 25)], "y"] = 1
CODINGS = ["g", "C(g, Effects)", "C(g, SeqDiff)", "C(g, Dummy(base='c'))"]


def tables_of(fit, factor="g"):
    return anova(fit), marginal_means(fit, factor), compare(fit, factor)


@pytest.fixture
def no_solver(monkeypatch):
    """Call it once the fits are made. Any later fit of these classes fails the test."""

    def forbid():
        for kind in (sm.OLS, sm.GLM, sm.Poisson, sm.MixedLM):
            monkeypatch.setattr(kind, "fit", lambda *_, **__: pytest.fail("It was fitted again."))

    return forbid


@pytest.mark.slow
@pytest.mark.parametrize("build", [from_formula, lambda kind, *given: kind.from_formula(*given)])
@pytest.mark.parametrize(
    ("kind", "response"),
    [(sm.Poisson, "y"), (sm.NegativeBinomial, "spread"), (sm.NegativeBinomialP, "spread")],
)
def test_a_count_model_of_years_and_their_squares_has_its_twins_answer(build, kind, response):
    fit = build(kind, f"{response} ~ g + year + I(year**2)", YEARS).fit(disp=0)
    twin = kind.from_formula(f"{response} ~ g + t + I(t**2)", YEARS).fit(disp=0, gtol=1e-8)
    row = compare(fit, "g").iloc[0]
    assert row["estimate"] == pytest.approx(twin.params["g[T.b]"], abs=0.05 * row["se"])
    assert row["se"] == pytest.approx(twin.bse["g[T.b]"], rel=0.01)


def test_a_fit_that_is_at_its_maximum_is_described_without_a_solver(no_solver):
    formula = "y ~ g + year + I(year**2)"
    fits = [
        ols(formula, YEARS).fit(),
        smf.ols(f"{formula} + I(2*year)", YEARS).fit(),
        from_formula(sm.Poisson, formula, YEARS).fit(disp=0),
        smf.glm("y ~ g + t + I(2*t)", YEARS, family=POISSON).fit(),
    ]
    no_solver()
    for fit in fits:
        assert compare(fit, "g")["estimate"][0] == pytest.approx(fit.params["g[T.b]"], rel=1e-7)


def test_a_later_fit_of_the_model_changes_no_answer():
    model = smf.glm("Days ~ Eth + Age*Lrn", dataset("MASS/quine"), family=POISSON)
    plain = model.fit()
    quasi = model.fit(scale="X2")
    model.fit(scale=3.0)
    assert anova(plain).loc["Eth", "statistic"] == pytest.approx(161.38, abs=0.005)
    assert anova(quasi).loc["Eth", "statistic"] == pytest.approx(12.09, abs=0.005)


def test_a_singular_matrix_that_was_inverted_by_qr_is_not_believed():
    rows = dataset("datasets/npk").rename(columns={"yield": "harvest"})
    model = smf.ols("harvest ~ C(block) + C(N, Sum)*C(P, Sum)*C(K, Sum)", rows)
    assert anova(model.fit(method="qr")).loc["P", "sum_sq"] == pytest.approx(8.4017, abs=1e-4)


def test_a_mixed_model_keeps_the_variances_that_its_optimizer_found(no_solver):
    rows = dataset("nlme/Orthodont")
    rows["when"] = 1.6e9 + 3e7 * rows["age"]
    fit = smf.mixedlm("distance ~ Sex + when", rows, groups="Subject").fit(method="powell")
    no_solver()
    row = compare(fit, "Sex").iloc[0]
    assert row[["estimate", "se"]].tolist() == pytest.approx([2.3210, 0.7614], abs=2e-3)  # lmer


@pytest.mark.parametrize(
    "options", [{}, {"method": "newton"}, {"method": "newton", "cov_type": "eim"}]
)
def test_a_glm_keeps_its_kind_of_information(options):
    family = sm.families.Gamma(sm.families.links.Log())
    rows = YEARS.assign(y=YEARS["spread"] + 1)
    twin = smf.glm("y ~ g + t", rows, family=family).fit(**options)
    fit = smf.glm("y ~ g + t", rows.assign(t=rows["t"] * 1e7), family=family).fit(**options)
    means = marginal_means(fit, "g", at={"t": 1e7})
    expected = twin.t_test([[1, 0, 1], [1, 1, 1]]).sd
    np.testing.assert_allclose(means["se"], expected, rtol=1e-4)


def test_a_sandwich_that_is_zero_gives_no_test():
    rows = pd.DataFrame({"unit": np.repeat(np.arange(10), 5), "t": np.tile(np.arange(5), 10)})
    rows["y"], rows["k"] = RANDOM.normal(size=50), RANDOM.poisson(9, 50)
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": rows["unit"]}}
    for fit in (
        smf.ols("y ~ C(unit) + C(t)", rows).fit(**clustered),
        smf.poisson("k ~ C(unit)", rows).fit(method="bfgs", maxiter=99, disp=0, **clustered),
    ):
        row = anova(fit).loc["unit"]
        assert np.isnan(row["p_value"]) and "no variance" in row["note"]
        pairs = compare(fit, "unit", Dummy)
        assert pairs["se"].isna().all() and pairs["estimate"].notna().all()
    fit = smf.ols("y ~ C(unit) + C(t)", rows).fit(**clustered)
    expected = fit.wald_test_terms(scalar=True).table.loc["C(t)", "statistic"]
    assert anova(fit).loc["t", "statistic"] == pytest.approx(expected)


def test_two_states_give_no_clustered_difference_in_differences():
    rows = pd.DataFrame({"state": np.repeat(["a", "b"], 20), "post": np.tile(["no", "yes"], 20)})
    rows["y"] = RANDOM.normal(size=40)
    fit = smf.ols("y ~ state*post", rows).fit(
        cov_type="cluster", cov_kwds={"groups": rows.index // 20}
    )
    assert anova(fit)["p_value"].isna().all()
    row = compare(fit, {"state": "pairwise", "post": "pairwise"}).iloc[0]
    assert row["estimate"] == pytest.approx(fit.params.iloc[-1]) and np.isnan(row["p_value"])
    assert explain(fit).standard_errors.isna().all()


@pytest.mark.slow
@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize("kind", ["HC2", "HC3"])
def test_a_row_of_leverage_one_gives_no_variance_to_what_rests_on_it(coding, kind):
    rows = pd.DataFrame(
        {"g": list("aaaabbbbc"), "y": [0.3, 1.1, -0.4, 0.9, 1.7, 0.2, 1.3, 2.1, -0.7]}
    )
    terms, means, pairs = tables_of(smf.ols(f"y ~ {coding}", rows).fit(cov_type=kind))
    assert np.isnan(terms.loc["g", "p_value"]) and "leverage 1" in terms.loc["g", "note"]
    twin = smf.ols("y ~ g", rows[:8]).fit(cov_type=kind)
    np.testing.assert_allclose(pairs["se"], [twin.bse["g[T.b]"], np.nan, np.nan])
    np.testing.assert_allclose(means["estimate"], [0.475, 1.325, -0.7])
    assert means["note"].str.contains("leverage 1").tolist() == [False, False, True]


@pytest.mark.slow
@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize(
    "make",
    [
        lambda formula: smf.glm(formula, EVENTS, family=BINOMIAL).fit(cov_type="HC0"),
        lambda formula: smf.logit(formula, EVENTS).fit(method="bfgs", maxiter=99, disp=0),
    ],
)
def test_separation_leaves_only_the_finite_answers(coding, make):
    fit = make(f"y ~ {coding}")
    terms, means, pairs = tables_of(fit)
    assert np.isnan(terms.loc["g", "p_value"]) and "test='lr'" in terms.loc["g", "note"]
    np.testing.assert_allclose(means["estimate"], [0, np.log(1 / 3), np.nan], atol=1e-3)
    np.testing.assert_allclose(pairs["se"], [np.sqrt(0.2 + 4 / 15), np.nan, np.nan], rtol=1e-3)
    assert all("separation: g = c has no events" in note for note in pairs["note"][1:])
    assert anova(fit, test="lr").loc["g", "statistic"] == pytest.approx(17.2609, abs=1e-4)
    assert np.isnan(vif(fit).loc["g", "gvif"])


def test_explain_gives_no_number_for_an_infinite_coefficient():
    explanation = explain(smf.glm("y ~ g", EVENTS, family=BINOMIAL).fit(cov_type="HC0"))
    np.testing.assert_allclose(explanation.estimates, [0, np.log(1 / 3), np.nan], atol=1e-9)
    assert explanation.intervals.isna().all(axis=1).tolist() == [False, False, True]
    for text in (str(explanation), str(explain("y ~ g", EVENTS, family="binomial"))):
        assert "g = c has no events" in text.splitlines()[-1] + text


def test_separation_in_one_term_leaves_the_test_of_another():
    rows = EVENTS.assign(x=RANDOM.normal(size=60))
    fit, twin = (smf.glm("y ~ g + x", each, family=BINOMIAL).fit() for each in (rows, rows[:40]))
    for kind in (2, 3):
        assert anova(fit, kind).loc["x", "p_value"] == pytest.approx(twin.pvalues["x"], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: smf.glm("y ~ g + t", YEARS, family=POISSON).fit(maxiter=1),
        lambda: smf.glm("y ~ g + year + I(year**2)", YEARS, family=POISSON).fit(maxiter=1),
        lambda: smf.poisson("y ~ g + t + I(2*t)", YEARS).fit(method="bfgs", maxiter=2, disp=0),
        lambda: smf.mixedlm("y ~ g", YEARS, groups="year").fit(maxiter=1),
        lambda: smf.phreg("y ~ g + t", YEARS).fit(method="nm", maxiter=2),
        lambda: smf.gee("y ~ g", "year", YEARS, family=POISSON).fit(
            maxiter=1, start_params=[1.0, 0]
        ),
        lambda: smf.quantreg("spread ~ g + t", YEARS).fit(0.2, max_iter=2),
    ],
)
def test_a_fit_that_did_not_converge_says_so_in_every_result(make):
    fit = make()
    for table in (*tables_of(fit), vif(fit)):
        assert table["note"].str.contains("did not converge").all()
        assert "did not converge" in table.attrs["footer"][-1]
    assert "did not converge" in str(explain(fit))


def test_estimates_far_from_the_maximum_are_no_answer():
    fit = smf.poisson("y ~ g + t", YEARS).fit(start_params=[0, 0, 0], maxiter=2, disp=0)
    terms, means, pairs = tables_of(fit)
    assert terms["p_value"].isna().all()
    assert means["estimate"].isna().all() and pairs["estimate"].isna().all()


def test_rows_of_weight_zero_do_not_count():
    rows = pd.DataFrame({"g": list("aaabbbababab"), "y": [1, 2, 3, 3, 4, 5] + [0] * 6})
    weights = np.repeat([1.0, 0.0], 6)
    for fit in (
        smf.wls("y ~ g", rows, weights=weights).fit(),
        smf.glm("y ~ g", rows, var_weights=weights).fit(use_t=True),
    ):
        row = compare(fit, "g").iloc[0]
        assert row[["se", "df", "p_value"]].tolist() == pytest.approx([0.8165, 4, 0.0705], abs=1e-4)
        assert explain(fit).standard_errors.iloc[1] == pytest.approx(0.8165, abs=1e-4)
    assert anova(smf.wls("y ~ g", rows, weights=weights).fit()).loc["Residual", "df"] == 4


def test_an_exact_fit_has_no_variance():
    rows = YEARS.assign(y=(YEARS["g"] == "b") * 0.3 + YEARS["t"] / 7)
    for fit in (smf.ols("y ~ g + t", rows).fit(), smf.glm("y ~ g + t", rows).fit()):
        row = compare(fit, "g").iloc[0]
        assert row["estimate"] == pytest.approx(0.3) and np.isnan(row["p_value"])
        assert "fits every row exactly" in row["note"]


def test_a_penalised_mixed_model_is_refused():
    fit = penalised(smf.mixedlm("y ~ g", YEARS, groups="year"), alpha=1)
    with pytest.raises(DesignError, match="fit_regularized, whose result depends on the coding"):
        compare(fit, "g")
    assert "anova" not in str(explain(fit))


def test_one_variance_that_is_nan_leaves_the_others():
    fit = smf.ols("y ~ g + t", YEARS).fit()
    expected = fit.bse.to_numpy() * [1, 1, np.nan]
    fit._results.normalized_cov_params[2, :] = fit._results.normalized_cov_params[:, 2] = np.nan
    np.testing.assert_allclose(explain(fit).standard_errors, expected)


def test_a_truncated_model_is_separated_by_a_level_of_ones():
    rows = YEARS.assign(y=np.where(YEARS["g"] == "b", 1, YEARS["y"].clip(1)))
    model = truncated_model.TruncatedLFPoisson.from_formula("y ~ g", rows)
    assert kinds(audit(model)) == ["separation"]
    row = compare(model.fit(disp=0, maxiter=200), "g").iloc[0]
    assert np.isnan(row["estimate"]) and "separation" in row["note"]


def test_a_hurdle_model_is_read_alike_before_and_after_its_fit():
    rows = YEARS.assign(y=YEARS["spread"] * (YEARS.index % 3 > 0))
    model = truncated_model.HurdleCountModel.from_formula("y ~ g + t", rows)
    before = audit(model)
    fit = model.fit(disp=0, maxiter=200)
    assert audit(fit).columns == before.columns == ["Intercept", "g[T.b]", "t"]
    row, part = compare(fit, "g").iloc[0], fit.results_count
    assert row[["estimate", "se"]].tolist() == pytest.approx([part.params[1], part.bse[1]])
    assert row["p_value"] == pytest.approx(2 * stats.norm.sf(abs(part.tvalues[1])))


def test_a_covariate_shared_by_all_in_each_period_gets_a_hint():
    rows = pd.DataFrame({"start": np.tile(np.arange(4), 30), "x": RANDOM.normal(size=120)})
    rows = rows.assign(stop=rows["start"] + 1, rain=rows["start"] ** 2, dead=rows.index % 7 == 0)

    def report(entry):
        return audit(smf.phreg("stop ~ x + rain", rows, status=rows["dead"] * 1, entry=entry))

    (hint,) = (hint for hint in report(rows["start"]).hints if "entry" in hint)
    assert "R gives no estimate for rain" in hint
    assert report(rows["start"] + 1e-6).aliased == ["rain"]
