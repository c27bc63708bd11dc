import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
#: Published figures, and R's, which the recorded output must hold.
FIGURES = {
    "quick_start": "51.6784 11.5417 -9.8000 5.8552 C(N)[T.1]:C(P)[T.1]:C(K)[T.1]",
    "hsb2": "46.4583 58 48.2 54.0552 52.7870 14.2587 -0.9680 -0.1554",
    "genotype": "55.40 58.70 53.36 48.68 54.04 53.97 591.69 18.27 27.66",
    "paper_table": "63.71 764.31 798.19 0.770 0.008 0.109",
    "split_plot": "10.0 45.0 1.49 0.272 37.69 0.932 79.4 98.9 114.2 123.4 7.2 6.8",
    "pipeline": "color[E-D]",
}


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(HERE.parent.glob("examples/*.py")), ids=lambda p: p.stem)
def test_an_example_prints_what_is_recorded(script):
    if "sklearn" in script.read_text():
        pytest.importorskip("sklearn")
    printed = subprocess.check_output(
        [sys.executable, "-X", "utf8", script], encoding="utf-8"
    ).split()
    assert printed == (HERE / "examples" / f"{script.stem}.txt").read_text("utf-8").split()
    assert set(FIGURES[script.stem].split()) <= {word.rstrip(",") for word in printed}
