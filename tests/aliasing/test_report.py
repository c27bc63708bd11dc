import json
import pickle

import numpy as np
import pandas as pd
import pytest

from contrastkit import DesignError, RankDeficiencyError, audit
from samples import dataset, reference

EXPECTED = reference("deficient_fit")
GRID = pd.DataFrame(EXPECTED["grid"])


@pytest.fixture
def report(engine):
    return audit(EXPECTED["formula"], dataset(EXPECTED["data"]), engine=engine)


def test_estimable_rows_agree_with_r(report):
    for each in (report, pickle.loads(pickle.dumps(report))):
        assert each.estimable_rows(GRID).tolist() == GRID["prediction"].notna().tolist()


def test_rows_with_gaps_or_unseen_levels_are_not_estimable(report):
    new = pd.DataFrame({"cyl": [4, 5, 4], "gear": [3, 3, 3], "wt": [1, 1, np.nan]})
    assert report.estimable_rows(new).tolist() == [True, False, False]


def test_weights_may_be_a_vector_a_matrix_or_a_mapping(report):
    expected = [name not in report.aliased for name in report.columns]
    assert report.is_estimable(np.eye(10)).tolist() == expected
    assert (
        report.is_estimable(pd.DataFrame(np.eye(10), columns=report.columns).iloc[:, ::-1]).tolist()
        == expected
    )
    assert report.is_estimable([1] + [0] * 9) is True
    assert report.is_estimable({"wt": 1e6, report.aliased[0]: 1e-6}) is False
    with pytest.raises(DesignError, match="Did you mean 'wt'"):
        report.is_estimable({"wtt": 1})
    with pytest.raises(DesignError, match="10 columns"):
        report.is_estimable([1, 0])


def test_the_error_carries_the_report(report):
    with pytest.raises(RankDeficiencyError, match="cyl = 8 and gear = 4") as caught:
        report.raise_if_deficient()
    assert caught.value.report is report
    assert pickle.loads(pickle.dumps(caught.value)).report.rank == 9
    assert audit("wt", dataset("datasets/mtcars")).raise_if_deficient() is None


def test_the_dict_is_json_whatever_the_levels(engine):
    days, bins = pd.to_datetime(["2020-01-01", "2020-01-01", "2020-01-02"]), pd.cut([1, 9, 9], 2)
    stored = audit(
        "C(day)*bin + C(day):x", {"day": days, "bin": bins, "x": [1, 2, 3]}, engine=engine
    ).to_dict()
    assert json.loads(json.dumps(stored, allow_nan=False)) == stored


def test_dependencies_print_as_equations():
    rows = {"x": [3, 6, 12, 15], "z": [0.5, 1.5, 3.5, 4.5]}
    assert str(audit("x + z", rows).dependencies) == "z = -1/2*Intercept + 1/3*x"


def test_a_report_that_calls_a_lambda_can_still_be_stored(engine):
    twice = lambda x: 2 * x  # noqa: E731, F841
    report = audit("x + twice(x)", pd.DataFrame({"x": [1, 2, 4]}), engine=engine)
    assert pickle.loads(pickle.dumps(report)).to_dict() == report.to_dict()
