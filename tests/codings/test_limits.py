"""A dense coding of too many levels is refused before it is made."""

import json
import os
import subprocess
import sys

import pytest

from contrastkit import ContrastError, ContrastsMatrix, SeqDiff, hypothesis_matrix

NAMES = "Dummy Effects Simple SeqDiff Staircase HelmertCoding CumulativeSplit Polynomial"
REFUSED = [
    *(f"ContrastsMatrix({name}, MANY).matrix" for name in NAMES.split()),
    *(f"{name}().contrasts_matrix(0, len(MANY))" for name in NAMES.split()),
    "ContrastsMatrix(FullDummy, iter(MANY))",
    "ContrastsMatrix(Dummy, iter(MANY))",
    "print(ContrastsMatrix(Orthonormal, MANY))",
    "ContrastsMatrix(WeightedEffects(np.ones(len(MANY))), MANY)",
    "hypothesis_matrix(HelmertCoding, len(MANY))",
    "hypothesis_matrix(SeqDiff, 10**10)",
    "ContrastsMatrix(Polynomial(degree=1), MANY).equations",
    "Hypothesis('`1` - `0`', levels=MANY)",
    "Dummy().centered().get_coding_matrix(MANY, sparse=True)",
    "Dummy().get_coefficient_matrix(MANY, sparse=True)",
    "patsy.dmatrix('C(x, SeqDiff)', ROWS)",
    "patsy.dmatrix('C(x, Dummy)', ROWS)",
    "formulaic.model_matrix('C(x, SeqDiff)', ROWS, output='sparse')",
]
ALLOWED = {
    "Dummy(base=[0, 1]).get_coding_matrix(MANY, sparse=True).shape": [100_000, 99_998],
    "Dummy().get_coding_matrix(MANY, reduced_rank=False, sparse=True).nnz": 100_000,
    "hypothesis_matrix(Polynomial(degree=1), MANY, tolerance=0).shape": [1, 100_000],
}
FRACTIONS = "hypothesis_matrix(SeqDiff, 20_000)"
SCRIPT = """
import json, resource, sys, time
import formulaic, numpy as np, pandas as pd, patsy
from contrastkit import *

resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30,) * 2)
MANY = range(100_000)
ROWS = pd.DataFrame({"x": MANY})
outcomes = {}
for code in sys.argv[1:]:
    start = time.process_time()
    try:
        outcome = eval(code)
    except Exception as error:
        outcome = f"{type(error).__name__}: {error}"
    outcomes[code] = outcome, time.process_time() - start
print(json.dumps(outcomes))
"""


@pytest.fixture(scope="module")
def outcomes():
    if sys.platform != "linux":
        pytest.skip("Only Linux enforces the cap on memory")
    command = [sys.executable, "-c", SCRIPT, *REFUSED, *ALLOWED, FRACTIONS]
    return json.loads(subprocess.check_output(command, env=os.environ | {"OMP_NUM_THREADS": "1"}))


@pytest.mark.slow
@pytest.mark.parametrize("code", REFUSED)
def test_a_refusal_is_quick_and_gives_the_size_and_the_way_out(outcomes, code):
    message, seconds = outcomes[code]
    assert message.startswith("ContrastError")
    assert ",000 levels, and the limit is 20,000" in message
    assert "output='sparse'" in message
    assert seconds < 2


@pytest.mark.slow
@pytest.mark.parametrize("code", ALLOWED)
def test_sparse_and_narrow_codings_have_no_limit(outcomes, code):
    assert outcomes[code][0] == ALLOWED[code]


@pytest.mark.slow
def test_too_many_fractions_are_refused_before_the_coding_is_made(outcomes):
    message, seconds = outcomes[FRACTIONS]
    assert "399,980,000 weights, and the limit is 20,000,000" in message
    assert seconds < 2


def test_the_limit_on_levels_can_be_moved(monkeypatch):
    monkeypatch.setenv("CONTRASTKIT_MAX_LEVELS", "5")
    assert ContrastsMatrix(SeqDiff, range(5)).matrix.shape == (5, 4)
    with pytest.raises(ContrastError, match="6 levels, and the limit is 5"):
        ContrastsMatrix(SeqDiff, range(6))


def test_fractions_have_a_limit_that_floats_do_not(monkeypatch):
    monkeypatch.setenv("CONTRASTKIT_MAX_WEIGHTS", "10")
    with pytest.raises(ContrastError, match=r"20 weights, and the limit is 10.*tolerance=0"):
        hypothesis_matrix(SeqDiff, 5)
    with pytest.raises(ContrastError, match=r"25 weights, and the limit is 10.*tolerance=0"):
        _ = ContrastsMatrix(SeqDiff, range(5)).equations
    assert hypothesis_matrix(SeqDiff, 5, tolerance=0).shape == (4, 5)
