"""The engines' traps, and our codings in plain statsmodels."""

import pickle
import subprocess
import sys

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import Contrasts

import contrastkit
from contrastkit import ContrastError, ContrastsMatrix, Effects, SeqDiff, register
from samples import dataset, engine_matrix, grid

DATA = grid(5, g="abc", h="uv")
MEANS = DATA.groupby("g")["y"].mean()


def test_patsy_cannot_mistake_a_coding_for_a_function_or_a_matrix():
    assert not callable(SeqDiff())
    assert np.asarray(SeqDiff()).dtype == object
    assert not any(hasattr(SeqDiff(), name) for name in ("__array__", "__len__", "__getitem__"))


def test_a_coding_is_a_real_formulaic_contrast():
    assert isinstance(SeqDiff(), Contrasts)


def test_no_name_of_ours_shadows_an_engine():
    assert not set(contrastkit.__all__) & {*patsy.builtins.__all__, "Contrasts"}
    assert TRANSFORMS["Helmert"] is not contrastkit.HelmertCoding


def test_without_an_intercept_every_coding_fits_level_means(engine):
    built = engine_matrix(engine, "0 + C(g, Effects)", DATA)
    assert list(built.columns) == [f"C(g, Effects)[{level}]" for level in "abc"]
    np.testing.assert_array_equal(built, pd.get_dummies(DATA["g"]))


@pytest.mark.parametrize("levels", [["b-c", "a", "c", "a-b"], ["__a", "__b", "c"], [1, "1", 2]])
@pytest.mark.parametrize("name", ["SeqDiff", "FullDummy", "Effects"])
def test_no_column_vanishes_through_its_label(engine, levels, name):
    built = engine_matrix(
        engine, f"C(x, {name})", pd.DataFrame({"x": pd.Categorical(levels, levels)})
    )
    assert len(set(built.columns)) == len(levels) + (name == "FullDummy")


def test_one_level_is_an_error_in_both_engines(engine):
    with pytest.raises(ContrastError, match="at least two levels"):
        engine_matrix(engine, "C(x, SeqDiff)", pd.DataFrame({"x": ["a", "a"]}))


def test_an_unused_category_is_coded_like_any_other(engine):
    data = pd.DataFrame({"x": pd.Categorical(["a", "c"], list("abc"))})
    expected = ContrastsMatrix(SeqDiff, list("abc")).matrix[[0, 2]]
    np.testing.assert_allclose(engine_matrix(engine, "C(x, SeqDiff)", data).iloc[:, 1:], expected)


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
@pytest.mark.parametrize("output", ["pandas", "numpy", "sparse"])
def test_formulaic_takes_every_input_and_output_and_replays_a_pickled_spec(library, output):
    module = pytest.importorskip(library)
    table = module.table if library == "pyarrow" else module.DataFrame
    spec = formulaic.model_matrix(
        "C(x, SeqDiff)", table({"x": list("cab")}), output=output
    ).model_spec
    again = pickle.loads(pickle.dumps(spec)).get_model_matrix(table({"x": ["c", "b"]}))
    values = again.toarray() if output == "sparse" else np.asarray(again)
    np.testing.assert_allclose(values, [[1, 1 / 3, 2 / 3], [1, 1 / 3, -1 / 3]])
    with pytest.raises(ContrastError, match="unseen"), pytest.warns(Warning):
        spec.get_model_matrix(table({"x": ["a", "new"]}))


def test_predictions_need_only_some_levels_and_refuse_new_ones(statsmodels_engine):
    fit = smf.ols("y ~ C(g, SeqDiff)", DATA).fit()
    np.testing.assert_allclose(fit.predict(pd.DataFrame({"g": ["c"]})), [MEANS["c"]])
    with pytest.raises((ContrastError, patsy.PatsyError), match=r"unseen|expected levels"):
        fit.predict(pd.DataFrame({"g": ["a", "new"]}))


def test_tests_by_name_and_in_pairs(statsmodels_engine):
    fit = smf.ols("y ~ C(g, SeqDiff)", DATA).fit()
    name = "C(g, SeqDiff)[c-b]"
    tested = fit.t_test(name if statsmodels_engine == "patsy" else f"`{name}`")
    assert tested.effect[0] == pytest.approx(MEANS["c"] - MEANS["b"])
    pairs = fit.t_test_pairwise("C(g, SeqDiff)").result_frame["coef"]
    assert pairs["c-a"] == pytest.approx(MEANS["c"] - MEANS["a"])


@pytest.mark.parametrize("typ", [1, 2, 3])
def test_anova_agrees_with_the_engines_own_centred_coding(statsmodels_engine, typ):
    rats = dataset("MASS/genotype")
    ours, theirs = (
        sm.stats.anova_lm(smf.ols(f"Wt ~ C(Litter, {a})*C(Mother, {b})", rats).fit(), typ=typ)
        for a, b in (("SeqDiff", "Effects"), ("Sum()", "Sum()"))
    )
    np.testing.assert_allclose(ours["sum_sq"], theirs["sum_sq"])


@pytest.mark.filterwarnings("ignore")
def test_other_models_estimate_the_same_differences(statsmodels_engine):
    data = DATA.assign(hit=(DATA["y"] > 0) * 1)
    for model in (
        lambda term: smf.glm(f"hit ~ {term}", data, family=sm.families.Poisson()).fit(),
        lambda term: smf.logit(f"hit ~ {term}", data).fit(disp=0),
        lambda term: smf.mixedlm(f"y ~ {term}", data, groups="h").fit(),
    ):
        steps, dummies = (model(term).params.iloc[1:3] for term in ("C(g, Staircase)", "g"))
        np.testing.assert_allclose(steps.cumsum(), dummies, atol=1e-5)


@pytest.mark.slow
def test_a_pickled_fit_predicts_in_a_new_process(statsmodels_engine, tmp_path):
    smf.ols("y ~ C(g, SeqDiff)", DATA).fit().save(str(tmp_path / "fit"))
    code = (
        "import pandas, statsmodels.api as sm, statsmodels.formula as f\n"
        "import contrastkit\n"
        f"if hasattr(f, 'options'): f.options.formula_engine = {statsmodels_engine!r}\n"
        "print(sm.load('fit').predict(pandas.DataFrame({'g': ['b']}))[0])"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)
    assert float(printed) == pytest.approx(MEANS["b"])


def test_a_registered_coding_is_known_without_the_callers_names():
    register(Backwards=Effects(base_index=-1))
    assert formulaic.model_matrix("C(g, Backwards)", DATA, context={}).iloc[-1].tolist() == [
        1,
        -1,
        -1,
    ]
    assert patsy.dmatrix("C(g, Backwards)", DATA)[-1].tolist() == [1, -1, -1]
    with pytest.raises(ContrastError, match="already knows"):
        register(Treatment=SeqDiff)


def test_a_column_named_like_a_coding_still_wins():
    data = pd.DataFrame({"Simple": [1.0, 2.0]})
    assert formulaic.model_matrix("Simple", data, context={})["Simple"].tolist() == [1, 2]


@pytest.mark.parametrize("name", ["Effects", "ObservedCells", "Backwards"])
@pytest.mark.parametrize(
    "response", ["{}", "np.log({})", "np.log(`{}`)", "I({} / x)", "I({}.abs())", "I(x != '{}')"]
)
def test_the_dot_treats_a_column_named_like_a_coding_as_any_other(name, response):
    register(Backwards=Effects(base_index=-1))

    def right_side(column):
        data = pd.DataFrame({column: [1.0, 2, 4], "x": [3.0, 1, 2], "z": [0.0, 1, 5]})
        built = formulaic.model_matrix(f"{response.format(column)} ~ .", data, context={})
        return [label.replace(column, "it") for label in built.rhs.columns]

    assert right_side(name) == right_side("other")


def test_our_names_are_not_required_of_the_data():
    formula = formulaic.Formula("y ~ C(x, SeqDiff) + C(ObservedCells(a, b), Dummy(base='u:v'))")
    assert formula.required_variables == {"y", "x", "a", "b"}
