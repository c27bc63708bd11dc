"""The command's arguments, output and exit codes."""

from __future__ import annotations

import argparse
import ast
import contextlib
import io
import json
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from contrastkit import __version__
from contrastkit.aliasing.checker import report_on
from contrastkit.cli.files import read_file
from contrastkit.codings import ContrastsMatrix
from contrastkit.codings.registry import known_codings
from contrastkit.display.text import listing, printable, suggestion
from contrastkit.errors import ContrastError, DesignError
from contrastkit.inference.explanation import explanation_of
from contrastkit.sources.formulas import read_formula
from contrastkit.sources.source import Source

FULL_RANK, DEFICIENT, ERROR = 0, 1, 2


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: _say("warning", message)
            text, code = options.run(options)
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        expected = isinstance(error, DesignError | ContrastError | ImportError | OSError)
        _say("error", error if expected else f"{type(error).__name__}: {error}")
        return ERROR
    try:
        print(text, flush=True)
    except BrokenPipeError:  # As after `| head`. Python would try to flush again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return int(code)


def _say(label: str, message: object) -> None:
    text = "\n".join(map(printable, str(message).split("\n")))
    print(f"contrastkit: {label}: {text}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "contrastkit", description="Contrast codings and an aliasing checker."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    audit = commands.add_parser(
        "audit",
        help="say which columns are aliased, why, and what to do",
        epilog="Exits with 0 for full rank, 1 for a deficient design and 2 for an error.",
    )
    explain = commands.add_parser("explain", help="say what each coefficient estimates")
    for command, run in ((audit, _audit), (explain, _explain)):
        command.set_defaults(run=run)
        add = command.add_argument
        add("formula", metavar="FORMULA", help="such as 'y ~ C(a, SeqDiff)*b'; it runs as Python")
        add("file", metavar="FILE", help="CSV, TSV, Excel, Stata, SPSS, or Parquet (or a folder)")
        add("--engine", choices=["patsy", "formulaic"], default="patsy", help="default: patsy")
        add("--categorical", action="append", metavar="NAME", help="a factor; may be repeated")
        add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','; usually detected")
        add("--sheet", metavar="NAME", help="the sheet of a workbook; usually detected")
    audit.add_argument("--json", action="store_true", help="print the whole report as JSON")
    show = commands.add_parser("show", help="print a coding's matrix and its hypotheses")
    show.set_defaults(run=_show)
    show.add_argument("coding", metavar="CODING", help="such as SeqDiff or 'Dummy(base=\"b\")'")
    show.add_argument("levels", metavar="LEVEL", nargs="+")
    return parser


def _source(options: argparse.Namespace) -> Source:
    data = read_file(options.file, options.formula, options.decimal, options.sheet)
    namespace = {"np": np, "pd": pd}
    return read_formula(options.formula, data, options.engine, namespace, None, options.categorical)


def _audit(options: argparse.Namespace) -> tuple[str, int]:
    report = report_on(_source(options))
    text = json.dumps(report.to_dict(), indent=2) if options.json else str(report)
    return text, FULL_RANK if report.ok else DEFICIENT


def _explain(options: argparse.Namespace) -> tuple[str, int]:
    return str(explanation_of(_source(options))), 0


def _show(options: argparse.Namespace) -> tuple[str, int]:
    levels: list[Any] = options.levels
    with contextlib.suppress(ValueError):
        if all(str(int(level)) == level for level in levels):
            levels = [int(level) for level in levels]
    bound = ContrastsMatrix(_coding(options.coding), levels)
    return f"Coding matrix\n{bound}\n\nHypothesis matrix\n{bound._hypothesis_table()}", 0


def _coding(text: str) -> Any:
    """A coding from its name, with literal arguments if any. Nothing is run."""
    codings = known_codings()
    name, bracket, rest = text.strip().partition("(")
    by_word = {key.casefold().removesuffix("coding"): value for key, value in codings.items()}
    if (coding := by_word.get(name.casefold().removesuffix("coding"))) is None:
        names = [key for key in codings if key + "Coding" not in codings]
        hint = suggestion(name, codings) or f" There are {listing(sorted(names), 20)}."
        raise ContrastError(f"There is no coding named {name!r}.{hint}")
    try:
        call: Any = ast.parse(f"coding({rest if bracket else ')'}", mode="eval").body
        arguments = [ast.literal_eval(argument) for argument in call.args]
        keywords = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
    except (SyntaxError, ValueError, AttributeError) as error:
        raise ContrastError(
            f"Cannot read {text!r}. Arguments must be plain values, with text in quotes."
        ) from error
    try:
        return coding(*arguments, **keywords)
    except TypeError as error:
        raise ContrastError(
            f"{error}. Arguments go after the name, as in \"Dummy(base='b')\"."
        ) from error
