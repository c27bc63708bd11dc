"""`audit` of absorbed effects, against the fit that would otherwise find the fault."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.measure import faster, memory, process_peak, race, seconds, slower
from contrastkit import audit

FORMULA = "y ~ x + educ + age | worker + firm + year"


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


def panel():
    import pyfixest

    data, large = workers(100_000), workers(1_000_000)
    assert audit(FORMULA, data).aliased == ["educ", "age"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pyfixest.feols("y ~ x | worker + year", workers(100))  # Its first call compiles.
        peer = seconds(partial(pyfixest.feols, FORMULA, data), 1)
    ours, tenfold = race([partial(audit, FORMULA, rows) for rows in (data, large)], 3)
    yield faster("audit, panel of 1M rows", ours, "feols", peer)
    yield slower("audit, panel of 10M rows", tenfold, "1M rows", ours)
    start = "from benchmarks.panels import *\n"
    calls = ("audit", "import pyfixest\npyfixest.feols")
    peaks = [process_peak(f"{start}{call}(FORMULA, workers(100_000))") for call in calls]
    yield memory("audit, panel of 1M rows, whole process", peaks[0], "feols", peaks[1])
