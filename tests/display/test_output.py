import pytest

from contrastkit import ContrastsMatrix, DesignError, SeqDiff, audit, explain
from samples import grid

LEVELS = ["<script>", "\x1b[31m", "$5-$10\\"]
DATA = grid(a=LEVELS, b="uv").query("not (a == '<script>' and b == 'v')")


@pytest.fixture(params=["matrix", "report", "explanation"])
def shown(request):
    return {
        "matrix": lambda: ContrastsMatrix(SeqDiff, LEVELS),
        "report": lambda: audit("a*b", DATA),
        "explanation": lambda: explain("a + b", DATA),
    }[request.param]()


def test_levels_stay_text_in_html_and_terminals(shown):
    assert "&lt;script&gt;" in shown._repr_html_()
    assert "<script>" not in shown._repr_html_()
    assert "\x1b" not in str(shown) + repr(shown)


def test_plots_draw_whatever_the_levels(shown):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = shown.plot()
    figure.canvas.draw()
    assert any("<script>" in label.get_text() for label in figure.axes[0].get_yticklabels())
    pyplot.close(figure)


def test_a_reports_plot_counts_rows_and_marks_empty_cells():
    pytest.importorskip("matplotlib")
    texts = [text.get_text() for text in audit("a*b + x", DATA).plot().axes[0].texts]
    assert sorted(texts) == ["2"] * 5 + ["empty"]
    with pytest.raises(DesignError, match="no cell counts"):
        audit("x", DATA).plot()
