"""What a failed formula says, at every entry."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from contrastkit import (
    ContrastError,
    DesignError,
    SeqDiff,
    audit,
    explain,
    from_formula,
    model_matrix,
    ols,
    vif,
)

RANDOM = np.random.default_rng(1)
ROWS = pd.DataFrame({"g": list("abc") * 8, "h": list("uv") * 12, "n": RANDOM.integers(5, 9, 24)})
ROWS = ROWS.assign(**{name: RANDOM.uniform(1, 2, 24) for name in ("y", "x", "dose", "body mass")})
ROWS["gap"] = ROWS.x.where(ROWS.index > 2)


def failure(formula, data=ROWS, **options):
    with pytest.raises(DesignError) as caught:
        audit(formula, data, **options)
    return caught.value


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("y ~ factor(n) + as.factor(h)", "y ~ C(n) + C(h)"),
        ("y~sqrt(x)*I(dose^2)", "y~np.sqrt(x)*I(dose**2)"),
        ("y ~ C(g, Seqdiff)", "y ~ C(g, SeqDiff)"),
        ("y ~ C(g, 'SeqDiff')", "y ~ C(g, SeqDiff)"),
        ("y ~ SeqDiff(g)", "y ~ C(g, SeqDiff)"),
        ("y ~ Dummy(g, base='b')", 'y ~ C(g, Dummy(base="b"))'),
        ("y ~ C(g, ref='b')", 'y ~ C(g, Dummy(base="b"))'),
        ("y ~ seqdiff(g) + C(Simple, h)", "y ~ C(g, SeqDiff) + C(h, Simple)"),
        ("factor(h) ~ 1/x + dose**2", 'I(1 * (h == "v")) ~ I(1/x) + I(dose**2)'),
        ("y ~ c(g)", "y ~ C(g)"),
        ("y = Dose + i.g##i.h", "y ~ dose + C(g)*C(h)"),
        ("d$y ~ d$x − 1", "y ~ x - 1"),
        ("y ~ factor(g) + x/100 + x^2", "y ~ C(g) + I(x/100) + I(x**2)"),
        ("y ~ sqrt(x) + (1|h)", "y ~ np.sqrt(x) + (1|h)"),
        ("y ~ sqrt(x) | g^h", "y ~ np.sqrt(x) | g^h"),
        ("cbind(n, 9 - n) ~ g", "n + I(9 - n) ~ g"),
        ("y ~ is.na(gap)", "y ~ gap.isna()"),
        ("y ~ scale(x) + body mass", 'y ~ scale(x) + Q("body mass")'),
        ("y ~ I((x > 1) ^ (n > 6)) + body mass", 'y ~ I((x > 1) ^ (n > 6)) + Q("body mass")'),
    ],
)
def test_the_suggestion(typed, meant, engine):
    assert failure(typed, engine=engine).suggestion == meant


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("y ~ (g + h)^2", "y ~ (g + h)**2"),
        ("y ~ g + h %in% g", "y ~ g + h:g"),
        ("y ~ .", 'y ~ g + h + Q("body mass")'),
        ("log(y) ~ . | g", 'np.log(y) ~ h + Q("body mass") | g'),
        ("y ~ `body mass` + {y*2}", 'y ~ Q("body mass") + I(y*2)'),
    ],
)
def test_what_formulaic_reads_and_patsy_does_not(typed, meant):
    assert failure(typed, ROWS[["y", "g", "h", "body mass"]]).suggestion == meant


@pytest.mark.parametrize(
    ("column", "typed", "meant"),
    [
        ("Treatment", "C(Treatment, Treatment('b'))", 'C(Treatment, Dummy(base="b"))'),
        ("C", "factor(C) + C(n)", 'C.astype("category") + n.astype("category")'),
        ("Dummy", "relevel(Dummy, 'b')", 'C(Dummy, DummyCoding(base="b"))'),
        ("factor", "factor(factor)", "C(factor)"),
    ],
)
def test_a_column_may_be_named_like_a_function(column, typed, meant, engine):
    assert failure(typed, ROWS.rename(columns={"g": column}), engine=engine).suggestion == meant


def test_each_fault_has_a_line():
    assert str(failure("body mass ~ factor(g) + log(Dose)")).splitlines() == [
        "patsy cannot read the formula as it is written.",
        "  The column 'body mass' is written Q(\"body mass\").",
        "  The data has no column 'Dose'. Did you mean 'dose'?",
        "  factor(g) is written C(g).",
        "  log(dose) is written np.log(dose).",
        'Try: Q("body mass") ~ C(g) + np.log(dose)',
    ]


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ("n ~ g + offset(log(x))", "offset="),
        ("Surv(y, n) ~ g", "status="),
        ("y ~ g + strata(h)", "strata="),
        ("y ~ g + Error(h)", "groups="),
        ("y ~ ifelse(gap > 1.5, 1, 0)", "gap has missing values"),
        ("y ~ factor(g) + absent", r"C\(g\) \+ absent, which still fails.*no column 'absent'"),
        ("y ~ relevel(g, 'z')", "not among the levels"),
        ("y ~ dose2", "no column 'dose2'"),
        ("y ~ C(g, nothing)", "no column 'nothing'"),
        ("y ~ x +", "cannot read the formula: "),
    ],
)
def test_there_is_no_suggestion_but_a_way_out(typed, said, engine):
    with pytest.raises(DesignError, match=said) as caught:
        audit(typed, ROWS, engine=engine)
    assert caught.value.suggestion is None


def test_another_fault_is_not_blamed_on_the_formula():
    assert str(failure("y ~ I(n^2)", family="gamma")).startswith("family must be")
    with pytest.raises(DesignError, match="Values are missing in gap"):
        ols("y ~ gap + I(n^2)", ROWS, missing="raise")


def test_every_entry_suggests_what_it_then_accepts(statsmodels_engine):
    glm = pytest.importorskip("statsmodels.genmod.generalized_linear_model").GLM
    entries = [
        lambda formula: audit(formula, ROWS, engine=statsmodels_engine),
        lambda formula: explain(formula, ROWS, engine=statsmodels_engine),
        lambda formula: vif(formula, ROWS, engine=statsmodels_engine),
        lambda formula: ols(formula, ROWS, {"h": SeqDiff}),
        lambda formula: from_formula(glm, formula, ROWS),
        lambda formula: model_matrix(formula, ROWS),
    ]
    for entry in entries:
        with pytest.raises(DesignError) as caught:
            entry("body mass ~ factor(g) + h + I(x^2) + I(!(x > 1.5))")
        assert caught.value.suggestion == 'Q("body mass") ~ C(g) + h + I(x**2) + I(~(x > 1.5))'
        entry(caught.value.suggestion)


def test_two_responses_are_not_suggested_for_least_squares():
    with pytest.raises(DesignError, match="response gives 2 columns") as caught:
        ols("cbind(n, 9 - n) ~ g", ROWS)
    assert caught.value.suggestion is None


@pytest.mark.parametrize("typed", ["y ~ factor(g) + I(x^2)", "y ~ C(g) + I(x^2)"])
def test_a_lazy_table_gets_a_suggestion(typed):
    lazy = pytest.importorskip("pyarrow.dataset").dataset(
        pytest.importorskip("pyarrow").table(ROWS)
    )
    assert failure(typed, lazy).suggestion == "y ~ C(g) + I(x**2)"


def test_a_formula_without_data_gets_a_suggestion():
    assert failure("yield ~ factor(a)*sqrt(b)", None).suggestion == 'Q("yield") ~ C(a)*np.sqrt(b)'


def test_the_callers_own_names_decide():
    def failure_among(formula, **names):
        with pytest.raises(DesignError) as caught:
            eval(
                "audit(formula, ROWS)", {"audit": audit, "formula": formula, "ROWS": ROWS, **names}
            )
        return caught.value

    assert failure_among("y ~ log(x)", numpy=np).suggestion == "y ~ numpy.log(x)"
    assert failure_among("y ~ log(x) + factor(g)", log=np.log2).suggestion == "y ~ log(x) + C(g)"
    lacking = failure_among("y ~ log(x)")
    assert lacking.suggestion is None
    assert "After `import numpy as np`, try: y ~ np.log(x)" in str(lacking)


def test_a_miswritten_coding_is_still_a_contrast_error_and_prints_no_data():
    error = pickle.loads(pickle.dumps(failure("y ~ SeqDiff(g)")))
    assert isinstance(error, ContrastError)
    assert (error.suggestion, "dtype" in str(error)) == ("y ~ C(g, SeqDiff)", False)


def test_the_data_do_not_change():
    before = ROWS.copy()
    failure("body mass ~ factor(g) + np.log(x, dose) + log(x, dose)")
    pd.testing.assert_frame_equal(ROWS, before)


def test_a_repeated_name_is_named_as_such(engine):
    error = failure("y ~ g", pd.concat([ROWS, ROWS[["g"]]], axis=1), engine=engine)
    assert str(error).startswith("The data have 2 columns named g.")


def test_the_manual_gives_the_spellings_that_are_suggested():
    page = (Path(__file__).parents[3] / "docs" / "formulas.md").read_text("utf-8")
    table = page[page.index("## R's spellings") : page.index("Some parts of R's")]
    rows = re.findall(r"^\| `([^`]+)`[^|]*\| `([^`]+)`", table, re.M)
    data = ROWS.assign(g=["a", "b"] * 12, s=1)
    assert len(rows) > 15
    for typed, meant in rows:
        start, end = ("", "") if "~" in typed else ("y ~ ", " + sqrt(n)")
        typed = typed.replace("y/n", "y/2")  # An audit takes y/n for two responses.
        found = failure(start + typed + end, data).suggestion
        assert found.removesuffix(" + np.sqrt(n)") == start + meant.replace("y/n", "y/2")
