"""Absorbed effects and weights, as users write them."""

import numpy as np
import pandas as pd
import pytest

from contrastkit import DesignError, audit
from samples import dataset, grid, kinds

WAGES = dataset("wooldridge/wagepan")
PANEL = grid(1, id=range(6), year=range(2000, 2004))
PANEL = PANEL.assign(
    treated=PANEL["id"] % 2, state=PANEL["id"] // 2, age=PANEL["year"] - 7 * PANEL["id"]
)


def test_wagepan_names_each_cause(engine):
    report = audit(
        "lwage ~ educ + black + exper + union + married | nr + year", WAGES, engine=engine
    )
    assert [finding.title for finding in report.findings] == [
        "educ and black are constant within nr",
        "exper is absorbed by nr and year together",
    ]
    assert (report.absorbed_rank, report.unaffected) == (545 + 8 - 1, ["union", "married"])
    assert report.formula == "lwage ~ union + married | nr + year"


@pytest.mark.slow
@pytest.mark.parametrize("terms", ["treated + x", "age", "C(state)*x", "x + I(2*x)"])
def test_the_findings_are_those_of_the_factors_written_first(engine, terms):
    def causes(formula, **options):
        report = audit(formula, PANEL, engine=engine, **options)
        return [(finding.kind, finding.title) for finding in report.findings]

    expected = causes(f"y ~ C(id) + C(year) + {terms}")
    assert causes(f"y ~ {terms} | id + year") == expected != []
    assert causes(f"y ~ {terms}", absorb=["id", "year"]) == expected


def test_whole_numbers_beside_a_bar_are_not_a_bitwise_or():
    assert audit("y ~ treated | id + year", PANEL).aliased == ["treated"]


def test_a_bar_between_booleans_stays_an_or_in_patsy():
    report = audit("y ~ a | b", PANEL.assign(a=PANEL["x"] > 0, b=PANEL["id"] > 4))
    assert (report.columns, report.absorbed) == (["Intercept", "a | b[T.True]"], [])


@pytest.mark.parametrize("factor", ["state:year", "state^year"])
def test_a_factor_may_be_cells(engine, factor):
    data = PANEL.eval("policy = state * year")
    report = audit(f"y ~ x + policy | {factor}", data, engine=engine)
    assert (report.aliased, report.absorbed_rank) == (["policy"], 12)


def test_a_column_may_be_absorbed_and_used_as_a_number(engine):
    report = audit("y ~ x + year | id + year", PANEL, engine=engine)
    assert (report.absorbed, report.aliased) == (["id", "year"], ["year"])


def test_a_random_effect_gets_a_hint(engine):
    report = audit("y ~ treated + (1|id)", PANEL, engine=engine)
    assert (report.ok, report.columns) == (True, ["Intercept", "treated"])
    assert "(1|id) is a random effect" in report.hints[0]


def test_a_model_of_absorbed_effects_alone_has_no_columns(engine):
    report = audit("y ~ 1 | id", PANEL, engine=engine)
    assert (report.ok, report.columns, report.absorbed_rank) == (True, [], 6)


def test_groups_and_singletons_are_hints_with_their_counts(engine):
    data = pd.DataFrame({"i": list("aabbccde"), "j": list("uvuvwwww"), "x": np.arange(8) ** 2})
    report = audit("x | i + j", data, engine=engine)
    assert (report.ok, report.absorbed_rank) == (True, 5 + 3 - 2)
    assert "2 disconnected groups" in report.hints[0]
    assert "i has 2 levels with one row" in report.hints[1]


def test_rows_that_miss_an_absorbed_value_are_left_out_and_counted(engine):
    report = audit("y ~ x | id", PANEL.assign(id=PANEL["id"].mask(PANEL.index < 3)), engine=engine)
    assert report.n_rows == len(PANEL) - 3
    assert any("missing" in hint and "id" in hint and "3" in hint for hint in report.hints)


@pytest.mark.parametrize("form", ["name", "array", "shuffled series"])
def test_rows_of_weight_zero_count_for_nothing(engine, form):
    data = PANEL.assign(w=1.5 * (PANEL["state"] != 2))
    weights = {"name": "w", "array": data["w"].to_numpy(), "shuffled series": data["w"][::-1]}
    report = audit("y ~ C(state)", data, engine=engine, weights=weights[form])
    assert (report.aliased, kinds(report)) == (["C(state)[T.2]"], ["unused_level"])
    assert "state = 2 have weight zero" in str(report)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x | idd", {}, "no column 'idd'. Did you mean 'id'"),
        (
            "y ~ x",
            {"absorb": "idd"},
            "'idd' is absorbed, but the data has no such column. Did you mean 'id'",
        ),
        ("y ~ x", {"absorb": [3]}, "names of columns"),
        ("y ~ x |", {}, "Nothing follows the bar"),
        ("y ~ x | id | year", {}, "several parts"),
        ("y ~ x", {"weights": "x"}, "weights are negative in"),
        ("y ~ x", {"weights": [np.nan] + [1] * 23}, "weights are missing in 1 row"),
        ("y ~ x", {"weights": [1, 2]}, "2 weights for 24 rows"),
        ("y ~ x", {"weights": np.zeros(24)}, "row has weight zero"),
    ],
)
def test_bad_input_is_named(engine, formula, options, message):
    with pytest.raises(DesignError, match=message):
        audit(formula, PANEL, engine=engine, **options)
