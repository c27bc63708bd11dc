"""No column name or level is ever run, by an audit or by pasting one of its fixes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from contrastkit import audit
from samples import ENGINES, engine_matrix, grid

PIECES = [*"`'\"{}\\\n()+:#|~ a", "` + {mark() or g} + `", "') + mark() + Q('", "mark()", "\x1b[2J"]
texts = st.lists(st.sampled_from(PIECES), min_size=1, max_size=4).map("".join)


def assert_nothing_runs(formula, data, engine):
    calls = []

    def mark():
        calls.append(True)

    report = audit(formula, data, engine=engine)
    assert not report.ok
    fixes = [fix for finding in report.findings for fix in finding.fixes if fix.formula]
    for fix in fixes:
        matrix = engine_matrix(engine, fix.formula, data, mark=mark)
        assert not fix.keeps_fit or np.linalg.matrix_rank(matrix) == report.rank
    assert not calls
    assert "\x1b" not in str(report)
    return report


@given(name=texts, role=st.sampled_from(["bystander", "aliased", "factor"]))
def test_a_column_name_is_never_run(name, role):
    data = grid(4, g="pqr").assign(z=lambda d: 2 * d["x"])
    values = {"bystander": data["x"] ** 2, "aliased": 3 * data["x"], "factor": data["g"] + "2"}
    data[f"a{name}a"] = values[role]
    assert_nothing_runs("y ~ .", data, "formulaic")


def test_a_name_that_closes_its_backticks_is_kept_as_a_column():
    name = "a` + {mark() or g} + `a"
    data = grid(4, g="pqr").assign(z=lambda d: 2 * d["x"], **{name: lambda d: d["x"] ** 2})
    report = assert_nothing_runs("y ~ .", data, "formulaic")
    assert (report.aliased, report.formula) == (["z"], "y ~ . - z")


@pytest.mark.parametrize("engine", ENGINES)
@given(level=texts, formula=st.sampled_from(["y ~ g*x", "y ~ g*h", "y ~ g*h + s", "y ~ g + h:g:x"]))
def test_a_level_is_never_run(engine, level, formula):
    data = grid(4, g=["0", "1", f"z{level}"], h="uv").drop(range(20, 24))
    data = data.assign(
        x=data["x"].where(data["g"] < "z", 1.0), s=data["g"] + (data.index % 2).astype(str)
    )
    assert_nothing_runs(formula, pd.DataFrame(data), engine)
