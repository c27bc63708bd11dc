import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy import sparse

import contrastkit
from designs import crossed, pick, random_terms, seeds, write
from samples import NAMES

SPELLINGS = {
    "a": ["a", "C(a)", "C(a, SeqDiff)", "C(a, contr.sum)", "C(a, contr.treatment('a1'))"],
    "b": ["b", "C(b, Polynomial)", "C(b, contr.helmert)", "C(b, FullDummy)", "C(b, contr.poly)"],
    "c": ["c", "C(k)", "flag", "C(flag)", "`odd name`"],
    "x": ["x", "np.exp(x)", "{x ** 2}", "center(z)", "I(x > 0)"],
    "z": ["z", "scale(z)", "poly(z, 2)", "bs(z, df=4)", "k"],
}


def case(seed):
    random = np.random.default_rng(seed)
    data = crossed(random, "abc", 3, 5)
    n = len(data)
    data = data.assign(x=random.normal(size=n), z=random.normal(size=n), y=random.normal(size=n))
    data = data.assign(k=np.arange(n) % 3, flag=np.arange(n) % 2 == 0)
    data["odd name"], data.index = data["c"], random.permutation(n) + 5
    if random.random() < 0.5:
        data["b"] = pd.Categorical(data["b"], random.permutation(sorted({*data["b"], "b9"})))
    for name in "axy":
        if random.random() < 0.4:
            data.loc[random.choice(data.index, 2), name] = np.nan
    spellings = {name: pick(random, ways) for name, ways in SPELLINGS.items()}
    parts = [write(random_terms(random, "abcxz"), spellings, random.random() < 0.8) for _ in "12"]
    return data, pick(random, [parts[0], f"y ~ {parts[0]}", f"y + x ~ {parts[0]} | {parts[1]}"])


def parts(matrices):
    return [matrices] if isinstance(matrices, formulaic.ModelMatrix) else list(matrices._flatten())


def numbers(matrix):
    values = matrix.__wrapped__
    return np.asarray(values.toarray() if sparse.issparse(values) else values, dtype=float)


def assert_same(ours, stock):
    assert len(parts(ours)) == len(parts(stock))
    for mine, theirs in zip(parts(ours), parts(stock)):
        assert mine.model_spec.column_names == theirs.model_spec.column_names
        assert mine.model_spec.term_indices == theirs.model_spec.term_indices
        np.testing.assert_allclose(numbers(mine), numbers(theirs), rtol=1e-12, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("output", ["pandas", "numpy", "sparse"])
@given(seed=seeds)
def test_values_names_and_order_equal_stock_formulaic(output, seed):
    data, formula = case(seed)
    stock = formulaic.model_matrix(formula, data, context=NAMES, output=output)
    ours = contrastkit.model_matrix(formula, data, context=NAMES, output=output)
    assert_same(ours, stock)
    for mine, theirs in zip(parts(ours), parts(stock)):
        assert type(mine.__wrapped__) is type(theirs.__wrapped__)
        assert mine.model_spec.required_variables == theirs.model_spec.required_variables
        assert output != "pandas" or mine.index.equals(theirs.index)
    spec, new = pickle.loads(pickle.dumps(ours.model_spec)), data.iloc[3:11]
    assert_same(spec.get_model_matrix(new, NAMES), stock.model_spec.get_model_matrix(new, NAMES))


@pytest.mark.slow
@pytest.mark.parametrize("library", ["polars", "pyarrow"])
@pytest.mark.parametrize("output", ["narwhals", "pandas", "sparse"])
@given(seed=seeds)
def test_other_tables_give_what_pandas_gives(library, output, seed):
    arrow, module = pytest.importorskip("pyarrow"), pytest.importorskip(library)
    data, formula = case(seed)
    # Outside pandas, formulaic takes a boolean for a factor.
    formula = formula.replace("I(x > 0)", "x").replace("np.exp(x)", "x")
    data = data.astype({"b": str, "flag": str})
    table = arrow.Table.from_pandas(data, preserve_index=False)
    table = module.from_arrow(table) if library == "polars" else table
    ours = contrastkit.model_matrix(formula, table, context=NAMES, output=output)
    if output == "narwhals":
        assert type(contrastkit.model_matrix("a", table).__wrapped__) is type(table)
        assert all(isinstance(part.__wrapped__, type(table)) for part in parts(ours))
    assert_same(ours, formulaic.model_matrix(formula, data, context=NAMES))
