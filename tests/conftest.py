import importlib.util
import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


@pytest.fixture(params=["numpy", "numba"], scope="session")
def engine(request):
    if request.param == "numba" and not importlib.util.find_spec("numba"):
        pytest.skip("numba is not installed")
    return request.param


@pytest.fixture(autouse=True)
def _own_environment(tmp_path, monkeypatch):
    """Neither the user's settings nor their saved models reach a test."""
    for name in [name for name in os.environ if name.startswith("FADELINE_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("FADELINE_DATA_DIR", str(tmp_path / "data"))
