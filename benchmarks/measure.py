"""Timing, memory, and the data that the benchmarks share."""

import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pandas as pd


def seconds(work, repeats=5):
    """The best of several runs."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - start)
    return best


def race(works, repeats=5):
    """The best time of each, taking turns, so that a busy spell slows them all."""
    rounds = [[seconds(work, 1) for work in works] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds)]


def peak_bytes(work):
    """The most that Python and NumPy allocate at once."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def output_of(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    return done.stdout.split()


def process_peak(code):
    """The peak resident memory of a new process, its libraries included. Linux only."""
    status = "open('/proc/self/status').read()"
    return int(output_of(f"{code}\nprint({status}.split('VmHWM:')[1].split()[0])")[-1]) * 1024


def duration(value):
    return f"{value * 1000:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def megabytes(value):
    return f"{value / 1e6:,.0f} MB"


def faster(work, ours, peer, theirs):
    return work, duration(ours), f"{peer}: {duration(theirs)}", f"{theirs / ours:,.3g}× faster"


def slower(work, ours, peer, theirs):
    return work, duration(ours), f"{peer}: {duration(theirs)}", f"{ours / theirs:.3g}× the time"


def memory(work, ours, peer, theirs):
    ratio = f"{ours / theirs:.3g}× the memory"
    return work, megabytes(ours), f"{peer}: {megabytes(theirs)}", ratio


def table(n, text=False, seed=0, **levels):
    """Factors with the given numbers of levels, as categoricals or text; `z` and `y` normal."""
    random = np.random.default_rng(seed)
    columns = {
        name: pd.Categorical.from_codes(
            random.integers(k, size=n), [f"{name}{i:02}" for i in range(k)]
        )
        for name, k in levels.items()
    }
    frame = pd.DataFrame(columns).assign(z=random.normal(size=n), y=random.normal(size=n))
    return frame.astype(dict.fromkeys(levels, str)) if text else frame
