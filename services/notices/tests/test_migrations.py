from tests.support.migrations import migrate_together


def test_replicas_migrate_together_and_arrive_at_the_tables_that_the_code_expects(tmp_path):
    assert migrate_together("notices", tmp_path) == []
