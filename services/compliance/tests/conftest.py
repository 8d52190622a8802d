import pytest


@pytest.fixture(scope="module")
def started():
    """Compliance, and the services that it calls."""
    return ["compliance", "ingest", "settlement", "notices"]
