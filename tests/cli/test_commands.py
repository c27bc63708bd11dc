import json
import subprocess
import sys

import pandas as pd
import pytest

from contrastkit import audit
from contrastkit.cli import main
from samples import dataset

NPK = dataset("datasets/npk")


@pytest.fixture
def npk(tmp_path):
    NPK.to_csv(tmp_path / "npk.csv", index=False)
    return str(tmp_path / "npk.csv")


def test_the_exit_code_is_the_verdict(npk, engine, capsys):
    formula = "block + C(N, SeqDiff)*C(P)*C(K)"
    assert main(["audit", formula, npk, "--engine", engine]) == 0
    capsys.readouterr()
    assert (
        main(["audit", formula, npk, "--engine", engine, "--categorical", "block", "--json"]) == 1
    )
    expected = audit(formula, NPK, engine=engine, categorical=["block"]).to_dict()
    assert json.loads(capsys.readouterr().out) == expected | {"warnings": []}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["audit", "blok", "FILE"], "Did you mean 'block'?"),
        (["audit", "N + (", "FILE"], "cannot read the formula"),
        (["audit", "N", "FILE", "--categorical", "Q"], "not a variable"),
        (["audit", "N", "FILE", "--sheet", "one"], "is for workbooks"),
        (["audit", "N", "absent.csv"], "no file 'absent.csv'"),
        (["audit", "FILE", "N + P"], "formula comes first"),
        (["show", "Hypothesis", "a", "b"], "Arguments go after the name"),
        (["show", "SeqDif", "a", "b"], "Did you mean 'SeqDiff'?"),
        (["show", "SeqDiff", "a"], "at least two levels"),
        (["show", "Dummy(print(1))", "a", "b"], "plain values"),
    ],
)
def test_errors_exit_with_2(npk, capsys, arguments, message):
    assert main([npk if argument == "FILE" else argument for argument in arguments]) == 2
    printed = capsys.readouterr()
    assert (message in printed.err, printed.out) == (True, "")


def test_show_prints_both_matrices(capsys):
    assert main(["show", "dummy(base=2)", "1", "2"]) == 0
    assert capsys.readouterr().out.split() == (
        [
            "Coding",
            "matrix",
            "T.1",
            "1",
            "1",
            "2",
            ".",
            "Hypothesis",
            "matrix",
            "1",
            "2",
            "Intercept",
            ".",
            "1",
            "T.1",
            "1",
            "-1",
        ]
    )


def test_commas_separate_names(npk, run):
    assert run("block + N", npk, "--categorical", "block, N").n_columns == 7


# Three people in two years. Each keeps their educ, and only the last is ever treated.
PANEL = """id,year,educ,treated,w,y
1.1,2020,12,0,1,0
1.1,2021,12,0,2,1
1.10,2020,16,0,1,1
1.10,2021,16,0,0.5,0
1.2,2020,9,0,1,0
1.2,2021,9,1,0,0
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bar", "options"),
    [
        (" | id + year", []),
        ("", ["--absorb", "id,year"]),
        ("", ["--absorb", "id", "--absorb", "year"]),
        ("", ["--absorb", "C(id) + year"]),
        (" | year", ["--absorb", "id"]),
    ],
)
def test_absorbed_factors_keep_their_text(run, save, engine, bar, options):
    report = run(f"y ~ educ + treated{bar}", save(PANEL), "--engine", engine, *options)
    assert (sorted(report.absorbed), report.absorbed_rank) == (["id", "year"], 3 + 2 - 1)
    assert (report.aliased, report.code) == (["educ"], 1)


@pytest.mark.parametrize(
    "formula",
    ["y ~ w | year | x ~ z", "y ~ w | x ~ z", "y ~ w + [x ~ z]", "y ~ w + x | year[x] + id[[z]]"],
)
def test_slopes_and_instruments_stay_numbers(run, save, formula):
    rows = "".join(f'{i % 2},{i % 3},{i % 5},{i},"${i * i:,}.50",{i % 7}.25\n' for i in range(40))
    table = pd.DataFrame(
        [(i % 2, i % 3, i % 5, i, i * i + 0.5, i % 7 + 0.25) for i in range(40)],
        columns=["id", "year", "w", "y", "x", "z"],
    )
    report, expected = run(formula, save("id,year,w,y,x,z\n" + rows)), audit(formula, table)
    assert (report.columns, report.aliased) == (expected.columns, expected.aliased)


def test_explain_takes_absorbed_factors(save, capsys):
    assert main(["explain", "y ~ treated", str(save(PANEL)), "--absorb", "id"]) == 0
    assert capsys.readouterr().out.startswith("treated ")


def test_rows_of_weight_zero_count_for_nothing(run, save):
    assert run("y ~ treated", save(PANEL)).aliased == []
    assert run("y ~ treated", save(PANEL), "--weights", "w").aliased == ["treated"]


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_family_finds_separation(run, save, family):
    report = run("y ~ C(treated)", save(PANEL), "--family", family)
    assert ([finding["kind"] for finding in report.findings], report.code) == (["separation"], 0)


def test_a_formula_sees_numpy_and_none_of_our_names(npk, run):
    assert run("np.exp(N) + pd.notna(P)", npk).n_columns == 3
    assert "no column 'json'" in run("json", npk).stderr


def test_a_file_cannot_send_codes_to_the_terminal(run, save):
    report = run("x", save("\x1b[2J\nx,g\n1,a\n2,b\n3,a\n\x1b[31m,b\n"))
    assert (len(report.warnings), "\x1b" in report.stderr) == (2, False)


def test_explain(npk, capsys):
    assert main(["explain", "C(N)*C(P, Effects)", npk]) == 0
    assert "N 1 − 0, averaged equally over P" in capsys.readouterr().out


@pytest.mark.slow
def test_the_module_runs_and_shows_no_traceback(npk):
    command = [sys.executable, "-m", "contrastkit", "audit", "I(N/'a')", npk]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)


@pytest.mark.slow
def test_all_prints_the_whole_report(npk, capsys):
    formula = "C(block)*C(N)*C(P)*C(K) + I(2*N)"
    report = audit(formula, NPK)
    for flags, text in (([], str(report)), (["--all"], report.text(full=True))):
        main(["audit", formula, npk, *flags])
        assert capsys.readouterr().out == text + "\n"
    assert len(report.text(full=True)) > len(str(report))
