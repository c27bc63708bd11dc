"""Each folder imports only from those before it."""

import ast
import collections
from pathlib import Path

import pytest

import contrastkit

ROOT = Path(contrastkit.__file__).parent
ORDER = [
    *("errors", "limits", "stored", "algebra", "display", "codings", "data", "engines", "design"),
    *("sources", "rank", "adapters", "aliasing", "inference", "materializer", "models", "cli"),
]
FILES = [path for path in sorted(ROOT.rglob("*.py")) if path.relative_to(ROOT).parts[0][0] != "_"]
TABLES = {"polars", "pyarrow", "duckdb", "dask", "narwhals"}
FITTERS = {"statsmodels", "pyfixest", "linearmodels", "lifelines"}
#: What those libraries call the parts of a model or a fit, and the way to one through an adapter.
OF_FITS = {
    *("params", "params_", "cov_params", "bse", "exog", "endog", "exog_names", "cov_type"),
    *("normalized_cov_params", "_results", "_beta_hat", "_vcov", "_fixef", "variance_matrix_"),
    *("adapter.model", "adapter.results"),
}


def folder(path):
    return path.relative_to(ROOT).parts[0].removesuffix(".py")


def imports(path):
    """Those inside functions too, but not those for annotations alone."""
    pending = [ast.parse(path.read_text(encoding="utf-8"))]
    while pending:
        node = pending.pop()
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            yield from ([*node.module.split("."), alias.name] for alias in node.names)
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            pending += ast.iter_child_nodes(node)


@pytest.mark.parametrize("name", ORDER)
def test_imports_go_one_way(name):
    allowed = {*ORDER[: ORDER.index(name) + 1], "__version__"}
    files = [path for path in FILES if folder(path) == name]
    assert files
    for path in files:
        used = {parts[1] for parts in imports(path) if parts[0] == "contrastkit" and parts[1:]}
        assert used <= allowed, path


def test_every_folder_has_its_place():
    assert {folder(path) for path in FILES} == set(ORDER)


@pytest.mark.slow
def test_only_data_and_the_command_know_other_tables():
    knowing = {folder(path) for path in FILES if TABLES & {parts[0] for parts in imports(path)}}
    assert knowing <= {"data", "cli"}


def test_only_adapters_and_models_import_a_fitting_library():
    knowing = {folder(path) for path in FILES if FITTERS & {parts[0] for parts in imports(path)}}
    assert knowing == {"adapters", "models"}


def attributes(path):
    """Those that it reads: after a dot, or by `getattr` and `hasattr`."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Attribute):
            yield node.attr
            if getattr(node.value, "id", getattr(node.value, "attr", "")) == "adapter":
                yield f"adapter.{node.attr}"
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
            yield getattr(node.args[1], "value", "")


def test_only_adapters_and_models_read_a_foreign_fit():
    reading = {folder(path) for path in FILES if OF_FITS.intersection(attributes(path))}
    assert "adapters" in reading and reading <= {"adapters", "models"}


def test_no_two_classes_have_one_name():
    names = collections.Counter(
        node.name
        for path in FILES
        if folder(path) not in ("stored", "adapters")  # Those follow others' names.
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, times in names.items() if times > 1] == []
