import warnings

import numpy as np  # noqa: F401
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from contrastkit import ContrastWarning, DesignError, explain, ols
from samples import coding, dataset, grid

DATA = grid(4, a="pqr", b="uv", c="st").assign(hit=lambda d: (d["y"] > 0) * 1)
quiet = pytest.mark.filterwarnings("ignore::contrastkit.ContrastWarning")


@quiet
@pytest.mark.parametrize(
    ("formula", "name", "contrasts", "expected"),
    [
        ("a*b", "Intercept", {}, "Mean, at a = p and b = u"),
        ("a*b", "a[T.q]", {}, "a q − p, at b = u"),
        ("a*b", "a[T.q]", {"b": "Effects"}, "a q − p, averaged equally over b"),
        (
            "a*b",
            "a[T.q]",
            {"b": "WeightedEffects([1, 3])"},
            "a q − p, averaged over b with weights 1/4 and 3/4",
        ),
        ("a + b", "a[T.q]", {}, "a q − p, holding b fixed"),
        ("0 + a", "a[r]", {}, "Mean, at a = r"),
        ("a/b", "a[q]:b[T.v]", {}, "b v − u, at a = q"),
        (
            "a*b*c",
            "a[T.r]:b[T.v]",
            {},
            "Difference of differences: (a r − p) × (b v − u), at c = s",
        ),
        ("a*x", "a[T.q]", {}, "a q − p, at x = 0"),
        ("a*center(x)", "a[T.q]", {}, "a q − p, at the mean of x"),
        ("a*x", "x", {}, "Slope of x, at a = p"),
        ("a*x", "a[T.r]:x", {}, "Difference in the slope of x: a r − p"),
        ("x*y", "x:y", {}, "Change in the slope of x per unit of y"),
        ("x + np.exp(x)", "x", {}, "Slope of x, apart from the effect through np.exp(x)"),
        ("a", "a[q-mean]", {"a": "Effects"}, "a q − the mean of level means"),
        ("a", "a[(r-earlier)/3]", {"a": "HelmertCoding"}, "a (r − mean(p, q))/3"),
        ("a", "a[quadratic]", {"a": "Polynomial"}, "quadratic trend across a"),
        ("a", "a[h]", {"a": "Hypothesis({'h': '3*p - q - 2*r'})"}, "a 3*[p] - [q] - 2*[r]"),
    ],
)
def test_sentences(engine, formula, name, contrasts, expected):
    contrasts = {key: coding(text) for key, text in contrasts.items()}
    assert explain(formula, DATA, contrasts=contrasts, engine=engine).sentences[name] == expected


def test_a_fit_shows_estimates_and_its_link(statsmodels_engine):
    fit = smf.logit("hit ~ a + b", DATA).fit(disp=0)
    text = str(explain(fit))
    assert f"{fit.params['Intercept']:.6g}  Log odds, at a = p and b = u" in text
    assert "odds ratio" in text
    assert "model's fitted means" in text
    probit = sm.families.Binomial(sm.families.links.Probit())
    assert "probit scale." in str(explain(smf.glm("hit ~ a", DATA, family=probit).fit()))
    assert not explain(smf.ols("y ~ a", DATA).fit()).notes


@pytest.mark.filterwarnings("ignore")
def test_a_coefficient_in_a_dependency_has_no_meaning(statsmodels_engine):
    data = DATA.assign(z=2 * DATA["x"])
    for source in (
        smf.ols("y ~ b + x + z", data).fit(),
        ols("y ~ b + x + z", data, on_aliased="drop").fit(),
    ):
        explanation = explain(source)
        assert explanation.sentences.str.contains("no meaning").tolist() == [
            False,
            False,
            True,
            True,
        ]
        assert explanation.weights.loc["x"].isna().all()


@pytest.mark.parametrize("text", ["Dummy", "Dummy(base_index=-1)", "Staircase"])
def test_type_three_tests_under_an_uncentred_coding_warn(engine, text):
    contrasts = {"Litter": coding("Effects"), "Mother": coding(text)}
    with pytest.warns(
        ContrastWarning, match="test of Litter depends on how Mother is coded.*code Mother with"
    ):
        explain("Wt ~ Litter*Mother", dataset("MASS/genotype"), contrasts=contrasts, engine=engine)


@pytest.mark.parametrize(
    "formula",
    [
        "Litter + Mother",
        "C(Litter, Sum())*C(Mother, SeqDiff)",
        "C(Litter, Dummy().centered())*C(Mother, Polynomial)",
    ],
)
def test_centred_codings_and_additive_models_do_not(engine, formula):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ContrastWarning)
        assert "Type III" not in str(explain(formula, dataset("MASS/genotype"), engine=engine))


def test_a_model_without_a_formula_is_refused():
    with pytest.raises(DesignError, match="needs a formula"):
        explain(sm.OLS(DATA["y"], DATA["x"]).fit())


@pytest.mark.filterwarnings("ignore")
def test_estimates_are_found_among_a_models_other_parameters():
    fit = sm.ZeroInflatedPoisson.from_formula("hit ~ b", DATA).fit(disp=0)
    assert explain(fit).estimates.equals(fit.params[["Intercept", "b[T.v]"]])
