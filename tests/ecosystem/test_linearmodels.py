"""linearmodels' fits give its own numbers, though it keeps neither data nor design."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from formulaic import model_matrix

from contrastkit import DesignError, anova, audit, compare, explain, marginal_means, vif
from panel_tables import assert_close, indexed, panel
from samples import kinds

lm = pytest.importorskip("linearmodels")
absorbing = pytest.importorskip("linearmodels.iv.absorbing")
pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.slow]
DATA = panel()
PANEL = indexed(DATA)
BY_UNIT = {"cov_type": "clustered", "cluster_entity": True}
COLUMNS = ["estimate", "se", "df", "p_value"]


def within(terms, data=PANEL, **options):
    return lm.PanelOLS.from_formula(f"y ~ {terms} + EntityEffects", data, **options)


def assert_is_summary(table, fit, names):
    """The first comparisons are those coefficients, with linearmodels' own intervals."""
    theirs = pd.concat([fit.params, fit.std_errors, fit.pvalues, fit.conf_int()], axis=1).loc[names]
    assert_close(table[["estimate", "se", "p_value", "lower", "upper"]].iloc[: len(names)], theirs)


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize(
    ("kind", "rest", "options"),
    [
        ("PanelOLS", "+ EntityEffects", {}),
        ("PanelOLS", "+ EntityEffects", BY_UNIT),
        ("PanelOLS", "+ EntityEffects + TimeEffects", BY_UNIT | {"cluster_time": True}),
        ("PanelOLS", "+ TimeEffects", {"cov_type": "kernel", "debiased": False}),
        ("PanelOLS", "", {"cov_type": "robust"}),
        ("PooledOLS", "", BY_UNIT | {"group_debias": True}),
        ("RandomEffects", "", {}),
        ("RandomEffects", "", BY_UNIT),
        ("BetweenOLS", "", {"cov_type": "robust"}),
        ("FamaMacBeth", "", {"cov_type": "kernel", "bandwidth": 1}),
        ("IV2SLS", "", {}),
        ("IV2SLS", "+ [d ~ z + z2]", {"cov_type": "unadjusted", "debiased": True}),
        ("IV2SLS", "+ [d ~ z]", {"cov_type": "clustered", "clusters": PANEL["id"]}),
        ("IVLIML", "+ [d ~ z + z2]", {}),
        ("IVGMM", "+ [d ~ z + z2]", {}),
    ],
)
def test_each_covariance_is_the_fits_own_in_any_units(kind, rest, options, is_weighted):
    fit, large = (
        getattr(lm, kind)
        .from_formula(f"y ~ 1 + g + {x} {rest}", PANEL, weights=PANEL["w"] if is_weighted else None)
        .fit(**options)
        for x in ("x", "I(1e4 * x + 1e5)")
    )
    before = large.cov.copy()
    for each in (fit, large):
        assert_is_summary(compare(each, "g", adjust="none"), fit, ["g[T.b]", "g[T.c]"])
        assert_close(anova(each)["p_value"].iloc[1], fit.pvalues["x"])
        assert audit(each).ok
    pd.testing.assert_frame_equal(large.cov, before)


@pytest.mark.parametrize("data", [None, PANEL], ids=["alone", "with data"])
@pytest.mark.parametrize(
    ("terms", "plain"),
    [
        ("g + x", "g + x"),
        ("1 + g * h + x", "g * h + x"),
        ("g * h", "g * h"),
        ("g:h", "g * h"),
        ("1 + g + g:x", "g * x"),
        ("1 + C(g, contr.treatment(base='b')) + x", "g + x"),
        ("1 + C(g, contr.sum) * x", "g * x"),
        ("1 + C(g, SeqDiff) + h", "g + h"),
        ("1 + C(g, contr.poly) + h", "g + h"),
        ("1 + C(g, levels=['a', 'b', 'c']) + C(year)", "g + C(year)"),
        ("1 + g * x + g * I(x ** 2)", "g * x + g * I(x ** 2)"),
        ("1 + g + bs(x, df=4)", "g + bs(x, df=4)"),
    ],
)
def test_levels_are_recovered_under_any_coding(terms, plain, data):
    fit, dummies = within(terms).fit(), smf.ols(f"y ~ {plain} + C(id)", DATA).fit()
    assert_close(compare(fit, "g", data=data)[COLUMNS], compare(dummies, "g")[COLUMNS])
    assert_close(
        anova(fit, data=data).loc["Residual", ["sum_sq", "df"]], [dummies.ssr, dummies.df_resid]
    )


def test_a_base_level_has_its_name_only_with_the_data():
    fit = lm.PooledOLS.from_formula("y ~ 1 + C(year)", PANEL).fit()
    means = marginal_means(fit, "year")
    assert means["year"].tolist() == ["(base)", *range(2001, 2006)]
    assert "Give data=" in " ".join(means.attrs["footer"])
    assert_close(means["estimate"], DATA.groupby("year")["y"].mean())
    means = marginal_means(fit, "year", data=PANEL)
    assert means["year"].tolist() == list(range(2000, 2006))
    assert "Give data=" not in " ".join(means.attrs["footer"])


def test_labels_may_look_like_formula():
    labels = {"a": "(0, 5]", "b": "T.x: [1]", "c": "z - y"}
    fit = within("1 + g * x", PANEL.assign(g=PANEL["g"].map(labels))).fit()
    assert marginal_means(fit, "g")["g"].tolist() == ["(base)", "T.x: [1]", "z - y"]


def test_a_slope_through_a_function_needs_the_data():
    data = PANEL.assign(x=np.exp(PANEL["x"]))
    fit = lm.PooledOLS.from_formula("y ~ 1 + g * np.log(x)", data).fit()
    dummies = smf.ols("y ~ g * np.log(x)", data).fit()
    assert_close(
        compare(fit, "g", slope="x", data=data)[COLUMNS], compare(dummies, "g", slope="x")[COLUMNS]
    )
    assert_is_summary(
        compare(fit, "g", slope="np.log(x)", adjust="none"), fit, fit.params.index[-2:]
    )
    with pytest.raises(DesignError, match=r"It has np\.log"):
        compare(fit, "g", slope="x")


def test_rows_that_were_dropped_are_in_no_answer():
    data = indexed(pd.concat([DATA.iloc[:1].assign(id=99), DATA], ignore_index=True))
    data.iloc[5, data.columns.get_loc("x")] = np.nan
    fit = within("1 + g * x", data, singletons=False).fit()
    dummies = smf.ols("y ~ g * x + C(id)", data.iloc[1:]).fit()
    for given in (None, data):
        assert_close(compare(fit, "g", data=given)[COLUMNS], compare(dummies, "g")[COLUMNS])


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (PANEL.iloc[1:], "rows"),
        (PANEL.iloc[::-1], "order of the rows"),
        (PANEL.assign(x=0.0), "values"),
        (PANEL.drop(columns="g"), "no column 'g'"),
    ],
)
def test_other_data_are_refused(other, message):
    with pytest.raises(DesignError, match=message):
        anova(within("1 + g + x").fit(), data=other)


def test_a_missing_level_that_became_the_base_is_named():
    data = PANEL.assign(g=PANEL["g"].mask(PANEL["x"] > 1))
    with pytest.raises(DesignError, match="takes those for the base level"):
        compare(within("1 + g", data).fit(), "g", data=data)


def test_an_absorbed_term_is_explained():
    fit = within("1 + g + treated + x", drop_absorbed=True).fit()
    assert "treated is constant within unit" in anova(fit).loc["treated", "note"]
    assert_close(explain(fit).standard_errors.dropna(), fit.std_errors[1:])
    assert vif(fit).loc["treated", "gvif"] == np.inf
    lost = within("1 + g + C(treated)", drop_absorbed=True).fit()
    with pytest.raises(DesignError, match="data=df"):
        compare(lost, "g")
    assert_is_summary(compare(lost, "g", adjust="none", data=PANEL), lost, ["g[T.b]", "g[T.c]"])


def test_a_tie_that_was_not_checked_changes_nothing():
    fit = lm.PooledOLS.from_formula("y ~ 1 + g + x + I(x / 3)", PANEL, check_rank=False).fit(
        **BY_UNIT
    )
    twin = lm.PooledOLS.from_formula("y ~ 1 + g + x", PANEL).fit(**BY_UNIT)
    assert_is_summary(compare(fit, "g", adjust="none"), twin, ["g[T.b]", "g[T.c]"])


def test_likelihood_ratios():
    fits = [within(terms, weights=PANEL["w"]).fit() for terms in ("1 + g + x", "1 + x", "g")]
    expected = [2 * (fits[0].loglik - fit.loglik) for fit in fits[1:]]
    assert_close(anova(fits[0], test="lr")["statistic"][:2], expected)
    with pytest.raises(DesignError, match="no likelihood"):
        anova(lm.RandomEffects.from_formula("y ~ 1 + g", PANEL).fit(), test="lr")


def test_a_sandwich_of_zero_is_no_variance():
    model = lm.PanelOLS.from_formula(
        "y ~ 1 + C(id) + TimeEffects", indexed(panel(units=6, share=1))
    )
    assert np.isnan(anova(model.fit(**BY_UNIT))["p_value"].iloc[0])


@pytest.mark.parametrize("start", [[], ["const"]])
@pytest.mark.parametrize("size", [1, 1e5])
def test_absorbing_ls_takes_each_column_for_a_term(start, size):
    data = DATA.assign(const=1.0, x=DATA["x"].mask(DATA.index == 3))
    options = {
        "absorb": data[["id"]].astype("category"),
        "weights": data["w"],
        "drop_absorbed": True,
    }
    fit, scaled = (
        absorbing.AbsorbingLS(data["y"], table[["g", *start, "x", "treated"]], **options).fit(
            debiased=True
        )
        for table in (data, data.assign(x=data["x"] * size))
    )
    table = compare(scaled, "g", adjust="none")
    assert table["contrast"][0] == "b - a"
    assert_is_summary(table, fit, ["g.b", "g.c"])
    assert anova(scaled)["df"].tolist()[:3] == [2, 1, 0]


def test_a_matrix_of_an_engine_keeps_its_terms():
    fit = lm.PooledOLS(PANEL["y"], model_matrix("g * h", PANEL)).fit()
    assert_close(marginal_means(fit, ["g", "h"])["estimate"], DATA.groupby(["g", "h"])["y"].mean())


def test_a_constant_keeps_its_name():
    fit = lm.PooledOLS(PANEL["y"], PANEL[["x", "g"]].assign(const=1)).fit()
    assert_close(explain(fit).standard_errors[fit.params.index], fit.std_errors)
    assert list(anova(fit).index) == ["x", "g", "Residual"]


def test_what_absorbed_slopes_and_numbers_cost():
    data, units = DATA.assign(trend=DATA["year"] * DATA["treated"]), DATA[["id"]].astype("category")
    slopes = absorbing.Interaction(units, data[["year"]] - 2000)
    model = absorbing.AbsorbingLS(
        data["y"], data[["g", "trend"]], absorb=units, interactions=slopes, drop_absorbed=True
    )
    assert audit(model).aliased == ["trend"]
    dummies = smf.ols("y ~ g + C(id) * year", data).fit()
    assert_close(compare(model.fit(), "g")["estimate"][:2], dummies.params.filter(like="g["), 1e-5)
    fit = absorbing.AbsorbingLS(data["y"], data[["g"]], absorb=units.join(data["x"])).fit()
    assert_is_summary(compare(fit, "g", adjust="none"), fit, ["g.b", "g.c"])


@pytest.mark.parametrize(
    ("kind", "terms", "is_ok"),
    [
        ("BetweenOLS", "1 + x + year", False),
        ("BetweenOLS", "1 + x + treated", True),
        ("FirstDifferenceOLS", "x + treated", False),
        ("FirstDifferenceOLS", "x + year", True),
        ("RandomEffects", "1 + x + treated + year", True),
        ("PooledOLS", "1 + x + treated + year", True),
    ],
)
def test_an_estimator_is_audited_after_its_own_transformation(kind, terms, is_ok):
    model = getattr(lm, kind).from_formula(
        f"y ~ {terms}", indexed(panel(share=1)), check_rank=False
    )
    assert audit(model).ok == is_ok


def test_first_differences():
    fit = lm.FirstDifferenceOLS.from_formula("y ~ x + z", PANEL).fit(**BY_UNIT)
    assert_close(anova(fit)["p_value"][:2], fit.pvalues)


def test_fama_macbeth_skips_a_period_in_which_a_column_is_constant():
    data = PANEL.assign(x=PANEL["x"].where(PANEL["year"] > 2000, 1))
    report = audit(lm.FamaMacBeth.from_formula("y ~ 1 + x", data))
    assert report.ok
    assert "2000" in " ".join(report.hints)


def test_instruments_that_say_nothing_of_their_column():
    residual = smf.ols("z ~ d + x", DATA).fit().resid
    model = lm.IV2SLS.from_formula("y ~ 1 + x + [d ~ z]", DATA.assign(z=residual))
    assert kinds(audit(model)) == ["underidentified"]


@pytest.mark.parametrize(
    ("kind", "formula", "expected"),
    [
        ("PanelOLS", "y ~ 1 + x + treated + EntityEffects", "y ~ 1 + x + EntityEffects"),
        ("PanelOLS", "y ~ TimeEffects + x + year", "y ~ 0 + x + TimeEffects"),
        ("PanelOLS", "y ~ g + treated + EntityEffects", "y ~ 0 + g + EntityEffects"),
        ("PooledOLS", "y ~ 1 + x + I(2 * x)", "y ~ 1 + x"),
        ("FirstDifferenceOLS", "y ~ x + treated", "y ~ 0 + x"),
        ("IV2SLS", "y ~ 1 + [d ~ z + z2] + g", "y ~ 1 + g + [d ~ z + z2]"),
        ("IV2SLS", "y ~ [d ~ z]", "y ~ 0 + [d ~ z]"),
    ],
)
def test_linearmodels_fits_the_formula_of_the_report(kind, formula, expected):
    make, options = (
        getattr(lm, kind).from_formula,
        {} if kind == "IV2SLS" else {"check_rank": False},
    )
    assert audit(make(formula, PANEL, **options)).formula == expected
    assert audit(make(expected, PANEL).fit()).ok


def test_other_classes_are_refused_by_name():
    with pytest.raises(DesignError, match="cannot read linearmodels' IVGMMCUE"):
        anova(lm.IVGMMCUE.from_formula("y ~ 1 + [d ~ z + z2]", DATA).fit())


def test_a_factor_that_stands_in_for_the_intercept_is_no_tie():
    fit, twin = (within(f"{start} g + x").fit(**BY_UNIT) for start in ("", "1 +"))
    explanation = explain(fit)
    assert explanation.sentences["g[b]"].startswith("g b − a")
    assert_close(explanation.estimates, twin.params.iloc[1:])
    assert_close(explanation.standard_errors, twin.std_errors.iloc[1:])
    assert_close(vif(fit)["gvif"], vif(twin)["gvif"])
