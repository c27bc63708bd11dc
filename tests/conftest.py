import pytest

from samples import ENGINES, statsmodels_on


@pytest.fixture(params=ENGINES)
def engine(request):
    return request.param


@pytest.fixture
def statsmodels_engine(engine):
    with statsmodels_on(engine):
        yield engine
