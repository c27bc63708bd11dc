"""Settings shared by the tests and the docstring examples."""

import os

import pytest
from hypothesis import HealthCheck, Phase, settings

import contrastkit

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("CONTRASTKIT_EXAMPLES", 6)),
    phases=[Phase.explicit, Phase.generate],  # A seed shrinks to nothing simpler.
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def public_names(doctest_namespace):
    doctest_namespace.update({name: getattr(contrastkit, name) for name in contrastkit.__all__})
