import pytest

from tests.support.patience import real_time_limits


@pytest.fixture(scope="module", autouse=True)
def simulated_time_limits():
    """The simulation has its own clock, so a busy machine cannot make it miss a deadline."""
    with real_time_limits():
        yield
