"""lifelines' Cox model gives R's answers, once it is given its data."""

import numpy as np
import pandas as pd
import pytest

from contrastkit import DesignError, anova, audit, compare, explain, marginal_means, vif
from panel_tables import assert_close, panel
from samples import dataset, kinds, reference

lifelines = pytest.importorskip("lifelines")
pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.slow]
CELLS = ["squamous", "smallcell", "adeno", "large"]
ROW = np.arange(137)
VETERAN = dataset("survival/veteran").assign(
    celltype=lambda d: pd.Categorical(d["celltype"], CELLS),
    w=1 + ROW % 3,
    start=lambda d: d["time"] * (ROW % 4) // 5,
    untied=lambda d: d["time"] + ROW / 1000,
    ward=ROW % 20,
)
DATA = panel()


def cox(data=DATA, penalizer=0.0, **options):
    options = {
        "duration_col": "time",
        "event_col": "event" if "event" in data else "status",
    } | options
    return lifelines.CoxPHFitter(penalizer=penalizer).fit(data, **options)


@pytest.mark.parametrize("case", reference("cox"), ids=lambda case: case["r"])
def test_tests_and_comparisons_are_those_of_r(case):
    fit, before = cox(VETERAN, **case["fit"]), VETERAN.copy()
    summary = fit.summary
    for test in {"lr", "wald"} & case.keys():
        assert_close(anova(fit, test=test, data=VETERAN)["statistic"], case[test], 1e-3)
    table = compare(fit, "celltype", data=VETERAN)
    for estimate, se in zip(case["estimate"], case["se"]):
        row = table.iloc[(table["estimate"] - estimate).abs().argmin()]
        assert_close([row["estimate"], row["se"]], [estimate, se], 1e-3)
    pd.testing.assert_frame_equal(VETERAN, before)
    pd.testing.assert_frame_equal(fit.summary, summary)


@pytest.mark.parametrize("options", [{}, {"robust": True}, {"cluster_col": "id", "strata": "h"}])
def test_standard_errors_are_the_fits_own(options):
    fit = cox(formula="g + x", **options)
    assert_close(explain(fit, DATA).standard_errors, fit.standard_errors_)


def test_a_mean_has_no_estimate_and_a_ratio_has():
    fit = cox(formula="g + x")
    means = marginal_means(fit, "g", data=DATA)
    assert means["estimate"].isna().all()
    assert "only comparisons" in means["note"][0]
    ratios = compare(fit, "g", scale="response", data=DATA)
    assert_close(ratios["estimate"][:2], fit.hazard_ratios_[:2])


def test_plain_columns_are_terms():
    data = DATA.rename(columns={"z": "my z"})
    fit = cox(data[["time", "event", "x", "my z", "treated"]])
    table = anova(fit, data=data)
    assert list(table.index) == ["x", "my z", "treated"]
    assert_close(table["p_value"], fit.summary["p"])
    assert audit(fit, data).ok
    correlations = fit.variance_matrix_ / np.outer(fit.standard_errors_, fit.standard_errors_)
    assert_close(vif(fit, data)["gvif"], np.linalg.inv(correlations).diagonal())


def test_the_only_term_is_tested_against_the_empty_model():
    fit = cox(formula="g")
    expected = fit.log_likelihood_ratio_test().test_statistic
    assert_close(anova(fit, test="lr", data=DATA)["statistic"], [expected])


def test_rows_in_another_order_are_the_same_data():
    fit = cox(formula="g + x", strata="h")
    shuffled = DATA.sample(frac=1, random_state=0)
    assert_close(compare(fit, "g", data=shuffled)["se"][:2], fit.standard_errors_[:2])


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.iloc[1:],
        lambda d: d.assign(x=d["x"] + 1),
        lambda d: d.assign(x=d["x"].to_numpy()[::-1]),
        lambda d: d.assign(time=d["time"] * 2),
        lambda d: d.assign(h=d["h"].to_numpy()[::-1]),
        lambda d: d.assign(id=d["year"]),
        lambda d: d.drop(columns="g"),
    ],
)
def test_other_data_are_refused(change):
    fit = cox(formula="g + x", strata="h", cluster_col="id")
    with pytest.raises(DesignError, match="not the data that"):
        anova(fit, data=change(DATA))


def test_a_level_without_events_is_infinite():
    data = DATA.assign(event=DATA["event"] * (DATA["g"] != "a"))
    fit = cox(data, formula="g + x", robust=True)
    assert kinds(audit(fit, data)) == ["separation"]
    table = compare(fit, "g", data=data)
    assert table["estimate"].isna().tolist() == [True, True, False]
    twin = cox(data.query("g != 'a'"), formula="g + x", robust=True)
    assert_close(table.loc[2, ["estimate", "se"]], twin.summary.iloc[0][["coef", "se(coef)"]], 1e-3)


def test_a_fit_that_stopped_early_says_so():
    fit = cox(formula="g + x", fit_options={"max_steps": 1})
    assert "converge" in compare(fit, "g", data=DATA)["note"][0]


def test_strata_absorb_their_own_factor():
    data = DATA.assign(copy=DATA["h"])
    fit = cox(data, formula="x:copy", strata="h")
    assert compare(fit, "copy", data=data)["estimate"].isna().all()
    slopes = compare(fit, "copy", slope="x", data=data)
    assert_close(slopes["estimate"], np.diff(fit.params_))


def test_a_penalised_fit_is_audited_and_not_tested():
    data = DATA.assign(twice=2 * DATA["x"])
    fit = cox(data, 0.1, formula="g + x + twice")
    assert audit(fit, data).aliased == ["twice"]
    assert list(cox(data, formula=audit(fit, data).formula).params_.index)[-1] == "x"
    with pytest.raises(DesignError, match="depends on the coding"):
        anova(fit, data=data)


def test_what_cannot_be_read_is_refused_by_name():
    with pytest.raises(DesignError, match="data=df"):
        anova(cox(formula="g"))
    with pytest.raises(DesignError, match="not been fitted"):
        audit(lifelines.CoxPHFitter(), DATA)
    with pytest.raises(DesignError, match="not WeibullAFTFitter"):
        audit(lifelines.WeibullAFTFitter().fit(DATA, "time", "event", formula="g"), DATA)
