import json
from types import SimpleNamespace

import pytest

from contrastkit.cli import main
from contrastkit.cli.readers.files import read_file
from contrastkit.cli.readers.request import Request, scan


@pytest.fixture
def save(tmp_path):
    def save(content, name="rows.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture
def run(capsys):
    """The JSON report, with the exit code, the warnings as one text, and what went to stderr."""

    def run(formula, path, *options):
        code = main(["audit", formula, str(path), "--json", *options])
        printed = capsys.readouterr()
        report = json.loads(printed.out or '{"warnings": []}')
        said = "\n".join(report["warnings"])
        return SimpleNamespace(**report, code=code, said=said, stderr=printed.err)

    return run


@pytest.fixture
def read(save, tmp_path_factory):
    """The columns that the library is given, as lists with None for a missing value."""

    def read(content, formula, name="rows.csv", **options):
        path, scratch = save(content, name), tmp_path_factory.mktemp("scratch")
        frame = read_file(str(path), Request(scan(formula), **options), scratch).frame()
        return frame.astype(object).where(frame.notna(), None).to_dict("list")

    return read
