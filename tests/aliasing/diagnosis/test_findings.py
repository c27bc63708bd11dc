import itertools

import numpy as np
import pandas as pd
import pytest

from contrastkit import audit
from samples import engine_matrix, grid, kinds

DATA = grid(4, a="pqr", b="uvw")


def only(formula, data, engine):
    (finding,) = audit(formula, data, engine=engine).findings
    return finding


@pytest.mark.parametrize("levels", ["pqrz", "zpqr"])
def test_an_unused_level_is_one_finding_however_many_columns_it_costs(engine, levels):
    finding = only("a*b", DATA.assign(a=pd.Categorical(DATA["a"], list(levels))), engine)
    assert (finding.kind, finding.details["levels"], len(finding.columns)) == (
        "unused_level",
        ["z"],
        3,
    )


def test_patsy_keeps_a_level_whose_rows_are_all_incomplete():
    data = DATA.assign(y=DATA["y"].mask(DATA["a"] == "q"))
    assert "a = q were dropped because y is missing" in only("y ~ a", data, "patsy").message
    assert audit("y ~ a", data, engine="formulaic").ok


def test_several_causes_are_all_found(engine):
    data = DATA.query("not (a == 'p' and b == 'u')").assign(
        one=4, copy=lambda d: d["b"].str.upper()
    )
    data = data.assign(z=3 * data["x"] - 1, dose=data["a"].map({"p": 1, "q": 5, "r": 6}))
    report = audit("a*b + copy + one + x + z + dose", data, engine=engine)
    assert sorted(kinds(report)) == [
        "collinear",
        "constant",
        "constant_within",
        "empty_cells",
        "nested",
    ]
    assert "z = 3*x - 1" in str(report)
    assert "b and copy are the same factor" in str(report)


def test_long_lists_are_cut_in_text_and_whole_in_the_dict(engine):
    data = grid(1, a=range(12), b=range(12)).query("abs(a - b) < 3")
    report = audit("C(a)*C(b)", data, engine=engine)
    cells = report.to_dict()["findings"][0]["details"]["cells"]
    assert cells == [
        {"a": a, "b": b} for a, b in itertools.product(range(12), repeat=2) if abs(a - b) >= 3
    ]
    assert "84 more" in str(report)
    assert len(str(report)) < 1200


@pytest.mark.parametrize(
    "formula", ["C(age) + C(period) + C(cohort)", "C(age) + C(period) + cohort"]
)
def test_age_period_and_cohort_are_confounded(engine, formula):
    data = grid(age=range(4), period=range(10, 15)).eval("cohort = period - age")
    assert only(formula, data, engine).kind == "confounded"


def test_disconnected_groups_are_listed(engine):
    data = pd.concat([grid(a="pq", b="uv"), grid(a="rs", b="wx")])
    finding = only("a + b", data, engine)
    assert finding.kind == "confounded"
    assert finding.details["groups"] == [
        {"a": ["p", "q"], "b": ["u", "v"]},
        {"a": ["r", "s"], "b": ["w", "x"]},
    ]


def test_numerics_tied_within_subjects(engine):
    data = grid(id="pqrs", year=range(3)).assign(age=lambda d: d["year"] + d["id"].map(ord))
    message = only("id + year + age", data, engine).message
    assert message.startswith("age is year plus a constant within id")


@pytest.mark.parametrize(
    ("formula", "fixed"),
    [
        ("C(a, SeqDiff) + a:b", "C(a, SeqDiff) + C(a, SeqDiff):b"),
        ("C(a, FullDummy) + x", "C(a) + x"),
        ("cr(x, df=4)", "0 + cr(x, df=4)"),
    ],
)
def test_structural_faults_get_a_formula(engine, formula, fixed):
    finding = only(formula, DATA, engine)
    assert (finding.kind, finding.fixes[0].formula, finding.fixes[0].keeps_fit) == (
        "structural",
        fixed,
        True,
    )


def test_too_few_rows_stands_beside_a_sharper_cause(engine):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 9)), columns=list("abcdefghi"))
    report = audit(" + ".join(data), data.assign(c=data["a"], i=2 * data["g"]), engine=engine)
    assert [(f.kind, f.columns) for f in report.findings] == [
        ("collinear", ["c"]),
        ("collinear", ["i"]),
        ("too_few_rows", list("fgh")),
    ]


@pytest.mark.parametrize("names", [["ctl", "low dose", "high"], [1, 2, 3]])
def test_nested_subjects_keep_the_group_by_condition_effect(engine, names):
    data = grid(2, subject=range(7), condition="uvw")
    data["group"] = data["subject"].map(lambda subject: names[subject % 3])
    finding = only("y ~ C(group)*condition + C(subject)", data, engine)
    fix = next(fix for fix in finding.fixes if fix.keeps_fit)
    assert (finding.kind, fix.description.startswith("leave out group;")) == ("nested", True)
    matrix = engine_matrix(engine, fix.formula, data)
    assert matrix.shape[1] == np.linalg.matrix_rank(matrix) == 7 + 2 + 4


def test_the_text_of_a_level_never_becomes_code(engine):
    data = grid(2, subject=range(4), condition=["u", "v') + boom('"])
    finding = only("C(group)*condition + C(subject)", data.eval("group = subject % 2"), engine)
    assert not any("boom" in (fix.formula or "") for fix in finding.fixes)


def test_an_interaction_of_nested_factors_is_no_further_cause(engine):
    data = grid(a="pq", b="uv", k="12").assign(subject=lambda d: d["a"] + d["b"] + d["k"])
    assert only("a*b + subject", data, engine).title == "subject is nested in a and b"


def test_a_fix_that_brings_rows_back_is_audited_on_them(engine):
    data = DATA.assign(one=np.where(DATA.index % 5, 1, np.nan))
    report = audit("y ~ a + one", data, engine=engine)
    fixes = [(fix.formula, fix.keeps_fit) for fix in report.findings[0].fixes]
    assert (fixes, report.formula) == ([(None, True), ("y ~ a", False)], None)
    assert "on_aliased='drop'" in report.text(full=True)
    assert (report.recommended.formula, report.recommended.dropna) == ("y ~ a", ["one"])


@pytest.mark.parametrize(
    ("term", "values", "hint"),
    [
        ("v", ["a", "a", "a", "a"], "only one level, 'a'"),
        ("C(v, SeqDiff)", ["a", "a", "a", "a"], "only one level, 'a'"),
        ("v", ["1.5", "2", "<0.1", "2"], "holds ['<0.1']), so it is treated as categorical"),
        ("v", pd.Series([1, 2.5, 4, 4], dtype=object), "stored as objects, so it is treated as"),
        ("v", ["a", "NULL", "N/A", "None"], "look like missing values: ['N/A', 'NULL']"),
        ("v", ["Low", "low", "high", "high"], "differ only in case or padding: ['Low', 'low']"),
    ],
)
def test_hints(engine, term, values, hint):
    assert hint in " ".join(str(audit(term, {"v": values}, engine=engine)).split())


@pytest.mark.parametrize(
    "twin",
    ["caf\u00e9.", "cafe\u0301", "\uff43af\u00e9", "ca f\u00e9", "CAF\u00c9", "caf\u00e9\u00a0"],
)
def test_levels_that_look_alike_get_a_hint_and_stay_apart(engine, twin):
    report = audit("v", {"v": ["caf\u00e9", twin, "tea"]}, engine=engine)
    (hint,) = report.hints
    assert ("levels that differ only in" in hint, "tea" in hint, report.rank) == (True, False, 3)


def test_codes_and_declared_factors_get_no_hint(engine):
    assert not audit(
        "v + C(w)", {"v": ["01", "02", "01"], "w": ["1", "1", "2"]}, engine=engine
    ).hints


def test_the_alias_chains_of_a_fractional_factorial_are_named(engine):
    data = grid(1, **dict.fromkeys("abcd", (-1, 1))).eval("e = a*b*c").eval("f = b*c*d")
    report = audit("(a + b + c + d + e + f)**2", data, engine=engine, categorical=list("abcdef"))
    words = {"".join(f.details["variables"]) for f in report.findings if f.kind == "confounded"}
    assert (words, kinds(report)[-1]) == ({"abce", "adef", "bcdf"}, "too_few_rows")


def test_chance_ties_in_a_saturated_design_are_one_finding(engine):
    data = pd.DataFrame(np.random.default_rng(0).integers(4, size=(25, 30))).add_prefix("f")
    assert only(" + ".join(f"C({name})" for name in data), data, engine).kind == "too_few_rows"


def test_a_boolean_that_is_always_true_can_be_dropped(engine):
    assert only("x + on", DATA.assign(on=True), engine).fixes[0].formula == "x"
