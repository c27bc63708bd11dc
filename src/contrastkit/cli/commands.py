"""The command's arguments, output and exit codes."""

from __future__ import annotations

import argparse
import ast
import contextlib
import functools
import gc
import io
import json
import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

import contrastkit
from contrastkit.cli.readers.dates import ORDERS
from contrastkit.cli.readers.files import read_file
from contrastkit.cli.readers.request import Request, scan
from contrastkit.cli.readers.spool import Spool
from contrastkit.codings.registry import known_codings
from contrastkit.display.text import listing, printable, suggestion
from contrastkit.errors import ContrastError, ContrastWarning, DesignError

T = TypeVar("T")
FULL_RANK, DEFICIENT, ERROR = 0, 1, 2


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:  # The process is ours, and collecting its modules takes a fifth of a run.
        gc.freeze()
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    options.warnings = []

    def show(message: object, *_: object) -> None:
        if str(message) not in options.warnings:
            options.warnings.append(str(message))
            _say("warning", message)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show  # type: ignore[assignment]
            warnings.simplefilter("always", UserWarning)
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
        "contrastkit", description="Check what a model can estimate from a data file."
    )
    parser.add_argument(
        "--version", action="version", version=f"%(prog)s {contrastkit.__version__}"
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    audit = commands.add_parser(
        "audit",
        help="say which coefficients cannot be estimated, why, and what to do",
        epilog="Exits with 0 for full rank, 1 for a deficient design and 2 for an error.",
    )
    explain = commands.add_parser("explain", help="say what each coefficient estimates")
    for command, run in ((audit, _audit), (explain, _explain)):
        command.set_defaults(run=run)
        add = command.add_argument
        add("formula", metavar="FORMULA", help="such as 'y ~ C(a, SeqDiff)*b'; it runs as Python")
        add("file", metavar="FILE", help="CSV, Excel, Parquet, JSON, Stata, SPSS, SAS or Feather")
        add("--engine", choices=["patsy", "formulaic"], default="patsy", help="default: patsy")
        add("--categorical", action="append", metavar="NAME", help="a factor; may be repeated")
        add("--absorb", action="append", metavar="NAME", help="a fixed effect; may be repeated")
        add("--weights", metavar="COLUMN", help="rows of weight zero count for nothing")
        add("--family", choices=["binomial", "poisson"], help="look for separation too")
        add = command.add_argument_group("reading the file (usually detected)").add_argument
        add("--sheet", metavar="NAME", help="the sheet of a workbook")
        add("--encoding", metavar="NAME", help="such as cp1251")
        add("--separator", type=_separator, metavar="CHARACTER", help="such as ';' or tab")
        add("--header", type=_row, metavar="ROW", help="the row of the names, counted from 1")
        add("--keep-rows", action="store_true", help="take units, totals and notes for data")
        add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
        add("--dates", choices=list(ORDERS), help="the order of day, month and year")
        add("--missing", action="append", metavar="TEXT", help="means missing; may be repeated")
        add("--not-missing", action="append", metavar="TEXT", help="is a level; may be repeated")
    add = audit.add_argument
    add("--all", action="store_true", help="print every finding and fix, not one screenful")
    add("--json", action="store_true", help="print the whole report as JSON")
    show = commands.add_parser("show", help="print a coding's matrix and its hypotheses")
    show.set_defaults(run=_show)
    show.add_argument("coding", metavar="CODING", help="such as SeqDiff or 'Dummy(base=\"b\")'")
    show.add_argument("levels", metavar="LEVEL", nargs="+")
    return parser


def _separator(text: str) -> str:
    text = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(text) != 1 or not text.isascii() or text in '"\r\n':
        raise argparse.ArgumentTypeError("give one ASCII character, tab or space")
    return text


def _row(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError("give the number of a row, counted from 1")
    return int(text)


def _names(given: Sequence[str] | None, formula: str) -> list[str]:
    """Commas separate names, unless the formula has a column with that comma in its name."""
    known = scan(formula).names
    parts = (
        part for text in given or () for part in ([text] if text in known else text.split(","))
    )
    return [part.strip() for part in parts if part.strip()]


def _on_file(options: argparse.Namespace, function: Callable[..., T]) -> T:
    """Call one of the library's functions on the formula and the file."""
    if os.path.exists(options.formula) and not os.path.exists(options.file):
        raise DesignError("The formula comes first, and then the file.")
    categorical = _names(options.categorical, options.formula)
    absorb = _names(options.absorb, options.formula)
    uses = scan(options.formula, categorical, absorb, options.weights, options.engine)
    request = Request(
        uses,
        sheet=options.sheet,
        encoding=options.encoding,
        separator=options.separator,
        header=options.header,
        keep_rows=options.keep_rows,
        decimal=options.decimal,
        dates=options.dates,
        missing=options.missing or (),
        not_missing=options.not_missing or (),
    )
    model = {"categorical": categorical, "absorb": absorb}
    model |= {"weights": options.weights, "family": options.family}
    given = {name: value for name, value in model.items() if value}
    with tempfile.TemporaryDirectory(prefix="contrastkit-", ignore_cleanup_errors=True) as scratch:
        data = read_file(options.file, request, Path(scratch))
        call = functools.partial(function, uses.formula, engine=options.engine, **given)
        if isinstance(data, Spool):
            try:
                if (chunks := data.dataset()) is not None:
                    return _in_scope(call, chunks)
            except DesignError as error:
                if "in chunks" not in str(error):
                    raise
            data = data.frame()
        return _in_scope(call, data)


def _in_scope(call: Callable[[Any], T], data: Any) -> T:
    """A formula sees its caller's names, and should see none of this module's."""
    caller = eval("lambda *_: _[0](_[1])", {"np": np, "pd": pd})
    result: T = caller(call, data)
    return result


def _audit(options: argparse.Namespace) -> tuple[str, int]:
    report = _on_file(options, contrastkit.audit)
    code = FULL_RANK if report.ok else DEFICIENT
    if options.json:
        return json.dumps({**report.to_dict(), "warnings": options.warnings}, indent=2), code
    return report.text(full=options.all), code


def _explain(options: argparse.Namespace) -> tuple[str, int]:
    warnings.simplefilter("ignore", ContrastWarning)  # The text has it as a note.
    return str(_on_file(options, contrastkit.explain)), 0


def _show(options: argparse.Namespace) -> tuple[str, int]:
    levels: list[Any] = options.levels
    with contextlib.suppress(ValueError):
        if all(str(int(level)) == level for level in levels):
            levels = [int(level) for level in levels]
    bound = contrastkit.ContrastsMatrix(_coding(options.coding), levels)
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
