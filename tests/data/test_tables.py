"""A table gives one design, whichever library holds it."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from contrastkit import SeqDiff, audit, explain, model_matrix, ols
from designs import pick

pa, pl = pytest.importorskip("pyarrow"), pytest.importorskip("polars")
duckdb, dd = pytest.importorskip("duckdb"), pytest.importorskip("dask.dataframe")
datasets = pytest.importorskip("pyarrow.dataset")

pytestmark = pytest.mark.filterwarnings("ignore")
DOSES = ["low", "mid", "high"]
NOON = [dt.datetime(2024, 3, day, 12) for day in (1, 2, 9)]
PARIS = [pd.Timestamp(time, tz="Europe/Paris") for time in NOON]
HOURS = [dt.timedelta(hours=n) for n in (1, 5, 30)]
#: For each column: its values in order, and its type in Arrow and in pandas.
TYPES = {
    "text": (["B", "a", "é"], pa.string(), object),
    "string": (["p", "q", "r"], pa.large_string(), "string"),
    "dose": (DOSES, pa.dictionary(pa.int8(), pa.string(), True), pd.CategoricalDtype(DOSES, True)),
    "flag": ([False, True], pa.bool_(), "boolean"),
    "small": ([-3, 2, 10], pa.int8(), "Int8"),
    "count": ([2, 10, 2**40], pa.uint64(), "UInt64"),
    "single": ([-0.5, 0.25, 8.0], pa.float32(), "float32"),
    "double": ([0.1, 0.7, 1e3], pa.float64(), float),
    "price": ([*map(Decimal, ["0.10", "2.35", "11.00"])], pa.decimal128(9, 2), object),
    "day": ([time.date() for time in NOON], pa.date32(), object),
    "clock": ([dt.time(hour) for hour in (1, 9, 20)], pa.time64("us"), object),
    "naive": (NOON, pa.timestamp("ns"), "datetime64[ns]"),
    "zoned": (PARIS, pa.timestamp("ns", "Europe/Paris"), "datetime64[ns, Europe/Paris]"),
    "wait": (HOURS, pa.duration("ns"), "timedelta64[ns]"),
}
NUMBERS = ["small", "count", "single", "double", "price", "wait"]
HOLDERS = ["arrow", "arrow in pandas", "dataset", "polars", "lazy polars", "duckdb", "dask", "dict"]
#: In older versions of DuckDB a relation does not keep its connection open.
CONNECTIONS = []


def in_pandas(columns):
    kinds = {name: TYPES.get(name, TYPES["double"])[2] for name in columns}
    return pd.DataFrame({name: pd.Series(columns[name], dtype=kinds[name]) for name in columns})


def in_arrow(name, values):
    kind = TYPES.get(name, TYPES["double"])[1]
    if name != "dose":
        return pa.array(values, kind)
    codes = pa.array([value and DOSES.index(value) for value in values], pa.int8())
    return pa.DictionaryArray.from_arrays(codes, DOSES, ordered=True)


def held(holder, columns, cuts=()):
    """The columns in one library's table, in chunks that begin at the cuts."""
    spans = [*map(slice, [0, *cuts], [*cuts, None])]
    if holder == "pandas":
        return in_pandas(columns)
    if holder == "dict":  # A list has no way to state an order of levels, or a unit of time.
        typed = in_pandas(columns)
        return {n: typed[n].array if n in ("dose", "wait") else v for n, v in columns.items()}
    if holder == "dask":
        whole = in_pandas(columns)
        with pytest.importorskip("dask").config.set({"dataframe.convert-string": False}):
            return dd.from_map(lambda span: whole[span], spans, meta=whole[:0])
    chunks = [pa.table({n: in_arrow(n, v[span]) for n, v in columns.items()}) for span in spans]
    table = pa.concat_tables(chunks)
    if holder == "arrow in pandas":
        return table.to_pandas(types_mapper=pd.ArrowDtype)
    if holder == "duckdb":
        connection = duckdb.connect(config={"threads": 1})
        CONNECTIONS.append(connection)
        connection.execute("set TimeZone = 'Europe/Paris'")  # It keeps no zone with a column.
        enum = "replace (dose::enum('low', 'mid', 'high') as dose)" * ("dose" in columns)
        return connection.from_arrow(table).project(f"* {enum}")
    if "polars" in holder:
        enum = {"dose": pl.Enum(DOSES)} if "dose" in columns else {}
        frame = pl.concat([pl.from_arrow(chunk).cast(enum) for chunk in chunks], rechunk=False)
        return frame.lazy() if "lazy" in holder else frame
    return datasets.dataset(chunks) if holder == "dataset" else table


def random_table(random, name):
    """Columns with gaps, and cuts that leave one chunk empty and one with no value of `name`."""
    n, other = 36, pick(random, [each for each in TYPES if each != name])
    columns = {"y": random.normal(size=n).tolist()}
    for each in (name, other):
        gaps = pick(random, [0, 0.15])
        values = [pick(random, TYPES[each][0]) for _ in range(n)]
        columns[each] = [None if random.random() < gaps else value for value in values]
    cuts = sorted([*random.choice(range(1, 12), 2, replace=False).tolist(), pick(random, [0, 20])])
    cuts = [*cuts, cuts[-1]]
    if random.random() < 0.8:
        start, stop = pick(random, [(0, cuts[0]), (cuts[0], cuts[1])])
        columns[name][start:stop] = [None] * (stop - start)
    return columns, cuts


def by_hand(columns, factors):
    """The matrix of the main effects, on the complete rows."""
    rows = [row for row in zip(*columns.values()) if None not in row]
    matrix = [[1.0] * len(rows)]
    for name, values in list(zip(columns, zip(*rows)))[1:]:
        if name in factors:
            matrix += [[value == level for value in values] for level in TYPES[name][0][1:]]
        else:
            matrix.append([v.total_seconds() * 1e9 if name == "wait" else float(v) for v in values])
    return np.array(matrix, dtype=float).T


def answers(formula, table, engine):
    report, model = audit(formula, table, engine=engine), ols(formula, table, on_aliased="ignore")
    matrix = model_matrix(formula, table, output="pandas").rhs
    return {
        "audit": (report.n_rows, report.columns, report.aliased, [*map(str, report.findings)]),
        "explain": explain(formula, table, engine=engine).sentences.to_dict(),
        "model_matrix": matrix.reset_index(drop=True).to_dict("list"),
        "ols": (model.exog_names, model.exog.tolist(), model.endog.tolist()),
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", TYPES)
def test_every_holder_gives_the_same_design(name, statsmodels_engine, monkeypatch):
    monkeypatch.setattr("contrastkit.data.lazy._ROWS", 1, raising=False)  # Keep chunks as cut.
    random = np.random.default_rng([list(TYPES).index(name), len(statsmodels_engine)])
    columns, cuts = random_table(random, name)
    names = list(columns)[1:]
    factors = [n for n in names if n not in NUMBERS or random.random() < 0.3]
    # The engines differ on whether a bare boolean or time is a factor.
    is_bare = {n: n not in factors or n in ("text", "string", "dose", "day") for n in names}
    formula = "y ~ " + " + ".join(n if is_bare[n] else f"C({n})" for n in names)
    expected = answers(formula, in_pandas(columns), statsmodels_engine)
    found = sorted(expected["model_matrix"].values())
    assert found == sorted(by_hand(columns, factors).T.tolist())
    assert found == sorted(np.transpose(expected["ols"][1]).tolist())
    for holder in HOLDERS:
        table = held(holder, columns, cuts)
        assert answers(formula, table, statsmodels_engine) == expected, holder


@pytest.mark.parametrize("holder", HOLDERS)
def test_an_ordered_factor_keeps_its_order_and_its_gaps(holder, statsmodels_engine):
    columns = {"y": [7.0, 1, 3, 100, 9], "dose": ["high", "low", "mid", None, "high"]}
    fit = ols("y ~ dose", held(holder, columns), {"dose": SeqDiff}).fit()
    steps = {"Intercept": 4, "dose[mid-low]": 2, "dose[high-mid]": 5}
    assert fit.params.to_dict() == pytest.approx(steps)


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_time_keeps_its_zone(holder, statsmodels_engine):
    columns = {"y": [1.0, 2, 4], "zoned": [PARIS[0], PARIS[1] + HOURS[0], PARIS[2] + HOURS[1]]}
    assert ols("y ~ I(zoned.dt.hour)", held(holder, columns)).exog[:, 1].tolist() == [12, 13, 17]


@pytest.mark.slow
@pytest.mark.parametrize("holder", ["pandas", *HOLDERS])
def test_a_decimal_is_a_number(holder, statsmodels_engine):
    table = held(holder, {"y": [1.0, 2, 4], "price": TYPES["price"][0]})
    assert audit("y ~ price", table, engine=statsmodels_engine).columns == ["Intercept", "price"]
    assert ols("y ~ price", table).exog[:, 1].tolist() == [0.1, 2.35, 11]
    assert model_matrix("0 + price", table, output="numpy").ravel().tolist() == [0.1, 2.35, 11]


@pytest.mark.parametrize("cuts", [[0], [1]])
def test_a_decimal_is_a_number_even_in_a_partition_that_has_none(cuts, engine):
    table = held("dask", {"price": [None, *TYPES["price"][0]]}, cuts)
    assert audit("np.log(price)", table, engine=engine).columns == ["Intercept", "np.log(price)"]
    assert table["price"].dtype == object


@pytest.mark.slow
@pytest.mark.parametrize("holder", ["pandas", *HOLDERS])
def test_a_missing_duration_is_missing(holder, statsmodels_engine):
    table = held(holder, {"y": [1.0, 5, 30, 4], "wait": [*HOURS, None]})
    assert audit("y ~ wait", table, engine=statsmodels_engine).n_rows == 3
    np.testing.assert_allclose(ols("y ~ wait", table).fit().fittedvalues, [1, 5, 30])


def test_one_text_is_one_row(statsmodels_engine):
    fit = ols("y ~ g", {"y": [1.0, 2, 4, 6], "g": ["a", "b", "ab", "ab"]}).fit()
    assert list(fit.predict({"g": "ab"})) == pytest.approx([5])
    assert fit.model.audit_report.estimable_rows({"g": "ab"}).tolist() == [True]
