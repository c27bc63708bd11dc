import numpy as np
import pandas as pd
import pytest

from contrastkit.aliasing.diagnosis import find_faults, separation_faults
from contrastkit.aliasing.wording import clause, note
from contrastkit.rank.design_rank import design_rank
from contrastkit.rank.separation import separated_rows
from contrastkit.sources.formulas import read_formula
from samples import grid

DATA = grid(2, id=range(6), b="uv").eval("dose = id % 2").eval("z = 2*x + 1")
DATA = DATA.assign(diet=DATA["dose"].map({0: "lean", 1: "rich"}), one=3, only="k")


def rank_of(formula, data=DATA, **options):
    return design_rank(read_formula(formula, data, "patsy", {}, **options))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("diet + C(id)", "id is nested in diet"),
        ("dose + C(id)", "dose is constant within id"),
        ("y ~ dose | id", "dose is constant within id"),
        ("diet + C(dose)", "diet and dose group the rows alike"),
        ("one + x", "one is constant"),
        ("only + x", "only has only one level"),
        ("x + z", "x and z cannot be told apart"),
    ],
)
def test_a_fault_is_one_short_clause(formula, expected):
    assert list(map(clause, find_faults(rank_of(formula)))) == [expected]


def test_empty_cells_are_told_for_the_row_that_needs_them():
    data = grid(2, a="pqr", b="uvw").query("a + b not in ['pu', 'qv']", engine="python")
    faults = find_faults(rank_of("a*b", data))
    assert note(faults) == "no row has a = p and b = u, or a = q and b = v"
    assert note(faults, {"a": "q"}) == "no row has a = q and b = v"
    assert (clause(faults[0], {"a": "r"}), note(faults, {"a": "r"})) == ("", note(faults))


def test_a_fault_knows_the_sums_of_coefficients_that_it_spoils():
    rank = rank_of("y ~ x + z + dose + b | id")
    names, found = rank.moments.own.columns, {f.kind: f for f in find_faults(rank)}
    spoilt = {kind: np.array(names)[f.spoils(np.eye(4))].tolist() for kind, f in found.items()}
    assert spoilt == {"collinear": ["x", "z"], "constant_within": ["dose"]}


def test_separation_is_told_by_its_cells():
    data = pd.DataFrame({"g": list("aabbccdd"), "y": [0, 1, 0, 1, 0, 0, 1, 1]})
    rank = rank_of("y ~ g", data, family="binomial")
    faults = separation_faults(rank, separated_rows(rank))
    assert list(map(clause, faults)) == ["g = c has no events", "g = d has only events"]
    assert note(faults, {"g": "c"}) == "g = c has no events"
    assert faults[0].spoils(np.eye(4)).tolist() == [False, False, True, True]
