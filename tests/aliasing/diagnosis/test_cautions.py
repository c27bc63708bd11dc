"""What the warnings say is true of the data, and of what statsmodels does with it."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from contrastkit import DesignError, audit
from contrastkit.sources import outcomes
from samples import dataset, grid, kinds

pytestmark = pytest.mark.filterwarnings("ignore")
DATA = grid(1, site=["east", "north", "south"], arm="uv", dose=range(1, 7))
DATA["hit"] = DATA["dose"] % 2
NORTH = DATA.assign(hit=DATA["hit"] * (DATA["site"] != "north"))


def separation(formula, data, family="binomial", **options):
    report = audit(formula, data, family=family, **options)
    (finding,) = (finding for finding in report.findings if finding.kind == "separation")
    return finding


def test_separation_is_a_warning_that_names_cause_coefficients_and_costs(engine):
    report = audit("hit ~ site + arm + dose", NORTH, engine=engine, family="binomial")
    (finding,) = report.findings
    assert report.ok
    assert (finding.terms, finding.columns) == (["site"], ["site[T.north]"])
    assert finding.details == {"variables": ["site"], "cells": [{"site": "north"}], "n_rows": 12}
    assert "no row with site = north has an event" in finding.message
    assert "site[T.north] has no finite estimate" in str(report)
    assert all(("changes the model" in fix.description) != fix.keeps_fit for fix in finding.fixes)
    assert json.dumps(pickle.loads(pickle.dumps(report)).to_dict()) == json.dumps(report.to_dict())


def test_the_other_coefficients_are_those_of_the_other_rows():
    whole = smf.glm("hit ~ site + dose", NORTH, family=sm.families.Binomial()).fit()
    rest = smf.logit("hit ~ site + dose", NORTH.query("site != 'north'")).fit(disp=0)
    assert whole.params.drop(rest.params.index).index.tolist() == audit(whole).findings[0].columns
    np.testing.assert_allclose(whole.params[rest.params.index], rest.params, atol=1e-6)


@pytest.mark.parametrize(
    ("event", "terms", "claim"),
    [
        ("hit == 1 or site != 'east'", "site", "every row with site = north or south has an event"),
        ("hit == 1 and (site > 'f' or arm > 'u')", "site*arm", "site = east and arm = u has an"),
        ("dose > 4", "site + x + dose", "dose <= 4 has an event, and every row with dose >= 5"),
        ("dose > 5 or (dose == 5 and arm == 'u')", "dose", "every row with dose = 6 has an event"),
        ("dose + 2*x > 3", "site + dose + x", "a combination of dose and x sets them apart"),
        (
            "(hit == 1 and arm == 'u') or (dose > 3 and arm == 'v')",
            "arm*dose",
            "18 rows with arm = v",
        ),
        (
            "site != 'east' and (hit == 1 or arm == 'v')",
            "site + arm",
            "every other row with arm = v",
        ),
        ("dose > 9", "dose", "no row has an event"),
    ],
)
def test_causes_are_in_the_users_words(event, terms, claim):
    assert claim in separation(f"event ~ {terms}", DATA.assign(event=DATA.eval(event))).message


def test_a_bound_is_short_and_still_true():
    x = np.array([0.1, 1 / 3, 0.33333334, 0.5])
    message = separation("y ~ x", {"x": x, "y": [0, 0, 1, 1]}).message
    low, high = (float(message.split(f"x {sign} ")[1].split()[0]) for sign in ("<=", ">="))
    assert x[1] <= low < high <= x[2]


@pytest.mark.parametrize(
    ("response", "family", "claim"),
    [
        ("I(3*hit)", "poisson", "no row with site = north has an event"),
        ("I(hit == 1)", "poisson", "no row with site = north has an event"),
        ("I(1 - hit/2)", "binomial", "no row with site = north has a failure"),
        ("hit + dose", "binomial", "no row with site = north has an event"),
        ("said", "binomial", "every row with site = north has said = no"),
    ],
)
def test_each_form_of_response(engine, response, family, claim):
    data = NORTH.assign(said=np.where(NORTH["hit"], "yes", "no"))
    assert claim in separation(f"{response} ~ site", data, family, engine=engine).message


def test_a_count_has_no_upper_end():
    assert kinds(audit("I(1 - hit) ~ site", NORTH, family="poisson")) == []


def test_rows_without_weight_or_trials_are_no_overlap():
    extra = NORTH.query("site == 'north'").head(1).assign(hit=1, w=0, won=0, lost=0)
    data = pd.concat([NORTH.assign(w=1, won=NORTH["hit"], lost=1), extra])
    assert kinds(audit("hit ~ site", data, family="binomial")) == []
    message = separation("hit ~ site", data, weights="w").message
    assert "weight above zero, the response is predicted exactly in 12 rows" in message
    assert separation("won + lost ~ site", data).details["n_rows"] == 12


def test_absorbed_effects_may_be_all_that_is_infinite():
    finding = separation("hit ~ dose | site", NORTH)
    assert finding.columns == []
    assert "Only absorbed effects" in finding.message


def test_petals_set_one_species_of_iris_apart_and_not_another():
    iris = dataset("datasets/iris").rename(columns=lambda name: name.replace(".", "_"))
    terms = "Sepal_Length + Sepal_Width + Petal_Width + Petal_Length"
    finding = separation(f"I(Species == 'setosa') ~ {terms}", iris)
    assert (finding.details["n_rows"], len(finding.columns)) == (150, 5)
    assert kinds(audit(f"I(Species == 'virginica') ~ {terms}", iris, family="binomial")) == []


@pytest.mark.slow
@pytest.mark.parametrize("response", ["hit", "said"])
def test_a_lazy_table_gives_the_same_report(response):
    dask = pytest.importorskip("dask.dataframe")
    data = pd.concat([NORTH] * 3, ignore_index=True).sort_values("hit", ignore_index=True)
    data["said"] = np.where(data["hit"], "yes", "no")
    lazy, whole = (
        separation(f"{response} ~ site + dose | arm", table)
        for table in (dask.from_pandas(data, npartitions=5), data)
    )
    assert lazy == whole


@pytest.mark.slow
def test_a_lazy_table_of_too_many_distinct_rows_is_refused():
    dask = pytest.importorskip("dask.dataframe")
    n, width = outcomes.MOST_GATHERED // 100 + 1, 98
    data = pd.DataFrame(np.ones((n, width), np.int8)).add_prefix("x").assign(x0=range(n), y=0)
    with pytest.raises(DesignError, match="Load it into memory"):
        audit("y ~ .", dask.from_pandas(data, 2), engine="formulaic", family="poisson")


@pytest.mark.parametrize(
    ("formula", "data", "family", "message"),
    [
        ("dose ~ site", DATA, "binomial", "dose has the value 2.0.*binomial.*0 or 1"),
        ("I(-dose) ~ site", DATA, "poisson", "value -1.0.*none of them negative"),
        ("site ~ dose", DATA, "binomial", "site is a factor, with the levels"),
        ("arm ~ dose", DATA, "poisson", "arm is a factor"),
        ("hit + dose ~ site", DATA, "poisson", r"hit \+ dose has 2 columns"),
        ("site", DATA, "binomial", "goes with a response"),
        ("hit ~ site", DATA, "gaussian", "must be 'binomial' or 'poisson'"),
        ("hit ~ site", DATA, sm.families.Binomial(), "must be 'binomial' or 'poisson'"),
        ("hit ~ site", None, "binomial", "Give the data"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_does_not_suit_the_family_is_refused(formula, data, family, message):
    with pytest.raises(DesignError, match=message):
        audit(formula, data, family=family)


def timed(seed=0, span=3e7, n=200):
    random = np.random.default_rng(seed)
    columns = {"t": 1.7e9 + span * random.random(n), "dose": 1e-7 * random.random(n)}
    return pd.DataFrame(columns).assign(g=np.resize([*"abc"], n), y=random.normal(size=n))


def columns_lost(exog):
    """The trace of the hat matrix counts the columns that a fit has used."""
    model = sm.OLS(np.zeros(len(exog)), exog)
    model.fit()
    return exog.shape[1] - round(np.trace(model.pinv_wexog @ exog))


@pytest.mark.parametrize(
    ("terms", "span"), [("t + I(t**2) + dose", 3e7), ("g + t + dose", 3e7), ("t", 600)]
)
def test_statsmodels_loses_what_is_badly_scaled_until_it_is_rescaled(terms, span):
    data = timed(span=span)
    model = smf.ols(f"y ~ {terms}", data)
    exog = model.data.orig_exog
    for source in (model, exog, sparse.csr_matrix(exog)):
        assert audit(source).ok and kinds(audit(source))[-1] == "badly_scaled"
    finding = audit(f"y ~ {terms}", data).findings[-1]
    assert "divide t by 1e9" in finding.fixes[0].description
    rescaled = exog / pd.Series(finding.details["divide_by"]).reindex(exog.columns, fill_value=1)
    least = sm.OLS(data["y"], np.linalg.qr(exog)[0]).fit().ssr
    assert model.fit().ssr > least * (1 + 1e-6)
    assert sm.OLS(data["y"], rescaled).fit().ssr == pytest.approx(least, rel=1e-7)
    assert "badly_scaled" not in kinds(audit(rescaled))


@given(st.integers(0, 2**32))
def test_the_warning_comes_when_statsmodels_loses_a_column(seed):
    random = np.random.default_rng(seed)
    exog = (random.normal(size=(40, 4)) + 10.0 ** random.integers(5, size=4)) * 10.0 ** (
        random.uniform(-8, 8, 4)
    )
    exog = exog[:, np.argsort(-np.abs(exog).max(axis=0))]  # So its SVD is exact to the last value.
    assert ("badly_scaled" in kinds(audit(exog))) == bool(columns_lost(exog))


def test_a_wide_design_is_judged_too():
    data = timed(n=2000).assign(unit=np.arange(2000) % 500)
    assert kinds(audit("y ~ C(unit) + t + dose", data)) == ["badly_scaled"]
    assert kinds(audit("y ~ C(unit) + t", data)) == []


@pytest.mark.parametrize(
    ("path", "formula"),
    [
        ("datasets/mtcars", "mpg ~ C(cyl)*wt + disp*hp + I(disp**3)"),
        ("datasets/longley", "Employed ~ GNP + Unemployed + Population + Year"),
        ("wooldridge/wagepan", "lwage ~ year + hours + I(hours**2) + C(educ)"),
        ("gapminder/gapminder", "lifeExp ~ pop + gdpPercap + year + continent"),
    ],
)
def test_ordinary_data_is_not_badly_scaled(path, formula):
    assert "badly_scaled" not in kinds(audit(formula, dataset(path)))
