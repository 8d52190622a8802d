import pytest

from tests.support.browsing import ConsoleWorld


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    with ConsoleWorld(tmp_path_factory.mktemp("stack")) as running:
        yield running
