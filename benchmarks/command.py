"""The command on a CSV file, against a script that reads it with pandas and calls `audit`."""

import resource
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measure import duration, megabytes, process_peak, seconds, table

FORMULA = "y ~ C(a, SeqDiff)*C(b, HelmertCoding) + z"


def cost(code):
    """The time, processor time and peak memory of a new process."""

    def processor():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before, peaks = processor(), []
    took = seconds(lambda: peaks.append(process_peak(code)), 1)
    return took, processor() - before, peaks[0]


def command(path):
    return cost(
        "import sys\nfrom contrastkit.cli import main\n"
        f"sys.argv[1:] = {['audit', FORMULA, str(path)]}\n"
        "assert main() == 0"
    )


def script(path):
    return cost(
        "import contrastkit, pandas\n"
        f"data = pandas.read_csv({str(path)!r})\n"
        f"print(contrastkit.audit({FORMULA!r}, data))"
    )


def best(works, repeats):
    """The least of each cost for each work, taking turns, so that a busy spell slows them all."""
    rounds = [[work() for work in works] for _ in range(repeats)]
    return [tuple(map(min, zip(*costs))) for costs in zip(*rounds)]


def compared(work, ours, peer, theirs):
    shown = {"time": duration, "processor time": duration, "memory": megabytes}
    for (what, text), mine, other in zip(shown.items(), ours, theirs):
        ratio = f"{mine / other:.3g}× the {what}"
        yield f"{work}, {what}", text(mine), f"{peer}: {text(other)}", ratio


def csv_file():
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder) / "small.csv", Path(folder) / "large.csv"
        table(10**6, a=12, b=8).to_csv(small, index=False)
        ours, theirs = best([partial(command, small), partial(script, small)], 5)
        yield from compared("command, 1M rows of CSV", ours, "pandas script", theirs)
        header, rows = small.read_bytes().split(b"\n", 1)
        with large.open("wb") as file:
            file.writelines([header + b"\n", *[rows] * 10])
        (tenfold,) = best([partial(command, large)], 2)
        yield from compared("command, 10M rows of CSV", tenfold, "1M rows", ours)
