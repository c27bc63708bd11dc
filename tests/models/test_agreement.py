"""What is audited is the model that is fitted, and what is fitted is what the formula says."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.discrete.conditional_models import ConditionalLogit

from contrastkit import (
    AliasingWarning,
    DesignError,
    RankDeficiencyError,
    audit,
    from_formula,
    ols,
)
from samples import grid

pytestmark = pytest.mark.usefixtures("statsmodels_engine")
DATA = grid(10, g="abc", unit=range(4)).assign(
    z=lambda d: (d["g"] != "c") * 1.0, hit=lambda d: (d["y"] > 0) * 1, time=lambda d: np.exp(d["y"])
)


def test_a_column_that_drop_cols_takes_out_aliases_nothing():
    for policy in ("drop", "raise"):
        fit = ols("y ~ x + I(2*x)", DATA, on_aliased=policy, drop_cols=["x"]).fit()
        np.testing.assert_allclose(fit.params, np.polyfit(2 * DATA["x"], DATA["y"], 1)[::-1])
    fit = ols("y ~ x + I(2*x) + I(3*x)", DATA, on_aliased="drop", drop_cols=["x"]).fit()
    assert list(fit.params.index) == ["Intercept", "I(2 * x)"]
    np.testing.assert_allclose(fit.predict(DATA), fit.fittedvalues)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*rank-deficient")
@pytest.mark.parametrize(("model_class", "name"), [(sm.WLS, "weights"), (sm.GLM, "freq_weights")])
def test_rows_of_weight_zero_count_for_nothing(model_class, name):
    weights = {name: DATA["z"]}
    with pytest.warns(AliasingWarning):
        model = from_formula(model_class, "y ~ g", DATA, **weights)
    assert model.audit_report.aliased == audit(model).aliased == ["g[T.c]"]
    with pytest.raises(RankDeficiencyError):
        from_formula(model_class, "y ~ g", DATA, on_aliased="raise", **weights)
    fit = from_formula(model_class, "y ~ g", DATA, on_aliased="drop", **weights).fit()
    with pytest.warns(AliasingWarning, match="not estimable"):
        found = fit.predict(pd.DataFrame({"g": ["a", "b", "c"]}))
    np.testing.assert_allclose(found, [*DATA.groupby("g")["y"].mean()[:2], np.nan])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model_class", "formula", "reduced", "options"),
    [
        (sm.PHReg, "time ~ z + x", "time ~ x", {"strata": "g"}),
        (sm.PHReg, "time ~ z + I(1 - z) + x", "time ~ z + x", {}),
        (ConditionalLogit, "hit ~ 0 + z + x", "hit ~ 0 + x", {"groups": "g"}),
    ],
)
def test_a_column_that_the_model_absorbs_is_dropped(model_class, formula, reduced, options):
    ours = from_formula(model_class, formula, DATA, on_aliased="drop", **options)
    theirs = model_class.from_formula(reduced, data=DATA, **options)
    np.testing.assert_allclose(ours.fit().params, theirs.fit().params)


@pytest.mark.filterwarnings("ignore", "error::contrastkit.AliasingWarning")
def test_a_cox_model_predicts_its_own_rows_after_a_drop():
    fit = from_formula(sm.PHReg, "time ~ z + I(1 - z)", DATA, on_aliased="drop").fit()
    assert fit.model.exog_names == ["z"]
    np.testing.assert_allclose(fit.predict(exog=DATA).predicted_values, fit.model.exog @ fit.params)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x | unit + g^z", r"'y ~ x \+ C\(unit\) \+ C\(g\):C\(z\)'"),
        ("y ~ hit | unit", r"'y ~ hit \+ C\(unit\)'"),
        ("y ~ x + (1|unit)", r"MixedLM and 'y ~ x'.*groups="),
    ],
)
def test_a_bar_is_refused_with_the_way_to_write_it(formula, message):
    with pytest.raises(DesignError, match=message):
        ols(formula, DATA)


@pytest.mark.parametrize(
    ("term", "values", "kind"),
    [
        ("I(k**2)", [3, 11, 12], "int8"),
        ("I(k**2)", [3, None, 11, 12], "Int8"),
        ("center(k*k)", [1_700_000_000_000, 5, 6], "int64"),
        ("I((k - 5) / 2)", [4, 5, 6], "uint16"),
    ],
)
def test_whole_numbers_that_wrap_around_are_refused(term, values, kind):
    data = pd.DataFrame({"k": pd.Series(values, dtype=kind), "y": 1.0})
    with pytest.raises(DesignError, match=rf"does not fit in {kind}.*astype\(float\)"):
        ols(f"y ~ {term}", data)


def test_whole_numbers_that_fit_are_taken_in_the_fit_and_checked_in_new_data():
    data = pd.DataFrame({"k": np.int8([3, 10, 11]), "y": [9.0, 100, 121], "t": 1_700_000_001})
    fit = ols("y ~ 0 + I(k**2 + (t*t - t*t))", data).fit()
    assert fit.params.tolist() == pytest.approx([1])
    with pytest.raises(DesignError, match="does not fit in int8"):
        fit.predict(data.assign(k=np.int8(12)))


def test_weights_in_another_order_are_pointed_out():
    with pytest.warns(UserWarning, match="weights has the data's labels in another order"):
        from_formula(sm.WLS, "y ~ x", DATA.sort_values("x"), weights=DATA["time"])


def test_a_class_that_keeps_no_spec_is_fitted():
    fit = from_formula(sm.RecursiveLS, "y ~ x", DATA).fit()
    np.testing.assert_allclose(fit.params, np.polyfit(DATA["x"], DATA["y"], 1)[::-1])
