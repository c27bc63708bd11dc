import pandas as pd
import pytest

from contrastkit import (
    ContrastsMatrix,
    DesignError,
    SeqDiff,
    audit,
    explain,
    hypothesis_matrix,
    marginal_means,
    ols,
)
from contrastkit.display.text import printable_table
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
    assert "\x1b" not in str(shown) + repr(shown) + shown._repr_html_()


@pytest.mark.slow
def test_plots_draw_whatever_the_levels(shown):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = shown.plot()
    figure.canvas.draw()
    assert any("<script>" in label.get_text() for label in figure.axes[0].get_yticklabels())
    pyplot.close(figure)


@pytest.mark.slow
def test_a_reports_plot_counts_rows_and_marks_empty_cells():
    pytest.importorskip("matplotlib")
    texts = [text.get_text() for text in audit("a*b + x", DATA).plot().axes[0].texts]
    assert sorted(texts) == ["2"] * 5 + ["empty"]
    with pytest.raises(DesignError, match="no cell counts"):
        audit("x", DATA).plot()


@pytest.mark.parametrize("index", [["a"], ["a", "\x1bb"]])
def test_a_table_is_printed_with_its_escapes_visible_and_is_left_unchanged(index):
    columns = {"a": LEVELS, "\x1bb": 1, "note": pd.Categorical(LEVELS), "x": [0.5, 1, None]}
    table = pd.DataFrame(columns).set_index(index)
    before, shown = table.copy(), printable_table(table)
    assert "\x1b" not in shown.to_string() + shown.to_html()
    assert shown.to_string().count("\\x1b[31m") == 2
    assert shown["x"].dtype == float
    pd.testing.assert_frame_equal(table, before)


def test_an_error_shows_the_escapes_in_a_name():
    with pytest.raises(DesignError) as caught:
        audit("absent", {"\x1b[2Jname": [1, 2]})
    assert "It has \\x1b[2Jname." in str(caught.value)


def test_no_result_sends_an_escape_to_the_terminal():
    fit = ols("x ~ a", DATA.assign(x=range(len(DATA)))).fit()
    bound = ContrastsMatrix(SeqDiff, LEVELS)
    for table in (marginal_means(fit, "a"), bound.to_frame(), hypothesis_matrix(bound)):
        for text in (str(table), table._repr_html_(), table.to_string(), table.to_html()):
            assert ("\x1b" in text, "\\x1b[31m" in text) == (False, True)
