from pathlib import Path

MIXED = Path(__file__).parent.parent / "files" / "mixed_dates.csv"


def test_dates_with_and_without_a_year_are_not_put_in_order(run):
    (warning,) = run("C(joined, SeqDiff)", MIXED).warnings
    assert ("'Apr-00'" in warning, "'7-Mar'" in warning) == (True, True)
    assert "date order" not in warning


def test_they_are_once_each_number_is_said_to_be_a_year(run):
    levels = ["Sep-63", "Mar-64", "May-98", "Apr-00", "7-Mar", "12-Jan"]
    report = run("0 + joined", MIXED, "--dates", "ymd")
    assert report.columns == [f"joined[{level}]" for level in levels]
