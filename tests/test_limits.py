"""A formula or design past a limit is refused at once, before anything of that size is made."""

import json
import os
import subprocess
import sys

import pytest

from contrastkit import DesignError, audit
from samples import grid

CALLS = ["audit({}, ROWS)", "audit({}, ROWS, engine='formulaic')", "model_matrix({}, ROWS)"]
CALLS += ["ols({}, ROWS)", "explain({}, ROWS)"]
FORMULAS = {
    "'y ~ (' + ' + '.join(NAMES) + ')**10'": "terms, and the limit is 5,000",
    "'y ~ ' + '*'.join(NAMES)": "terms, and the limit is 5,000",
    "'y ~ ' + ':'.join(f'({a} + {b})' for a, b in zip(NAMES[::2], NAMES[1::2]))": "limit is 5,000",
    "'y ~ ' + '(' * 3000 + 'x0' + ')' * 3000": "and the limit is 50",
    "'y ~ ' + 'I(' * 300 + 'x0' + ')' * 300": "and the limit is 50",
}
REFUSED = {call.format(text): said for call in CALLS for text, said in FORMULAS.items()} | {
    "audit('y ~ a*b*c', ROWS)": "columns, and the limit is 20,000",
    "audit('y ~ a*b*c', ROWS, engine='formulaic')": "columns, and the limit is 20,000",
    "ols('y ~ a*b*c', ROWS)": "columns, and the limit is 20,000",
    "audit(scipy.sparse.identity(100_000, format='csr'))": "100,000 columns, and the limit is",
    "audit('C(id, SeqDiff)', MANY)": "and the limit is 20,000",
}
SCRIPT = """
import json, resource, sys, time
import numpy as np, pandas as pd, scipy.sparse, statsmodels.api
from contrastkit import *

resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30,) * 2)
NAMES, random = [f"x{i}" for i in range(30)], np.random.default_rng(0)
ROWS = pd.DataFrame(random.normal(size=(1000, 31)), columns=[*NAMES, "y"])
ROWS = ROWS.assign(**{name: random.permutation(1000).astype(str) for name in "abc"})
MANY = pd.DataFrame({"id": random.permutation(100_000)})
outcomes = {}
for code in sys.argv[1:]:
    start = time.process_time()
    try:
        outcome = repr(eval(code))
    except Exception as error:
        outcome = f"{type(error).__name__}: {error}"
    outcomes[code] = outcome, time.process_time() - start
print(json.dumps(outcomes))
"""


@pytest.fixture(scope="module")
def outcomes():
    if sys.platform != "linux":
        pytest.skip("Only Linux enforces the cap on memory")
    command, env = [sys.executable, "-c", SCRIPT, *REFUSED], os.environ | {"OMP_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output(command, env=env, timeout=300))


@pytest.mark.slow
def test_a_refusal_is_quick_and_gives_the_size_and_the_way_out(outcomes):
    for code, said in REFUSED.items():
        message, seconds = outcomes[code]
        assert message.startswith(("DesignError", "ContrastError")), (code, message)
        assert said in message, code
        assert "CONTRASTKIT_MAX_" in message
        assert seconds < 2, code


@pytest.mark.parametrize(("name", "size"), [("TERMS", 8), ("NESTING", 3), ("COLUMNS", 12)])
def test_a_limit_can_be_moved(monkeypatch, engine, name, size):
    formula, data = "y ~ (((a*b)))*x", grid(a="pqr", b="uv")
    monkeypatch.setenv(f"CONTRASTKIT_MAX_{name}", str(size))
    assert audit(formula, data, engine=engine).ok
    monkeypatch.setenv(f"CONTRASTKIT_MAX_{name}", str(size - 1))
    with pytest.raises(DesignError, match=f"the limit is {size - 1}"):
        audit(formula, data, engine=engine)
