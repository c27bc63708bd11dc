"""The values of R's anova, car and emmeans, from fits in three codings."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import contrastkit
from contrastkit import (
    HelmertCoding,
    SeqDiff,
    anova,
    compare,
    from_formula,
    marginal_means,
    ols,
)
from designs import RATIONAL
from samples import coding, dataset, reference

pytestmark = pytest.mark.filterwarnings("ignore")
WAYS = {
    "SeqDiff": {"default_contrasts": SeqDiff},
    "Helmert, dropped": {"default_contrasts": HelmertCoding, "on_aliased": "drop"},
}


def fitted(case, way):
    data = dataset(case["data"], case["query"]).rename(columns={"yield": "harvest"})
    data = data.astype(dict.fromkeys(case["factors"], str))
    kind = sm.GLM if case["model"] == "poisson" else sm.OLS
    family = {"family": sm.families.Poisson()} if kind is sm.GLM else {}
    if way == "stock":
        model = kind.from_formula(case["formula"], data, **family)
    else:
        model = from_formula(kind, case["formula"], data, **WAYS[way], **family)
    return model.fit(cov_type="HC3", use_t=True) if case["model"] == "ols_hc3" else model.fit()


def assert_matches(table, rows, columns, floor=0):
    assert len(table) == len(rows)
    for column in columns:
        expected = np.array([row[column] for row in rows], dtype=float)
        # R's fit of a GLM stops sooner, and its studentized range has a floor of round-off.
        rtol = 2e-5 if column == "p_value" else 1e-6
        np.testing.assert_allclose(table[column], expected, rtol, floor, err_msg=column)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["stock", *WAYS])
@pytest.mark.parametrize("case", reference("inference"), ids=lambda case: case["name"])
def test_every_value_of_r(statsmodels_engine, case, way):
    fit, factor, by = fitted(case, way), case["factor"], case["by"]
    for kind in (1, 2, 3):
        if rows := case.get(f"type{kind}"):
            table, terms = anova(fit, type=kind), [row["term"] for row in rows]
            assert_matches(table.loc[terms], rows, rows[0].keys() & table.columns)
            assert (table["note"][table["df"] == 0] != "").all()
            if kind < 3:
                assert list(table.index[: len(terms)]) == terms
    tables = {"means": marginal_means(fit, factor), "pairwise_tukey": compare(fit, factor)}
    if by:
        tables["means_by"] = marginal_means(fit, factor, by=by)
        tables["successive_by"] = compare(fit, factor, SeqDiff, by=by)
    for name, table in tables.items():
        rows = case[name]
        numbers = rows[0].keys() & {"estimate", "se", "p_value"}
        assert_matches(table, rows, numbers, 1e-9 * (name == "pairwise_tukey"))
        assert (table["note"] != "").equals(table["estimate"].isna())
        for label in rows[0].keys() & {factor, by}:
            assert table[label].tolist() == [row[label] for row in rows]
    labels = [row["contrast"].replace(factor, "") for row in case["pairwise_tukey"]]
    assert tables["pairwise_tukey"]["contrast"].tolist() == labels


@pytest.mark.slow
@pytest.mark.parametrize("text", RATIONAL)
def test_venables_sum_of_squares_holds_under_every_coding(statsmodels_engine, text):
    rats = dataset("MASS/genotype")
    fits = [smf.ols(f"Wt ~ C(Litter, {text})*C(Mother, {text})", rats).fit()]
    if "()" not in text:
        fits.append(ols("Wt ~ Litter*Mother", rats, {"Mother": coding(text)}).fit())
    for fit in fits:
        assert round(anova(fit, type=3).loc["Litter", "sum_sq"], 2) == 27.66


def stock_fit(case):
    data = dataset(case["data"], case["query"]).astype(dict.fromkeys(case["factors"], str))
    formula, probit = case["formula"], sm.families.Binomial(sm.families.links.Probit())
    if case["model"] == "probit":
        return smf.glm(formula, data, family=probit).fit(tol=1e-13)
    if case["model"] == "poisson":
        return smf.poisson(formula, data, exposure=data["Holders"]).fit(disp=0)
    if case["model"] == "logit":
        return smf.logit(formula, data).fit(disp=0)
    return smf.wls(formula, data, weights=data["income"] if case["model"] == "wls" else 1).fit()


@pytest.mark.slow
@pytest.mark.parametrize("case", reference("inference_options"), ids=lambda case: case["name"])
def test_every_option_agrees_with_r(statsmodels_engine, case):
    """Each case holds the R that gave its values, with emmeans 1.8.4 and car 3.1.1."""
    fit = stock_fit(case)
    for call in case["calls"]:
        table = getattr(contrastkit, call["function"])(fit, **call["arguments"])
        expected = pd.DataFrame(call["values"])
        if "term" in expected:
            table, expected = table.loc[expected["term"]], expected.drop(columns="term")
        for column, values in expected.astype(float).items():
            np.testing.assert_allclose(table[column], values, 1e-5, 1e-8, err_msg=call["r"])
