import pytest


@pytest.fixture(scope="module")
def started():
    """Settlement, and the services that it calls."""
    return ["settlement", "ingest", "notices"]
