"""A connection that falls silent loses the write lock on PostgreSQL. One that is only busy keeps it."""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psycopg
import pytest
import sqlalchemy as sa

import asmon_notices
from asmon_kit.storage.database import DATABASE_AWAY, Database
from asmon_kit.storage.shared_tables import REPLICAS
from tests.support.deployed import WRITE_LOCK
from tests.support.world import new_databases

TAKE_THE_LOCK = f"SELECT pg_advisory_xact_lock({WRITE_LOCK})"


@pytest.fixture
def url():
    with new_databases(["notices"]) as urls:
        yield urls["notices"]


def replica(url):
    return Database(url, Path(asmon_notices.__path__[0], "migrations"), silence_s=1)


@pytest.mark.parametrize("is_in_mid_statement", [False, True])
def test_a_migration_gets_the_lock_from_a_silent_holder_that_set_no_limit_of_its_own(url, is_in_mid_statement):
    holder = psycopg.connect(url)
    holder.execute(TAKE_THE_LOCK)
    if is_in_mid_statement:
        holder.pgconn.enter_pipeline_mode()
        holder.pgconn.send_query_params(b"SELECT 1", None)
        holder.pgconn.send_flush_request()
        holder.pgconn.flush()
    with ThreadPoolExecutor() as pool:
        try:
            pool.submit((database := replica(url)).migrate).result(20)
        finally:
            holder.close()
    assert database.is_ready()


def test_the_server_ends_a_silent_transaction_by_itself(url):
    with pytest.raises(sa.exc.DBAPIError, match="idle-in-transaction"), replica(url).engine.begin() as connection:
        connection.exec_driver_sql(TAKE_THE_LOCK)
        time.sleep(1.5)
        connection.exec_driver_sql("SELECT 1")


def test_a_busy_writer_keeps_the_lock(url):
    one, other = replica(url), replica(url)
    one.migrate()

    def count():
        with other.write() as session:
            return len(session.connection().execute(REPLICAS.select()).all())

    with ThreadPoolExecutor() as pool:
        with one.write() as session:
            counting = pool.submit(count)
            time.sleep(2.5)
            session.connection().execute(REPLICAS.insert().values(("one", 0)))
        assert counting.result() == 1


def test_a_writer_whose_transaction_was_ended_is_told_that_the_database_is_away(url):
    with pytest.raises(DATABASE_AWAY), replica(url).write() as session:
        session.connection().exec_driver_sql("SET idle_in_transaction_session_timeout = 10")
        time.sleep(0.1)
        session.connection().exec_driver_sql("SELECT 1")
