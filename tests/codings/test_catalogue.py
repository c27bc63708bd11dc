import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given

import contrastkit
from contrastkit import ContrastsMatrix, hypothesis_matrix
from designs import pick, seeds
from samples import ENGINES, NAMES, coding, dataset, engine_matrix, reference

CODINGS = reference("codings")
FITS = [(case, fit) for case in reference("fits") for fit in case["fits"]]


@pytest.mark.parametrize("text", CODINGS)
def test_matrices_agree_with_r(engine, text):
    for n, expected in CODINGS[text]["by_levels"].items():
        data = pd.DataFrame({"x": list("abcde")[: int(n)]})
        built = engine_matrix(engine, f"C(x, {text})", data).to_numpy()
        np.testing.assert_allclose(built[:, 1:], expected["coding"], atol=1e-9)
        rows = hypothesis_matrix(coding(text), int(n), intercept=True, tolerance=0)
        np.testing.assert_allclose(rows, expected["hypotheses"], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("case", "expected"), FITS, ids=[str(f["contrasts"]) for _, f in FITS])
def test_fits_agree_with_r(statsmodels_engine, case, expected):
    data, formula = dataset(case["data"]), case["formula"]
    for name, levels in case["levels"].items():
        data[name] = pd.Categorical(data[name], levels)
    for name, text in expected["contrasts"].items():
        formula = formula.replace(name, f"C({name}, {text})")
    contrasts = {name: coding(text) for name, text in expected["contrasts"].items()}
    written = smf.ols(formula, data)
    for fit in (written.fit(), contrastkit.ols(case["formula"], data, contrasts).fit()):
        np.testing.assert_allclose(fit.params, expected["coef"], atol=1e-9)
        np.testing.assert_allclose(fit.bse, expected["se"], atol=1e-9)
        squares = sm.stats.anova_lm(fit, typ=3)["sum_sq"]
        np.testing.assert_allclose(squares, list(expected["type3_sum_sq"].values()), rtol=1e-9)


def random_coding(name, random, levels):
    """The coding, and its hypotheses as its documentation states them, by level."""
    n, eye = len(levels), np.eye(len(levels))
    base = int(random.integers(n))
    options = {"levels": levels} | pick(random, [{"base": levels[base]}, {"base_index": base - n}])
    walk, mean = eye[[base, *(i for i in range(n) if i != base)]], np.full(n, 1 / n)
    shares = random.integers(1, 9, n)
    rows = random.normal(size=(n - 1, n))
    rows -= rows.mean(axis=1, keepdims=True)
    columns = random.normal(size=(n, n - 1))
    cuts = range(1, n)
    earlier = np.array([walk[i] - walk[:i].mean(axis=0) for i in cuts])
    powers = np.linalg.qr(np.vander(np.arange(n), increasing=True))
    extra, intercept, hypotheses = {
        "Dummy": ({}, walk[0], walk[1:] - walk[0]),
        "Effects": ({}, mean, walk[1:] - mean),
        "Simple": ({}, mean, walk[1:] - walk[0]),
        "SeqDiff": ({}, mean, np.diff(walk, axis=0)),
        "SeqDiff forward": ({"forward": True}, mean, -np.diff(walk, axis=0)),
        "Staircase": ({}, walk[0], np.diff(walk, axis=0)),
        "HelmertCoding": ({}, mean, earlier / np.arange(2, n + 1)[:, None]),
        "HelmertCoding scaled": ({"scaled": True}, mean, earlier),
        "HelmertCoding forward": (
            {"scaled": True, "forward": True},
            mean,
            [walk[i - 1] - walk[i:].mean(axis=0) for i in cuts],
        ),
        "CumulativeSplit": ({}, mean, [walk[i:].mean(0) - walk[:i].mean(0) for i in cuts]),
        "WeightedEffects": (
            {"weights": pd.Series(shares, levels).sort_index()},
            shares / shares.sum(),
            walk[1:] - shares / shares.sum(),
        ),
        "Polynomial": (None, mean, (powers[0] * np.sign(powers[1].diagonal())).T[1:]),
        "Orthonormal": (
            None,
            mean,
            [(i * eye[i] - eye[:i].sum(0)) / (i * i + i) ** 0.5 for i in cuts],
        ),
        "Hypothesis": (rows, mean, rows),
        "ContrastsCoding": (columns, *np.split(np.linalg.inv(np.c_[np.ones(n), columns]), [1])),
    }[name]
    kind = NAMES[name.split()[0]]
    if isinstance(extra, dict):
        made = kind(**options, **extra)
    else:
        made = kind(levels=levels) if extra is None else kind(extra, levels)
    return made, np.vstack([intercept, hypotheses])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "Dummy",
        "Effects",
        "Simple",
        "SeqDiff",
        "SeqDiff forward",
        "Staircase",
        "HelmertCoding",
        "HelmertCoding scaled",
        "HelmertCoding forward",
        "CumulativeSplit",
        "WeightedEffects",
        "Polynomial",
        "Orthonormal",
        "Hypothesis",
        "ContrastsCoding",
    ],
)
@given(seed=seeds)
def test_coefficients_are_the_hypotheses_times_the_level_means(name, seed):
    random = np.random.default_rng(seed)
    levels = random.permutation(list("abcdef"))[: random.integers(2, 7)].tolist()
    data = pd.DataFrame(
        {"x": random.permutation(np.repeat(levels, random.integers(1, 5, len(levels))))}
    )
    data["y"] = random.normal(size=len(data))
    made, hypotheses = random_coding(name, random, levels)
    first, second = (engine_matrix(engine, "C(x, made)", data, made=made) for engine in ENGINES)
    pd.testing.assert_frame_equal(first, second, check_column_type=False, check_index_type=False)
    params, means = np.linalg.lstsq(first, data["y"], rcond=None)[0], data.groupby("x")["y"].mean()
    np.testing.assert_allclose(params, hypotheses @ means[levels], atol=1e-7)
    np.testing.assert_allclose(first @ params, means[data["x"]], atol=1e-7)
    stated = hypothesis_matrix(ContrastsMatrix(made, sorted(levels)), intercept=True, tolerance=0)
    np.testing.assert_allclose(stated[levels], hypotheses, atol=1e-7)


@pytest.mark.parametrize(
    ("text", "labels"),
    {
        "Dummy": "T.b T.c T.d",
        "Effects": "b-mean c-mean d-mean",
        "Simple": "b-a c-a d-a",
        "SeqDiff": "b-a c-b d-c",
        "SeqDiff(base='c')": "a-c b-a d-b",
        "SeqDiff(forward=True)": "a-b b-c c-d",
        "Staircase": "b-a c-b d-c",
        "HelmertCoding": "(b-earlier)/2 (c-earlier)/3 (d-earlier)/4",
        "HelmertCoding(scaled=True)": "b-earlier c-earlier d-earlier",
        "HelmertCoding(scaled=True, forward=True)": "a-later b-later c-later",
        "Polynomial": "linear quadratic cubic",
        "Polynomial(degree=1)": "linear",
        "FullDummy": "a b c d",
        "Orthonormal": "ortho1 ortho2 ortho3",
        "CumulativeSplit": "(b+later)-earlier (c+later)-earlier (d+later)-earlier",
        "WeightedEffects([1, 2, 3, 4])": "b-wmean c-wmean d-wmean",
        "Hypothesis([[1, -1, 0, 0]])": "H1 filler1 filler2",
        "ContrastsCoding(np.eye(4)[:, 1:])": "C1 C2 C3",
        "Effects(labels=['p', 'q', 'r'])": "p q r",
    }.items(),
)
def test_column_labels(engine, text, labels):
    built = engine_matrix(
        engine, "C(x, made)", pd.DataFrame({"x": list("abcd")}), made=coding(text)
    )
    assert list(built.columns[1:]) == [f"C(x, made)[{label}]" for label in labels.split()]
