"""A local stack's sign-in links. The command line leaves a token in a folder, and the console takes it once."""

import hashlib
import json
import secrets
import time
from contextlib import suppress
from pathlib import Path

LINK_LIFE_S = 900


def _place(folder: Path, secret: str) -> Path:
    return folder / hashlib.sha256(secret.encode()).hexdigest()


def leave_token(folder: Path, token: str, life_s: float = LINK_LIFE_S) -> str:
    """Give the link's secret, which is stored nowhere."""
    folder.mkdir(0o700, exist_ok=True)
    for old in folder.iterdir():
        with suppress(OSError):
            if old.stat().st_mtime < time.time() - LINK_LIFE_S:
                old.unlink()
    secret = secrets.token_urlsafe(24)
    _place(folder, secret).write_text(json.dumps({"token": token, "until": time.time() + life_s}))
    return secret


def take_token(folder: Path, secret: str) -> str | None:
    """Take a link's token. Of callers that race for it, only the one who deletes the file has it."""
    try:
        left = json.loads(_place(folder, secret).read_text())
        _place(folder, secret).unlink()
    except (OSError, ValueError):
        return None
    return str(left["token"]) if time.time() < left["until"] else None
