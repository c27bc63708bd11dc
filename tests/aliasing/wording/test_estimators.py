import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.miscmodels.ordinal_model import OrderedModel

from contrastkit import RankDeficiencyError, audit
from samples import grid

RANDOM = np.random.default_rng(2)
PANEL = grid(1, id=range(8), t=range(5))
PANEL = PANEL.assign(**{name: RANDOM.normal(size=len(PANEL)) for name in "wuz"})
PANEL = PANEL.eval("fixed = id**2").eval("twice = 2*w").eval("age = t + id")


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        ("y ~ w + [x + u ~ z]", "There is 1 instrument for 2 endogenous columns"),
        ("y ~ w | id | x ~ fixed", "The instrument fixed is absorbed by the fixed effects"),
        ("y ~ w | x ~ twice", "The instrument twice is a combination of the controls (w)"),
    ],
)
def test_an_underidentified_model_is_not_ok_and_says_why(formula, reason):
    report = audit(formula, PANEL)
    (cause,) = report.causes
    assert (report.ok, cause.kind, report.formula) == (False, "underidentified", None)
    assert (reason in cause.message, report.recommended) == (True, None)
    with pytest.raises(RankDeficiencyError, match="Underidentified"):
        report.raise_if_deficient()


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("y ~ w + fixed | id | x ~ z", "y ~ w | id | x ~ z"),
        ("y ~ w + twice + [x ~ z]", "y ~ w + [x ~ z]"),
        ("y ~ w + age | id[t]", "y ~ w | id[t]"),
    ],
)
def test_the_recommended_formula_keeps_effects_slopes_and_instruments(formula, expected):
    assert audit(formula, PANEL).recommended.formula == expected


def test_a_numeric_beside_its_own_slopes_needs_no_data():
    (finding,) = audit("y ~ x + t | id[t]").findings
    assert (finding.kind, finding.title) == ("structural", "t is absorbed by its own slopes")


TRIAL = pd.DataFrame({"g": np.repeat(list("abc"), 12), "k": np.arange(36) % 3})
TRIAL["time"] = RANDOM.exponential(size=36)
IS_C = TRIAL["g"] == "c"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("model", "claim"),
    [
        (lambda: smf.phreg("time ~ g", TRIAL, status=1 - IS_C), "no row with g = c has an event"),
        (
            lambda: smf.mnlogit("k ~ g", TRIAL.assign(k=TRIAL["k"].mask(IS_C, TRIAL["k"] % 2))),
            "no row with g = c has",
        ),
        (
            lambda: OrderedModel.from_formula("k ~ g", TRIAL.assign(k=TRIAL["k"].mask(IS_C, 0))),
            "every row with g = c has k = 0",
        ),
    ],
    ids=["cox", "multinomial", "ordered"],
)
def test_other_likelihoods_are_checked_by_cells_and_say_what_was_not_checked(model, claim):
    report = audit(model())
    assert claim in report.causes[0].message
    assert report.separated_rows == list(range(24, 36))
    assert any(hint.endswith("that was not checked.") for hint in report.hints)


def test_a_mixed_model_says_that_its_random_part_was_not_checked():
    assert "not checked" in audit(smf.mixedlm("y ~ x", PANEL, groups="id")).hints[0]
    assert "only the fixed part" in audit("y ~ x + (1|id)", PANEL).hints[0]
