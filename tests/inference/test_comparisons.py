import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from formulaic.transforms.contrasts import DiffContrasts
from scipy import stats

from contrastkit import ContrastError, DesignError, Polynomial, compare, ols
from designs import RATIONAL
from samples import coding, grid

DATA = grid(5, g="abcd", h="uv").iloc[2:].assign(k=lambda d: np.round(np.exp(d["y"] + 2)))
FIT = smf.ols("y ~ g*h", DATA).fit()
MEANS = DATA.groupby(["g", "h"])["y"].mean().unstack().mean(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        *(text for text in RATIONAL if "()" not in text),
        "Orthonormal",
        "SeqDiff(levels=list('dbac'))",
        "Hypothesis({'first': 'b - a'})",
    ],
)
def test_any_codings_hypotheses_need_no_refit(text):
    refit = ols("y ~ g*h", DATA, {"g": coding(text), "h": coding("Effects")}).fit()
    table = compare(FIT, "g", coding(text))
    names = [f"g[{label}]" for label in table["contrast"]]
    assert len(names) == 3
    np.testing.assert_allclose(table["estimate"], refit.params[names])
    np.testing.assert_allclose(table["p_value"], refit.pvalues[names])


@pytest.mark.parametrize("theirs", [patsy.Diff, patsy.Diff(), DiffContrasts()])
def test_the_engines_codings_serve_too(theirs):
    np.testing.assert_allclose(compare(FIT, "g", theirs)["estimate"], np.diff(MEANS))


def test_equations_may_be_many_and_dependent():
    a, b, c, d = MEANS
    one = compare(FIT, "g", "c - (a + b)/2")
    assert list(one) == [
        *("contrast", "estimate", "se", "df", "lower", "upper"),
        *("statistic", "p_value", "note"),
    ]
    assert one.loc[0, ["contrast", "estimate"]].tolist() == [
        "c - (a + b)/2",
        pytest.approx(c - (a + b) / 2),
    ]
    many = compare(FIT, "g", ["b ~ a", "c = b", "c - a", "d ~ 0"])
    np.testing.assert_allclose(many["estimate"], [b - a, c - b, c - a, d])
    named = compare(FIT, "g", {"last": "d - a", "weights": [-1, 0, 0, 1]})
    assert named["contrast"].tolist() == ["last", "weights"]
    np.testing.assert_allclose(named["estimate"], d - a)


def test_the_cells_of_several_factors_are_compared():
    cells = DATA.groupby(["g", "h"])["y"].mean()
    table = compare(FIT, ["g", "h"], "`b:v` - `a:u`")
    assert table["estimate"][0] == pytest.approx(cells["b", "v"] - cells["a", "u"])


def test_what_a_reduced_coding_assumes_is_not_tested_on_round_off():
    fit = ols("y ~ g", DATA, {"g": Polynomial(degree=1)}).fit()
    table = compare(fit, "g", Polynomial)
    assert table["p_value"][0] == pytest.approx(fit.pvalues.iloc[1])
    assert table["p_value"][1:].isna().all()
    assert (table["note"][1:] == "the model holds it at zero").all()


@pytest.mark.filterwarnings("ignore")
def test_a_difference_may_be_estimable_where_its_means_are_not():
    data = grid(3, g="ab", h="uv", j="st").query("not (h == 'v' and j == 't')")
    fit = smf.ols("y ~ g + h*j", data).fit()
    assert compare(fit, "g")["estimate"][0] == pytest.approx(fit.params["g[T.b]"])


def test_ratios_leave_the_offset_out():
    fit = smf.glm("k ~ g", DATA, family=sm.families.Poisson(), offset=DATA["x"]).fit()
    table = compare(fit, "g", coding("Dummy"), scale="response")
    np.testing.assert_allclose(table["estimate"], np.exp(fit.params[1:]))
    np.testing.assert_allclose(table[["lower", "upper"]], np.exp(fit.conf_int()[1:]))
    assert compare(fit, "g", scale="response")["contrast"][0] == "b / a"


@pytest.mark.slow
def test_many_tukey_p_values_agree_with_scipy():
    data = grid(3, g=range(20)).assign(y=lambda d: d["y"] + d["g"] / 3)
    table = compare(smf.ols("y ~ C(g)", data).fit(), "g").iloc[::12]
    expected = stats.studentized_range.sf(table["statistic"].abs() * 2**0.5, 20, 40)
    np.testing.assert_allclose(table["p_value"], expected, 1e-5, 1e-10)


def test_too_many_comparisons_are_refused(monkeypatch):
    data = pd.DataFrame({"g": np.arange(900) // 2, "y": np.arange(900.0) % 7})
    with pytest.raises(DesignError, match="101,025 comparisons, and the limit is 100,000"):
        compare(ols("y ~ C(g)", data).fit(), "g")
    monkeypatch.setenv("CONTRASTKIT_MAX_COMPARISONS", "8")
    with pytest.raises(DesignError, match="12 comparisons, and the limit is 8"):
        compare(FIT, "g", by="h")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"comparisons": "e - a"},
            r"names 'e', which is not one of the levels \['a', 'b', 'c', 'd'\]",
        ),
        ({"comparisons": "a*b"}, "is not linear"),
        ({"comparisons": "print(a)"}, "is not linear"),
        ({"comparisons": 3}, "must be 'pairwise', a coding"),
        ({"comparisons": []}, "must be 'pairwise', a coding"),
        ({"comparisons": {"short": [1, -1]}}, "2 weights for the 4 levels"),
        ({"adjust": "Holms"}, "Did you mean 'holm'"),
        ({"comparisons": Polynomial, "adjust": "tukey"}, "between two levels"),
        ({"at": {"g": "a"}}, "only one level"),
        ({"factor": []}, "name of a factor"),
    ],
)
def test_bad_comparisons_are_refused(arguments, message):
    with pytest.raises((DesignError, ContrastError), match=message):
        compare(FIT, **{"factor": "g"} | arguments)
