"""The check that each service runs on its own migrations."""

import importlib
import os
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from asmon_kit.storage.database import Database
from asmon_kit.storage.shared_tables import SHARED_TABLES
from tests.support.world import POSTGRES, new_databases


def migrate_together(service, tmp_path):
    """Starts replicas at once on an empty database. Returns how its tables then differ from the code's."""
    tables = importlib.import_module(f"asmon_{service}._tables")
    with new_databases([service]) if POSTGRES else nullcontext({service: f"sqlite:///{tmp_path}/db.sqlite"}) as urls:
        database = Database(urls[service], Path(tables.__file__).with_name("migrations"))
        assert not database.is_ready()
        command, env = (
            [sys.executable, "-m", f"asmon_{service}", "migrate"],
            os.environ | {"ASMON_DATABASE_URL": urls[service]},
        )
        replicas = [subprocess.Popen(command, env=env) for _ in range(3 if POSTGRES else 2)]
        assert {replica.wait(120) for replica in replicas} == {0}
        assert database.is_ready()
        with database.engine.connect() as connection:
            differences = compare_metadata(
                MigrationContext.configure(connection), [tables.Table.metadata, SHARED_TABLES]
            )
        database.engine.dispose()
    return differences
