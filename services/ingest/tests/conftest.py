import pytest


@pytest.fixture(scope="module")
def started():
    """Ingest calls no other service."""
    return ["ingest"]
