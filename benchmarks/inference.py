"""The tests and means, against the fit that they start from; and `vif`."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import patsy
import statsmodels.formula.api as smf
from scipy import special
from statsmodels.stats.outliers_influence import variance_inflation_factor

from benchmarks.measure import faster, race, seconds, slower, table
from contrastkit import anova, audit, marginal_means, vif


def fit(formula, data):
    return smf.ols(formula, data).fit()


def means():
    factors = [f"f{i}" for i in range(12)]
    formula, data = "y ~ " + " + ".join(factors), table(20_000, **dict.fromkeys(factors, 10))
    works = [partial(marginal_means, fit(formula, data), "f0"), partial(fit, formula, data)]
    ours, peer = race(works, 3)
    yield slower("marginal_means, 12 factors of 10 levels, 20,000 rows", ours, "the fit", peer)


def terms():
    formula, data = "y ~ a*b*c", table(100_000, a=6, b=5, c=4)
    fitted = fit(formula, data)
    tests = [partial(anova, fitted, type=kind) for kind in (1, 2, 3)]
    *times, peer = race([*tests, partial(fit, formula, data)], 3)
    for kind, ours in enumerate(times, 1):
        yield slower(f"anova of type {kind}, 6 × 5 × 4 cells, 100,000 rows", ours, "the fit", peer)


def many_terms():
    factors = [f"f{i}" for i in range(24)]
    numerics = pd.DataFrame(np.random.default_rng(0).normal(size=(5000, 301))).add_prefix("x")
    beds = {
        "300 numerics": ("x0 ~ " + " + ".join(numerics.columns[1:]), numerics),
        "24 factors and their pairs": (
            f"y ~ ({' + '.join(factors)})**2",
            table(5000, **dict.fromkeys(factors, 2)),
        ),
    }
    for name, (formula, data) in beds.items():
        fitted = fit(formula, data)
        tests = [partial(anova, fitted, type=kind) for kind in (1, 2, 3)]
        *times, peer = race([*tests, partial(fit, formula, data)], 3)
        for kind, ours in enumerate(times, 1):
            yield slower(f"anova of type {kind}, {name}, 5,000 rows", ours, "the fit", peer)


def satterthwaite():
    data = table(100_000, a=4, group=5000)
    data["y"] += np.random.default_rng(1).normal(size=5000)[data["group"].cat.codes]
    fits = []
    peer = seconds(lambda: fits.append(smf.mixedlm("y ~ a + z", data, groups="group").fit()), 1)
    ours = seconds(partial(anova, fits[0]), 2)
    yield slower("anova of a mixed model, 100,000 rows in 5,000 groups", ours, "the fit", peer)


def inflation():
    formula, data = "y ~ a + b + c + z", table(1_000_000, a=5, b=4, c=3)
    ours, peer = race([partial(vif, formula, data), partial(audit, formula, data)], 5)
    yield slower("vif of a formula, 1M rows, 11 columns", ours, "audit", peer)
    matrix = np.asarray(patsy.dmatrices(formula, data)[1])
    peer = seconds(lambda: [variance_inflation_factor(matrix, i) for i in range(1, 11)], 1)
    yield faster("The same", ours, "variance_inflation_factor on the finished matrix", peer)


def null_rejections(n=2000):
    """Three groups of three subjects, four rows each. Subjects vary as much as rows do."""
    random, subject, found = np.random.default_rng(0), np.repeat(np.arange(9), 4), []
    data = pd.DataFrame({"subject": subject, "group": np.array(list("abc"))[subject // 3]})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(n):
            data["y"] = random.normal(size=9)[subject] + random.normal(size=36)
            row = anova(smf.mixedlm("y ~ group", data, groups="subject").fit()).loc["group"]
            found.append([row["p_value"], special.chdtrc(2, 2 * row["statistic"])])
    ours, peer = (np.array(found) < 0.05).mean(axis=0)
    work = f"Rejections at 5% in {n:,} mixed models with no effect"
    yield work, f"{ours:.1%}", f"z tests: {peer:.1%}", f"{np.isnan(found).any(axis=1).sum()} NaN"
