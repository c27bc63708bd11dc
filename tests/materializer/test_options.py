import pickle
import tracemalloc

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest
from formulaic.errors import DataMismatchWarning

from contrastkit import (
    AliasingWarning,
    ContrastError,
    DesignError,
    Dummy,
    Effects,
    RankDeficiencyError,
    SeqDiff,
    model_matrix,
    set_contrasts,
)
from samples import grid

DATA = grid(3, a="pqr", b="uv").assign(k=lambda d: d.index % 3)
HOLED = DATA.query("not (a == 'q' and b == 'v')")


def test_it_is_a_registered_materializer_but_never_the_default():
    params = {"contrasts": {"a": SeqDiff}}
    built = formulaic.model_matrix(
        "a", DATA, materializer="contrastkit", materializer_params=params
    )
    assert list(built.columns) == ["Intercept", "a[q-p]", "a[r-q]"]
    np.testing.assert_allclose(built, formulaic.model_matrix("C(a, SeqDiff)", DATA))
    assert formulaic.model_matrix("a", DATA).model_spec.materializer == "pandas"


def test_a_key_makes_a_factor_and_the_default_covers_the_rest():
    built = model_matrix("k + b + C(a, Dummy)", DATA, {"k": SeqDiff}, default_contrasts=Effects)
    assert list(built.columns[1:5]) == ["k[1-0]", "k[2-1]", "b[v-mean]", "C(a, Dummy)[T.q]"]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("a", {"contrasts": {"A": SeqDiff}}, "not a variable of the formula.*Did you mean 'a'"),
        ("C(a, Effects)", {"contrasts": {"a": SeqDiff}}, "conflicts"),
        ("a", {"contrasts": {"a": patsy.Sum}}, "coding of patsy's"),
        ("a", {"on_aliased": "skip"}, "on_aliased must be"),
        ("a", {"promotion": "r"}, "promotion must be"),
        ("a", {"materializer_params": {"contrast": {}}}, "Did you mean 'contrasts'"),
    ],
)
def test_bad_options_are_errors(formula, options, message):
    with pytest.raises((ContrastError, DesignError), match=message):
        model_matrix(formula, DATA, **options)


@pytest.mark.filterwarnings("error")
def test_on_aliased():
    assert model_matrix("a*b", HOLED).shape[1] == 6
    with pytest.warns(AliasingWarning, match="a = q and b = v"):
        spec = model_matrix("y ~ a*b", HOLED, on_aliased="warn").model_spec
    assert spec.get_model_matrix(HOLED.head(1)).rhs.shape == (1, 6)
    with pytest.raises(RankDeficiencyError):
        model_matrix("a*b", HOLED, on_aliased="raise")


def test_a_pickled_spec_keeps_codings_and_drops_and_refuses_new_levels():
    built = model_matrix("y ~ a*b + center(x)", HOLED, {"a": SeqDiff}, on_aliased="drop")
    assert built.rhs.shape[1] == np.linalg.matrix_rank(built.rhs) == 6
    spec = pickle.loads(pickle.dumps(built.model_spec))
    pd.testing.assert_frame_equal(
        spec.rhs.get_model_matrix(HOLED.tail(2)).__wrapped__, built.rhs.tail(2)
    )
    assert spec.lhs.get_model_matrix(HOLED).shape == (15, 1)
    for name in "ab":
        with pytest.raises(ContrastError, match=rf"{name} has the values \['new'\]"):
            spec.get_model_matrix(HOLED.assign(**{name: "new"}))


def test_set_contrasts_changes_one_coding_and_keeps_the_rest():
    spec = model_matrix("y ~ a*b + center(x)", DATA, {"a": SeqDiff, "b": SeqDiff}).model_spec
    expected = model_matrix("y ~ a*b + center(x)", DATA, {"a": Effects, "b": SeqDiff}).rhs
    changed = set_contrasts(spec, a=Effects)
    assert changed.rhs.column_names == tuple(expected.columns)
    pd.testing.assert_frame_equal(
        changed.get_model_matrix(DATA.head(2)).rhs.__wrapped__, expected.head(2)
    )
    assert spec.get_model_matrix(DATA).rhs.columns[1] == "a[q-p]"
    with pytest.raises(ContrastError, match="not a variable"):
        set_contrasts(spec, q=Effects)


def test_set_contrasts_keeps_drops_unless_it_recodes_their_term():
    spec = model_matrix("a*b + C(k)", HOLED, on_aliased="drop").model_spec
    assert set_contrasts(spec, k=Effects).get_model_matrix(HOLED.head(1)).shape == (1, 7)
    again = set_contrasts(spec, a=Effects).get_model_matrix(HOLED)
    assert again.shape[1] == np.linalg.matrix_rank(again) == 7


def test_set_contrasts_works_on_stock_specs_and_on_numerics():
    spec = formulaic.model_matrix("a + C(b, SeqDiff) + k", DATA).model_spec
    built = set_contrasts(spec, a=Effects, k=SeqDiff).get_model_matrix(DATA)
    assert list(built.columns[2:]) == ["a[r-mean]", "C(b, SeqDiff)[v-u]", "k[1-0]", "k[2-1]"]
    with pytest.raises(ContrastError, match="written in the formula"):
        set_contrasts(spec, b=Effects)


def test_a_repeated_index_with_missing_values():
    data = pd.DataFrame({"a": ["p", None, "q", "p"], "x": [1, 2, 3, np.nan]}, index=[7, 7, 8, 8])
    built = model_matrix("C(a, SeqDiff) + x", data)
    assert (built.index.tolist(), built["x"].tolist()) == ([7, 8], [1, 3])


@pytest.mark.parametrize(
    "settings",
    [
        {"na_action": "ignore"},
        {"ensure_full_rank": False},
        {"cluster_by": "numerical_factors"},
        {"drop_rows": {1}},
    ],
    ids=str,
)
def test_formulaics_own_settings_apply(settings):
    data = DATA.assign(a=DATA["a"].mask(DATA.index == 2), x=DATA["x"].mask(DATA.index == 4))
    ours, stock = (
        build("x*a + b + 2:k", data, **settings) for build in (model_matrix, formulaic.model_matrix)
    )
    pd.testing.assert_frame_equal(ours.__wrapped__, stock.astype(float))


def test_a_dot_stands_for_the_other_columns():
    assert list(model_matrix("y ~ .", DATA[["y", "b", "x"]]).rhs) == ["Intercept", "b[T.v]", "x"]


@pytest.mark.parametrize("coding", [None, Dummy])
def test_sparse_output_is_never_dense_on_the_way(coding):
    data = pd.DataFrame({"a": np.arange(40_000) % 2000, "b": np.arange(40_000) % 3})
    tracemalloc.start()
    built = model_matrix("a*C(b)", data, {"a": coding}, output="sparse")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert built.shape == (40_000, 6000)
    assert peak < 8 * 2000 * 2000


def test_values_outside_stated_levels_warn_as_in_formulaic():
    with pytest.warns(DataMismatchWarning, match=r"outside its levels: \['r'\]"):
        built = model_matrix("C(a, levels=['q', 'p'])", DATA)
    assert built.iloc[[0, -1]].to_numpy().tolist() == [[1, 1], [1, 0]]
