import numpy as np
import pandas as pd
import pytest

from contrastkit import audit
from samples import dataset, engine_matrix, grid, kinds, reference

RANDOM = np.random.default_rng(0)
START = 1.7e9 + RANDOM.uniform(0, 100, 5000)
SPAN = RANDOM.uniform(0, 10, 5000)
PARTS = RANDOM.dirichlet([1, 1, 1], 5000).T


@pytest.mark.parametrize("case", reference("aliasing"), ids=lambda case: case["name"])
def test_shapes_and_ranks_agree_with_r(engine, case):
    report = audit(case["formula"], dataset(case["data"], case["query"]), engine=engine)
    assert (report.n_rows, report.n_columns, report.rank) == (
        case["n_rows"],
        case["n_columns"],
        case["rank"],
    )
    assert set(case["kinds"]) <= set(kinds(report))
    assert report.ok == (not report.findings) == (not case["kinds"])


@pytest.mark.parametrize(
    "columns",
    [
        {"t": START},
        {"t": START, "u": START + SPAN},
        {f"year{k}": np.arange(2000.0, 2021) ** k for k in (1, 2, 3)},
        {"tiny": 1e-12 * SPAN, "huge": 1e12 * PARTS[0]},
        {"u": np.arange(10**6) % 7, "v": np.arange(10**6) % 7 + (np.arange(10**6) == 123)},
    ],
    ids=["unix", "two times", "years", "units", "one row"],
)
def test_awkward_numbers_keep_full_rank(engine, columns):
    data = pd.DataFrame(columns)
    assert audit(" + ".join(data), data, engine=engine).ok
    assert audit(data.assign(one=1)).ok


@pytest.mark.parametrize("order", ["start + end + duration", "duration + end + start"])
def test_a_duration_is_aliased_with_its_unix_times(engine, order):
    data = pd.DataFrame({"start": START, "end": START + SPAN, "duration": SPAN})
    (finding,) = audit(order, data, engine=engine).findings
    assert finding.kind == "collinear"
    assert finding.details["equations"][0] in (
        "duration = -start + end",
        "start = -duration + end",
        "duration = end - start",
        "start = end - duration",
    )


def test_shares_that_sum_to_one(engine):
    report = audit("p + q + r", dict(zip("pqr", PARTS)), engine=engine)
    assert report.dependencies == {"r": {"Intercept": 1, "p": -1, "q": -1}}
    assert "r = 1 - p - q" in str(report)


def test_a_rounded_total_is_a_warning(engine):
    data = pd.DataFrame({"p": PARTS[0], "q": SPAN, "total": (PARTS[0] + SPAN).round(6)})
    report = audit("p + q + total", data, engine=engine)
    assert (report.ok, kinds(report)) == (True, ["near_collinear"])
    assert "total ≈ p + q," in report.findings[0].message
    assert not audit("p + q + total", data, engine=engine, tolerance=1e-6).ok


@pytest.mark.parametrize("unit", [1e-30, 1e-6, 1, 1e30])
def test_units_never_change_the_verdict(unit):
    data = grid(5, g="abc").assign(z=lambda d: unit * (d["x"] / 3 + (d["g"] == "b")))
    assert audit("g + x + z", data).dependencies == {
        "z": pytest.approx({"g[T.b]": unit, "x": unit / 3}, rel=1e-9, abs=0)
    }


def test_powers_are_aliased_only_below_the_tolerance():
    data = pd.DataFrame({f"p{k}": np.arange(2000.0, 2021) ** k for k in range(8)})
    report = audit(data)
    kept = data.drop(columns=report.aliased)
    assert report.aliased[0] == "p4"
    assert np.linalg.svd(kept / np.linalg.norm(kept, axis=0))[1].min() > 1e-12


def test_many_slopes_on_unix_times_with_wide_dense_codings(engine):
    data = pd.DataFrame({"g": np.arange(5000) % 150, "t": START})
    data.loc[data["g"] == 7, "t"] = 1.7e9
    report = audit("C(g, SeqDiff)*t", data, engine=engine)
    assert (report.rank, kinds(report)) == (299, ["constant_within"])
    assert report.findings[0].details["cells"] == [{"g": 7}]


def test_lecturers_nested_in_departments():
    report = audit("C(s) + C(d) + C(dept)", dataset("lme4/InstEval"))
    assert (report.n_rows, report.n_columns, report.rank) == (73_421, 4112, 4099)
    assert [finding.title for finding in report.findings] == ["d is nested in dept"]


def test_a_near_equation_keeps_its_constant_beside_a_unix_time():
    data = pd.DataFrame({"t": START, "year": 2000.0 + np.arange(5000) % 21})
    findings = audit("t + year + I(year**2) + I(year**3)", data).findings
    first, second = (finding for finding in findings if finding.kind == "near_collinear")
    slope, constant = np.polyfit(data["year"], data["year"] ** 2, 1)
    assert first.details["equations"] == ["t ≈ 1.7e+09"]
    assert second.details["equations"] == [f"I(year ** 2) ≈ {slope:.6g}*year - {-constant:.6g}"]


def test_round_off_in_an_engines_polynomials_is_no_column(engine):
    cross = grid(a="pqr", b="uvw").query("a == 'q' or b == 'v'")
    report = audit("C(a, Poly())*C(b, Poly())", cross, engine=engine)
    assert (report.rank, kinds(report)) == (5, ["empty_cells"])
    assert report.estimable_rows(cross).all()
    assert report.is_estimable(engine_matrix(engine, "C(a, Poly())*C(b, Poly())", cross)).all()
