import pytest


@pytest.fixture(scope="module")
def started():
    """Notices calls no other service."""
    return ["notices"]
