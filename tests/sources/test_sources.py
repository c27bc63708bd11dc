"""`audit` judges exactly the matrix that the engine builds, from every kind of source."""

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import sparse

from contrastkit import ContrastError, DesignError, SeqDiff, audit
from samples import engine_matrix, grid, kinds

HOLED = grid(4, a="pqr", b="uv").query("not (a == 'q' and b == 'v')").reset_index(drop=True)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ bs(x, df=4)*b + np.exp(x)",
        "center(x):a + standardize(x) + I(x**2)",
        "0 + a:b:x + cr(y, df=3)",
        "C(a, Treatment('q')) + C(a):x + (b + flag)**2",
        "a/b + C(k, levels=[2, 0, 1]) + I(k > 0)",
        "Q('odd name') + when + twice(x) + outside",
        "C(pd.cut(x, 3)) + C(b, [[1], [4]])",
        "1",
    ],
)
def test_any_formula_gives_the_engines_rows_and_columns(engine, formula):
    data = HOLED.assign(k=HOLED.index % 3, flag=HOLED.index % 2 == 0)
    data = data.assign(**{"odd name": data["a"]}, when=pd.Categorical(data["k"] * 1.5))
    data.loc[2, "b"] = None
    outside, twice = np.arange(len(data)) ** 2, lambda x: 2 * x
    matrix = engine_matrix(engine, formula, data, outside=outside, twice=twice)
    report = audit(formula, data, engine=engine)
    assert (report.n_rows, report.columns) == (len(matrix), list(matrix.columns))
    assert report.rank == np.linalg.matrix_rank(matrix, 1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_models_and_matrices_get_the_formulas_findings(statsmodels_engine):
    formula, data = "y ~ C(a, SeqDiff)*b + x", HOLED.assign(y=HOLED["y"].mask(HOLED.index == 0))
    model = smf.ols(formula, data)
    sources = [
        model,
        model.fit(),
        smf.glm(formula, data).fit(),
        smf.mixedlm(formula, HOLED, groups="a"),
    ]
    sources += [
        patsy.dmatrices(formula, data),
        patsy.dmatrix(formula[3:], data, return_type="dataframe"),
    ]
    sources += [
        formulaic.model_matrix(formula, data, output=o) for o in ("pandas", "numpy", "sparse")
    ]
    for source in sources:
        (finding,) = audit(source).findings
        assert finding.details["cells"] == [{"a": "q", "b": "v"}]
    assert audit(model).findings[0].fixes[-1].formula == "y ~ C(a, SeqDiff) + b + x"
    assert audit(model).estimable_rows(grid(1, a="q", b="uv")).tolist() == [True, False]


def test_a_fit_is_judged_as_fitted_even_if_its_data_have_changed(statsmodels_engine):
    data = HOLED.assign(z=2 * HOLED["x"])
    model = smf.ols("y ~ x + z", data)
    data["z"] = data["y"]
    assert audit(model).dependencies == {"z": {"x": 2}}


@pytest.mark.parametrize(
    "convert", [np.array, pd.DataFrame, sparse.csr_matrix, list, lambda m: sm.OLS([1, 2, 3, 4], m)]
)
def test_bare_matrices(convert):
    report = audit(convert(np.array([[1, 0, 1, 0], [1, 1, 0, 0], [1, 0, 1, 0], [1, 1, 0, 0]])))
    one, first, second, zero = report.columns
    assert report.dependencies == {second: {one: 1, first: -1}, zero: {}}
    assert sorted(kinds(report)) == ["collinear", "constant"]


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_other_tables_give_the_same_report(engine, library):
    module = pytest.importorskip(library)
    columns = HOLED.to_dict("list")
    table = module.table(columns) if library == "pyarrow" else module.DataFrame(columns)
    reports = [audit("y ~ a*b + x", data, engine=engine) for data in (HOLED, table, columns)]
    assert reports[0].to_dict() == reports[1].to_dict() == reports[2].to_dict()
    assert audit(reports[1].formula, table, engine=engine).ok


def test_names_come_from_the_callers_scope_without_data(engine):
    dose, twice = np.array([1.0, 2, 4]), np.array([2.0, 4, 8])  # noqa: F841
    assert audit("dose + twice", engine=engine).aliased == ["twice"]


def test_contrasts_and_categorical_make_factors(engine):
    data = pd.DataFrame({"k": [1, 2, 3, 1], "j": [0, 0, 1, 1]})
    report = audit("k + j", data, engine=engine, contrasts={"k": SeqDiff}, categorical=["j"])
    assert report.columns == ["Intercept", "k[2-1]", "k[3-2]", "j[T.1]"]
    with pytest.raises(ContrastError, match="not a variable of the formula"):
        audit("k", data, engine=engine, contrasts={"j": SeqDiff})


def test_pandas_na_and_a_repeated_index_work_and_the_data_stay_as_they_were(engine):
    data = HOLED.astype({"a": "string", "x": "Float64"}).set_axis(HOLED.index % 3)
    data.iloc[0, 0] = data.iloc[1, 2] = pd.NA
    before = data.copy()
    assert audit("C(a, SeqDiff) + x", data, engine=engine).n_rows == len(data) - 2
    pd.testing.assert_frame_equal(data, before)


def test_terms_whose_names_run_together(engine):
    data = HOLED.rename(columns={"a": "f1", "b": "f11", "x": "f12"})
    assert audit("f1 + f11 + f12", data, engine=engine).rank == 5


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("y ~ dose", HOLED.rename(columns={"x": "Dose"}), "no column 'dose'. Did you mean 'Dose'"),
        ("y ~ np.log(xx)", HOLED, "no column 'xx'. Did you mean 'x'"),
        ("y ~ C(a)", HOLED.assign(C=1), "Your own C hides"),
        ("y ~ a + (", HOLED, "cannot read the formula"),
        ("y ~ a + x", HOLED.assign(x=np.inf), "x has infinite values"),
        ("y ~ a + x", HOLED.assign(x=np.nan), r"no rows left: values are missing in x \(20 rows\)"),
        ("y ~ a + x", HOLED.head(0), "no rows"),
        ("y ~ x", HOLED.assign(x=HOLED["x"] * 1e200), "x are too large"),
        ("y ~ x", [1, 2], "data must be"),
        (HOLED, None, "a and b is not numeric"),
        (np.ones(3), None, "two dimensions"),
        (pd.DataFrame({"u": [1, np.nan]}), None, "u has NaN"),
        (np.eye(2), HOLED, "go with a formula"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_the_cause(engine, formula, data, message):
    with pytest.raises(DesignError, match=message):
        audit(formula, data, engine=engine)


def test_too_many_columns_are_refused_by_term(engine):
    data = pd.DataFrame({"id": np.arange(30_000), "g": np.arange(30_000) % 3})
    with pytest.raises(
        DesignError, match=r"limit is 20,000. The term C\(g\):C\(id\).*id has 30,000"
    ):
        audit("C(g)*C(id)", data, engine=engine)
