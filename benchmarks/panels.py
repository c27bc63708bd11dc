"""`audit` of absorbed effects, against the fit that would otherwise find the fault."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.measure import memory, process_peak, race, seconds, slower
from contrastkit import audit

WORKERS = "y ~ x + educ + age | worker + firm + year"
TRADE = "y ~ fta + x + dist + gdp | e^t + i^t + e^i"
SCATTERED = "y ~ x + tied | a + b + c"


def workers(n):
    """Ten years of n workers in n / 10 firms. Each year, one in fifty moves."""
    random = np.random.default_rng(0)
    worker, year = np.divmod(np.arange(10 * n), 10)
    spell = np.cumsum((year == 0) | (random.random(10 * n) < 0.02)) - 1
    columns = {
        "worker": worker,
        "firm": random.integers(n // 10, size=spell[-1] + 1)[spell],
        "year": 2000 + year,
        "educ": random.integers(8, 21, n)[worker],
        "age": random.integers(20, 55, n)[worker] + year,
        "x": random.normal(size=10 * n),
        "y": random.normal(size=10 * n),
    }
    return pd.DataFrame(columns)


def trade(countries, years):
    """80% of the flows between countries. `dist` and `gdp` are absorbed, and `y` is a count."""
    random = np.random.default_rng(0)
    e, i, t = np.indices((countries, countries, years)).reshape(3, -1)
    is_kept = (e != i) & (random.random(len(e)) < 0.8)
    e, i, t = e[is_kept], i[is_kept], t[is_kept]
    dist, start = random.normal(size=(2, countries, countries))
    gdp = random.normal(size=(countries, years))
    columns = {
        "fta": 1.0 * (t > years * (0.5 + start[e, i])),
        "x": random.normal(size=len(e)),
        "dist": dist[e, i],
        "gdp": gdp[e, t] + gdp[i, t],
        "y": random.poisson(np.exp(-1.5 * dist[e, i])),
    }
    return pd.DataFrame({"e": e, "i": i, "t": t, **columns})


def scattered(n):
    """Three factors of 50,000, 20,000 and 10,000 levels, drawn at random."""
    random, sizes = np.random.default_rng(0), {"a": 50_000, "b": 20_000, "c": 10_000}
    codes = {name: random.integers(size, size=n) for name, size in sizes.items()}
    tied = sum(random.normal(size=size)[codes[name]] for name, size in sizes.items())
    return pd.DataFrame(codes).assign(tied=tied, x=random.normal(size=n), y=random.normal(size=n))


#: The formula, the call that makes its data, the family, the peer, and what is aliased.
CASES = {
    "workers and firms, 1M rows": (WORKERS, "workers(100_000)", None, "feols", ["educ", "age"]),
    "trade, 900,000 rows": (TRADE, "trade(180, 35)", None, "feols", ["dist", "gdp"]),
    "trade, 57,000 rows": (TRADE, "trade(60, 20)", None, "feols", ["dist", "gdp"]),
    "trade, 57,000 counts": (TRADE, "trade(60, 20)", "poisson", "fepois", ["dist", "gdp"]),
    "three random factors, 1M rows": (SCATTERED, "scattered(10**6)", None, "feols", ["tied"]),
}


def fit(peer, formula, data):
    import pyfixest

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return getattr(pyfixest, peer)(formula, data)


def panel():
    for name, (formula, maker, family, peer, aliased) in CASES.items():
        data = eval(maker)
        assert audit(formula, data, family=family).aliased == aliased
        fit(peer, TRADE, trade(10, 5))  # Its first call is slower.
        works = partial(audit, formula, data, family=family), partial(fit, peer, formula, data)
        ours, theirs = race(works, 2 if len(data) > 10**5 else 5)
        yield slower(f"audit, {name}", ours, peer, theirs)
        calls = (
            f"audit({formula!r}, {maker}, family={family!r})",
            f"fit({peer!r}, {formula!r}, {maker})",
        )
        ours, theirs = (process_peak(f"from benchmarks.panels import *\n{call}") for call in calls)
        yield memory(f"audit, {name}, whole process", ours, peer, theirs)
    small, large = (seconds(partial(audit, WORKERS, workers(n)), 3) for n in (10**5, 10**6))
    yield slower("audit, workers and firms, 10M rows", large, "1M rows", small)
