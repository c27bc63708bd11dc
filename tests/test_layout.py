"""Each folder imports only from those before it."""

import ast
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
