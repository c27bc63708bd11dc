"""Run the benchmarks: `python -m benchmarks`, or `python -m benchmarks NAME...` for some."""

import compileall
import importlib.metadata
import os
import platform
import sys

import contrastkit
from benchmarks import checker, command, inference, matrices, panels, separation

GROUPS = {
    "audit": checker.million_rows,
    "floor": checker.floor,
    "fixes": checker.fixes,
    "small": checker.small,
    "levels": checker.many_levels,
    "panel": panels.panel,
    "separation": separation.separation,
    "means": inference.means,
    "anova": inference.terms,
    "terms": inference.many_terms,
    "mixed": inference.satterthwaite,
    "null": inference.null_rejections,
    "vif": inference.inflation,
    "csv": command.csv_file,
    "parquet": checker.parquet,
    "matrix": matrices.dense,
    "sparse": matrices.sparse,
    "codings": matrices.codings,
    "import": matrices.importing,
}

if unknown := set(sys.argv[1:]) - set(GROUPS):
    sys.exit(f"No benchmark is named {', '.join(unknown)}. There are {', '.join(GROUPS)}.")
compileall.compile_dir(contrastkit.__path__[0], quiet=1)  # As pip does, unless it is editable.
packages = ("numpy", "pandas", "scipy", "patsy", "formulaic", "statsmodels")
versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages)
print(f"Python {platform.python_version()}, {os.cpu_count()} cores, {versions}\n")
print("| Work | contrastkit | Peer | Ratio |\n|---|---|---|---|")
for name in sys.argv[1:] or GROUPS:
    for row in GROUPS[name]():
        print("|", " | ".join(row), "|", flush=True)
