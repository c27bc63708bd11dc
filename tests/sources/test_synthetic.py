import pytest

from contrastkit import DesignError, audit
from samples import kinds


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
    ],
)
def test_a_formula_is_judged_without_data(engine, formula, categorical, shape):
    report = audit(formula, engine=engine, categorical=categorical)
    assert (report.n_columns, report.rank, report.n_rows) == (*shape, None)
    assert kinds(report) == ["structural"] * (not report.ok)


def test_a_verdict_that_needs_data_is_not_made_up(engine):
    with pytest.raises(DesignError, match="depends on the values"):
        audit("I(1*(x == 3))", engine=engine, categorical=[])


def test_the_column_limit_holds_without_data(engine):
    with pytest.raises(DesignError, match="limit"):
        audit("a*b", engine=engine, categorical={"a": 10**6, "b": 10**6})
