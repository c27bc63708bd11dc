"""A statsmodels model is judged with the constants, weights and family that it has."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.discrete import conditional_models as conditional
from statsmodels.miscmodels.ordinal_model import OrderedModel

import contrastkit
from contrastkit import AliasingWarning, DesignError, RankDeficiencyError, audit, from_formula
from contrastkit.adapters import adapt
from samples import grid, kinds

pytestmark = pytest.mark.filterwarnings("ignore")
RANDOM = np.random.default_rng(1)
DATA = grid(2, unit=range(12), g="abc", male=[0, 1]).eval("female = 1 - male").eval("age = unit**2")
DATA = DATA.assign(
    time=RANDOM.random(len(DATA)),
    hit=RANDOM.integers(2, size=len(DATA)),
    grade=RANDOM.integers(3, size=len(DATA)),
)
ABSORBING = [
    (sm.PHReg, "time", {}),
    (sm.PHReg, "time", {"strata": "unit", "status": "hit"}),
    (OrderedModel, "grade", {}),
    (conditional.ConditionalLogit, "hit", {"groups": "unit"}),
    (conditional.ConditionalPoisson, "grade", {"groups": "unit"}),
]
CODINGS = ["Dummy", "Effects", "SeqDiff", "HelmertCoding", "Polynomial"]


def test_a_cox_model_absorbs_a_constant(statsmodels_engine):
    model = smf.phreg("time ~ male + female + g*x", DATA)
    for report in (audit(model), audit(sm.PHReg(DATA["time"], DATA[["male", "female"]]))):
        assert (report.aliased, report.absorbed, report.absorbed_rank) == (["female"], [], 1)
    assert audit(model).columns == model.exog_names
    assert audit(model).formula == "time ~ male + g*x"


def test_a_column_of_ones_is_no_intercept_in_a_cox_model():
    assert audit(sm.PHReg(DATA["time"], sm.add_constant(DATA[["x"]]))).aliased == ["const"]


def test_what_is_constant_within_a_stratum_or_group_is_named(statsmodels_engine):
    gaps = DATA.assign(x=DATA["x"].mask(DATA.index == 5))
    models = [
        smf.phreg("time ~ age + x", gaps, status="hit", strata="unit"),
        conditional.ConditionalLogit.from_formula("hit ~ 0 + age + x", DATA, groups="unit"),
        conditional.ConditionalMNLogit.from_formula("grade ~ 0 + age + x", DATA, groups="unit"),
    ]
    for model in models:
        report = audit(model)
        assert [f.title for f in report.findings] == ["age is constant within unit"]
        assert (report.absorbed, report.absorbed_rank) == (["unit"], 12)
        assert report.formula == model.formula.replace("age + ", "")


def test_the_groups_of_each_class():
    def absorbed_groups(model):
        return adapt(model).absorbed

    x, unit = DATA[["x"]], DATA["unit"]
    assert absorbed_groups(sm.OLS(DATA["y"], x)) is None
    assert absorbed_groups(OrderedModel(DATA["grade"], x)) == {}
    assert absorbed_groups(sm.PHReg(DATA["time"], x)) == {}
    groups = absorbed_groups(conditional.ConditionalLogit(DATA["hit"], x, groups=unit))
    assert groups["groups"].tolist() == unit.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("coding", CODINGS)
def test_healthy_stock_models_have_no_finding(statsmodels_engine, coding):
    names = {coding: getattr(contrastkit, coding)}
    if statsmodels_engine == "patsy":
        names = pytest.importorskip("patsy").EvalEnvironment([names])
    for model_class, response, options in ABSORBING[:3]:
        formula = f"{response} ~ x + C(g, {coding})*C(male)"
        report = audit(model_class.from_formula(formula, DATA, eval_env=names, **options))
        assert (report.findings, report.formula) == ([], formula)


@pytest.mark.slow
@pytest.mark.parametrize(("model_class", "response", "options"), ABSORBING)
@pytest.mark.parametrize("start", ["", "0 + "])
def test_from_formula_codes_them_as_with_an_intercept(
    statsmodels_engine, model_class, response, options, start
):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        codings = {"g": contrastkit.SeqDiff}
        model = from_formula(model_class, f"{response} ~ {start}g + x", DATA, codings, **options)
    steps = DATA.assign(b=(DATA["g"] > "a") * 1.0, c=(DATA["g"] > "b") * 1.0)[["b", "c", "x"]]
    by_hand = model_class(DATA[response], steps, **{k: DATA[v] for k, v in options.items()})
    fit = model.fit()
    np.testing.assert_allclose(
        np.array(fit.params)[:3], np.array(by_hand.fit().params)[:3], 0, 5e-3
    )
    assert model.audit_report.findings == audit(fit).findings == []
    assert audit(fit).columns == ["g[b-a]", "g[c-b]", "x"]


def test_a_constant_that_a_class_refuses_is_explained():
    with pytest.raises(RankDeficiencyError, match="female = 1 - male"):
        from_formula(OrderedModel, "grade ~ male + female", DATA)
    model = from_formula(OrderedModel, "grade ~ male + female", DATA, on_aliased="drop")
    assert model.exog.shape[1] == 1


@pytest.mark.slow
@given(st.integers(0, 2**32), st.booleans(), st.booleans())
def test_the_rank_of_a_cox_model_is_that_of_its_information(seed, is_stratified, is_late):
    random, n = np.random.default_rng(seed), 12
    time, status = random.integers(1, 9, n), np.append(1, random.random(n - 1) < 0.4)
    entry = np.maximum(time - random.integers(3, size=n), 0) if is_late else None
    strata = random.integers(3, size=n) if is_stratified else None
    exog = np.column_stack([random.random((n, 6)) < 0.15, time > 4]).astype(float)
    model = sm.PHReg(time, exog, status, entry, strata)
    assert audit(model).rank == np.linalg.matrix_rank(model.hessian(np.zeros(7)), 1e-9)


def test_a_group_whose_response_never_varies_counts_for_nothing():
    data = DATA.assign(hit=DATA["hit"] * (DATA["unit"] > 0), z=DATA["x"] * (DATA["unit"] == 0))
    model = conditional.ConditionalLogit(data["hit"], data[["x", "z"]], groups=data["unit"])
    report = audit(model)
    assert (report.aliased, report.n_rows) == (["z"], model.nobs)
    assert "a group in which the response never varies" in report.hints[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model_class", "keyword"),
    [(sm.WLS, "weights"), (sm.GLM, "freq_weights"), (sm.GLM, "var_weights")],
)
def test_a_models_own_weights_of_zero_count_for_nothing(statsmodels_engine, model_class, keyword):
    data = DATA.assign(x=DATA["x"].mask(DATA.index == 0))
    weights = {keyword: (data["g"] != "c") * 2.0}
    ours = from_formula(model_class, "y ~ g + x", data, **weights)
    stock = model_class.from_formula("y ~ g + x", data, **weights)
    bare = model_class(
        stock.data.orig_endog, stock.data.orig_exog, **{keyword: weights[keyword][1:]}
    )
    for report in (ours.audit_report, audit(stock), audit(bare)):
        assert (report.aliased, report.n_rows) == (["g[T.c]"], 95)
    assert kinds(audit(stock)) == ["unused_level"]


def test_the_weights_of_an_iteration_are_not_the_models():
    data = DATA.assign(y=DATA["y"] + 1e3 * (DATA.index == 0))
    fit = smf.rlm("y ~ x", data, M=sm.robust.norms.TukeyBiweight()).fit()
    assert fit.weights.min() == 0
    assert audit(fit).n_rows == len(data)


def test_weights_that_are_negative_or_all_zero_are_refused():
    with pytest.raises(DesignError, match="weights are negative"):
        audit(smf.wls("y ~ x", DATA, weights=DATA["x"]))
    with pytest.raises(DesignError, match=r"Every row has weight zero.*at risk at no event"):
        audit(smf.phreg("time ~ x", DATA, status=0 * DATA["hit"]))


EMPTY = DATA.assign(hit=DATA["hit"] * (DATA["g"] != "c")).eval("miss = 2 - hit")
LINKS, FAMILIES = sm.families.links, sm.families


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model_class", "options", "is_separated"),
    [
        *((kind, {}, True) for kind in (sm.Logit, sm.Probit, sm.Poisson, sm.NegativeBinomial)),
        (sm.GLM, {"family": FAMILIES.Binomial()}, True),
        (sm.GLM, {"family": FAMILIES.Binomial(LINKS.CLogLog())}, True),
        (sm.GLM, {"family": FAMILIES.Binomial(LINKS.Log())}, True),
        (sm.GLM, {"family": FAMILIES.Poisson()}, True),
        (sm.GEE, {"family": FAMILIES.Binomial(), "groups": "unit"}, True),
        (sm.GLM, {"family": FAMILIES.Poisson(LINKS.Identity())}, False),
        (sm.GLM, {}, False),
        (sm.OLS, {}, False),
    ],
)
def test_a_model_brings_its_family(model_class, options, is_separated):
    report = audit(model_class.from_formula("hit ~ g + x", data=EMPTY, **options))
    assert [f.columns for f in report.findings] == [["g[T.c]"]] * is_separated
    assert report.ok


def test_a_model_without_a_formula_names_its_columns():
    exog = pd.get_dummies(EMPTY[["g", "x"]], dtype=float)
    (finding,) = audit(sm.NegativeBinomial(EMPTY["hit"], exog)).findings
    assert finding.columns == ["g_c"]
    assert "no row with g_c = 1 has an event" in finding.message


@pytest.mark.parametrize(
    ("response", "claim"),
    [("hit + miss", "no row with g = c has an event"), ("said", "g = c has said = no")],
)
def test_a_response_of_two_columns_is_read_as_it_is_meant(statsmodels_engine, response, claim):
    data = EMPTY.assign(said=np.where(EMPTY["hit"], "yes", "no"))
    assert claim in str(audit(smf.glm(f"{response} ~ g", data, family=FAMILIES.Binomial())))


@pytest.mark.parametrize("policy", ["warn", "raise", "drop"])
def test_from_formula_warns_of_what_no_policy_mends(policy):
    with pytest.warns(AliasingWarning, match="no row with g = c has an event"):
        from_formula(sm.Logit, "hit ~ g", EMPTY, on_aliased=policy)
    with pytest.warns(AliasingWarning, match="Badly scaled"):
        from_formula(sm.OLS, "y ~ I(1e-17*x)", DATA, on_aliased=policy)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        from_formula(sm.Logit, "hit ~ g", EMPTY, on_aliased="ignore")


def test_a_formula_that_is_not_the_models_is_not_given_as_its_own(statsmodels_engine):
    assert audit(smf.ols("y ~ g + x", DATA)).formula == "y ~ g + x"
    assert audit(smf.ols("y ~ g + x", DATA, drop_cols=["x"])).formula == "y ~ g"
