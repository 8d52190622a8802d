"""Writes a service's next migration from the difference between its tables and its migrations so far.

Usage: python tools/new_migration.py SERVICE "What it does"
"""

import importlib
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from alembic.autogenerate import produce_migrations, render_python_code
from alembic.runtime.migration import MigrationContext

from asmon_kit.storage.database import Database
from asmon_kit.storage.shared_tables import SHARED_TABLES

TEMPLATE = '''"""{message}."""

import sqlalchemy as sa
from alembic import op

revision = "{number:04}"
down_revision = {previous!r}


def upgrade() -> None:
    {steps}
'''


def main(service: str, message: str) -> None:
    tables = importlib.import_module(f"asmon_{service}._tables")
    folder = Path(str(tables.__file__)).with_name("migrations")
    count = len(list(folder.glob("*.py")))
    with tempfile.TemporaryDirectory() as scratch:
        database = Database(f"sqlite:///{scratch}/schema.sqlite", folder)
        if count:
            database.migrate()
        with database.engine.connect() as connection:
            own_tables = {"include_name": lambda name, *_: name not in SHARED_TABLES.tables}
            changes = produce_migrations(
                MigrationContext.configure(connection, opts=own_tables), tables.Table.metadata
            ).upgrade_ops
    assert changes is not None
    steps = re.sub(r"\s*# ###.*###", "", render_python_code(changes)).replace(
        "sqlmodel.sql.sqltypes.AutoString", "sa.String"
    )
    path = folder / f"m{count + 1:04}_{re.sub(r'[^a-z0-9]+', '_', message.lower())}.py"
    path.write_text(
        TEMPLATE.format(
            message=message, number=count + 1, previous=f"{count:04}" if count else None, steps=steps.strip()
        )
    )
    subprocess.run([sys.executable, "-m", "ruff", "format", "--quiet", path], check=True)
    print(path)


if __name__ == "__main__":
    main(*sys.argv[1:])
