import itertools
import pickle

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf

from contrastkit import ContrastError, DesignError, ObservedCells
from contrastkit.codings.cells import cell_labels
from samples import engine_matrix, grid

ROWS = grid(3, a=["lo", "hi"], b=[2, 10, 30]).query("not (a == 'hi' and b == 10)")
ROWS = ROWS.assign(a=pd.Categorical(ROWS["a"], ["lo", "unused", "hi"]))
CELLS = ["lo:2", "lo:10", "lo:30", "hi:2", "hi:30"]
MEANS = ROWS.groupby(["a", "b"], observed=True)["y"].transform("mean")
TERMS = ["ObservedCells(a, b)", "C(ObservedCells(a, b), SeqDiff)"]


def labels(built):
    return [name[name.rindex(")[") + 2 : -1] for name in built.columns if ")[" in name]


@pytest.mark.parametrize("term", [*TERMS, "C(ObservedCells(a, b))"])
def test_the_cells_that_occur_are_in_the_order_of_their_levels(engine, term):
    rows = ROWS.iloc[::-1]
    built = engine_matrix(engine, f"0 + {term}", rows)
    assert labels(built) == CELLS
    own = [f"{a}:{b}" for a, b in zip(rows["a"], rows["b"])]
    assert built.to_numpy().tolist() == [[cell == it for cell in CELLS] for it in own]


@pytest.mark.parametrize("contrast", ["Dummy(base='hi:2')", "Treatment('hi:2')"])
def test_a_label_names_the_base(engine, contrast):
    built = engine_matrix(engine, f"C(ObservedCells(a, b), {contrast})", ROWS)
    assert labels(built) == ["T.lo:2", "T.lo:10", "T.lo:30", "T.hi:30"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("term", TERMS)
def test_a_pickled_fit_predicts_some_cells_and_refuses_new_ones(statsmodels_engine, term):
    fit = pickle.loads(pickle.dumps(smf.ols(f"y ~ {term}", ROWS).fit()))
    np.testing.assert_allclose(fit.fittedvalues, MEANS)
    new = pd.DataFrame({"a": ["hi", "lo"], "b": [30.0, 2.0]}, index=[7, 3])
    np.testing.assert_allclose(fit.predict(new), MEANS.iloc[[-1, 0]])
    with pytest.raises((ContrastError, patsy.PatsyError), match=r"unseen|expected levels"):
        fit.predict(new.assign(b=10))


def test_a_slope_for_each_cell(statsmodels_engine):
    fit = smf.ols("y ~ ObservedCells(a, b) + ObservedCells(a, b):x", ROWS).fit()
    slopes = [np.polyfit(ROWS["x"][i : i + 3], ROWS["y"][i : i + 3], 1)[0] for i in range(0, 15, 3)]
    np.testing.assert_allclose(fit.params.iloc[5:], slopes)


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("term", TERMS)
def test_a_missing_part_makes_the_cell_missing(engine, term, dtype):
    rows = pd.DataFrame({"a": pd.Series(["p", None, "q", "r"], dtype=dtype), "b": [1, 2, 3, None]})
    before = rows.copy()
    built = engine_matrix(engine, f"0 + {term}", rows)
    assert (labels(built), list(built.index)) == (["p:1", "q:3"], [0, 2])
    pd.testing.assert_frame_equal(rows, before)


@pytest.mark.parametrize("term", TERMS)
def test_formulaic_leaves_out_a_cell_whose_rows_are_all_dropped(term):
    rows = ROWS.assign(y=ROWS["y"].where(ROWS["b"] != 10))
    assert labels(engine_matrix("formulaic", f"y ~ 0 + {term}", rows)) == CELLS[:1] + CELLS[2:]


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
@pytest.mark.parametrize("output", ["pandas", "numpy", "sparse"])
def test_formulaic_takes_every_input_and_output_and_replays_a_pickled_spec(library, output):
    module = pytest.importorskip(library)
    table = module.table if library == "pyarrow" else module.DataFrame
    rows = table({"a": ["q", "p", "p", None], "b": [1, 10, 2, 2]})
    spec = formulaic.model_matrix("ObservedCells(a, b)", rows, output=output).model_spec
    again = pickle.loads(pickle.dumps(spec)).get_model_matrix(table({"a": ["p"], "b": [10]}))
    assert (again.toarray() if output == "sparse" else np.asarray(again)).tolist() == [[1, 1, 0]]


def test_arrays_need_no_index(engine):
    built = engine_matrix(engine, "0 + ObservedCells(a.values, b.values)", ROWS)
    assert labels(built) == CELLS


def test_patsy_orders_the_cells_of_separate_chunks():
    chunks = [ROWS.iloc[12:], ROWS.iloc[3:12], ROWS.iloc[:3]]
    info = patsy.incr_dbuilder("0 + ObservedCells(a, b)", lambda: iter(chunks))
    assert info.column_names == [f"ObservedCells(a, b)[{cell}]" for cell in CELLS]


def test_no_two_cells_share_a_label(engine):
    levels = ["", "a", "b", ":", "a:", ":b", "a:b", "'a", "b'", "'a:b'", '"', "\\"]
    cells = list(itertools.product(levels, levels))
    assert len(set(cell_labels(cells))) == len(cells)
    rows = pd.DataFrame(cells, columns=["a", "b"])
    assert list(ObservedCells(rows["a"], rows["b"])) == cell_labels(cells)
    assert engine_matrix(engine, "0 + ObservedCells(a, b)", rows).shape == (144, 144)


def test_many_factors_do_not_overflow():
    columns = [[0, 1, 0], *[[0, 0, 1]] * 70]
    assert len(set(ObservedCells(*columns))) == 3


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        ([], "needs the factors"),
        ([[1, 2], [1]], r"\[2, 1\] rows"),
        ([np.eye(2)], "one column"),
        ([[1, "1"], [1, 1]], "read alike"),
        ([patsy.builtins.C([1, 2]), [1, 1]], "without C"),
    ],
)
def test_bad_factors_name_the_cause(factors, message):
    with pytest.raises(DesignError, match=message):
        ObservedCells(*factors)
