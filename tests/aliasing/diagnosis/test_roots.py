import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import sparse

from contrastkit import audit
from samples import grid

DATA = grid(6, a="pqr", b="uv")
RANDOM = np.random.default_rng(1)
DATA["z"] = RANDOM.normal(size=len(DATA))


def causes(report):
    return [cause.kind for cause in report.causes]


def with_notes(data):
    notes = pd.Series([f"note {i}" for i in range(len(data))]).where(data.index % 6 == 0)
    return data.assign(notes=notes)


def test_a_column_that_is_mostly_empty_is_the_first_cause(engine):
    report = audit("y ~ a + b + x + z + notes", with_notes(DATA), engine=engine)
    (cause,) = report.causes
    assert (cause.kind, cause.findings) == ("missing_values", report.findings)
    assert cause.title == "Missing values in notes leave only 6 rows"
    assert (cause.details["missing"], cause.details["rows_won"]) == ({"notes": 30}, 30)
    assert str(report).splitlines()[0].endswith("(6 of 36 rows)")


def test_a_tie_that_all_the_rows_have_is_not_blamed_on_missing_values(engine):
    data = DATA.assign(twice=2 * DATA["x"], z=DATA["z"].where(DATA["a"] == "p"), k=DATA.index // 12)
    report = audit("y ~ x + twice + k + z", data, engine=engine)
    assert causes(report) == ["missing_values", "collinear"]
    assert (report.recommended.formula, report.recommended.keeps_fit) == ("y ~ x + k", False)


def test_a_tie_that_shows_only_once_the_rows_are_back_is_mended_and_told(engine):
    data = with_notes(DATA).assign(twice=2 * DATA["x"])
    report = audit("y ~ notes + x + twice + a + b", data, engine=engine)
    assert report.recommended.formula == "y ~ x + a + b"
    assert "leave out twice" in str(report)


def test_missing_values_that_cause_no_tie_are_a_hint(engine):
    data = DATA.assign(z=DATA["z"].where(DATA.index % 3 == 0), twice=2 * DATA["x"])
    report = audit("y ~ x + twice + z", data, engine=engine)
    assert (causes(report), report.recommended.keeps_fit) == (["collinear"], True)
    assert report.hints == ["Rows with missing values are left out: z (24 rows)."]


def test_a_variable_that_is_constant_where_another_is_known(engine):
    data = DATA.assign(works=1 * (DATA.index % 4 > 0))
    data["wage"] = data["z"].where(data["works"] == 1)
    report = audit("y ~ works + wage + x", data, engine=engine)
    assert causes(report) == ["missing_values"]
    assert "works is constant" in report.causes[0].message


def test_variables_that_are_missing_together_are_left_out_together(engine):
    data = with_notes(DATA).assign(more=lambda d: d["z"].where(d["notes"].notna()))
    report = audit("y ~ a + b + x + notes + more", data, engine=engine)
    assert sorted(report.causes[0].details["leave_out"]) == ["more", "notes"]
    assert report.recommended.formula == "y ~ a + b + x"


def test_a_fit_gets_the_advice_of_its_formula(statsmodels_engine):
    formula, data = "y ~ a + b + x + z + notes", with_notes(DATA)
    report = audit(smf.ols(formula, data))
    assert (causes(report), report.recommended.formula) == (["missing_values"], "y ~ a + b + x + z")


@pytest.mark.parametrize("repeats", [0, 2])
def test_a_factor_that_names_the_rows_goes_and_the_others_stay(engine, repeats):
    data = DATA.assign(name=[f"row {max(i, repeats)}" for i in range(len(DATA))])
    report = audit("y ~ name + a*b + x", data, engine=engine)
    assert (causes(report), report.causes[0].title) == (["identifier"], "name names the rows")
    assert (report.recommended.formula, report.recommended.keeps_fit) == ("y ~ a*b + x", False)


def test_no_predictor_goes_for_the_sake_of_the_names_that_its_gaps_cost(engine):
    names = pd.Categorical([f"row {i}" for i in range(len(DATA))])
    data = DATA.assign(name=names, z=DATA["z"].where(DATA.index % 5 > 0))
    report = audit("y ~ name + a + x + z", data, engine=engine)
    assert (causes(report), report.recommended.formula) == (["identifier"], "y ~ a + x + z")


def test_subjects_with_several_rows_are_no_identifier(engine):
    data = grid(2, subject=range(12)).eval("group = subject % 2")
    assert causes(audit("y ~ C(group) + C(subject)", data, engine=engine)) == ["nested"]


def services():
    data = grid(2, line=["dsl", "fibre"], tv=["no", "yes"], backup=["no", "yes"])
    offline = grid(5, line=["none"], tv=["offline"], backup=["offline"])
    return pd.concat([data, offline], ignore_index=True)


def test_a_level_that_several_factors_share_is_one_cause(engine):
    report = audit("y ~ line + tv + backup", services(), engine=engine)
    (cause,) = report.causes
    assert (cause.kind, len(cause.findings), cause.details["n_rows"]) == ("shared_level", 2, 5)
    assert cause.details["levels"] == {"line": "none", "tv": "offline", "backup": "offline"}
    assert "but assumes" not in report.text(full=True)


def test_pooled_coefficients_mean_what_the_report_says():
    from contrastkit import Dummy  # noqa: F401

    data = services()
    fit = smf.ols(audit("y ~ line + tv + backup", data).recommended.formula, data).fit()
    online = smf.ols("y ~ line + tv + backup", data.query("line != 'none'")).fit()
    assert fit.params.filter(like="tv").item() == pytest.approx(online.params["tv[T.yes]"])
    gap = data.query("line == 'none'")["y"].mean() - online.params["Intercept"]
    assert fit.params["line[T.none]"] == pytest.approx(gap)


@pytest.mark.parametrize("kind", [int, bool])
def test_dummies_that_cover_every_row(engine, kind):
    data = DATA.join(pd.get_dummies(DATA["a"]).astype(kind))
    report = audit("y ~ p + q + r + x", data, engine=engine)
    assert (causes(report), report.recommended.formula) == (["dummy_trap"], "y ~ p + q + x")
    assert report.causes[0].fixes[0].description.startswith("leave out r as the base")


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_dummies_in_a_bare_matrix(form):
    matrix = np.column_stack([np.ones(len(DATA)), pd.get_dummies(DATA["a"]).astype(float)])
    assert causes(audit(form(matrix))) == ["dummy_trap"]


def test_dummies_are_kept_rather_than_their_code(engine):
    data = DATA.join(1 * pd.get_dummies(DATA["a"])).eval("code = p + 2*q + 3*r")
    for formula, kind in [("code + p + q + r", "dummy_trap"), ("code + p + q", "collinear")]:
        report = audit(f"y ~ {formula}", data, engine=engine)
        assert (causes(report), report.recommended.formula) == ([kind], "y ~ p + q")


def test_shares_that_sum_to_one_are_no_dummies(engine):
    shares = pd.DataFrame(np.random.default_rng(0).dirichlet([1, 1, 1], 20), columns=list("pqr"))
    assert causes(audit("p + q + r", shares, engine=engine)) == ["collinear"]


@pytest.mark.parametrize("formula", ["y ~ a + b + x", "y ~ a*b + x"])
def test_a_total_is_named_by_its_position(engine, formula):
    total = pd.DataFrame({"a": ["Total"], "b": ["All"], "x": [1.0], "y": [9.0]})
    data = pd.concat([DATA, total]).assign(x=lambda d: d["x"].mask(np.arange(len(d)) == 7))
    (cause,) = audit(formula, data, engine=engine).causes
    assert (cause.kind, cause.details["position"]) == ("lone_row", 36)
    assert "a second header, a total or a footnote?" in cause.message


def test_a_second_header_comes_before_the_factor_that_it_makes_of_numbers(engine):
    header = pd.DataFrame({"a": ["group"], "x": ["cm"], "y": [0.0]})
    data = pd.concat([header, DATA.astype({"x": str})], ignore_index=True)
    (cause,) = audit("y ~ a + x", data, engine=engine).causes
    assert (cause.kind, cause.details["position"]) == ("lone_row", 0)
    assert "the numbers in x count as text" in cause.message


def test_a_stray_row_that_is_incomplete_is_named_by_its_position():
    data = pd.concat(
        [DATA.head(2), pd.DataFrame({"a": ["Note"]}), DATA.iloc[2:]], ignore_index=True
    )
    (cause,) = audit("y ~ a", data).causes
    assert (cause.kind, cause.details["positions"]) == ("missing_values", [2])
    assert "y is missing in 1 row (at position 2," in cause.message


def test_all_that_one_factor_determines_is_one_cause(engine):
    data = grid(2, id=range(8)).eval("sex = id % 2").eval("age = id**2")
    (cause,) = audit("y ~ C(sex) + age + C(id) + x", data, engine=engine).causes
    assert (cause.title, len(cause.findings)) == ("id determines sex and age", 2)
    assert sum("cluster" in fix.description for fix in cause.fixes) == 1


def test_a_column_that_is_there_twice_is_named_as_such():
    twice = pd.concat([DATA, DATA[["x"]]], axis=1)
    reports = [
        audit("y ~ x + a", twice),
        audit(twice[["x", "z"]]),
        audit("y ~ x + Q('x.1')", DATA.assign(**{"x.1": DATA["x"]})),
    ]
    assert [report.causes[0].title for report in reports] == ["Repeated column name: x"] * 3
    assert "2 columns named x" in reports[0].hints[0]
