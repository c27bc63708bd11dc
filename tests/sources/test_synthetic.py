import numpy as np
import pandas as pd  # noqa: F401  (used in a formula)
import pytest

from contrastkit import DesignError, audit, explain
from samples import kinds


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "categorical", "shape"),
    [
        ("y ~ a*b*x", ["a", "b"], (18, 18)),
        ("1 + a:b", {"a": 5, "b": 2}, (10, 10)),
        ("C(a, Dummy(base='hi'))*bs(x, df=4) + I(z > 50)", {"a": ["lo", "hi"]}, (11, 11)),
        ("C(a, SeqDiff) + a:g", ["a", "g"], (11, 9)),
        ("C(a, Dummy('hi')) + C(b, SeqDiff(levels=[4, 3, 2, 1]))", None, (6, 6)),
        ("C(a, FullDummy)", None, (4, 3)),
        ("x + z + I(x - z)", [], (4, 3)),
        ("np.log(y) ~ C(a)*np.log(x)", None, (6, 6)),
        ("np.log(x) + np.log(z) + np.log(x*z)", None, (4, 3)),
        ("np.exp(x) + np.exp(x + 1)", None, (3, 2)),
        ("np.exp(50*x) + z + I(2*z)", None, (4, 3)),
        ("np.arcsin(x) + np.arccos(x)", None, (3, 2)),
        ("I(1*(x > 5)) + I(1*(x <= 5))", None, (3, 2)),
        ("I(pd.Series(x)**2) + I(x*x)", None, (3, 2)),
        ("x + I(2*x) | a + b", None, (2, 1)),
    ],
)
def test_a_formula_is_judged_without_data(engine, formula, categorical, shape):
    report = audit(formula, engine=engine, categorical=categorical)
    assert (report.n_columns, report.rank, report.n_rows) == (*shape, None)
    assert kinds(report) == ["structural"] * (not report.ok)


def capped(values):
    return np.minimum(values, 65)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "formula",
    [
        "x + np.abs(x)",
        "x + np.minimum(x, 5000)",
        "x + np.maximum(x - 10, 0)",
        "x + I(x.clip(0, 10))",
        "x + capped(x)",
        "C(a, Sum)*x + np.sqrt(x**2)",
        "I(x > 0) + z",
    ],
)
def test_a_tie_that_holds_only_for_some_values_is_none(engine, formula):
    assert audit(formula, engine=engine).ok
    assert audit(f"{formula} | g + h", engine=engine).ok
    assert "Aliased" not in str(explain(formula, engine=engine))
    assert audit(f"{formula} + w + I(2*w)", engine=engine).aliased == ["I(2 * w)"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("formula", ["I(1*(x == 3))", "np.log(x - 5)"])
def test_a_verdict_that_needs_data_is_not_made_up(engine, formula):
    with pytest.raises(DesignError, match="depends on the values"):
        audit(formula, engine=engine, categorical=[])


@pytest.mark.parametrize("holder", ["list", "numpy.array", "pandas.Series", "polars.Series"])
def test_the_callers_arrays_are_data_inside_a_numpy_call(engine, holder):
    module, _, name = holder.rpartition(".")
    u = getattr(pytest.importorskip(module or "builtins"), name)([1.0, 2.0, 2.0, 1.0])
    report = audit("u + np.log(u)", engine=engine)
    assert (report.n_rows, report.n_columns, report.rank) == (len(u), 3, 2)


def test_the_column_limit_holds_without_data(engine):
    with pytest.raises(DesignError, match="limit"):
        audit("a*b", engine=engine, categorical={"a": 10**6, "b": 10**6})
