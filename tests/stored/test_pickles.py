"""What each release pickled still works, and what is pickled now names none of our modules.

The samples of release 0.1.0 lie beside this file, and those of 0.2.0 in the folder of that name.
"""

import io
import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm

from contrastkit import (
    ContrastsMatrix,
    Effects,
    Polynomial,
    SeqDiff,
    anova,
    audit,
    explain,
    from_formula,
    model_matrix,
    ols,
)
from contrastkit.stored import VERSION, blank
from samples import coding, statsmodels_on

pytestmark = pytest.mark.filterwarnings("ignore")
ROWS = pd.DataFrame(
    {
        "a": list("ppqqrppqqr"),
        "b": list("uvuvuuvuvu"),
        "x": [1.0, 4, 2, 8, 5, 7, 3, 9, 6, 12],
        "y": [1.0, 2, 4, 8, 16, 3, 1, 5, 9, 11],
    }
)
CELLS = pd.DataFrame({"a": ["q", "r"], "b": ["v", "v"], "x": [2.0, 3.0]})


def load(name):
    return pickle.loads((Path(__file__).parent / f"{name}.pickle").read_bytes())


def assert_says_the_same(explanation, sentences):
    """The wording may improve, but each coefficient compares the levels that it did."""
    assert list(explanation.sentences.index) == list(sentences)
    for name, before in sentences.items():
        now = explanation.sentences[name]
        assert all(difference in now for difference in re.findall(r"\w − \w", before))
        assert now.startswith("Aliased") == before.startswith("Aliased")
        assert name in str(explanation)
    assert "<table" in explanation._repr_html_()


@pytest.fixture(params=["as released", "stored again"])
def opened(request):
    pytest.importorskip("numpy", "2", reason="NumPy 1 cannot read the arrays that NumPy 2 stored")
    return load if request.param == "as released" else lambda name: round_trip(load(name))


def test_a_released_contrasts_matrix(opened):
    stored = opened("contrasts_matrix")
    assert list(stored.levels) == ["c", "a", "b"]
    np.testing.assert_allclose(3 * stored.matrix, [[-2, -1], [1, -1], [1, 2]])
    assert "-2/3" in str(stored)
    assert len(stored.equations) >= 2


def test_a_released_spec_keeps_its_drops_and_its_centre(opened):
    spec, columns, values = opened("dropped_spec")
    built = spec.get_model_matrix(ROWS.tail(3))
    assert list(built.columns) == columns
    np.testing.assert_allclose(built, values[-3:])
    assert "q − p" in str(explain(spec.get_model_matrix(ROWS)))


@pytest.mark.parametrize("name", ["patsy", "formulaic", "matrix"])
def test_a_released_report(name, opened):
    report, before = opened(f"report_{name}")
    now = report.to_dict()
    assert all(now[key] == before[key] for key in before.keys() - {"findings", "version"})
    for finding, stored in zip(now["findings"], before["findings"], strict=True):
        assert {key: finding[key] for key in stored} == stored
    assert before["aliased"][0] in str(report)
    assert "Rank deficient" in report._repr_html_()
    if name == "matrix":
        assert report.is_estimable(np.array([[1, 2, 3], [1, 2, 4]])).tolist() == [True, False]
    else:
        assert report.estimable_rows(CELLS).tolist() == [True, False]


def test_a_released_fit(statsmodels_engine, opened):
    fit, fitted, sentences = opened(f"transformed_fit_{statsmodels_engine}")
    np.testing.assert_allclose(fit.predict(ROWS.tail(3)), fitted[-3:])
    np.testing.assert_allclose(fit.model.fit().fittedvalues, fitted)
    assert np.isnan(fit.predict(CELLS)).tolist() == [False, True]
    assert_says_the_same(explain(fit), sentences)
    assert "a[q-p]" in str(fit.summary())
    assert "a = r and b = v" in str(fit.model.audit_report)
    assert audit(fit).ok


def test_a_released_explanation(opened):
    explanation, sentences = opened("explanation")
    assert_says_the_same(explanation, sentences)
    assert explanation.weights.loc["a[q-p]"].tolist() == [-1, 1, 0]


def test_the_codings_of_0_2(opened):
    for text, (made, bound, matrix) in opened("0.2.0/codings").items():
        assert made == coding(text)
        np.testing.assert_allclose(bound.matrix, matrix)
        np.testing.assert_allclose(ContrastsMatrix(made, list("abc")).matrix, matrix, atol=1e-15)


def test_the_specs_of_0_2(opened):
    for spec, columns, values in opened("0.2.0/specs").values():
        built = spec.get_model_matrix(ROWS.tail(3))
        assert list(built.columns) == columns
        np.testing.assert_allclose(np.asarray(built, dtype=float), values[-3:])


def assert_has_all_of(now, before):
    """Keys may have been added at any depth, but no value has changed."""
    if isinstance(before, dict):
        for key, value in before.items():
            assert_has_all_of(now[key], value)
    elif isinstance(before, list):
        for pair in zip(now, before, strict=True):
            assert_has_all_of(*pair)
    else:
        assert now == before


def test_the_reports_of_0_2(opened):
    reports = opened("0.2.0/reports")
    dicts = json.loads((Path(__file__).parent / "0.2.0" / "reports.json").read_text())
    assert list(reports) == list(dicts)
    for name, report in reports.items():
        assert_has_all_of(json.loads(json.dumps(report.to_dict())), dicts[name])
        verdict = "Full rank" if dicts[name]["ok"] else "Rank deficient"
        assert str(report).startswith(verdict)
        assert verdict in report._repr_html_()
        assert all(finding.title in str(report) for finding in report.findings[:1])
    for engine in ("patsy", "formulaic"):
        assert reports[f"cells_{engine}"].estimable_rows(CELLS).tolist() == [True, False]
        assert reports[f"absorbed_{engine}"].is_estimable(np.eye(2)).tolist() == [True, False]
    for name in ("matrix", "sparse_matrix"):
        rows = np.array([[1, 2, 5], [1, 2, 4]])
        assert reports[name].estimable_rows(rows).tolist() == [True, False]


def test_released_reports_have_causes_and_a_recommended_fix(opened):
    reports = {**opened("0.2.0/reports"), "0.1": opened("report_patsy")[0]}
    for report in reports.values():
        assert [f for cause in report.causes for f in cause.findings] == report.findings
        assert all(fix.dropna == [] for finding in report.findings for fix in finding.fixes)
        assert all(finding.message in report.text(full=True) for finding in report.findings)
        has_residual = report.n_rows is None or report.rank + report.absorbed_rank < report.n_rows
        expected = report.formula if has_residual and not report.ok else None
        if report is not reports["0.1"]:
            assert getattr(report.recommended, "formula", None) == expected
    assert "Recommended: y ~ " in str(reports["cells_patsy"])


def test_dependencies_that_were_stored_alone():
    released = b"ccontrastkit.aliasing.printing\nEquations\n)\x81Vz\n(dVx\nF2.0\nss."
    assert str(round_trip(pickle.loads(released))) == "z = 2*x"


def test_the_explanations_of_0_2(opened):
    for explanation, sentences, weights in opened("0.2.0/explanations").values():
        assert_says_the_same(explanation, sentences)
        assert list(explanation.weights.index) == weights["index"]
        assert list(explanation.weights.columns) == weights["columns"]
        np.testing.assert_allclose(
            explanation.weights.astype(float), np.array(weights["data"], float)
        )


def test_the_fits_of_0_2(statsmodels_engine, opened):
    fits = opened(f"0.2.0/fits_{statsmodels_engine}")
    for fit, fitted, sentences, tests in fits.values():
        np.testing.assert_allclose(fit.predict(ROWS.tail(3)), fitted[-3:])
        np.testing.assert_allclose(fit.model.fit().fittedvalues, fitted)
        assert_says_the_same(explain(fit), sentences)
        np.testing.assert_allclose(anova(fit)["p_value"], tests["p_value"], rtol=1e-4)
        assert fit.params.index[-1] in str(fit.summary())
    dropped = fits["dropped"][0]
    assert np.isnan(dropped.predict(CELLS)).tolist() == [False, True]
    assert "a = r and b = v" in str(dropped.model.audit_report)
    assert audit(dropped).ok


class Strict(pickle.Unpickler):
    def find_class(self, module, name):
        assert module == "contrastkit.stored" or not module.startswith("contrastkit"), name
        return super().find_class(module, name)


def round_trip(value):
    return Strict(io.BytesIO(pickle.dumps(value))).load()


def test_codings_are_stored_without_their_modules():
    for text, (_, matrix) in load("codings").items():
        made = coding(text)
        assert round_trip([made, type(made)]) == [made, type(made)]
        bound = round_trip(ContrastsMatrix(made, list("abc")))
        np.testing.assert_allclose(bound.matrix, matrix, atol=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "data", "codings"),
    [
        ("y ~ a*b + standardize(x)", ROWS, {"a": SeqDiff}),
        ("y ~ C(a, Effects) + b + I(x*1e12)", ROWS, {"b": Effects().centered()}),
        ("y ~ ObservedCells(a, b) + x", ROWS.assign(y=ROWS["y"].shift()), {}),
        (
            "y ~ a",
            ROWS.astype({"a": pd.CategoricalDtype(list("pqzr"))}),
            {"a": Polynomial(degree=1)},
        ),
        (
            "y ~ a",
            ROWS.astype({"a": pd.CategoricalDtype(list("pqzr"))}),
            {"a": [[0], [1], [2], [5]]},
        ),
    ],
    ids=["drop", "units", "gaps", "polynomial", "narrowed"],
)
def test_results_are_stored_without_their_modules(formula, data, codings, statsmodels_engine):
    fit = from_formula(sm.GLM, formula, data, codings, "drop").fit()
    again = round_trip(fit)
    np.testing.assert_allclose(again.predict(data.dropna()), fit.fittedvalues)
    np.testing.assert_allclose(again.model.fit().params, fit.params)
    assert str(explain(again)) == str(round_trip(explain(fit))) == str(explain(fit))
    report = audit(formula, data, contrasts=codings, engine=statsmodels_engine)
    assert round_trip(report).to_dict() == report.to_dict()
    matrix = model_matrix(formula, data, codings, on_aliased="drop").rhs
    np.testing.assert_allclose(
        round_trip(matrix.model_spec).get_model_matrix(data.dropna()), matrix
    )


def test_patsys_own_codings_are_stored_too():
    with statsmodels_on("patsy"):
        fit = ols("y ~ a + C(b, Sum)", ROWS, {"a": patsy.Helmert()}).fit()
        np.testing.assert_allclose(round_trip(fit).predict(ROWS), fit.fittedvalues)


@pytest.mark.slow
def test_a_new_process_needs_no_import_to_open_a_fit():
    fit = ols("y ~ a*b + I(x*1e12)", ROWS, {"a": SeqDiff}, "drop").fit()
    code = (
        "import pickle, sys; fit, rows = pickle.load(sys.stdin.buffer); print(*fit.predict(rows))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps((fit, ROWS)))
    np.testing.assert_allclose([*map(float, printed.split())], fit.fittedvalues)


def test_a_later_format_is_refused_with_the_way_out():
    with pytest.raises(ValueError, match=r"later contrastkit.*upgrade"):
        blank("SeqDiffCoding", VERSION + 1)
