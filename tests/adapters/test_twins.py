"""Each answer equals that of a well-posed twin of the fit, or is NaN with a note, or is refused.

The twin has the default coding, a covariate near 1, no spare column and no row of weight zero. The
expected values are statsmodels' own for it.
"""

import collections
import contextlib
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from statsmodels.discrete import conditional_models, truncated_model
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

from contrastkit import DesignError, Dummy, anova, compare, from_formula, marginal_means
from designs import pick, seeds

pytestmark = pytest.mark.filterwarnings("ignore")
FAMILIES = sm.families
GRADIENT = ["newton", "bfgs", "lbfgs", "nm"]
SANDWICHES = ["nonrobust", "HC0", "cluster", "HAC"]
LEAST_SQUARES = [*SANDWICHES, "HC1", "HC2", "HC3"]
CODINGS = ["g", "C(g, SeqDiff)", "C(g, Effects)", "C(g, HelmertCoding)", "C(g, Polynomial)"]
UNITS = [(1, 0), (1, 0), (1e-7, 0), (1e6, 0), (6, 2010), (3e7, 1.6e9), (1e4, 1.6e9)]
DEFICIENCIES = ["", "", "+ I(2 * x)", "+ same_h", "+ one", "unused"]


class Kind(NamedTuple):
    """`arguments` gives those of the model for a table. `weights` names the one that takes them."""

    model: type
    response: str
    solvers: list
    covariances: list = ("nonrobust",)
    arguments: object = lambda rows: {}
    weights: str = ""


def glm(response, family, **more):
    solvers = ["IRLS", "IRLS", "newton", "bfgs"]
    return Kind(sm.GLM, response, solvers, SANDWICHES, lambda rows: {"family": family}, **more)


def grouped(rows):
    return {"groups": rows["id"]}


KINDS = {
    "OLS": Kind(sm.OLS, "y", ["pinv", "qr"], LEAST_SQUARES),
    "WLS": Kind(sm.WLS, "y", ["pinv", "qr"], LEAST_SQUARES, weights="weights"),
    "GLS": Kind(sm.GLS, "y", ["pinv"], arguments=lambda rows: {"sigma": rows["v"].to_numpy()}),
    "gaussian": glm("y", FAMILIES.Gaussian(), weights="var_weights"),
    "gamma": glm("time", FAMILIES.Gamma(FAMILIES.links.Log())),
    "poisson": glm("count", FAMILIES.Poisson(), weights="var_weights"),
    "probit": glm("hit", FAMILIES.Binomial(FAMILIES.links.Probit())),
    "Logit": Kind(sm.Logit, "hit", GRADIENT, SANDWICHES),
    "Poisson": Kind(sm.Poisson, "count", GRADIENT, SANDWICHES, lambda r: {"exposure": r["v"]}),
    "NegativeBinomial": Kind(sm.NegativeBinomial, "count", GRADIENT, SANDWICHES),
    "NegativeBinomialP": Kind(
        sm.NegativeBinomialP, "count", ["bfgs"], arguments=lambda r: {"p": 1}
    ),
    "GeneralizedPoisson": Kind(sm.GeneralizedPoisson, "count", ["bfgs"]),
    "MixedLM": Kind(sm.MixedLM, "y", ["bfgs", "lbfgs", "powell"], arguments=grouped),
    "GEE": Kind(
        sm.GEE,
        "count",
        [None],
        ["robust", "naive", "bias_reduced"],
        lambda rows: (
            grouped(rows)
            | {"family": FAMILIES.Poisson(), "cov_struct": sm.cov_struct.Exchangeable()}
        ),
    ),
    "RLM": Kind(sm.RLM, "y", [None], ["H1", "H2", "H3"]),
    "QuantReg": Kind(sm.QuantReg, "y", [None], ["robust", "iid"]),
    "BetaModel": Kind(BetaModel, "share", ["bfgs", "newton"], ["nonrobust", "HC0"]),
    "PHReg": Kind(
        sm.PHReg,
        "time",
        ["newton", "bfgs"],
        ["nonrobust", "cluster"],
        lambda rows: {"status": rows["seen"].to_numpy(), "strata": rows["id"].to_numpy() % 2},
    ),
    "OrderedModel": Kind(OrderedModel, "grade", ["bfgs", "newton", "nm"]),
    "ConditionalLogit": Kind(
        conditional_models.ConditionalLogit, "hit", ["bfgs"], arguments=grouped
    ),
    "ConditionalPoisson": Kind(
        conditional_models.ConditionalPoisson, "count", ["bfgs"], arguments=grouped
    ),
    "MNLogit": Kind(sm.MNLogit, "grade", ["newton", "bfgs"], ["nonrobust", "HC0"]),
    "ZeroInflatedPoisson": Kind(sm.ZeroInflatedPoisson, "inflated", ["bfgs"]),
    "HurdleCountModel": Kind(truncated_model.HurdleCountModel, "inflated", ["bfgs", "newton"]),
}


def random_rows(random, n=150):
    rows = pd.DataFrame(
        {
            "g": random.choice(list("abc"), n),
            "h": random.choice(list("uv"), n),
            "x": random.normal(size=n),
            "id": np.arange(n) // 6,
            "v": random.uniform(0.5, 2, n),
            "seen": (random.random(n) < 0.8) * 1,
            "one": 3.0,
        }
    )
    mean = 0.4 * (rows["g"] == "b") + 0.3 * rows["x"] + random.normal(0, 0.5, n)[rows["id"]]
    time = pd.Series(random.exponential(np.exp(mean)))
    # PHReg's own sandwich is NaN if a row is censored before the first event of its stratum.
    rows.loc[time.groupby(rows["id"] % 2).idxmin(), "seen"] = 1
    return rows.assign(
        same_h=rows["h"].str.upper(),
        y=mean + random.normal(0, 0.7, n),
        hit=(mean + random.logistic(size=n) > 0) * 1,
        count=random.negative_binomial(3, 3 / (3 + np.exp(1 + mean))),
        inflated=random.poisson(np.exp(1.2 + mean / 2)) * (random.random(n) < 0.7),
        time=time,
        share=random.beta(5 * np.exp(mean), 5),
        grade=np.digitize(mean + random.logistic(size=n), [-0.7, 0.7]),
        w=rows["v"] * (random.random(n) < pick(random, [1, 0.8])),
    )


def fitted(model, rows, solver, covariance, **more):
    """Each class names its options in its own way."""
    if isinstance(model, sm.RLM | sm.QuantReg | sm.GEE):
        name = {sm.RLM: "cov", sm.QuantReg: "vcov", sm.GEE: "cov_type"}
        key = next(key for kind, key in name.items() if isinstance(model, kind))
        return model.fit(**{key: covariance}, **{"q": 0.3} if key == "vcov" else {})
    options = {"method": solver, **more}
    if isinstance(model, sm.PHReg):
        return model.fit(rows["id"].to_numpy() if covariance == "cluster" else None, **options)
    if covariance != "nonrobust":
        given = {"cluster": {"groups": rows["id"].to_numpy()}, "HAC": {"maxlags": 2}}
        options |= {"cov_type": covariance, "cov_kwds": given.get(covariance)}
    is_silent = isinstance(model, sm.MixedLM) or hasattr(model, "wexog")
    return model.fit(**options, **{} if is_silent else {"disp": False})


def made(kind, right, rows, build=None):
    arguments = kind.arguments(rows) | ({kind.weights: rows["w"]} if kind.weights else {})
    formula = f"{kind.response} ~ {right}"
    if build or issubclass(kind.model, conditional_models._ConditionalModel):
        return from_formula(kind.model, formula, rows, None, build or "ignore", **arguments)
    return kind.model.from_formula(formula, data=rows, **arguments)


def expected_of(kind, rows, solver, covariance):
    """The twin's coefficients of g, their covariance, and its mean of g = a if it has one."""
    rows = rows[rows["w"] > 0] if kind.weights else rows
    model, more = made(kind, "g + h + x", rows), {}
    if solver in GRADIENT:
        solver, more = "bfgs", {"gtol": 1e-8, "maxiter": 1000}
    twin = fitted(model, rows, solver, covariance, **more)
    names, twin = list(model.exog_names), getattr(twin, "results_count", twin)
    names = list(model.data.orig_exog) if names[0].startswith("zm_") else names
    values, matrix = np.ravel(np.asarray(twin.params), "F"), np.asarray(twin.cov_params())
    which = np.flatnonzero([name.startswith("g[") for name in names * np.ndim(twin.params)])
    point = {"Intercept": 1, "h[T.v]": 0.5}
    counted = rows["inflated"] > 0 if kind.model.__name__.startswith("Hurdle") else slice(None)
    point["x"] = rows["x"][counted].mean()
    mean = sum(point.get(name, 0) * value for name, value in zip(names, values))
    mean += np.log(rows["v"]).mean() * (kind.model is sm.Poisson)
    if kind.model is sm.MixedLM:  # As lmer has it: that of generalised least squares.
        same = np.equal.outer(*[rows["id"].to_numpy()] * 2)
        spread = twin.scale * np.eye(len(rows)) + np.asarray(twin.cov_re)[0, 0] * same
        matrix = np.linalg.inv(model.exog.T @ np.linalg.solve(spread, model.exog))
    return values[which], matrix[np.ix_(which, which)], mean if "Intercept" in names else np.nan


def answers(fit):
    return anova(fit, type=3), compare(fit, "g", Dummy), marginal_means(fit, "g")


def outcome_of(seed, name=None):
    """It is "equal", "noted", "stopped short", "refused", or "no fit" if statsmodels has none."""
    random = np.random.default_rng(seed)
    name = name or pick(random, list(KINDS))
    kind, rows = KINDS[name], random_rows(random)
    solver, covariance = pick(random, kind.solvers), pick(random, kind.covariances)
    (size, origin), deficiency = pick(random, UNITS), pick(random, DEFICIENCIES)
    troubled = rows.assign(x=rows["x"] * size + origin)
    if deficiency == "unused":
        troubled["h"], deficiency = pd.Categorical(rows["h"], list("tuv")), ""
    right = f"{pick(random, CODINGS)} + h + x {deficiency}"
    build = pick(random, [None, None, "ignore", "drop"])
    case = name, solver, covariance, size, origin, right, build
    try:
        model = made(kind, right, troubled, build)
        fit = fitted(model, troubled, solver, covariance)
    except (ValueError, np.linalg.LinAlgError):
        return "no fit"
    if fit is None:
        return "no fit"
    try:
        terms, steps, means = tables = answers(fit)
    except DesignError as error:
        assert "does not converge on better columns" in str(error), case
        return "refused"
    other = {"scale": "dev"} if kind.model is sm.GLM else {}
    with contextlib.suppress(ValueError, np.linalg.LinAlgError):
        fitted(model, troubled, kind.solvers[-1], kind.covariances[0], **other)
    for before, after in zip(tables, answers(fit)):
        pd.testing.assert_frame_equal(before, after, rtol=1e-9, obj=str(case))
        assert (
            before["note"][before.iloc[:, -3:-1].isna().any(axis=1)]
            .drop("Residual", errors="ignore")
            .all()
        ), case
    if steps["se"].isna().all():
        assert all(table["note"].iloc[0] for table in tables), case
        return "noted"
    values, matrix, mean = expected_of(kind, rows, solver, covariance)
    errors = np.sqrt(matrix.diagonal())
    is_exact = solver in ("pinv", "qr", "IRLS", "newton", None) and name != "QuantReg"
    is_short = steps["note"].str.contains("did not converge").all()
    if (is_short or name == "QuantReg") and (abs(steps["estimate"] - values) > 0.1 * errors).any():
        # The fit's own solver stopped there. A quantile's loss can be nearly flat that far.
        assert (abs(steps["estimate"] - values) < 0.5 * errors).all(), case
        return "stopped short"
    within = 0.1 if not is_exact else 1e-6 if solver in ("pinv", "qr") and size != 1e4 else 2e-3
    assert (np.abs(steps["estimate"] - values) <= within * errors).all(), case
    np.testing.assert_allclose(steps["se"], errors, rtol=within, err_msg=str(case))
    statistic = terms.loc["g", "statistic"] * (1 if np.isinf(steps["df"][0]) else len(values))
    wald = values @ np.linalg.solve(matrix, values)
    assert abs(statistic**0.5 - wald**0.5) <= within * (1 + wald**0.5), case
    gap = abs(means["estimate"][0] - mean)
    assert gap <= within * means["se"][0] or (np.isnan(gap) and means["note"][0]), case
    return "equal"


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_each_class_gives_the_answers_of_its_twin(name):
    outcomes = collections.Counter(outcome_of(seed, name) for seed in range(6))
    assert outcomes["equal"] >= 1, outcomes


@given(seed=seeds)
def test_any_fit_gives_the_answers_of_its_twin_or_says_why_not(seed):
    assert outcome_of(seed) in ("equal", "noted", "stopped short", "refused", "no fit")


HARD = {
    "RLM that its columns stopped just short": 1196,
    "OrderedModel that ran off to a plateau": 682,
    "GLM whose last step went astray": 1776,
    "another such GLM": 1876,
}


@pytest.mark.parametrize("name", HARD)
def test_a_fit_that_bad_columns_stopped_is_continued(name):
    if (outcome := outcome_of(HARD[name])) == "no fit":
        pytest.skip("with this round-off, statsmodels gives no fit")
    assert outcome == "equal"
