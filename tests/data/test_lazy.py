import numpy as np
import pandas as pd
import pytest

from contrastkit import DesignError, audit, explain
from contrastkit.data import lazy
from contrastkit.rank import moments, tally
from samples import grid, kinds

pa = pytest.importorskip("pyarrow")
DATA = grid(40, a="pqr", b="uv").query("not (a == 'q' and b == 'v')").reset_index(drop=True)
DATA = DATA.assign(k=pd.array(DATA.index % 4, "Int64"), unused="text")
DATA.loc[5, "y"] = DATA.loc[190, "k"] = np.nan
DATA.loc[199, "a"] = "late"


@pytest.fixture(params=["polars", "duckdb", "dataset", "dask"])
def chunked(request, tmp_path, monkeypatch):
    """Makes a lazy table of small chunks."""
    monkeypatch.setattr(lazy, "_ROWS", 16)

    def make(data):
        table = pa.Table.from_pandas(data, preserve_index=False)
        path = str(tmp_path / "rows.parquet")
        pytest.importorskip("pyarrow.parquet").write_table(
            table.replace_schema_metadata(), path, 16
        )
        if request.param == "polars":
            return pytest.importorskip("polars").scan_parquet(path)
        if request.param == "duckdb":
            return pytest.importorskip("duckdb").read_parquet(path)
        if request.param == "dask":
            return pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=11)
        return pytest.importorskip("pyarrow.dataset").dataset(path)

    return make


@pytest.mark.slow
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ C(a, SeqDiff)*b + x",
        "C(pd.cut(x, [-9, 0, 9])) + I((x > 0).astype(int))",
        "y ~ C(k) + k + np.exp(x):b",
        "x + center(x) + I(scale(y.fillna(0))**2) + y.fillna(0)",
        "bs(x, knots=[0], lower_bound=-9, upper_bound=9) + C(a.str.upper()) + a",
    ],
)
def test_chunks_give_the_report_that_memory_gives(chunked, engine, formula):
    if engine == "formulaic":
        formula = formula.replace("+ y.fillna(0)", "+ {y.fillna(0)}")
    whole, streamed = (
        audit(formula, data, engine=engine).to_dict() for data in (DATA, chunked(DATA))
    )
    for name, weights in whole.pop("dependencies").items():
        assert streamed["dependencies"].pop(name) == pytest.approx(weights)
    assert streamed == whole | {"dependencies": {}}


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["y ~ a + b + z", "y ~ a + b + x + notes", "y ~ a + c + x"])
def test_chunks_give_the_root_causes_that_memory_gives(chunked, formula):
    data = DATA.assign(
        z=DATA["x"].mask(DATA["a"] == "q"), c=DATA["b"].mask(DATA["a"] == "late", "t")
    )
    data["notes"] = data.index.astype(str).where(data.index % 40 == 1)
    whole, streamed = (audit(formula, each) for each in (data, chunked(data)))
    assert whole.causes[0].kind in ("missing_values", "lone_row")
    assert (streamed.causes, streamed.recommended) == (whole.causes, whole.recommended)


@pytest.mark.slow
@pytest.mark.parametrize(
    "expression",
    [
        "I(x - x.mean())",
        "bs(x, df=4)",
        "C(pd.qcut(x, 3))",
        "C(pd.cut(x, 3))",
        "np.cumsum(x)",
        "C(pd.cut(x, 1 + 2))",
        "C(k.astype(str))",
        "own(x)",
    ],
)
def test_a_transform_of_all_the_rows_is_refused_by_name(chunked, engine, expression):
    own = np.sort  # noqa: F841
    with pytest.raises(DesignError, match="cannot be computed in chunks") as refusal:
        audit(f"a + {expression}", chunked(DATA), engine=engine)
    assert expression in str(refusal.value)


def test_errors_are_as_clear_as_in_memory(chunked):
    with pytest.raises(DesignError, match="Did you mean 'unused'"):
        audit("a + unusd", chunked(DATA))
    with pytest.raises(DesignError, match="no rows"):
        audit("a + x", chunked(DATA.head(0)))


@pytest.mark.slow
def test_cells_too_many_to_hold_are_read_again(chunked, monkeypatch):
    formula = "y ~ a + b + x + I(2*x + 1) + C(k) + k"
    expected = audit(formula, DATA).to_dict()
    monkeypatch.setattr(moments, "MOST_ENTRIES", 30)
    assert audit(formula, chunked(DATA)).to_dict() == audit(formula, DATA).to_dict() == expected


@pytest.mark.slow
def test_a_streamed_design_is_explained_and_judges_new_rows(chunked):
    assert str(explain("a + x", chunked(DATA))) == str(explain("a + x", DATA))
    report = audit("a*b + center(x)", chunked(DATA))
    assert report.estimable_rows(grid(1, a="q", b="uv")).tolist() == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "readings"), [(DATA.dropna(), 1), (DATA, 3)], ids=["full", "gaps"]
)
def test_dask_workers_send_back_only_summaries(engine, rows, readings):
    """Gaps cost two more summaries: of the rows that they take, and of the table without them."""
    distributed, dd = pytest.importorskip("distributed"), pytest.importorskip("dask.dataframe")
    dask = pytest.importorskip("dask")
    data = pd.concat([rows] * 500, ignore_index=True)
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client:
        frame = dd.from_pandas(data, npartitions=20).persist()
        distributed.wait(frame)
        fetched, gather = [], client.gather
        client.gather = lambda *a, **k: fetched.append(gather(*a, **k)) or fetched[-1]
        with distributed.get_task_stream(client) as stream:
            report = audit("y ~ C(a, SeqDiff)*b + np.exp(x)", frame, engine=engine)
    assert (
        report.to_dict() == audit("y ~ C(a, SeqDiff)*b + np.exp(x)", data, engine=engine).to_dict()
    )
    assert kinds(report) == ["empty_cells"]
    done = [task for task in stream.data if task["typename"].endswith("Tally")]
    assert len({task["worker"] for task in done}) == 2
    assert len(done) == readings * (20 + 3 + 1)  # The partitions, then two rounds of merging.
    types = [type(value) for value in dask.core.flatten(fetched)]
    assert [kind for kind in types if kind is not set] == [tally.Tally] * readings


@pytest.mark.slow
def test_absorbed_effects_and_weights_work_in_chunks(chunked, engine):
    data = DATA.assign(id=DATA.index // 10, w=DATA.index % 7).eval("z = id * id")
    whole, streamed = (
        audit("y ~ x + z + b | id + k", table, engine=engine, weights="w").to_dict()
        for table in (data, chunked(data))
    )
    for key in ("n_rows", "aliased", "absorbed_rank", "formula", "hints"):
        assert streamed[key] == whole[key]
    assert sorted(whole["aliased"]) == ["b[T.v]", "z"]
