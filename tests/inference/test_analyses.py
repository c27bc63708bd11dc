"""Mixed, survival, ordinal, multinomial and panel models, and every option, agree with R.

Each case has the same fit in R, which had sum-to-zero codings. R's rows come from lmerTest, car,
emmeans and anova. Tests are in the order of the terms, and other rows are matched by estimate.
"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.truncated_model import HurdleCountModel
from statsmodels.miscmodels.ordinal_model import OrderedModel

from samples import NAMES, dataset, reference

pytestmark = pytest.mark.filterwarnings("ignore")
CLASSES = {kind.__name__: kind for kind in (ConditionalLogit, HurdleCountModel, OrderedModel)}
CASES = [
    pytest.param(
        case,
        id=f"{case['group']}-{case['data']}-{i}",
        marks=[pytest.mark.slow] * (case["group"] in ("mixed", "models")),
    )
    for i, case in enumerate(reference("analyses") + reference("more_analyses"))
]


def names_for(fit):
    names = NAMES | CLASSES | {"sm": sm, "smf": smf}
    if fit.startswith("pf."):
        names["pf"] = pytest.importorskip("pyfixest")
    if fit.startswith("PanelOLS"):
        names["PanelOLS"] = pytest.importorskip("linearmodels").PanelOLS
    return names


@pytest.mark.parametrize("case", CASES)
def test_the_numbers_are_those_of_r(case):
    names = names_for(case["fit"])
    names["d"] = dataset(case["data"])
    names["d"] = eval(case["prepare"], names)
    names["fit"] = eval(case["fit"], names)
    tolerance = 3e-3 if case["group"] == "mixed" else 2e-4  # Their optimizers differ.
    for call, rows in case["calls"].items():
        table, expected = eval(call, names), pd.DataFrame(rows).astype(float).fillna(np.inf)
        assert not table["note"].str.contains("converge").any(), call
        if "estimate" in expected:
            table, expected = (each.sort_values("estimate") for each in (table, expected))
        for column, values in expected.items():
            found, atol = table[column], 1e-3 * ("dunnett" in call)  # R simulates Dunnett's.
            if column == "p_value" and not atol:  # A far tail magnifies the statistic's error.
                least = 1e-6 * call.startswith("compare")  # R's Tukey tails stop there.
                found, values, atol = np.log(found + least), np.log(values + least), tolerance
            np.testing.assert_allclose(found, values, tolerance, atol, err_msg=f"{call}: {column}")
