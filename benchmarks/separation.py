"""The check for separation, when there is none, against the fit that it comes before."""

from functools import partial

import numpy as np
import statsmodels.api as sm
import statsmodels.formula.api as smf

from benchmarks.measure import seconds, slower, table
from contrastkit import audit

FAMILIES = {"binomial": sm.families.Binomial, "poisson": sm.families.Poisson}


def separation():
    random, n = np.random.default_rng(1), 10**6
    data = table(n, a=12, b=8).assign(x=random.normal(size=n))
    rate = np.exp(data["z"] / 2 - 1)
    data = data.assign(binomial=random.binomial(1, rate / (1 + rate)), poisson=random.poisson(rate))
    for family, terms in (("binomial", "z"), *((name, "a + b + x + z") for name in FAMILIES)):
        formula = f"{family} ~ {terms}"
        assert not audit(formula, data, family=family).findings
        peer = seconds(smf.glm(formula, data, family=FAMILIES[family]()).fit, 1)
        ours = seconds(partial(audit, formula, data, family=family), 3)
        yield slower(f"audit with family, 1M rows, {formula}", ours, "GLM fit", peer)
