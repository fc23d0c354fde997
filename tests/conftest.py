import pytest
from hypothesis import settings

from tdgasci.devices import computing_on

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def float64_on_cpu():
    with computing_on("cpu"):
        yield
