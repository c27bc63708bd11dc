"""pyfixest's fits give its own numbers, and those of statsmodels with dummies."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from contrastkit import DesignError, Dummy, anova, audit, compare, explain, marginal_means, vif
from panel_tables import assert_close, panel
from samples import kinds

pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.slow]
DATA = panel()
BY_ID = {"CRV1": "id"}


@pytest.fixture
def pf():
    return pytest.importorskip("pyfixest")


def assert_is_tidy(table, fit, names):
    """The first comparisons are those coefficients, with pyfixest's own intervals."""
    theirs = fit.tidy().loc[names, ["Estimate", "Std. Error", "Pr(>|t|)", "2.5%", "97.5%"]]
    ours = table[["estimate", "se", "p_value", "lower", "upper"]].iloc[: len(names)]
    assert_close(ours, theirs, 1e-5)


@pytest.mark.parametrize(
    "weights", [{}, {"weights": "w"}, {"weights": "w", "weights_type": "fweights"}]
)
@pytest.mark.parametrize(
    ("rest", "options"),
    [
        ("| id + year", {"vcov": "iid"}),
        ("| id", {"vcov": "hetero"}),
        ("", {"vcov": "HC2"}),
        ("", {"vcov": "HC3"}),
        ("| id + year", {"vcov": BY_ID}),
        ("| id", {"vcov": {"CRV1": "id + year"}}),
        ("", {"vcov": {"CRV3": "id"}}),
        ("| h", {"vcov": {"CRV3": "year"}}),
        ("| id | d ~ z + z2", {"vcov": BY_ID}),
        ("| d ~ z", {"vcov": "iid"}),
    ],
)
def test_each_covariance_is_the_fits_own_in_any_units(pf, rest, options, weights):
    fit = pf.feols(f"y ~ g + x {rest}", DATA, **options, **weights)
    large = pf.feols(f"y ~ g + I(1e5 * x + 1e6) {rest}", DATA, **options, **weights)
    before = large.tidy()
    for each in (fit, large):
        assert_is_tidy(compare(each, "g", adjust="none"), fit, ["g[T.b]", "g[T.c]"])
    pd.testing.assert_frame_equal(large.tidy(), before)


@pytest.mark.parametrize("kind", ["NW", "DK"])
def test_serial_covariances(pf, kind):
    options = {"vcov": kind, "vcov_kwargs": {"lag": 1, "time_id": "year", "panel_id": "id"}}
    data = panel(share=1)
    fit, large = (pf.feols(f"y ~ g + {x} | id", data, **options) for x in ("x", "I(1e5 * x)"))
    assert_is_tidy(compare(large, "g", adjust="none"), fit, ["g[T.b]", "g[T.c]"])


def test_a_covariance_that_was_chosen_later_is_used(pf):
    fit = pf.feols("y ~ g + x | id", DATA, vcov="iid")
    fit.vcov(BY_ID)
    table = compare(fit, "g", adjust="none")
    assert_is_tidy(table, fit, ["g[T.b]", "g[T.c]"])
    assert table["df"][0] == DATA["id"].nunique() - 1
    assert "clustered" in " ".join(table.attrs["footer"])


@pytest.mark.parametrize(
    ("kind", "term", "before"),
    [(1, "g", "1"), (1, "h", "g"), (2, "g", "h + x"), (2, "g:h", "g + h + x")],
)
def test_anova_is_that_of_the_dummies(pf, kind, term, before):
    def dummies(terms):
        return smf.wls(f"y ~ C(id) + C(year) + {terms}", DATA, weights=DATA["w"]).fit()

    table = anova(pf.feols("y ~ g * h + x | id + year", DATA, weights="w", vcov="iid"), kind)
    whole, smaller, larger = map(dummies, ("g * h + x", before, f"{before} + {term}"))
    squares, df = smaller.ssr - larger.ssr, smaller.df_resid - larger.df_resid
    expected = [squares, df, squares / df / whole.scale]
    assert_close(table.loc[term, ["sum_sq", "df", "statistic"]], expected)
    assert_close(table.loc["Residual", ["sum_sq", "df"]], [whole.ssr, whole.df_resid])


@pytest.mark.parametrize(
    ("function", "options", "response", "family"),
    [
        ("feols", {}, "y", None),
        ("fepois", {}, "n", sm.families.Poisson()),
        ("fepois", {"weights": "w", "offset": "z"}, "n", sm.families.Poisson()),
        ("feglm", {"family": "logit"}, "hit", sm.families.Binomial()),
        ("feglm", {"family": "probit"}, "hit", sm.families.Binomial(sm.families.links.Probit())),
    ],
)
@pytest.mark.parametrize(("effects", "dummies"), [("| year + h", "+ C(year) + h"), ("", "")])
@pytest.mark.parametrize("terms", [["g", "x"], ["g"]])
def test_likelihood_ratios_are_those_of_the_dummies(
    pf, function, options, response, family, effects, dummies, terms
):
    def log_likelihood(kept):
        formula = f"{response} ~ {' + '.join(['1', *kept])} {dummies}"
        given = {"var_weights": DATA["w"], "offset": DATA["z"]} if "offset" in options else {}
        return (
            (smf.glm(formula, DATA, family=family, **given) if family else smf.ols(formula, DATA))
            .fit()
            .llf
        )

    fit = getattr(pf, function)(f"{response} ~ {' + '.join(terms)} {effects}", DATA, **options)
    expected = [2 * (log_likelihood(terms) - log_likelihood({*terms} - {term})) for term in terms]
    assert_close(anova(fit, test="lr").loc[terms, "statistic"], expected, 1e-5)
    assert_is_tidy(compare(fit, "g", adjust="none"), fit, ["g[T.b]", "g[T.c]"])


def test_a_mean_needs_the_effects_and_a_ratio_does_not(pf):
    fit = pf.fepois("n ~ g + x | id", DATA)
    assert marginal_means(fit, "g")["estimate"].isna().all()
    assert_close(compare(fit, "g", scale="response")["estimate"][:2], np.exp(fit.coef()[:2]))
    means = marginal_means(pf.feols("y ~ i(g, ref='b')", DATA), "g")
    assert_close(means["estimate"], DATA.groupby("g")["y"].mean())


@pytest.mark.parametrize(
    "terms",
    [
        "i(g) + x",
        "i(g, ref='c') + x",
        "0 + i(g) + x",
        "i(g, ref='b') * x",
        "i(g, h)",
        "i(g, h, ref='a') + h",
        "i(g, h, ref2='v') + i(g)",
        "i(g, h, ref='b', ref2='u') + g + h",
        "i(g, x) + i(g)",
        "x + i(g, var2=x, ref='b') + C(g, Helmert)",
        "i(g):x + g",
    ],
)
@pytest.mark.parametrize("effects", ["", "id"])
def test_i_in_all_its_forms(pf, terms, effects):
    plain = "g * h" if "h" in terms else "g + x" if terms.endswith("+ x") else "g * x"
    expected = smf.ols(f"y ~ {plain}" + f" + C({effects})" * bool(effects), DATA).fit()
    fit = pf.feols(f"y ~ {terms}" + f" | {effects}" * bool(effects), DATA, vcov="iid")
    columns = ["estimate", "se", "df", "p_value"]
    assert_close(compare(fit, "g")[columns], compare(expected, "g")[columns])
    assert {*fit.coef().index} <= {*explain(fit).estimates.index}


def test_bins_of_i(pf):
    fit = pf.feols("y ~ i(year, bin={2000: [2000, 2001, 2002]}, ref=2000) | id", DATA)
    assert_is_tidy(compare(fit, "year", Dummy, adjust="none"), fit, list(fit.coef().index))


@pytest.mark.parametrize(
    "term", ["i(year, treated, ref=2000)", "i(year, treated, ref=2003)", "i(year, treated)"]
)
def test_an_event_study_does_not_depend_on_its_reference(pf, term):
    first = pf.feols("y ~ i(year, treated, ref=2000) | id + year", DATA, vcov=BY_ID)
    fit = pf.feols(f"y ~ {term} | id + year", DATA, vcov=BY_ID)
    table = compare(fit, "year", Dummy, slope="treated")
    assert_close(table["estimate"], first.coef(), 1e-4)
    assert anova(fit)["df"].iloc[0] == 5
    # The effects of year and id stand for these.
    assert compare(fit, "year")["estimate"].isna().all()
    assert marginal_means(fit, "year", slope="treated")["estimate"].isna().all()


@pytest.mark.parametrize(
    ("effects", "words"),
    [
        ("C(id)", ["id"]),
        ("`my id`", ["my id"]),
        ("id + np.floor(year/2)", ["id", "np.floor(year/2)"]),
        ("id + h^year", ["id", "h:year"]),
    ],
)
def test_fixed_effects_are_expressions(pf, effects, words):
    data = DATA.assign(**{"my id": DATA["id"]})
    fit = pf.feols(f"y ~ g + treated | {effects}", data)
    report = audit(fit)
    assert (report.absorbed, report.aliased) == (words, ["treated"])
    assert_close(pf.feols(report.formula, data).coef(), fit.coef(), 1e-5)
    assert "treated is constant within" in anova(fit).loc["treated", "note"]
    assert_is_tidy(compare(fit, "g", adjust="none"), fit, ["g[T.b]", "g[T.c]"])


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (
            "y ~ i(year, treated, ref=2000) + treated | id + year",
            "y ~ i(year, treated, ref=2000) | id + year",
        ),
        ("y ~ i(g) + i(year, ref=2001) | year", "y ~ i(g) | year"),
        ("y ~ x + treated | id | d ~ z + z2", "y ~ x | id | d ~ z + z2"),
        ("y ~ treated | id | d ~ z", "y ~ 1 | id | d ~ z"),
        ("y ~ x + I(2 * x) | d ~ z", "y ~ x | d ~ z"),
    ],
)
def test_pyfixest_fits_the_formula_of_the_report(pf, formula, expected):
    fit = pf.feols(formula, DATA)
    report = audit(fit)
    assert report.formula == report.recommended.formula == expected
    assert_close(pf.feols(expected, DATA).resid(), fit.resid(), 1e-5)
    assert audit(pf.feols(expected, DATA)).ok


def test_rows_that_pyfixest_dropped_are_in_no_answer(pf):
    lone = DATA.iloc[:1].assign(id=99, g="lost")
    data = pd.concat([lone, DATA], ignore_index=True)
    data.loc[3, "x"], data.loc[data["id"] == 4, "n"] = np.nan, 0
    data.loc[data["g"] == "c", "n"] = 0
    fit = pf.fepois("n ~ g + x | id", data)
    report = audit(fit)
    assert list(report.separated_rows) == list(data.dropna().query("g == 'c' and id != 4").index)
    assert any("as separated" in hint for hint in report.hints)
    table = compare(fit, "g")
    assert table["estimate"].isna().tolist() == [False, True, True]
    twin = smf.poisson("n ~ g + x + C(id)", data.query("g < 'c' and id != 4")).fit(disp=False)
    assert_close(table["estimate"][0], twin.params["g[T.b]"], 1e-5)


@pytest.mark.parametrize("kind", ["HC2", "HC3", {"CRV3": "row"}])
@pytest.mark.parametrize("term", ["g", "C(g, Helmert)", "i(g, ref='c')"])
def test_a_row_of_leverage_one_has_no_robust_variance(pf, kind, term):
    data = pd.DataFrame(
        {
            "g": list("aaaabbbbc"),
            "y": [0.3, 1.1, -0.4, 0.9, 1.7, 0.2, 1.3, 2.1, -0.7],
            "row": range(9),
        }
    )
    fit = pf.feols(f"y ~ {term}", data, ssc=pf.ssc(k_adj=False, G_adj=False)).vcov(kind)
    table = compare(fit, "g")
    assert table["se"].isna().tolist() == [False, True, True]
    twin = smf.ols("y ~ g", data[:8]).fit(cov_type="HC2" if kind == "HC2" else "HC3")
    assert_close(table["se"][0], twin.bse.iloc[1])


def test_a_sandwich_of_zero_is_no_variance(pf):
    fit = pf.feols("y ~ C(id) | year", panel(units=6, share=1), vcov=BY_ID)
    assert np.isnan(anova(fit)["p_value"].iloc[0])
    assert "variance" in anova(fit)["note"].iloc[0]


def test_a_tie_that_pyfixest_missed_changes_nothing(pf):
    data = DATA.assign(large=1e7 * (np.sqrt(DATA["id"]) + np.sqrt(DATA["year"])))
    for function, response in ((pf.feols, "y"), (pf.fepois, "n")):
        fit = function(f"{response} ~ g + large | id + year", data, collin_tol=1e-30)
        assert "large" in fit.coef().index
        twin = function(f"{response} ~ g | id + year", data)
        assert_is_tidy(compare(fit, "g", adjust="none"), twin, ["g[T.b]", "g[T.c]"])


def test_a_fit_that_stopped_early_says_so(pf):
    fit = pf.fepois("n ~ g + x | id", DATA, iwls_maxiter=1)
    assert all("converge" in note for note in compare(fit, "g")["note"])


def test_vif_is_that_of_the_columns_without_the_effects(pf):
    within = DATA[["x", "z", "d"]] - DATA.groupby("id")[["x", "z", "d"]].transform("mean")
    expected = np.linalg.inv(within.corr()).diagonal()
    assert_close(vif(pf.feols("y ~ x + z + d | id", DATA, vcov=BY_ID))["gvif"], expected)


def test_an_instrument_that_is_absorbed_identifies_nothing(pf):
    data = DATA.assign(fixed=1e7 * (np.sqrt(DATA["id"]) + np.sqrt(DATA["year"])))
    fit = pf.feols("y ~ x | id + year | d ~ fixed", data, collin_tol=1e-30)
    assert kinds(audit(fit)) == ["underidentified"]
    with pytest.raises(DesignError, match="do not identify"):
        anova(fit)


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda pf: pf.feols("y ~ g + I(1e-9 * x) | id", DATA), "Rescale"),
        (lambda pf: pf.feols("y ~ 1 | id", DATA), "only fixed effects"),
        (lambda pf: pf.feglm("y ~ g", DATA, family="gaussian"), "Use feols"),
        (lambda pf: pf.feglm("hit ~ g", DATA, family="logit", vcov={"CRV3": "year"}), "CRV1"),
        (lambda pf: pf.quantreg("y ~ g", DATA), "not Quantreg"),
        (
            lambda pf: pf.feols(
                "y ~ I((x - x.mean()) ** 2) | id", DATA.assign(y=DATA["y"].where(DATA["x"] < 1))
            ),
            "Compute it as a column",
        ),
    ],
)
def test_fits_that_are_audited_and_not_tested(pf, fit, message):
    assert audit(fit(pf)).ok
    with pytest.raises(DesignError, match=message):
        anova(fit(pf))


def test_an_event_study_of_two_factors(pf):
    formula = "y ~ i(year, treated, ref=2000, ref2=0) + I(year + id) | id + year"
    fit = pf.feols(formula, DATA)
    table = compare(fit, {"year": Dummy, "treated": Dummy})
    assert_is_tidy(table, fit, list(fit.coef().index))
    assert compare(fit, "treated", by="year")["estimate"].isna().all()
    assert anova(fit)["df"].tolist()[:2] == [0, 5]
    assert "(year 2003 − 2000) × (treated 1 − 0)" in explain(fit).sentences["year::2003:treated::1"]


def test_cells_without_a_reference_are_compared_with_the_first(pf):
    explanation, means = (
        explain(pf.feols("y ~ i(g, h)", DATA)),
        DATA.groupby(["g", "h"])["y"].mean(),
    )
    assert explanation.sentences["g::c:h::v"] == "g:h (c, v) − (a, u)"
    assert_close(explanation.estimates["g::c:h::v"], means["c", "v"] - means["a", "u"])
    assert "drop_cols" not in str(explanation)
