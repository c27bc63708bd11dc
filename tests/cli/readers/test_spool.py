import pytest

N = 2_200_000


@pytest.mark.slow
@pytest.mark.parametrize("x", ["x", "I(x - x.mean())"], ids=["in chunks", "in memory"])
def test_a_table_too_long_to_hold_gives_the_same_report(run, save, x):
    rows = "1.5,3,1.2.2024\n2,4,15.1.2024\n4,8,1.2.2024\n3,6,15.1.2024\n"
    report = run(f"day + {x} + z", save("x,z,day\n" + rows * (N // 4) + "5,10,3.10.2024\n7,,\n"))
    assert report.columns[:3] == ["Intercept", "day[T.1.2.2024]", "day[T.3.10.2024]"]
    assert (report.n_rows, report.aliased) == (N + 1, ["z"])
