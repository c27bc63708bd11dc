"""Satterthwaite's degrees of freedom give the exact F tests where there are such."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from contrastkit import anova, compare, explain, marginal_means
from samples import dataset

pytestmark = pytest.mark.filterwarnings("ignore")


def subjects(seed, spread):
    random = np.random.default_rng(seed)
    rows = pd.DataFrame({"subject": np.repeat(np.arange(9), 4)})
    rows["y"] = random.normal(0, spread, 9)[rows["subject"]] + random.normal(size=36)
    return rows.assign(group=np.array(list("abc"))[rows["subject"] // 3])


@pytest.mark.slow
def test_a_balanced_one_way_design_has_the_f_test_of_the_subjects_means():
    rows = subjects(0, 2)
    means = rows.groupby(["subject", "group"], as_index=False)["y"].mean()
    exact, fit = (
        smf.ols("y ~ group", means).fit(),
        smf.mixedlm("y ~ group", rows, groups="subject").fit(),
    )
    row = anova(fit).loc["group"]
    assert row[["df_resid", "p_value"]].tolist() == pytest.approx([6, exact.f_pvalue], 1e-3)
    for call in (compare, marginal_means):
        pd.testing.assert_frame_equal(call(fit, "group"), call(exact, "group"), rtol=1e-3)
    np.testing.assert_allclose(explain(fit).intervals, exact.conf_int(), 1e-3)


@pytest.mark.slow
def test_a_balanced_split_plot_has_the_f_tests_of_its_strata():
    oats = dataset("MASS/oats")
    strata = sm.stats.anova_lm(smf.ols("Y ~ B + V*N + B:V", oats).fit())
    model = smf.mixedlm("Y ~ V*N", oats, groups="B", re_formula="1", vc_formula={"V": "0 + V"})
    table = anova(model.fit(method="powell", xtol=1e-8, ftol=1e-12))
    errors = strata.loc[["B:V", "Residual", "Residual"]]
    f = strata.loc[table.index, "mean_sq"] / errors["mean_sq"].to_numpy()
    np.testing.assert_allclose(table["df_resid"], errors["df"], 1e-4)
    np.testing.assert_allclose(table["p_value"], stats.f.sf(f, table["df"], errors["df"]), 1e-3)


def test_a_variance_at_zero_gives_the_tests_of_least_squares():
    rows = subjects(1, 0)
    rows["y"] -= 0.9 * rows.groupby("subject")["y"].transform("mean")
    fit, plain = (
        smf.mixedlm("y ~ group", rows, groups="subject").fit(method="powell"),
        smf.ols("y ~ group", rows).fit(),
    )
    assert fit.cov_re.iloc[0, 0] < 1e-6
    row = anova(fit).loc["group"]
    assert row[["df_resid", "p_value"]].tolist() == pytest.approx([33, plain.f_pvalue], 1e-3)
    assert row["note"] == ""


def test_infinite_df_gives_the_fits_own_z_tests():
    rows = subjects(2, 1).drop(index=[0, 1, 7, 20])
    fit = smf.mixedlm("y ~ group", rows, groups="subject").fit()
    table = anova(fit, df=np.inf)
    assert list(table) == ["df", "statistic", "p_value", "note"]
    expected = fit.wald_test(np.eye(4)[1:3], scalar=True)
    assert table.loc["group", "p_value"] == pytest.approx(expected.pvalue, 1e-9)


@pytest.mark.slow
def test_many_different_degrees_of_freedom_get_tukeys_intervals():
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"g": random.integers(6, size=60), "id": random.integers(25, size=60)})
    rows["y"] = random.normal(size=25)[rows["id"]] + random.normal(size=60)
    table = compare(smf.mixedlm("y ~ C(g)", rows, groups="id").fit(), "g")
    assert table["df"].round(2).nunique() > 12
    reach = (table["upper"] - table["estimate"]) / table["se"]
    tails = stats.studentized_range.sf(reach * 2**0.5, 6, table["df"])
    np.testing.assert_allclose(tails, 0.05, 1e-6)
