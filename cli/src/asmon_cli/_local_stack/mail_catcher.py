"""A local stack's mail server. It listens on loopback, keeps each mail in a Maildir, and passes none on."""

from pathlib import Path
from typing import Any


class MailCatcher:
    def __init__(self, folder: Path, port: int) -> None:
        self.folder, self._port = folder, port
        self._server: Any = None

    @property
    def settings(self) -> dict[str, str]:
        return {
            "SMTP_URL": f"smtp://127.0.0.1:{self._port}",
            "MAIL_FROM": "asmon <asmon@localhost>",
            "SMTP_PASSWORD": "",
        }

    def start(self) -> None:
        from aiosmtpd.controller import Controller
        from aiosmtpd.handlers import Mailbox

        if not self._server:
            server = Controller(
                Mailbox(self.folder), "127.0.0.1", self._port, server_hostname="localhost", ready_timeout=60
            )
            server.start()
            self._server = server

    def stop(self) -> None:
        if self._server:
            self._server.stop()
            self._server = None
