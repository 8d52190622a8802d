import pytest
from hypothesis import HealthCheck, settings

from tests.support.commands import ASMON, shell
from tests.support.world import World

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith("tests/services/"):
            item.add_marker("services")
        if item.nodeid.startswith("tests/operations/"):
            item.add_marker("extended")


@pytest.fixture(scope="module")
def world(request, tmp_path_factory):
    """The four services, shared by a module's tests. A module's SETTINGS are added to theirs."""
    with World(tmp_path_factory.mktemp("stack"), getattr(request.module, "SETTINGS", {})) as running:
        yield running


@pytest.fixture(scope="session")
def demo_out(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    assert "made up" in shell(ASMON, "demo", "--out", out).stdout
    return out
