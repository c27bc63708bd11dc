"""Building matrices, against each engine with its own codings."""

import statistics
from functools import partial

import formulaic
import numpy as np
import patsy

from benchmarks.measure import (
    faster,
    memory,
    output_of,
    peak_bytes,
    race,
    seconds,
    slower,
    table,
)
from contrastkit import HelmertCoding, SeqDiff, model_matrix

N = 10**6


def dense():
    cases = [
        ("100 levels", table(N, a=100), "a", {"a": SeqDiff}, "C(a, Diff())"),
        (
            "12 × 8 and a numeric",
            table(N, a=12, b=8),
            "a*b + z",
            {"a": SeqDiff, "b": HelmertCoding},
            "C(a, Diff())*C(b, Helmert()) + z",
        ),
    ]
    for name, data, formula, contrasts, stock in cases:
        work = f"model_matrix, 1M rows, {name}"
        build = partial(model_matrix, formula, data, contrasts)
        shape = build().shape
        outputs = [
            partial(formulaic.model_matrix, stock, data, output=o) for o in ("pandas", "numpy")
        ]
        dmatrix, full = partial(patsy.dmatrix, stock, data), partial(np.full, shape, 1.0)
        ours, filling, patsys, *formulaics = race([build, full, dmatrix, *outputs], 4)
        yield faster(work, ours, "formulaic", min(formulaics))
        yield faster(work, ours, "patsy", patsys)
        yield slower(work, ours, "np.full", filling)
        yield memory(f"{work}, memory", peak_bytes(build), "result", 8 * shape[0] * shape[1])


def sparse():
    for name, formula, data in (
        ("100 levels", "a", table(N, a=100)),
        ("12 × 8 and a numeric", "a*b + z", table(N, a=12, b=8)),
    ):
        ours = seconds(partial(model_matrix, formula, data, output="sparse"))
        peer = seconds(partial(formulaic.model_matrix, formula, data, output="sparse"))
        yield faster(f"model_matrix, sparse, {name}", ours, "formulaic", peer)


def codings():
    data = table(N, a=100)
    dmatrix = partial(patsy.dmatrix, eval_env=patsy.EvalEnvironment([{"SeqDiff": SeqDiff}]))
    for name, build in (("formulaic", formulaic.model_matrix), ("patsy", dmatrix)):
        ours, peer = race([partial(build, f"C(a, {c}())", data) for c in ("SeqDiff", "Diff")], 7)
        yield slower(f"C(a, SeqDiff) in stock {name}, 100 levels", ours, "Diff", peer)


def importing():
    code = (
        "import time; start = time.perf_counter(); import patsy, formulaic\n"
        "middle = time.perf_counter(); import contrastkit\n"
        "print(middle - start, time.perf_counter() - middle)"
    )
    runs = [list(map(float, output_of(code))) for _ in range(11)]
    engines, ours = map(statistics.median, zip(*runs))
    yield slower("import contrastkit", ours, "patsy and formulaic", engines)
