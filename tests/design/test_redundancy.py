import pytest

from contrastkit import DesignError, audit, model_matrix, redundancy
from samples import grid

RULE = {
    "1 + a": [],
    "0 + a": [("a", "a")],
    "1 + a + a:b": [("a:b", "a")],
    "1 + a + a:b + b:c": [("a:b", "a"), ("b:c", "b")],
    "0 + a:b + a:c": [("a:b", "a"), ("a:b", "b"), ("a:c", "a")],
    "1 + a:b": [("a:b", "a"), ("a:b", "b")],
    "y ~ a:x + x + a:z": [("a:z", "a")],
}


@pytest.mark.parametrize(("formula", "promoted"), RULE.items())
def test_the_rule(formula, promoted):
    table = redundancy(formula, ["a", "b", "c"])
    assert list(table.columns) == ["term", "variable", "aliases", "promoted", "reason"]
    assert list(table[table["promoted"]][["term", "variable"]].itertuples(False, None)) == promoted


def test_the_reason_names_the_promotion_that_brought_a_term_in():
    last = redundancy("a + a:b + b:c", list("abc")).iloc[-1]
    assert (last["aliases"], last["reason"]) == ("b", "b was brought in by promoting a in a:b")


def test_the_materializer_follows_the_rule_when_asked():
    data = grid(a="pqr", b="uv")
    julia = model_matrix("1 + a:b", data, promotion="statsmodels.jl")
    assert (julia.shape[1], model_matrix("1 + a:b", data).shape[1]) == (7, 6)
    assert [finding.kind for finding in audit(julia).findings] == ["structural"]
    assert julia.model_spec.get_model_matrix(data.head(1)).shape == (1, 7)


def test_a_misspelt_factor_is_an_error():
    with pytest.raises(DesignError, match="Did you mean 'dose'"):
        redundancy("dose + sex", ["dsoe", "sex"])
