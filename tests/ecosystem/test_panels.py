"""The models and fits of pyfixest and linearmodels are audited with their fixed effects."""

import numpy as np
import pandas as pd
import pytest

from contrastkit import DesignError, audit
from samples import dataset, kinds

pytestmark = pytest.mark.filterwarnings("ignore")
WAGES = dataset("wooldridge/wagepan").query("nr < 2000").reset_index(drop=True)
PANEL = WAGES.set_index(["nr", "year"])
TERMS = "educ + black + exper + union + married"


@pytest.fixture
def pyfixest():
    return pytest.importorskip("pyfixest")


@pytest.fixture
def linearmodels():
    return pytest.importorskip("linearmodels")


@pytest.fixture
def absorbing():
    return pytest.importorskip("linearmodels.iv.absorbing")


def assert_wage_findings(report):
    assert report.aliased == ["educ", "black", "exper"]
    assert report.unaffected == ["union", "married"]
    assert (report.absorbed, report.absorbed_rank) == (["nr", "year"], WAGES["nr"].nunique() + 7)
    assert [finding.title for finding in report.findings] == [
        "educ and black are constant within nr",
        "exper is absorbed by nr and year together",
    ]


@pytest.mark.slow
def test_pyfixest_gets_a_formula_that_it_fits_whole(pyfixest):
    fit = pyfixest.feols(f"lwage ~ {TERMS} | nr + year", WAGES)
    report = audit(fit)
    assert_wage_findings(report)
    assert "pyfixest left out educ, black and exper" in report.hints[0]
    assert report.formula == "lwage ~ union + married | nr + year"
    np.testing.assert_allclose(pyfixest.feols(report.formula, WAGES).resid(), fit.resid(), 0, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "formula",
    [
        "lwage ~ union + C(year) + exper | nr",
        "lwage ~ i(year, educ, ref=1980) + educ + log(hours) | nr + year",
        "lwage ~ i(year, ref=1983) + i(union, married, ref=0) | nr",
        "lwage ~ union + black + d81 | black^year",
        "lwage ~ union + I(1 - union)",
        "lwage ~ 1 | nr",
        "lwage ~ educ | nr | union ~ married",
    ],
)
def test_pyfixests_rows_and_columns_are_the_reports(pyfixest, formula):
    data = WAGES.assign(lwage=WAGES["lwage"].mask(WAGES.index < 7)).set_axis(WAGES.index[::-1])
    before = data.copy()
    fit = pyfixest.feols(formula, data, weights="hours")
    report = audit(fit)
    assert [name for name in report.columns if name not in report.aliased] == list(fit.coef().index)
    assert report.n_rows == len(fit.resid())
    pd.testing.assert_frame_equal(data, before)


def test_a_column_that_pyfixest_lost_for_its_units_is_reported(pyfixest):
    fit = pyfixest.feols("lwage ~ union + I(1e-9*married) | nr", WAGES)
    assert list(fit.coef().index) == ["union"]
    assert audit(fit).ok
    assert "married) as collinear" in audit(fit).hints[0]


def test_pyfixest_brings_its_family(pyfixest):
    data = WAGES.assign(n=WAGES["hours"] // 500 * (1 - WAGES["union"]))
    (finding,) = audit(pyfixest.fepois("n ~ union + married | nr + year", data)).findings
    assert finding.columns == ["union"]
    assert "no row with union = 1 has an event" in finding.message
    assert kinds(audit(pyfixest.feglm("union ~ married | year", data, family="logit"))) == []


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("lwage ~ union | nr", {"lean": True}, "lean=True"),
        ("lwage ~ union | nr", {"store_data": False}, "formula and the data"),
        ("lwage ~ sw(union, married) | nr", {}, "one pyfixest fit at a time"),
    ],
)
def test_pyfixest_fits_that_cannot_be_read(pyfixest, formula, options, message):
    with pytest.raises(DesignError, match=message):
        audit(pyfixest.feols(formula, WAGES, **options))


@pytest.mark.slow
@pytest.mark.parametrize("start", ["", "1 + "])
def test_panel_ols(linearmodels, start):
    formula = f"lwage ~ {start}{TERMS} + EntityEffects + TimeEffects"
    model = linearmodels.PanelOLS.from_formula(formula, PANEL, drop_absorbed=True)
    assert_wage_findings(audit(model))
    fit = model.fit()
    assert audit(fit).unaffected == [name for name in fit.params.index if name != "Intercept"]
    assert_wage_findings(audit(fit))
    exog = linearmodels.PanelOLS.from_formula(formula, PANEL).exog.dataframe
    options = {"entity_effects": True, "time_effects": True, "drop_absorbed": True}
    unnamed = linearmodels.PanelOLS(PANEL["lwage"], exog, **options).fit()
    assert audit(unnamed).aliased == [f"exog[{i + bool(start)}]" for i in range(3)]


@pytest.mark.parametrize(
    "terms", ["1 + union + EntityEffects", "C(union) + hours + TimeEffects", "1 + educ"]
)
def test_a_healthy_panel_ols_has_no_finding(linearmodels, terms):
    assert kinds(audit(linearmodels.PanelOLS.from_formula(f"lwage ~ {terms}", PANEL).fit())) == []


def test_other_effects_of_a_panel_ols(linearmodels):
    exog = PANEL[["union", "expersq"]].mask(PANEL["hours"] > 3000, axis=0)
    model = linearmodels.PanelOLS(PANEL["lwage"], exog, other_effects=PANEL[["exper"]])
    assert [f.title for f in audit(model).findings] == ["expersq is constant within exper"]


def test_absorbing_ls(absorbing):
    exog, factors = WAGES[TERMS.split(" + ")].assign(const=1), WAGES[["nr", "year"]]
    model = absorbing.AbsorbingLS(
        WAGES["lwage"], exog, absorb=factors.astype("category"), drop_absorbed=True
    )
    assert_wage_findings(audit(model))
    assert_wage_findings(audit(model.fit()))


def test_what_else_absorbing_ls_absorbs(absorbing):
    def model(**options):
        return absorbing.AbsorbingLS(WAGES["lwage"], WAGES[["d81", "exper"]], **options)

    cells = absorbing.Interaction(WAGES[["black", "year"]].astype("category"))
    report = audit(model(interactions=cells))
    assert (report.absorbed, report.aliased) == (["black:year"], ["d81"])
    assert audit(model(absorb=WAGES[["nr", "year"]].astype({"nr": "category"}))).aliased == [
        "exper"
    ]


def test_other_models_of_linearmodels_are_refused(linearmodels):
    with pytest.raises(DesignError, match="cannot read linearmodels' SUR"):
        audit(linearmodels.SUR.from_formula({"one": "lwage ~ union", "two": "hours ~ educ"}, WAGES))
