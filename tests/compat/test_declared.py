from tests.compat.declared import RECORDED, declared


def test_roles_sources_columns_and_codes_only_grow():
    recorded = set(RECORDED.read_text().splitlines())
    assert "asmon.settlement.v1.LineRow.bcq_mw is DECIMAL" in recorded
    assert recorded - declared() == set()
