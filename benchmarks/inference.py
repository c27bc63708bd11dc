"""`marginal_means` and `anova`, against the fit that they start from."""

from functools import partial

import statsmodels.formula.api as smf

from benchmarks.measure import race, slower, table
from contrastkit import anova, marginal_means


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
