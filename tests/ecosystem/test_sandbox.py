"""The IV2SLS of statsmodels' sandbox is audited after projection on its instruments."""

import patsy
import pytest
import statsmodels.formula.api as smf
from statsmodels.sandbox.regression.gmm import IV2SLS

from contrastkit import anova, audit, compare
from panel_tables import assert_close, panel
from samples import kinds

DATA = panel().eval("large = 1e4 * x + 1e6")


def two_stage(terms, instruments, data=DATA):
    matrices = (patsy.dmatrix(text, data, return_type="dataframe") for text in (terms, instruments))
    return IV2SLS(data["y"], *matrices)


@pytest.mark.parametrize("column", ["x", "large"])
def test_answers_are_the_fits_own(column):
    plain, fit = (two_stage(f"g + {x} + d", f"g + {x} + z + z2").fit() for x in ("x", column))
    assert audit(fit).ok
    table = compare(fit, "g", adjust="none")
    assert_close(table["se"][:2], plain.bse.iloc[1:3])
    assert_close(table["p_value"][:2], plain.pvalues.iloc[1:3])
    assert_close(anova(fit).loc["d", "p_value"], plain.pvalues["d"])


def test_plain_columns_are_terms():
    data = DATA.assign(const=1.0)
    fit = IV2SLS(data["y"], data[["const", "x", "d"]], data[["z", "x", "const"]]).fit()
    assert_close(anova(fit)["p_value"], fit.pvalues[["x", "d"]])


def test_too_few_instruments():
    assert kinds(audit(two_stage("x + d + z2", "x + z"))) == ["underidentified"]


def test_an_instrument_that_says_nothing_of_its_column():
    model = two_stage("x + d", "x + z", DATA.assign(z=smf.ols("z ~ d + x", DATA).fit().resid))
    assert kinds(audit(model)) == ["underidentified"]
