import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from contrastkit import DesignError, anova, compare, marginal_means, ols, plot_means
from samples import dataset, grid

pytestmark = pytest.mark.filterwarnings("ignore")
DATA = grid(8, a="pqr", b="uv").iloc[3:].assign(x=lambda d: np.exp(d["x"] / 2))
DATA = DATA.assign(year=2000 + DATA.index % 4, flag=DATA.index % 3 == 0)
DATA["wait"] = pd.to_timedelta(DATA.index % 5, "D")
GAPPED = DATA.query("not (a == 'r' and b == 'v')")


def predicted(fit, **values):
    """The mean prediction at each level of a, over all combinations of the other values."""
    values = {"a": list("pqr"), "b": list("uv"), "x": [DATA["x"].mean()]} | values
    cells = pd.MultiIndex.from_product(values.values(), names=values).to_frame(index=False)
    cells = cells.infer_objects()
    return cells.assign(y=np.asarray(fit.predict(cells))).groupby("a")["y"].mean()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("right", "values"),
    [
        ("a*center(x)", {}),
        ("a*np.log(x) + b:I(x**2)", {}),
        ("a*bs(x, df=4) + b", {}),
        ("a + b*cr(x, df=3)", {}),
        ("a + standardize(x)", {}),
        ("0 + a:b + a:x", {}),
        ("a + I(x*(b == 'v'))", {}),
        ("a + x*I(x > 1)", {}),
        ("a*flag + I(x*flag)", {"flag": [False, True]}),
        ("C(a, SeqDiff) + a:x", {}),
        ("b + a + I(a == 'p'):x", {}),
        ("a + I(x/year)", {"year": [DATA["year"].mean()]}),
        ("a + C(year) + a:I((year - 2000)**2)", {"year": range(2000, 2004)}),
        ("a + C(year, Polynomial(degree=1))", {"year": range(2000, 2004)}),
        ("a + I((wait.dt.total_seconds()/86400)**2)", {"wait": [DATA["wait"].mean()]}),
    ],
)
def test_variables_move_with_the_columns_they_are_made_from(statsmodels_engine, right, values):
    for fit in (smf.ols(f"y ~ {right}", DATA).fit(), ols(f"y ~ {right}", DATA).fit()):
        np.testing.assert_allclose(marginal_means(fit, "a")["estimate"], predicted(fit, **values))
        if "x" in right:
            table = marginal_means(fit, "a", at={"x": [0.8, 1.5]})
            np.testing.assert_allclose(table["estimate"], predicted(fit, x=[0.8, 1.5], **values))


def test_a_transform_that_looks_at_other_rows_is_right_or_refused(statsmodels_engine):
    scored, plain = (smf.ols(f"y ~ a*{x}", DATA).fit() for x in ("I((x - x.mean())/x.std())", "x"))
    for at in ({}, {"x": 2}):
        pd.testing.assert_frame_equal(*(marginal_means(f, "a", at=at) for f in (scored, plain)))
    for x in ("x.shift()", "x.rank()", "np.cumsum(x)"):
        with pytest.raises(DesignError, match="more than its own row"):
            marginal_means(smf.ols(f"y ~ a + I({x})", DATA).fit(), "a")


def test_a_factor_that_cannot_follow_its_columns_is_averaged_like_any_other(statsmodels_engine):
    cells = smf.ols("y ~ a + b + ObservedCells(a, b)", GAPPED).fit()
    expected = marginal_means(smf.ols("y ~ a*b", GAPPED).fit(), "a")
    pd.testing.assert_frame_equal(marginal_means(cells, "a"), expected)
    thirds = smf.ols("y ~ a + x + C(pd.qcut(x, 3))", DATA).fit()
    same = smf.ols("y ~ a + x + third", DATA.assign(third=pd.qcut(DATA["x"], 3))).fit()
    pd.testing.assert_frame_equal(marginal_means(thirds, "a"), marginal_means(same, "a"))


def test_the_callers_own_functions_and_arrays(statsmodels_engine):
    def cube(values):
        return values**3

    dose = DATA["x"].to_numpy()  # noqa: F841
    table = marginal_means(smf.ols("y ~ a + cube(dose)", DATA).fit(), "a")
    np.testing.assert_allclose(table["estimate"], predicted(smf.ols("y ~ a + I(x**3)", DATA).fit()))


def test_a_boolean_is_a_factor_under_either_engine(statsmodels_engine):
    fit = smf.ols("y ~ a*flag", DATA).fit()
    same = smf.ols("y ~ a*C(flag)", DATA).fit()
    pd.testing.assert_frame_equal(anova(fit, type=3), anova(same, type=3))
    pd.testing.assert_frame_equal(marginal_means(fit, "flag"), marginal_means(same, "flag"))


def test_columns_and_their_order(statsmodels_engine):
    fit = smf.ols("y ~ a*b + C(year, SeqDiff)", DATA).fit()
    table = marginal_means(fit, ["year", "a"], by="b", at={"a": ["r", "p"], "year": 2001})
    assert list(table) == ["year", "a", "b", "estimate", "se", "df", "lower", "upper", "note"]
    assert table[["year", "a", "b"]].to_numpy().tolist() == [
        [2001, a, b] for b in "uv" for a in "rp"
    ]
    assert (table["df"] == fit.df_resid).all()
    overall = marginal_means(fit, [])["estimate"]
    np.testing.assert_allclose(overall, marginal_means(fit, "a")["estimate"].mean())


def test_a_factor_may_have_the_name_of_a_result():
    table = marginal_means(smf.ols("y ~ note", DATA.assign(note=DATA["a"])).fit(), "note")
    assert table["note_level"].tolist() == list("pqr") and (table["note"] == "").all()


def test_a_decreasing_link_keeps_the_interval_in_order():
    fit = smf.glm("x ~ a", DATA, family=sm.families.Gamma()).fit()
    table = marginal_means(fit, "a", scale="response")
    expected = fit.get_prediction(pd.DataFrame({"a": list("pqr")})).summary_frame()
    np.testing.assert_allclose(table[["estimate", "se"]], expected.iloc[:, :2])
    np.testing.assert_allclose(table[["lower", "upper"]], np.sort(expected.iloc[:, 2:]))


def test_a_nested_factor_has_its_own_parents_level(statsmodels_engine):
    chicks = dataset("datasets/ChickWeight")
    fit = smf.ols("weight ~ C(Diet) + C(Chick)", chicks).fit()
    means = chicks.groupby("Chick")["weight"].mean()
    for by in (None, "Diet"):
        np.testing.assert_allclose(marginal_means(fit, "Chick", by=by)["estimate"], means)
    weighted = marginal_means(fit, "Diet", weights="proportional")["estimate"]
    np.testing.assert_allclose(weighted, chicks.groupby("Diet")["weight"].mean())
    steps = compare(fit, "Chick", "pairwise", by="Diet", adjust="none")
    assert steps.groupby("Diet").size().tolist() == [190, 45, 45, 45]


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["ignore", "drop"])
@pytest.mark.parametrize("coding", ["a", "C(a, HelmertCoding)"])
@pytest.mark.parametrize(
    ("right", "data", "notes"),
    [
        ("A*b", GAPPED, ["", "", "no row has a = r and b = v"]),
        ("A + z", DATA.assign(z=DATA["a"].map(ord) ** 2), ["z is constant within a"] * 3),
        ("A + twin", DATA.assign(twin=DATA["a"] * 2), ["a and twin group the rows alike"] * 3),
        (
            "A*x",
            DATA.assign(x=DATA["x"].where(DATA["a"] != "q", 9)),
            ["", "x varies too little where a = q", ""],
        ),
    ],
)
def test_what_is_not_estimable_has_its_cause(
    statsmodels_engine, policy, coding, right, data, notes
):
    fit = ols(f"y ~ {right.replace('A', coding)}", data, on_aliased=policy).fit()
    table = marginal_means(fit, "a")
    assert table["note"].tolist() == notes
    assert table.drop(columns=["a", "note"])[table["note"] != ""].isna().all().all()
    assert compare(fit, "a")["note"].iloc[2] == (notes[2] or notes[1])


def test_collinear_numerics_are_estimable_at_their_means(statsmodels_engine):
    data = DATA.assign(x=DATA["x"] + 300, z=lambda d: 1.8 * d["x"] + 32)
    expected = marginal_means(smf.ols("y ~ a + x", data).fit(), "a")
    for right in ("x + z", "center(x) + center(z)", "standardize(x) + standardize(z)"):
        table = marginal_means(smf.ols(f"y ~ a + {right}", data).fit(), "a")
        pd.testing.assert_frame_equal(table, expected)
    off_the_line = marginal_means(smf.ols("y ~ a + x + z", data).fit(), "a", at={"x": 300})
    assert (off_the_line["note"] == "x and z cannot be told apart").all()


def test_twelve_factors_need_no_grid():
    random = np.random.default_rng(0)
    data = pd.DataFrame({f"f{i}": random.integers(10, size=1500).astype(str) for i in range(12)})
    formula = "y ~ 0 + f0 + " + " + ".join(f"C(f{i}, Effects)" for i in range(1, 12))
    fit = ols(formula, data.assign(y=random.normal(size=1500))).fit()
    np.testing.assert_allclose(marginal_means(fit, "f0")["estimate"], fit.params[:10])
    with pytest.raises(DesignError, match="1,000,000,000,000 means, and the limit is 100,000"):
        marginal_means(fit, list(data))


def test_too_many_weights_are_refused(monkeypatch):
    fit = smf.ols("y ~ a*b", DATA).fit()
    monkeypatch.setenv("CONTRASTKIT_MAX_WEIGHTS", "30")
    with pytest.raises(DesignError, match="6 means take 36 weights, and the limit is 30"):
        marginal_means(fit, "a", by="b")


@pytest.mark.slow
def test_names_and_levels_are_never_run(statsmodels_engine, capsys):
    name, levels = "a b", {"p": "print('ran')", "q": "`{print(1)}`", "r": "$x$\\"}
    data = DATA.assign(**{name: DATA["a"].map(levels), "x y": DATA["x"]})
    fit = ols("y ~ Q('a b')*np.log(Q('x y'))", data).fit()
    table = marginal_means(fit, name, at={name: list(levels.values()), "x y": 2})
    expected = predicted(smf.ols("y ~ a*np.log(x)", DATA).fit(), x=[2])
    np.testing.assert_allclose(table["estimate"], expected)
    assert anova(fit).index[0] == name and len(compare(fit, name)) == 3
    with pytest.raises(DesignError, match="not a factor"):
        marginal_means(fit, "print('ran')")
    assert capsys.readouterr().out == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"factors": "A"},
            "'A' is not a factor of this model, which has a and b. Did you mean 'a'",
        ),
        ({"factors": "x"}, "It is a number: give it values"),
        ({"factors": DATA["a"]}, "must be a variable's name"),
        ({"by": "year"}, "'year' is not a factor"),
        ({"by": "a"}, "each factor once"),
        ({"at": {"z": 1}}, "at names 'z'.*It has a, b and x"),
        ({"at": {"offset": 0}}, "at names 'offset'"),
        ({"at": {"b": "w"}}, r"\['w'\], but those fitted are \['u', 'v'\]"),
        ({"at": {"x": "1"}}, "finite numbers"),
        ({"at": {"x": np.nan}}, "finite numbers"),
        ({"at": {"x": []}}, "a value, or a list"),
        ({"at": {"x": -1}}, r"np.log\(x\) has no value that the fit knows at x = -1"),
        ({"at": [1]}, "at must map"),
        ({"weights": "cells"}, "'equal' or 'proportional'"),
        ({"level": 95}, "between 0 and 1"),
        ({"scale": "log"}, "'link', 'response' or 'original'"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    fit = smf.ols("y ~ a*b + np.log(x)", DATA).fit()
    with pytest.raises(DesignError, match=message):
        marginal_means(fit, **{"factors": "a"} | arguments)


def test_the_picture_has_a_line_for_each_level_and_a_gap_for_each_empty_cell():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    data = GAPPED.assign(b=GAPPED["b"].map({"u": "$1-$2", "v": "_v"}))
    table = marginal_means(smf.ols("y ~ a*b", data).fit(), "a", by="b")
    figure = plot_means(table)
    figure.canvas.draw()
    (axis,) = figure.axes
    means = data.groupby(["b", "a"])["y"].mean().unstack()
    np.testing.assert_allclose([line.get_ydata() for line in axis.lines], means)
    np.testing.assert_allclose(
        axis.collections[0].get_segments()[0][:, 1], table.loc[0, ["lower", "upper"]].astype(float)
    )
    assert [text.get_text() for text in axis.get_legend().get_texts()] == [r"\$1-\$2", "_v"]
    assert plot_means(table.query("b == '_v'").drop(columns="b"), axis) is figure
    pyplot.close(figure)
    with pytest.raises(DesignError, match="table that marginal_means gives"):
        plot_means(data)
