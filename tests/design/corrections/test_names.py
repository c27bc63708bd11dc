"""Columns of any name are found in a formula, and stay text."""

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest

from contrastkit import DesignError, audit

NAMES = [
    "Sepal.Length",
    "yield",
    "inf",
    "class",
    "body mass",
    "weight (kg)",
    "2020",
    "% fat",
    "a-b",
]
NAMES += ["mother's age", "µg", "income/yr", "1st", "x.1", "x.size", "18-24", "Q1: why?", "price $"]
NAMES += [
    "a) first",
    'the "best"',
    "a|b",
    "a~b",
    "a\\b",
    "体重 kg",
    "x > 3?",
    "lambda",
    "# of visits",
]
HOSTILE = ['a") + print(1) + Q("b', "a') + print(1) + Q('b", "a` + print(1) + `b", "a\nprint(1)"]
HOSTILE += ['a\\"]+print(1)+["', "a} + {print(1)", "print(1)"]
VALUES = [1.0, 2, 4, 8]


def stock_matrix(typed, data, engine):
    """The formula is corrected for the sake of `sqrt`, if for nothing else."""
    with pytest.raises(DesignError) as caught:
        audit(typed, data, engine=engine)
    build = patsy.dmatrices if engine == "patsy" else formulaic.model_matrix
    _, matrix = build(caught.value.suggestion, data)
    return np.asarray(matrix).T.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_name_is_found_alone_and_inside_a_call(name, engine):
    data = pd.DataFrame({"y": 1.0, "x": 5.0, name: VALUES})
    matrix = stock_matrix(f"sqrt(y) ~ 0 + {name} + log2({name})", data, engine)
    assert matrix == [VALUES, [0, 1, 2, 3]]


@pytest.mark.parametrize("name", ["Sepal.Length", "body mass", "weight (kg)", "2020"])
def test_a_name_is_found_inside_a_call_that_learns(name, engine):
    data = pd.DataFrame({"y": 1.0, name: VALUES})
    matrix = stock_matrix(f"sqrt(y) ~ 0 + scale({name}, scale=FALSE)", data, engine)
    assert matrix == [[value - 3.75 for value in VALUES]]


@pytest.mark.slow
@pytest.mark.parametrize("name", HOSTILE)
def test_a_name_or_a_level_is_never_run(name, engine, capsys):
    data = pd.DataFrame({"y": 1.0, name: VALUES})
    assert stock_matrix("sqrt(y) ~ 0 + .", data, engine) == [VALUES]
    data = pd.DataFrame({"y": 1.0, "g": ["A", name]})
    assert stock_matrix("y ~ relevel(g, 2)", data, engine) == [[1, 1], [1, 0]]
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("body.mass + X2020", 'Q("body mass") + Q("2020")'),
        ("Body Mass + 'body mass':a", 'Q("body mass") + Q("body mass"):a'),
        ("C('a') + Q(body mass)", 'C(a) + Q("body mass")'),
        ("body mas", 'Q("body mass")'),
        ("a-b + I(a - 2020) + body mass", 'a-b + I(a - 2020) + Q("body mass")'),
        ("I(!b) + I(-a)", "I(b == 0) + I(-a)"),
    ],
)
def test_what_is_taken_for_a_name(typed, meant):
    data = pd.DataFrame(dict.fromkeys(["a", "b", "a-b", "body mass", "2020"], VALUES))
    with pytest.raises(DesignError) as caught:
        audit(typed, data)
    assert caught.value.suggestion == meant
