import warnings

import numpy as np
import pandas as pd
import pytest

from contrastkit import ContrastWarning, audit, ols
from samples import grid

DATA = grid(2, n=range(6)).assign(m=np.arange(12) % 5)
DATA = DATA.assign(p=DATA["n"] > 2, q=DATA["m"] > 1)
TRAIN = DATA.copy()


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(n^2)", "For a power use **, as in I(n ** 2)"),
        ("I(n^2 + 1)", "as in I(n ** 2 + 1)"),
        ("np.log1p(n^m)", "as in np.log1p(n ** m)"),
        ("I(x - x.mean())", "Use center(x)"),
        ("I(x - np.mean(x))", "Use center(x)"),
        ("I((x - x.mean()) / x.std())", "remembers the mean and the spread"),
        ("I(x / max(x))", "Make it a column"),
        ("I(x > np.nanmedian(x))", "Make it a column"),
        ("I(x - x.groupby(n).transform('mean'))", "Make it a column"),
    ],
)
def test_an_expression_that_misleads_gets_a_hint(engine, term, expected):
    (hint,) = audit(f"y ~ {term}", DATA, engine=engine).hints
    assert expected in hint


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ I(n**2)",
        "y ~ I(p ^ q)",
        "y ~ I((n > 2) ^ (m > 1))",
        "y ~ center(x)",
        "y ~ I(x - TRAIN.x.mean())",
        "y ~ np.maximum(x, 0)",
        "y ~ np.mean([x, n], axis=0)",
        "I(y - y.mean()) ~ x",
    ],
)
def test_its_harmless_kin_get_none(engine, formula):
    assert audit(formula, DATA, engine=engine).hints == []


def test_the_claims_of_those_hints_are_true(statsmodels_engine):
    with pytest.warns(ContrastWarning, match=r"\*\*"):
        assert ols("y ~ I(n^2)", DATA).exog[6, 1] == 1  # Here n is 3.
    with pytest.warns(ContrastWarning, match="center"):
        fit = ols("y ~ I(x - x.mean())", DATA).fit()
    assert not np.allclose(fit.predict(DATA.head(3)), fit.fittedvalues[:3])
    with warnings.catch_warnings():
        warnings.simplefilter("error", ContrastWarning)
        fit = ols("y ~ center(x)", DATA).fit()
    np.testing.assert_allclose(fit.predict(DATA.head(3)), fit.fittedvalues[:3])


DAYS = pd.date_range("2020-01-01", periods=120).repeat(2)


@pytest.mark.parametrize(
    ("term", "values", "expected"),
    [
        ("v", DAYS.strftime("%Y-%m-%d"), "v holds dates"),
        ("v", DAYS.strftime("%d/%m/%Y"), "v holds dates"),
        ("v", pd.Categorical(np.arange(240) // 2 / 8), "v holds numbers"),
        ("C(v)", np.arange(240) // 2 / 8, "v holds numbers"),
        ("C(v)", DAYS.strftime("%Y-%m-%d"), None),
        ("C(v)", np.arange(240) // 2, None),
    ],
)
def test_a_factor_of_many_dates_or_numbers(engine, term, values, expected):
    hints = audit(term, pd.DataFrame({"v": values}), engine=engine).hints
    assert [hint.split(",")[0] for hint in hints] == ([expected] if expected else [])


def test_rows_that_are_left_out_are_told_at_full_rank_too(engine):
    data = DATA.assign(x=DATA["x"].mask(DATA.index < 1), y=DATA["y"].mask(DATA.index > 8))
    report = audit("y ~ x", data, engine=engine)
    assert str(report).splitlines()[0] == "Full rank: 2 columns, rank 2 (8 of 12 rows)"
    assert report.hints == ["Rows with missing values are left out: y (3 rows) and x (1 row)."]


def test_a_full_rank_model_with_no_residual_is_told(engine):
    report = audit("y ~ name", DATA.assign(name=list("abcdefghijkl")), engine=engine)
    assert (report.ok, report.recommended) == (True, None)
    assert "Leave out name" in report.hints[0]
