import os

import pytest
from hypothesis import HealthCheck, settings

from asmon_kit.party.client import SERVICES
from tests.support.commands import ASMON, shell
from tests.support.world import World

# The tests start hundreds of processes. Without these, each would compile its modules and start threads for numpy.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

OF_STORAGE = (
    *("services/ingest/tests/*.py", "services/notices/tests/*.py", "services/*/tests/test_migrations.py"),
    *("services/compliance/tests/test_assessment.py", "services/settlement/tests/test_statements.py"),
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The cycle's storage needs no second run, as the extended tests of it and of the console use PostgreSQL."""
    for item in items:
        if any(map(item.path.match, OF_STORAGE)):
            item.add_marker("storage")
        if item.path.match("tests/operations/*.py") or item.path.match("console/tests/*.py"):
            item.add_marker("extended")


@pytest.fixture(scope="module")
def started():
    """The services that `world` starts. Each service's tests name fewer."""
    return SERVICES


@pytest.fixture(scope="module")
def world(request, tmp_path_factory, started):
    """Services shared by a module's tests. A module's SETTINGS are added to theirs."""
    with World(tmp_path_factory.mktemp("stack"), getattr(request.module, "SETTINGS", {}), started) as running:
        yield running


@pytest.fixture(scope="session")
def demo_out(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    assert "made up" in shell(ASMON, "demo", "--out", out).stdout
    return out


@pytest.fixture
def between_upkeeps(world):
    """For a test of what holds before upkeep has run: data that no run has judged, or exactly which runs there are."""
    with world.between_upkeeps():
        yield
