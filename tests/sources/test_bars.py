"""Slopes, expressions and instruments, as users write them."""

import numpy as np
import pandas as pd
import pytest

from contrastkit import DesignError, audit, ols
from samples import grid

PANEL = grid(1, id=range(6), t=range(4)).reset_index(drop=True)
PANEL = PANEL.assign(
    z=np.random.default_rng(1).normal(size=24),
    w=np.random.default_rng(2).normal(size=24),
    group=PANEL["id"] % 2,
    trend=PANEL["t"] * (PANEL["id"] + 1),
    **{"my id": PANEL["id"]},
)


@pytest.mark.parametrize(
    ("bar", "aliased", "rank"),
    [
        ("id[t]", ["group", "trend"], 12),
        ("id[[t]]", ["trend"], 7),
        ("id[t, t^2]", ["group", "trend"], 18),
        ("id[t] + t", ["group", "trend"], 14),
        ("C(id)", ["group"], 6),
        ("`my id`[t]", ["group", "trend"], 12),
        ("np.floor(t/2)", [], 2),
        ("group^I(t > 1)", ["group"], 4),
    ],
)
def test_what_follows_the_bar(engine, bar, aliased, rank):
    report = audit(f"y ~ x + group + trend | {bar}", PANEL, engine=engine)
    assert (report.aliased, report.absorbed_rank) == (aliased, rank)


@pytest.mark.parametrize(
    ("formula", "cause", "found"),
    [
        ("y ~ w | id | x ~ group", "absorbed", ["group"]),
        ("y ~ w | x ~ I(2*w)", "of_controls", {"I(2 * w)": ["w"]}),
        ("y ~ w + [x ~ I(0*z + 1)]", "constant", ["I(0 * z + 1)"]),
        ("y ~ 1 | x + w ~ z + I(3*z)", "repeated", {"I(3 * z)": ["z"]}),
        ("y ~ 1 | x + w ~ z", "instruments", ["z"]),
        # Each varies only in units where the other does not.
        ("y ~ 1 | id | I(x*group) ~ I(z*(1 - group))", "absorbed", []),
    ],
)
def test_the_cause_of_underidentification_is_named(engine, formula, cause, found):
    report = audit(formula, PANEL, engine=engine)
    (finding,) = report.findings
    assert (report.ok, finding.kind, finding.details[cause]) == (False, "underidentified", found)


@pytest.mark.parametrize(
    ("formula", "repaired"),
    [
        ("y ~ w + group | id | x ~ z", "y ~ w | id | x ~ z"),
        ("y ~ group | id | x ~ C(t)", "y ~ 1 | id | x ~ C(t)"),
        ("y ~ w + I(2*w) + [x ~ z]", "y ~ w + [x ~ z]"),
    ],
)
def test_a_repaired_formula_keeps_its_instruments(engine, formula, repaired):
    assert audit(formula, PANEL, engine=engine).formula == repaired
    assert audit(repaired, PANEL, engine=engine).ok


def test_a_row_without_an_instrument_is_left_out():
    data = PANEL.assign(z=PANEL["z"].mask(PANEL["t"] == 3))
    assert audit("y ~ w | x ~ z", data).n_rows == 18


@pytest.mark.slow
def test_a_lazy_table_gives_the_same():
    polars = pytest.importorskip("polars")
    table = polars.DataFrame({name: PANEL[name].to_numpy() for name in PANEL}).lazy()
    assert audit("y ~ x + trend | id[t] + np.floor(t/2)", table).aliased == ["trend"]
    assert not audit("y ~ w | id | x ~ C(group)", table).ok
    assert audit("y ~ w | id | x ~ z", table).ok


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x | id[]", "names no slope"),
        ("y ~ x | id[name]", "slope needs numbers"),
        ("y ~ x | id*t", "Cannot absorb id\\*t"),
        ("y ~ x | x ~ z", "both a control and endogenous"),
        ("y ~ w | x ~", "a ~ and their instruments"),
        ("y ~ 1 | w ~ z | x ~ z", "several parts"),
    ],
)
def test_bad_input_is_named(formula, message):
    with pytest.raises(DesignError, match=message):
        audit(formula, PANEL.assign(name=pd.Series(list("ab") * 12)))


def test_a_model_refuses_instruments():
    with pytest.raises(DesignError, match="x has instruments"):
        ols("y ~ w + [x ~ z]", PANEL)
