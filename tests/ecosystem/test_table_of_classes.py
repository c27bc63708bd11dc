"""The manual's table of classes is the adapters' own."""

import re
from pathlib import Path

import pytest

from contrastkit import DesignError, anova, marginal_means
from contrastkit.adapters.base import _ADAPTERS, served_classes
from panel_tables import indexed, panel

PAGE = (Path(__file__).parents[2] / "docs" / "libraries.md").read_text("utf-8")
TABLE = PAGE.partition("| Library | Class |")[2].partition("\n\n")[0]
ROWS = [
    (library, name, means, ratios == "yes")
    for library, names, means, ratios in re.findall(
        r"^\| (\w+) \| (.*) \| (.*) \| (.*) \|$", TABLE, re.M
    )
    for name in re.findall(r"`([A-Z]\w+)`", names)
]


def test_it_has_each_class_that_is_served_once():
    served = [(library, name) for library, names in served_classes().items() for name in names]
    assert sorted(row[:2] for row in ROWS) == sorted(served)


def test_it_says_which_have_means_and_likelihood_ratios():
    for library, name, means, has_ratios in ROWS:
        if library != "linearmodels":  # Those adapters find out from the model.
            adapter = _ADAPTERS[library, name]
            assert (adapter.absorbs_constant, adapter.has_likelihood) == (
                means == "NaN",
                has_ratios,
            )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("row", [r for r in ROWS if r[0] == "linearmodels"], ids=lambda row: row[1])
def test_it_says_so_of_linearmodels_too(row):
    (_, name, means, has_ratios), data = row, indexed(panel())
    kind = getattr(pytest.importorskip("linearmodels"), name)
    if name == "AbsorbingLS":
        model = kind(data["y"], data[["x"]], absorb=data[["id"]].astype("category"))
    else:
        rest = "+ [d ~ z]" if name.startswith("IV") else "+ TimeEffects" * (name == "PanelOLS")
        model = kind.from_formula(f"y ~ x {rest}", data)
    fit = model.fit()
    assert marginal_means(fit, "x", at={"x": 1})["estimate"].isna().all() == means.startswith("NaN")
    if has_ratios:
        assert anova(fit, test="lr").loc["x", "statistic"] > 0
    else:
        with pytest.raises(DesignError, match="no likelihood"):
            anova(fit, test="lr")
