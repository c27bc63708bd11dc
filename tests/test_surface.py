"""What programs and stored files rely on. Lines may be added to the record, and none changed."""

import inspect
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import contrastkit
from contrastkit import ContrastsMatrix, adapters, audit
from contrastkit.cli import commands
from contrastkit.stored import Stored
from samples import coding, statsmodels_on

STORED = Path(__file__).parent / "stored"
ROWS = pd.DataFrame({"a": list("ppqqr"), "b": list("uvuvu"), "y": [1.0, 2, 4, 8, 16]})


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def surface():
    for name in contrastkit.__all__:
        value = getattr(contrastkit, name)
        if not inspect.isclass(value):
            yield name + signature(value)
        elif issubclass(value, Exception):
            yield f"{name}({value.__base__.__name__})"
        else:
            is_made_by_users = issubclass(value, contrastkit.Coding | ContrastsMatrix)
            yield name + (signature(value) if is_made_by_users else "")
            if value.__base__ in (object, Stored) or value is contrastkit.Coding:
                members = dict.fromkeys(inspect.get_annotations(value)) | dict(vars(value))
                for member in sorted(m for m in members if not m.startswith("_")):
                    is_method = inspect.isfunction(members[member])
                    yield f"{name}.{member}{signature(members[member]) if is_method else ''}"
    yield from (f"adapters.{name}" for name in adapters.__all__)


def test_names_and_signatures():
    assert list(surface()) == (STORED / "surface.txt").read_text().splitlines()


def assert_holds(new, old, key=""):
    """Every key of the old is there, with the same value but for prose and the choice of fixes."""
    if isinstance(old, dict):
        for name, value in old.items():
            assert_holds(new[name], value, name)
    elif key == "fixes":
        assert all(fix.keys() >= old[0].keys() for fix in new)
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert isinstance(new, str) if key in ("message", "title") else new == old


def test_json_keys_and_values():
    stored = json.loads((STORED / "report.json").read_text())
    assert_holds(audit("y ~ a*b", ROWS).to_dict(), stored)


def test_exit_codes():
    assert (commands.FULL_RANK, commands.DEFICIENT, commands.ERROR) == (0, 1, 2)


def load(name):
    return pickle.loads((STORED / f"{name}.pickle").read_bytes())


def test_stored_codings_load():
    stored = load("codings")
    classes = (getattr(contrastkit, n) for n in contrastkit.__all__ if n.endswith("Coding"))
    assert {type(made) for made, _ in stored.values()} >= set(classes) - {contrastkit.Coding}
    for text, (made, matrix) in stored.items():
        assert made == coding(text)
        np.testing.assert_allclose(ContrastsMatrix(made, list("abc")).matrix, matrix, atol=1e-15)


@pytest.mark.parametrize("name", ["spec", "stock_spec"])
def test_stored_specs_load(name):
    spec, columns, values = load(name)
    built = spec.get_model_matrix(ROWS.tail(2))
    assert list(built.columns) == columns
    np.testing.assert_allclose(built, values[-2:])


@pytest.mark.filterwarnings("ignore")
def test_stored_fits_load(engine):
    with statsmodels_on(engine):
        fit = load(f"fit_{engine}")
        new = pd.DataFrame({"a": ["q", "r"], "b": ["v", "v"]})
        np.testing.assert_allclose(fit.predict(new), [8, np.nan])
    assert fit.model.audit_report.estimable_rows(new).tolist() == [True, False]


@pytest.mark.slow
def test_importing_loads_no_optional_dependency():
    code = (
        "import sys, formulaic, patsy; before = set(sys.modules)\n"
        "from contrastkit import *\n"
        "print(*{name.partition('.')[0] for name in set(sys.modules) - before})"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert loaded - sys.stdlib_module_names <= {"contrastkit", "narwhals", "numpy", "scipy"}
