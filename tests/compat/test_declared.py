import pytest

from tests.compat import RELEASES
from tests.compat.declared import declared, recorded


@pytest.mark.parametrize("version", RELEASES)
def test_roles_sources_columns_and_codes_only_grow(version):
    facts = set(recorded(version).read_text().splitlines())
    assert "asmon.settlement.v1.LineRow.bcq_mw is DECIMAL" in facts
    assert facts - declared() == set()
