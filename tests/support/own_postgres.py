"""A PostgreSQL server of a test's own, which it may stop, demote, promote and recover."""

import os
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

from asmon_cli._local_stack.stack import free_ports
from asmon_kit.party.client import wait_for
from tests.support.commands import shell

_AS_ITS_USER = ["runuser", "-u", "postgres", "--"] * (os.geteuid() == 0)
"""It will not run as root."""


class Server:
    def __init__(self, folder, hosts, callers):
        self.folder, self.data, (self.port,) = folder, folder / "data", free_ports(1)
        self._run("initdb", "--no-sync", "--auth=trust", "--username=postgres", self.data)
        settings = f"listen_addresses = '{','.join(hosts)}'", f"port = {self.port}", "unix_socket_directories = ''"
        self._configure(*settings, "fsync = off")
        with (self.data / "pg_hba.conf").open("a") as file:
            file.writelines(f"host all all {each} trust\n" for each in [*(f"{host}/32" for host in hosts), *callers])

    def _run(self, program, *arguments):
        found = shutil.which(program) or max(Path("/usr/lib/postgresql").glob(f"*/bin/{program}"))
        shell(*_AS_ITS_USER, found, *arguments, cwd=self.folder)

    def control(self, action):
        self._run("pg_ctl", action, "--pgdata", self.data, "--log", self.folder / "log", "--wait")

    def url(self, database):
        return f"postgresql://postgres@127.0.0.1:{self.port}/{database}"

    def _configure(self, *lines):
        with (self.data / "postgresql.conf").open("a") as file:
            file.writelines(f"{line}\n" for line in lines)

    def take_base_backup(self):
        """From then on its log is archived."""
        self._configure("archive_mode = on", f"archive_command = 'cp %p {self.folder}/wal-%f'")
        self.control("restart")
        self._run(
            "pg_basebackup", "--dbname", self.url("postgres"), "--pgdata", "base", "--checkpoint=fast", "--no-sync"
        )

    def recover_to(self, time):
        self.control("stop")  # It archives the rest of its log first.
        self.data.rename(self.folder / "abandoned")
        (self.folder / "base").rename(self.data)
        self._configure(
            f"restore_command = 'cp {self.folder}/wal-%f %p'",
            f"recovery_target_time = '{time}'",
            "recovery_target_action = promote",
        )
        (self.data / "recovery.signal").touch()
        self.control("start")
        wait_for("the recovery", lambda: not (self.data / "recovery.signal").exists(), 60)

    def demote(self):
        (self.data / "standby.signal").touch()
        self.control("restart")


@contextmanager
def own_postgres(hosts=("127.0.0.1",), callers=()):
    with tempfile.TemporaryDirectory(prefix="asmon-") as folder:
        if _AS_ITS_USER:
            shutil.chown(folder, "postgres")
        (server := Server(Path(folder), hosts, callers)).control("start")
        try:
            yield server
        finally:
            server.control("stop")
