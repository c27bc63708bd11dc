import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from contrastkit import audit
from designs import random_terms, seeds, spell, troubled, write
from samples import ENGINES, engine_matrix, exactly_aliased


def case(seed):
    random = np.random.default_rng(seed)
    data, terms = troubled(random), random_terms(random, "abcsxzw")
    return random, data, terms, random.random() < 0.8


@pytest.mark.parametrize("engine", ENGINES)
@given(seed=seeds)
def test_rank_and_dependencies_agree_with_exact_arithmetic(engine, seed):
    random, data, terms, intercept = case(seed)
    formula = write(terms, spell(random, "abcs"), intercept)
    matrix, report = engine_matrix(engine, formula, data), audit(formula, data, engine=engine)
    assert report.columns == list(matrix.columns)
    assert report.n_rows == len(matrix)
    assert report.aliased == list(matrix.columns[exactly_aliased(matrix)])
    for name, weights in report.dependencies.items():
        assert not set(weights) & set(report.aliased)
        assert all(report.columns.index(other) < report.columns.index(name) for other in weights)
        rebuilt = matrix[list(weights)].to_numpy() @ np.array(list(weights.values()))
        np.testing.assert_allclose(rebuilt, matrix[name], atol=1e-7)
    owned = [name for finding in report.findings for name in finding.columns]
    assert sorted(owned) == sorted(report.aliased)
    assert all(finding.fixes and finding.terms for finding in report.findings)
    assert audit(matrix.to_numpy()).rank == report.rank


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@given(seed=seeds)
def test_a_fix_does_what_it_says(engine, seed):
    random, data, terms, intercept = case(seed)
    formula = "y ~ " + write(terms, spell(random, "abcs"), intercept)

    def fitted(text):
        matrix = engine_matrix(engine, text, data).to_numpy()
        return matrix @ np.linalg.lstsq(matrix, data["y"], rcond=1e-11)[0]

    def about(finding):
        return finding.kind, set(finding.details.get("variables", ()))

    for finding in audit(formula, data, engine=engine).findings[:3]:
        for fix in (fix for fix in finding.fixes if fix.formula):
            assert about(finding) not in map(
                about, audit(fix.formula, data, engine=engine).findings
            )
            assert np.allclose(fitted(fix.formula), fitted(formula), atol=1e-7) == fix.keeps_fit


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@given(seed=seeds)
def test_causes_do_not_change_with_the_coding(engine, seed):
    random, data, terms, intercept = case(seed)

    def causes():
        report = audit(write(terms, spell(random, "abcs"), intercept), data, engine=engine)
        found = ((f.kind, f.details.get("variables"), len(f.columns)) for f in report.findings)
        return [cause for cause in found if cause[0] != "near_collinear"]

    assert causes() == causes()


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@given(seed=seeds)
def test_a_row_is_estimable_if_it_adds_no_rank(engine, seed):
    random, data, terms, intercept = case(seed)
    formula, new = write(terms, spell(random, "abcs"), intercept), data.head(6).copy()
    for name in new:
        new[name] = data[name].sample(len(new), random_state=random.integers(1000)).array
    both = engine_matrix(engine, formula, pd.concat([data, new], ignore_index=True)).to_numpy()
    old, rank = both[: len(data)], np.linalg.matrix_rank
    expected = [rank(np.vstack([old, row])) == rank(old) for row in both[len(data) :]]
    assert audit(formula, data, engine=engine).estimable_rows(new).tolist() == expected
