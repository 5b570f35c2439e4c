import pytest
from hypothesis import HealthCheck, settings

from pyctsim._core import levels

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(params=levels.available())
def level(request):
    """Run a test at each instruction level of this machine."""
    before = levels.current()
    levels.select(request.param)
    yield request.param
    levels.select(before)
