import functools
import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from contrastkit import SeqDiff, audit
from designs import random_terms, spell, troubled, write
from samples import NAMES, dataset, engine_matrix, grid

CHICKS = dataset("datasets/ChickWeight")
WAGES = dataset("wooldridge/wagepan")
PANEL = grid(1, id=range(12), t=range(-4, 4))
PANEL = PANEL.assign(treated=1 * (PANEL["id"] < 6), post=1 * (PANEL["t"] >= 0))
PANEL["since"] = PANEL["t"] - (PANEL["id"] % 3 - 1)
EVENT_STUDY = "y ~ C(id) + C(t) + treated:C(t, Dummy(base=-1))"


def rank(*matrices):
    matrix = np.hstack(matrices)
    lengths = np.linalg.norm(matrix, axis=0)
    return np.linalg.matrix_rank(matrix / np.where(lengths > 0, lengths, 1), 1e-9)


def assert_same_fit_at_full_rank(engine, old, new, data):
    before, after = (engine_matrix(engine, formula, data) for formula in (old, new))
    assert list(before.index) == list(after.index)
    assert rank(after) == after.shape[1] == rank(before) == rank(before, after), (old, new)


def stock_fit(formula, data):
    return eval("smf.ols(formula, data).fit()", NAMES | {"smf": smf} | locals())


@functools.cache
def deficient_designs(engine):
    found = []
    for seed in itertools.count():
        random = np.random.default_rng(seed)
        data, terms = troubled(random), random_terms(random, "abcsxzw", 4)
        codings = spell(random, "abcs") if seed % 2 else {}
        formula = "y ~ " + write(terms, codings, random.random() < 0.9)
        if 2 <= len(terms) <= 4 and not (report := audit(formula, data, engine=engine)).ok:
            found.append((formula, data, report))
        if len(found) == 100:
            return found


@pytest.mark.slow
def test_nine_in_ten_get_a_formula_and_each_has_the_same_fit_at_full_rank(engine):
    offered = [case for case in deficient_designs(engine) if case[2].formula]
    assert len(offered) >= 90
    for formula, data, report in offered:
        assert_same_fit_at_full_rank(engine, formula, report.formula, data)


@pytest.mark.slow
def test_a_column_is_unaffected_if_leaving_it_out_costs_rank(engine):
    for formula, data, report in deficient_designs(engine):
        matrix = engine_matrix(engine, formula, data).assign(zero=0.0)
        whole = rank(matrix)
        needed = [name for name in matrix if rank(matrix.drop(columns=name)) < whole]
        assert report.unaffected == needed == report.to_dict()["unaffected"]


@pytest.mark.slow
def test_every_fix_states_its_cost_and_those_that_keep_the_fit_come_first(engine):
    for _, _, report in deficient_designs(engine):
        for finding in report.findings:
            keeps = [fix.keeps_fit for fix in finding.fixes]
            assert keeps == sorted(keeps, reverse=True)
            for fix in finding.fixes:
                cost = "(keeps the fitted values" if fix.keeps_fit else "(changes the model: "
                assert cost in fix.description


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "data", "expected"),
    [
        ("weight ~ C(Diet)*Time + C(Chick)", CHICKS, "weight ~ Time + C(Diet):Time + C(Chick)"),
        ("weight ~ 0 + C(Diet) + C(Chick) + Time", CHICKS, "weight ~ 0 + C(Chick) + Time"),
        (
            "lwage ~ educ + exper + union + C(nr) + C(year)",
            WAGES[WAGES["nr"] < 1500],
            "lwage ~ union + C(nr) + C(year)",
        ),
        (
            "y ~ C(block) + C(N)*C(P)*C(K)",
            dataset("datasets/npk").rename(columns={"yield": "y"}),
            "y ~ C(block) + (C(N) + C(P) + C(K))**2",
        ),
        ("y ~ treated*post + C(id) + C(t)", PANEL, "y ~ treated:post + C(id) + C(t)"),
        (
            "y ~ C(treated)*C(post) + C(id) + C(t)",
            PANEL.astype({"treated": bool}),
            "y ~ treated.astype(int):post.astype(int) + C(id) + C(t)",
        ),
        (
            "weight ~ C(Diet)*C(Time, Polynomial(degree=1)) + C(Chick)",
            CHICKS,
            "weight ~ C(Time, Polynomial(degree=1, promote=False))"
            " + C(Diet):C(Time, Polynomial(degree=1, promote=False)) + C(Chick)",
        ),
        (
            "mpg ~ C(cyl)*C(gear)*C(am)",
            dataset("datasets/mtcars"),
            "mpg ~ ObservedCells(cyl, gear, am)",
        ),
        (EVENT_STUDY, PANEL, EVENT_STUDY.replace("-1", "-1, promote=False")),
        (
            "y ~ C(id) + C(t) + C(since, Dummy(base=-1))",
            PANEL,
            "y ~ C(id) + C(t) + C(since, Dummy(base=[-1, -5]))",
        ),
        (
            "mpg ~ C(cyl)*C(gear) + wt",
            dataset("datasets/mtcars"),
            "mpg ~ ObservedCells(cyl, gear) + wt",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_formula_is_fit_to_publish(statsmodels_engine, formula, data, expected):
    report = audit(formula, data, engine=statsmodels_engine)
    assert report.formula == report.findings[0].fixes[0].formula == expected
    assert_same_fit_at_full_rank(statsmodels_engine, formula, expected, data)
    fit = stock_fit(expected, data)
    np.testing.assert_allclose(fit.predict(data.iloc[::7]), fit.fittedvalues.iloc[::7])
    assert len(str(report).splitlines()) <= 25


def test_an_event_study_gives_the_gaps_relative_to_the_users_base(statsmodels_engine):
    report = audit(EVENT_STUDY, PANEL, engine=statsmodels_engine)
    means = PANEL.groupby(["treated", "t"])["y"].mean()
    gaps = means[1] - means[0]
    effects = stock_fit(report.formula, PANEL).params.filter(like="treated")
    np.testing.assert_allclose(effects, (gaps - gaps[-1]).drop(-1))
    assert "promote=False" in report.hints[0]


def test_a_second_base_is_stated_as_an_assumption(engine):
    text = str(audit("y ~ C(id) + C(t) + C(since, Dummy(base=-1))", PANEL, engine=engine))
    assert "assumes that the effect is the same at since = -1 and -5" in text
    assert "which the data cannot test" in text


def test_the_one_coefficient_wanted_is_said_to_be_safe(statsmodels_engine):
    formula = "y ~ treated*post + C(id) + C(t)"
    report = audit(formula, PANEL, engine=statsmodels_engine)
    for shown in (str(report), report._repr_html_()):
        assert "Not affected: treated:post" in shown
    means = PANEL.groupby(["treated", "post"])["y"].mean()
    difference = means[1, 1] - means[1, 0] - means[0, 1] + means[0, 0]
    assert stock_fit(report.formula, PANEL).params["treated:post"] == pytest.approx(difference)


@pytest.mark.filterwarnings("ignore")
def test_leaving_out_a_unit_comes_second_and_shows_calls_that_run(statsmodels_engine):
    report = audit("weight ~ C(Diet) + C(Chick) + Time", CHICKS, engine=statsmodels_engine)
    first, second = report.findings[0].fixes
    assert (first.keeps_fit, second.formula) == (True, "weight ~ C(Diet) + Time")
    clustered, _, mixed = second.description.partition(", with ")[2].partition(", or make")
    names = {"formula": second.formula, "data": CHICKS, "mixedlm": smf.mixedlm}
    model = smf.ols(second.formula, CHICKS)
    errors = eval(clustered, names | {"fit": model.fit}).bse
    assert (errors > model.fit().bse).filter(like="Diet").all()
    assert eval(mixed.partition("with ")[2].rstrip("."), names).n_groups == 50


def test_a_full_rank_design_keeps_its_formula(engine):
    report = audit("weight~Time *C(Diet)", CHICKS, engine=engine)
    assert (report.formula, report.unaffected) == ("weight~Time *C(Diet)", report.columns)


def test_codings_given_beside_the_formula_are_written_into_it(engine):
    data = CHICKS.assign(Days=CHICKS["Time"])
    report = audit("weight ~ Diet + Time + Days", data, engine=engine, contrasts={"Diet": SeqDiff})
    assert report.formula == "weight ~ C(Diet, SeqDiff) + Time"


def test_an_unused_level_is_left_out_of_its_factor(engine):
    data = grid(a="qr").assign(a=lambda d: pd.Categorical(d["a"], list("pqr")))
    assert audit("y ~ 0 + a", data, engine=engine).formula == "y ~ 0 + ObservedCells(a)"


def test_two_spellings_of_a_factor_with_an_unused_level(engine):
    data = grid(5, g="pq").assign(g=lambda d: pd.Categorical(d["g"], list("pqr")))
    data["w"] = data["x"] ** 2
    formula = "y ~ C(g, SeqDiff):x + g + g:w"
    report = audit(formula, data, engine=engine)
    assert_same_fit_at_full_rank(engine, formula, report.formula, data)
