"""On random designs, no answer depends on how the model was written or fitted."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula
from hypothesis import given, settings

from contrastkit import SeqDiff, anova, compare, from_formula, marginal_means
from designs import RATIONAL, crossed, pick, random_terms, seeds, spell, write
from samples import ENGINES, statsmodels_on

pytestmark = pytest.mark.filterwarnings("ignore")
CODINGS = [*RATIONAL, "Polynomial", "Sum()", "Diff()"]
FEWER = settings(max_examples=settings().max_examples // 2)
AT_HAND = ENGINES if hasattr(statsmodels.formula, "options") else ["patsy"]


def random_rows(random):
    """Unbalanced rows of a, b and c, perhaps with empty cells. s is nested in a."""
    rows = crossed(random, "abc", 4, 7)
    for _ in range(random.integers(3)):
        row, pair = rows.iloc[random.integers(len(rows))], list(pick(random, ["ab", "bc", "abc"]))
        rest = rows[(rows[pair] != row[pair]).any(axis=1)]
        rows = rest if (rest[list("abc")].nunique() > 1).all() else rows
    rows, n = rows.reset_index(drop=True), len(rows)
    rows["s"] = rows["a"] + "_" + random.integers(2, size=n).astype(str)
    rows["x"] = random.normal(1, 1, n)
    rows["z"] = pd.factorize(rows["b"])[0] ** 2 if random.random() < 0.3 else random.normal(size=n)
    return rows.assign(y=random.poisson(30, n), w=random.uniform(0.5, 2, n))


def random_fit(random, rows, terms, kind):
    """The same model in a random coding, order of levels, units, engine and way of fitting."""
    rows = rows.copy()
    for name in "abcs":
        unused = ["unused"] * (random.random() < 0.2)
        rows[name] = pd.Categorical(rows[name], random.permutation(sorted({*rows[name], *unused})))
    for name in "xz":
        rows[name] = rows[name] * pick(random, [1, 1e-7, 1e3, 1e9])
    terms = [random.permutation(term).tolist() for term in terms]
    formula = "y ~ " + write(terms, spell(random, "abcs", CODINGS))
    model, arguments, options = {
        "ols": (sm.OLS, {}, {}),
        "wls": (sm.WLS, {"weights": rows["w"]}, {}),
        "clustered": (sm.OLS, {}, {"cov_type": "cluster", "cov_kwds": {"groups": rows.index // 2}}),
        "poisson": (sm.GLM, {"family": sm.families.Poisson()}, {}),
    }[kind]
    with statsmodels_on(pick(random, AT_HAND)):
        if random.random() < 0.5:
            return model.from_formula(formula, rows, **arguments).fit(**options)
        policy = pick(random, ["drop", "ignore"])
        return from_formula(model, formula, rows, None, policy, **arguments).fit(**options)


def answers(fit, factor, by, levels):
    tables = [anova(fit, type=kind) for kind in (1, 2, 3)]
    for table in tables:
        table.index = [":".join(sorted(term.split(":"))) for term in table.index]
    at, keys = {factor: levels}, [factor, *by]
    for weights in ("equal", "proportional"):
        means = marginal_means(fit, factor, by=by, weights=weights)
        tables.append(means.set_index(keys).sort_index())
    pairs = compare(fit, factor, at=at, adjust="holm")
    steps = compare(fit, factor, SeqDiff, by=by * ("s" not in keys), at=at)
    tables += [
        table.set_index(list(table)[: list(table).index("estimate")]) for table in (pairs, steps)
    ]
    return [table.sort_index() for table in tables]


@pytest.mark.slow
@FEWER
@given(seed=seeds)
def test_no_answer_depends_on_coding_order_units_engine_or_drop(seed):
    random = np.random.default_rng(seed)
    rows, kind = random_rows(random), pick(random, ["ols", "wls", "clustered", "poisson"])
    terms = [(pick(random, "abc"),), *random_terms(random, "abcsxz", 3)]
    terms = list({frozenset(term): term for term in terms}.values())
    factors = [name for name in "abcs" if any(name in term for term in terms)]
    factor, *by = random.permutation(factors)[:2].tolist()
    first, second = (
        answers(random_fit(random, rows, terms, kind), factor, by, sorted({*rows[factor]}))
        for _ in range(2)
    )
    for one, other in zip(first, second):
        assert (one["note"] == "").equals(other["note"] == "")
        assert (one["note"][one.drop(columns="note").isna().all(axis=1)] != "").all()
        one, other = one.drop(columns="note"), other.drop(columns="note")
        pd.testing.assert_frame_equal(one, other, rtol=1e-5, atol=1e-7)


def residual(rows, terms):
    """The rank and the residual sum of squares, from an indicator for every cell of each term."""
    columns = [np.ones((len(rows), 1))]
    for term in terms:
        factors, numerics = sorted({*term} - {*"xz"}), sorted({*term} & {*"xz"})
        cells = pd.get_dummies(rows[factors].sum(axis=1)).to_numpy(dtype=float)
        columns.append(cells * rows[numerics].prod(axis=1).to_numpy()[:, None])
    matrix, root = np.hstack(columns), np.sqrt(rows["w"].to_numpy())
    matrix, y = matrix * root[:, None], rows["y"] * root
    solution, _, rank, _ = np.linalg.lstsq(matrix, y, rcond=1e-10)
    return np.array([-rank, ((y - matrix @ solution) ** 2).sum()])


@pytest.mark.slow
@FEWER
@given(seed=seeds)
def test_types_one_and_two_compare_nested_models(seed):
    random = np.random.default_rng(seed)
    rows = random_rows(random)
    terms = sorted(
        {frozenset(term): term for term in random_terms(random, "abcsxz")}.values(), key=len
    )
    fit = random_fit(random, rows, terms, "wls")
    for kind in (1, 2):
        table = anova(fit, type=kind).fillna(0)
        for i, term in enumerate(terms):
            others = terms[:i] if kind == 1 else [t for t in terms if not {*t} >= {*term}]
            gain = residual(rows, others) - residual(rows, [*others, term])
            np.testing.assert_allclose(
                table.iloc[i][["df", "sum_sq"]].astype(float), gain, 1e-6, 1e-7
            )
        assert table.loc["Residual", "sum_sq"] == pytest.approx(residual(rows, terms)[1])


@FEWER
@given(seed=seeds)
def test_means_average_the_predictions_of_the_whole_grid(seed):
    random = np.random.default_rng(seed)
    rows = crossed(random, "abc", 8, 12)
    rows = rows.assign(x=random.uniform(1, 3, len(rows)), y=random.normal(size=len(rows)))
    terms = [("a",), ("b",), ("c",), *random_terms(random, "abcxl", 3)]
    curve = pick(random, ["np.log(x)", "I(x**2)", "center(np.sqrt(x))", "bs(x, df=3)"])
    formula = "y ~ " + write(terms, spell(random, "abc", CODINGS) | {"l": curve})
    with statsmodels_on(pick(random, AT_HAND)):
        fit = from_formula(sm.OLS, formula, rows, on_aliased="drop").fit()
        cells = rows.value_counts(list("abc")).reset_index()[list("abc")]
        cells["y"] = np.asarray(fit.predict(cells.assign(x=rows["x"].mean())))
    for shown, weights in itertools.product((["a"], ["c", "b"]), ("equal", "proportional")):
        rest = sorted({*"abc"} - {*shown})
        counts = cells.join(rows.groupby(rest).size().rename("n"), on=rest)["n"]
        counts = counts if weights == "proportional" else counts * 0 + 1
        keys = [cells[name] for name in shown]
        expected = (cells["y"] * counts).groupby(keys).sum() / counts.groupby(keys).sum()
        means = marginal_means(fit, shown, weights=weights)
        np.testing.assert_allclose(means["estimate"], expected, atol=1e-7)
