"""No answer depends on the coding, on the units of a covariate, or on a column to spare.

Each draws a class, a covariance and weights. Its twin is the same model in treatment coding, in
plain units and of full rank, and the expected values are worked out from the library's own output
for that twin.
"""

import numpy as np
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st

from contrastkit import DesignError, anova, compare
from panel_tables import assert_close, indexed, panel

pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.slow]
SEEDS = st.integers(0, 2**32 - 1)
CODINGS = ["g", "C(g, Helmert)", "C(g, SeqDiff)", "C(g, contr.sum)", "C(g, Dummy('c'))"]
PAIRS = np.array([[1, 0], [0, 1], [-1, 1]])


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def pyfixest(random, data):
    pf = pytest.importorskip("pyfixest")
    function, response, options = pick(
        random,
        (pf.feols, "y", {}),
        (pf.feols, "y", {"weights": "w", "weights_type": pick(random, "aweights", "fweights")}),
        (pf.fepois, "n", pick(random, {}, {"weights": "w"}, {"offset": "z2"})),
        (pf.feglm, "hit", {"family": pick(random, "logit", "probit")}),
    )
    effects = pick(random, "", "| year", "| h + year", *["| id"] * (response != "hit"))
    stage = pick(random, "", "| d ~ z + z2") if response == "y" else ""
    kinds = ["iid", "hetero", {"CRV1": "id"}, {"CRV1": "id + year"}]
    kinds += ["HC2", "HC3", {"CRV3": "id"}] * (response == "y" and not effects + stage)
    kind = pick(random, *kinds)

    def fit(terms):
        found = function(f"{response} ~ {terms} {effects} {stage}", data, vcov=kind, **options)
        return found, found.coef(), found._vcov

    return fit, None, ["i(g)", "i(g, ref='b')"]


def linearmodels(random, data):
    lm, table = pytest.importorskip("linearmodels"), indexed(data)
    kind, rest = pick(
        random,
        ("PanelOLS", pick(random, "+ EntityEffects", "+ EntityEffects + TimeEffects")),
        (pick(random, "PooledOLS", "RandomEffects", "BetweenOLS", "FamaMacBeth"), ""),
        (pick(random, "IV2SLS", "IVLIML", "IVGMM"), "+ [d ~ z + z2]"),
    )
    made = {"weights": pick(random, None, table["w"])}
    made |= {} if kind.startswith("IV") else {"check_rank": False}
    made |= {"drop_absorbed": True} if kind == "PanelOLS" else {}
    options = pick(random, {"cov_type": "unadjusted"}, {"cov_type": "robust"})
    if kind != "FamaMacBeth" and random.random() < 0.4:
        options = {"cov_type": "clustered", "clusters": table["id"]}
    options["debiased"] = pick(random, True, False)

    def fit(terms):
        found = (
            getattr(lm, kind).from_formula(f"y ~ 1 + {terms} {rest}", table, **made).fit(**options)
        )
        return found, found.params, found.cov

    return fit, pick(random, None, table), []


def lifelines(random, data):
    fitter = pytest.importorskip("lifelines").CoxPHFitter
    options = pick(random, {}, {"strata": "h"}) | pick(random, {}, {"weights_col": "w"})
    options |= pick(random, {}, {"robust": True}, {"cluster_col": "id"}, {"entry_col": "start"})
    data["start"] = data["time"] * random.random(len(data)) / 2

    def fit(terms):
        found = fitter().fit(data, "time", "event", formula=terms, **options)
        is_robust = {"robust", "cluster_col"} & {*options}  # It then keeps only the diagonal.
        unknown = np.where(np.eye(len(found.params_)), found.standard_errors_**2, np.nan)
        return found, found.params_, unknown if is_robust else found.variance_matrix_

    return fit, data, []


@pytest.mark.parametrize("library", [pyfixest, linearmodels, lifelines])
@given(seed=SEEDS)
def test_each_answer_is_that_of_the_twin(library, seed):
    random, data = np.random.default_rng(seed), panel(seed)
    data["u"] = (data["x"] + pick(random, 0, 0, 2000)) * pick(random, 1, 1, 1e-3, 1e4, 1e8)
    fit, table, codings = library(random, data)
    _, values, covariance = fit("g + x")
    own = values.index.get_indexer(["g[T.b]", "g[T.c]"])
    values, covariance = values.to_numpy()[own], np.asarray(covariance)[np.ix_(own, own)]
    spare = pick(random, "", "", "+ I(u / 3)", "+ I(0 * u)")
    try:
        found = fit(f"{pick(random, *CODINGS, *codings)} + u {spare}")[0]
    except (ValueError, ArithmeticError, RuntimeError):  # The library itself refuses.
        reject()
    try:
        pairs, tests = compare(found, "g", data=table), anova(found, data=table)
    except DesignError as error:
        assert "Rescale" in str(error) or "audit(fit)" in str(error)
        reject()
    assert_close(pairs["estimate"], PAIRS @ values, 1e-3)
    if np.isnan(covariance).any():
        assert_close(pairs["se"][:2], np.sqrt(covariance.diagonal()), 1e-3)
    elif np.linalg.eigvalsh(covariance)[0] > 0:  # Clusters in two ways need not give a variance.
        assert_close(pairs["se"], np.sqrt(np.diag(PAIRS @ covariance @ PAIRS.T)), 1e-3)
        wald = values @ np.linalg.solve(covariance, values)
        assert_close(
            tests.loc["g", "statistic"], wald / (2 if np.isfinite(pairs["df"][0]) else 1), 3e-3
        )
    else:
        assert np.isnan(tests.loc["g", "p_value"])
