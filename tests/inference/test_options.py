"""The options of the tests, means and comparisons, against calculations by hand."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from scipy import integrate, special, stats

from contrastkit import (
    ContrastError,
    DesignError,
    Dummy,
    SeqDiff,
    anova,
    compare,
    marginal_means,
    plot_means,
)
from designs import seeds
from samples import dataset, grid

pytestmark = pytest.mark.filterwarnings("ignore")
RANDOM = np.random.default_rng(3)
DATA = grid(8, a="pqr", b="uv").iloc[5:].reset_index(drop=True)
DATA["x"] = np.exp(DATA["x"] / 2)
DATA["y"] = np.exp(DATA["y"] / 3 + (DATA["a"] == "r") + DATA["x"] / 5)
DATA["hit"] = np.where(RANDOM.random(len(DATA)) < 0.4, "Yes", "No")
GAPPED = DATA.query("not (a == 'r' and b == 'v')")
FIT = smf.ols("y ~ a*b + x", DATA).fit()


def footer(table):
    return " ".join(table.attrs["footer"])


def test_df_overrides_the_fits():
    usual, few, many = (compare(FIT, "b", df=df).iloc[0] for df in (None, 3, np.inf))
    assert few["se"] == usual["se"] == many["se"] and few["df"] == 3
    assert few["p_value"] == pytest.approx(2 * stats.t.sf(abs(usual["statistic"]), 3))
    assert many["upper"] == pytest.approx(usual["estimate"] + 1.959964 * usual["se"])
    f = anova(FIT).loc["a", "statistic"]
    assert anova(FIT, df=np.inf).loc["a", "statistic"] == pytest.approx(2 * f)
    assert anova(FIT, df=5).loc["a", "p_value"] == pytest.approx(stats.f.sf(f, 2, 5))
    assert marginal_means(FIT, "a", df=7)["df"].tolist() == [7] * 3


@pytest.mark.parametrize("df", [0, -1, np.nan, "satterthwaite", True])
def test_a_df_that_is_no_positive_number_is_refused(df):
    with pytest.raises(DesignError, match="df must be a number above zero"):
        anova(FIT, df=df)


def test_least_squares_has_a_likelihood_ratio_and_an_f_test():
    smaller = smf.ols("y ~ a + b + x", DATA).fit()
    assert anova(FIT, test="lr").loc["a:b", "statistic"] == pytest.approx(
        FIT.compare_lr_test(smaller)[0]
    )
    pd.testing.assert_frame_equal(anova(FIT, test="f"), anova(FIT))


def test_type_one_of_a_glm_compares_the_fits_in_turn():
    rows = DATA.assign(k=RANDOM.poisson(DATA["y"] * 2))
    rights = ["1", "a", "a + x", "a + x + b"]
    fits = [smf.poisson(f"k ~ {right}", rows).fit(disp=0) for right in rights]
    table = anova(fits[-1], type=1)
    np.testing.assert_allclose(table["statistic"], 2 * np.diff([f.llf for f in fits]), atol=1e-6)
    assert "likelihood-ratio" in footer(table)
    assert "Wald" in footer(anova(fits[-1], type=1, test="wald"))
    robust = smf.poisson("k ~ a + x", rows).fit(disp=0, cov_type="HC0")
    assert "Wald" in footer(anova(robust, type=1))
    assert "do not use the fit's robust covariance" in footer(anova(robust, test="lr"))


def test_a_likelihood_ratio_may_be_against_a_model_with_no_column():
    rows = DATA.assign(k=RANDOM.poisson(2, len(DATA)))
    fit = smf.glm("k ~ 0 + x", rows, family=sm.families.Poisson()).fit()
    expected = 2 * (fit.llf - stats.poisson.logpmf(rows["k"], 1).sum())
    assert anova(fit, test="lr").loc["x", "statistic"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: anova(FIT, test="Chisq"), "'wald', 'lr' or 'f'.*Did you mean 'lr'"),
        (lambda: anova(smf.rlm("y ~ a", DATA).fit(), test="lr"), "RLM has no likelihood"),
        (lambda: anova(smf.phreg("y ~ a", DATA).fit(), test="f"), "needs a deviance"),
        (lambda: anova(FIT, 2, by="b"), "by gives Type 3"),
        (lambda: anova(FIT, by="x"), "by must name factors"),
        (lambda: anova(smf.glm("y ~ a", DATA).fit(), effect_size=True), "least-squares fit"),
        (lambda: anova(smf.ols("y ~ a", DATA).fit(), FIT), "does not compare two.*anova_lm"),
        (lambda: compare(FIT, "a:b"), r"Give names instead: \['a', 'b'\]"),
        (lambda: marginal_means(FIT, "~ a | b"), "Give names instead: 'a', by='b'"),
        (lambda: compare(FIT, "a", adjust="mvt"), "Did you mean 'dunnett'"),
        (lambda: marginal_means(FIT, "a", slope="b"), "slope must name a number.*It has x"),
        (lambda: compare(FIT, {"a": SeqDiff, "b": Dummy}, SeqDiff), "Give no others"),
        (
            lambda: marginal_means(smf.ols("I(1/y) ~ a", DATA).fit(), "a", scale="original"),
            "cannot undo",
        ),
    ],
)
def test_a_wrong_option_gets_the_way_out(call, message):
    with pytest.raises(DesignError, match=message):
        call()


@pytest.mark.parametrize(
    ("name", "ours"), [("consec", "SeqDiff"), ("poly", "Polynomial"), ("trt.vs.ctrl", "Dummy")]
)
def test_the_names_that_r_has_for_comparisons_get_ours(name, ours):
    with pytest.raises(ContrastError, match=rf"compare\(fit, factor, {ours}"):
        compare(FIT, "a", name)


def test_tests_within_a_level_are_those_of_its_cell_means():
    fit = smf.ols("y ~ C(a, SeqDiff)*b", GAPPED).fit()
    table = anova(fit, by="b").drop("Residual")
    assert table.index.tolist() == ["a", "a"] and table["b"].tolist() == ["u", "v"]
    for (_, row), (_, own) in zip(table.iterrows(), GAPPED.groupby("b")):
        one_way = smf.ols("y ~ a", own).fit()
        assert row[["sum_sq", "df"]].tolist() == pytest.approx([one_way.ess, one_way.df_model])
        assert row["statistic"] == pytest.approx(one_way.mse_model / fit.scale)
    assert table["note"].tolist() == ["", "no row has a = r and b = v"]


def test_effect_sizes():
    table, squares = anova(FIT, effect_size=True), sm.stats.anova_lm(FIT, typ=2).loc["a", "sum_sq"]
    omega = (squares - 2 * FIT.scale) / (squares + (FIT.nobs - 2) * FIT.scale)
    assert table.loc["a", "partial_eta_sq"] == pytest.approx(squares / (squares + FIT.ssr))
    assert table.loc["a", "partial_omega_sq"] == pytest.approx(omega)
    assert table.loc["Residual", ["partial_eta_sq", "partial_omega_sq"]].isna().all()


@pytest.mark.slow
@pytest.mark.parametrize("point", [1e-4, 1.3, DATA["x"].max(), 40.0])
def test_a_slope_is_the_derivative_through_every_term(statsmodels_engine, point):
    fit = smf.ols("y ~ a + b*x + np.log(x) + x:np.sqrt(x)", DATA).fit()
    b = fit.params.set_axis([":".join(sorted(name.split(":"))) for name in fit.params.index])
    slope = b["x"] + b["np.log(x)"] / point + 1.5 * b["np.sqrt(x):x"] * point**0.5
    table = marginal_means(fit, "b", slope="x", at={"x": point})
    np.testing.assert_allclose(table["estimate"], [slope, slope + b["b[T.v]:x"]], 1e-6)
    assert compare(fit, "b", slope="x", at={"x": point})["se"][0] == pytest.approx(
        fit.bse[b.index == "b[T.v]:x"].item()
    )


def test_a_slope_that_the_data_lack_is_nan():
    rows = DATA.assign(x=DATA["x"].where(DATA["a"] != "q", 2.0))
    table = marginal_means(smf.ols("y ~ a*np.log(x)", rows).fit(), "a", slope="x")
    assert table["estimate"].isna().tolist() == [False, True, False]
    assert "varies too little where a = q" in table["note"][1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("response", "inverse"),
    [
        ("np.log(y)", np.exp),
        ("np.log10(y)", lambda m: 10**m),
        ("np.log1p(y)", np.expm1),
        ("np.log(0.5 + y)", lambda m: np.exp(m) - 0.5),
        ("I(np.sqrt(y))", np.square),
    ],
)
def test_the_original_scale_undoes_the_response(statsmodels_engine, response, inverse):
    fit = smf.ols(f"{response} ~ a + b", DATA).fit()
    plain, same, undone = (
        marginal_means(fit, "a", scale=s) for s in ("link", "response", "original")
    )
    pd.testing.assert_frame_equal(plain, same)
    assert "scale='original'" in footer(same) and "scale='original'" not in footer(undone)
    ends = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(undone[ends], inverse(plain[ends]))
    means = undone["estimate"] - (inverse(-np.inf) if "log" in response else 0)
    pairs = compare(fit, "a", scale="original")["estimate"]
    assert pairs[0] == pytest.approx(
        means[1] / means[0] if "log" in response else means[1] - means[0]
    )
    differences = compare(fit, "a", scale="original", ratios=False)["estimate"]
    assert differences[0] == pytest.approx(means[1] - means[0])


def test_a_difference_of_risks_is_that_of_the_shares():
    rows = DATA.assign(hit=(DATA["hit"] == "Yes") * 1)
    shares = rows.groupby("b")["hit"].agg(["mean", "size"])
    error = np.sqrt((shares["mean"] * (1 - shares["mean"]) / shares["size"]).sum())
    row = compare(smf.logit("hit ~ b", rows).fit(disp=0), "b", scale="response", ratios=False).iloc[
        0
    ]
    assert row[["estimate", "se"]].tolist() == pytest.approx([shares["mean"].diff().iloc[1], error])


def test_differences_of_differences_are_the_coefficients_of_the_interaction():
    coded = smf.ols("y ~ C(a, SeqDiff)*b + x", DATA).fit()
    table = compare(FIT, {"a": SeqDiff, "b": "pairwise"})
    own = coded.params.index.str.contains(":")
    np.testing.assert_allclose(
        table[["estimate", "p_value"]].T, [coded.params[own], coded.pvalues[own]]
    )
    assert table["contrast"].tolist() == ["(q-p) × (v - u)", "(r-q) × (v - u)"]
    gapped = compare(smf.ols("y ~ a*b", GAPPED).fit(), {"a": SeqDiff, "b": "pairwise"})
    assert gapped["note"].tolist() == ["", "no row has a = r and b = v"]


def test_dunnetts_p_values_are_the_integral_for_equal_groups():
    rows = grid(6, g="abcd")
    fit = smf.ols("y ~ g", rows.assign(y=rows["y"] + 2.5 * (rows["g"] == "d"))).fit()

    def tail(t):
        def inside(z):
            return special.ndtr(z + t * 2**0.5) - special.ndtr(z - t * 2**0.5)

        return 1 - integrate.quad(lambda z: stats.norm.pdf(z) * inside(z) ** 3, -9, 9)[0]

    table = compare(fit, "g", Dummy, adjust="dunnett", df=np.inf)
    np.testing.assert_allclose(table["p_value"], [tail(abs(t)) for t in table["statistic"]], 5e-3)
    reach = (table["upper"] - table["estimate"]) / table["se"]
    assert tail(reach[0]) == pytest.approx(0.05, abs=1e-4)


def test_the_multivariate_t_of_all_pairs_is_tukeys_in_equal_groups():
    fit, other = (smf.ols(f"y ~ {g}", grid(4, g="abcd")).fit() for g in ("g", "C(g, Polynomial)"))
    exact = compare(fit, "g", adjust="dunnett")
    pd.testing.assert_frame_equal(exact, compare(fit, "g"), rtol=2e-3)
    pd.testing.assert_frame_equal(exact, compare(other, "g", adjust="dunnett"), rtol=1e-9)


def test_scheffes_adjustment_has_the_dimension_of_the_family():
    for factor, dimension in (("a", 2), (["a", "b"], 3)):  # Additive cells have three.
        fit = smf.ols("y ~ a + b", DATA).fit()
        table = compare(fit, factor, adjust="scheffe")
        f = table["statistic"] ** 2 / dimension
        np.testing.assert_allclose(table["p_value"], stats.f.sf(f, dimension, fit.df_resid))
        reach = (dimension * stats.f.ppf(0.95, dimension, fit.df_resid)) ** 0.5
        np.testing.assert_allclose(table["upper"], table["estimate"] + reach * table["se"])


@pytest.mark.slow
@given(seed=seeds)
def test_means_share_a_letter_just_if_they_do_not_differ(seed):
    random = np.random.default_rng(seed)
    groups = np.repeat(np.arange(5), random.integers(2, 25, 5))
    rows = pd.DataFrame({"g": groups, "y": random.normal(random.normal(0, 0.8, 5)[groups])})
    table = marginal_means(smf.ols("y ~ C(g)", rows).fit(), "g", letters=True)
    means, sizes = (rows.groupby("g")["y"].agg(kind) for kind in ("mean", "size"))
    df = len(rows) - 5
    variance = ((rows["y"] - means[groups].to_numpy()) ** 2).sum() / df
    most = stats.studentized_range.ppf(0.95, 5, df)
    for i, j in itertools.combinations(range(5), 2):
        differ = abs(means[i] - means[j]) > most * (variance / 2 * (1 / sizes[[i, j]]).sum()) ** 0.5
        assert differ == set(table["letters"][i]).isdisjoint(table["letters"][j])
    assert table["letters"][means.idxmin()].startswith("a")


def test_letters_go_by_level_and_skip_what_is_not_estimable():
    fit = smf.ols("weight ~ feed", dataset("datasets/chickwts")).fit()
    letters = marginal_means(fit, "feed", letters=True)["letters"]
    assert letters.tolist() == ["c", "a", "ab", "bc", "b", "c"]  # As multcomp's cld has them.
    table = marginal_means(smf.ols("y ~ a*b", GAPPED).fit(), "a", by="b", letters=True)
    assert table["letters"].tolist() == ["a", "a", "b", "a", "a", ""]


def test_slopes_comparisons_and_letters_are_drawn():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    table = marginal_means(FIT, "a", by="b", letters=True)
    (axis,) = plot_means(table).axes
    assert [text.get_text() for text in axis.texts] == table["letters"].tolist()
    assert plot_means(marginal_means(FIT, "a", slope="x")).axes[0].get_ylabel() == "slope in x"
    ratios = compare(smf.ols("np.log(y) ~ a", DATA).fit(), "a", scale="original")
    points, null = plot_means(ratios).axes[0].lines
    np.testing.assert_allclose(points.get_ydata(), ratios["estimate"])
    assert list(null.get_ydata()) == [1, 1]
    pyplot.close("all")


def test_the_footer_says_which_outcome_is_modelled_and_on_what_scale():
    fit = smf.glm("hit ~ a + b + x", DATA, family=sm.families.Binomial()).fit(cov_type="HC0")
    text = footer(compare(fit, "b", scale="response"))
    for words in (
        "the probability that hit is No",
        "reverse of that for Yes",
        "an odds ratio",
        "equally over the levels of a",
        f"x = {DATA['x'].mean():.6g}",
        "robust (HC0)",
        "infinite",
        "Tukey",
    ):
        assert words in text


def test_the_footer_of_a_quantile_regression_speaks_of_no_means():
    fit = smf.quantreg("np.log(breaks) ~ tension", dataset("datasets/warpbreaks")).fit(0.3)
    assert "differences of quantiles" in footer(compare(fit, "tension"))
    assert "a ratio of quantiles of breaks" in footer(compare(fit, "tension", scale="original"))
    assert "means" not in footer(marginal_means(fit, "tension", scale="original"))


def test_the_footer_prints_under_the_table_and_stays_text():
    rows = DATA.rename(columns={"b": "<b>\x1b"})
    table = marginal_means(smf.ols("y ~ a + Q('<b>\\x1b')", rows).fit(), "a")
    assert isinstance(table, pd.DataFrame)
    for each in (table, table.round(2), pickle.loads(pickle.dumps(table))):
        assert str(each).endswith("Intervals: 95%, not adjusted.")
        assert "levels of <b>\\x1b." in str(each) and "\x1b" not in str(each)
        assert "levels of &lt;b&gt;\\x1b." in each._repr_html_()
