"""The separated rows beside absorbed effects are those of one plain linear programme."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy.optimize import linprog

from contrastkit import audit
from contrastkit.rank import separation
from designs import pick, seeds
from panels import aliased_in, panel, small_bounds


def strict_by_programme(matrix, signs):
    """Maximise the sum of margins, each counted up to 1. Any that can be positive can be 1."""
    edge, level = (matrix * signs[:, None])[signs != 0], matrix[signs == 0]
    (n, width), strict = edge.shape, np.zeros(len(signs), dtype=bool)
    if n:
        result = linprog(
            np.append(np.zeros(width), -np.ones(n)),
            np.hstack([-edge, np.identity(n)]),
            np.zeros(n),
            np.hstack([level, np.zeros((len(level), n))]),
            np.zeros(len(level)),
            [(None, None)] * width + [(0, 1)] * n,
            method="highs",
        )
        assert result.status == 0
        strict[signs != 0] = result.x[width:] > 0.5
    return strict


def check_separation(seed):
    random = np.random.default_rng(seed)
    data, bar, effects = panel(random, origin=0)
    family, n = pick(random, ["poisson", "poisson", "binomial"]), len(data)
    y = (random.random(n) < pick(random, [0.3, 0.6, 0.9])) * 1.0
    if family == "binomial":
        y *= random.choice([1, pick(random, [1, 0.5])], n)
    rare = (y == 0) * (random.random(n) < pick(random, [0, 0.3])) * random.integers(1, 4, n)
    data = data.assign(
        y=y, u=data["u"] * pick(random, [0, 1]) + pick(random, [0, 2]) * data["x"] + rare
    )
    with small_bounds(random), pytest.MonkeyPatch.context() as patch:
        patch.setattr(separation, "MANY_LEVELS", pick(random, [1, 1, separation.MANY_LEVELS]))
        report = audit(f"y ~ x + u | {bar}", data, family=family)
    matrix = np.hstack([effects, data[["x", "u"]]])
    strict = strict_by_programme(matrix, np.where(y == 0, -1, (y == 1) * (family == "binomial")))
    assert list(report.separated_rows) == np.flatnonzero(strict).tolist()
    kept = np.delete(np.arange(matrix.shape[1]), aliased_in(matrix))
    overlap, infinite = matrix[~strict][:, kept], []
    for name, column in zip("xu", matrix.shape[1] - np.array([2, 1])):
        if column in kept:  # It is infinite if the other columns span it in the rows that overlap.
            last = np.argsort(kept == column, kind="stable")
            infinite += [name] * (len(kept) - 1 in aliased_in(overlap[:, last]))
    found = [finding.columns for finding in report.findings if finding.kind == "separation"]
    assert found == [infinite] * bool(strict.any())


@pytest.mark.slow
@given(seed=seeds)
def test_rows_and_infinite_coefficients_are_those_of_the_programme(seed):
    check_separation(seed)


def test_positions_count_the_rows_that_are_left_out():
    data = pd.DataFrame({"id": list("aabbbcc"), "x": [np.nan, 1, 2, 3, 5, 1, 4]}, list("pqrstuv"))
    data = data.assign(y=[1, 2, 0, 0, 0, 1, 3], w=[1, 1, 1, 0, 1, 1, 1])
    report = audit("y ~ x | id", data, family="poisson", weights="w")
    assert list(report.separated_rows) == [2, 4]


def test_a_factor_that_is_nested_only_in_the_positive_rows_still_separates(monkeypatch):
    """Workers 0 and 1 each have a zero in the next firm, and nobody moves back."""
    monkeypatch.setattr(separation, "MANY_LEVELS", 1)
    data = {"worker": [0, 0, 1, 1, 2, 3], "firm": [0, 1, 1, 2, 2, 2], "y": [1, 0, 1, 0, 1, 2]}
    assert list(audit("y ~ 1 | worker + firm", data, family="poisson").separated_rows) == [1, 3]
