"""Run the manual. A `python` block must print the `text` block after it; `console` has both."""

import re
import shlex
from pathlib import Path

import pytest

import contrastkit
from contrastkit.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.M | re.S)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_a_page_shows_what_its_code_prints(page, tmp_path, monkeypatch, capsys):
    for module in ("matplotlib", "polars", "pyarrow"):
        pytest.importorskip(module)
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code, shown in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(code, names)
        else:
            command, _, shown = code.partition("\n")
            main(shlex.split(command.removeprefix("$ contrastkit ")))
        assert capsys.readouterr().out.split() == shown.split(), code


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_has_every_public_name():
    text = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md"))
    assert sorted(re.findall(r"^::: contrastkit\.(\w+)$", text, re.M)) == sorted(
        contrastkit.__all__
    )


@pytest.mark.filterwarnings("ignore")
def test_statsmodels_gives_the_nonsense_that_the_readme_quotes():
    ols, names = pytest.importorskip("statsmodels.formula.api").ols, {}
    exec(BLOCK.search((ROOT / "README.md").read_text("utf-8"))[2], names)
    first = ols("pain ~ treated + clinic", names["trial"]).fit()
    other = ols("pain ~ treated + C(clinic, Treatment('west'))", names["trial"]).fit()
    assert (round(first.params["treated"]), round(other.params["treated"])) == (-6, 8)
    assert round(first.pvalues["treated"], 3) == 0.002
