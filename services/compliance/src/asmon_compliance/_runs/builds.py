"""Which code computed a result. A run takes over only the results that its own build would have given."""

import hashlib
import platform
from importlib import metadata
from pathlib import Path

from sqlmodel import Session, col, select

import asmon
import asmon_compliance
import asmon_kit
from asmon_compliance._tables import DeploymentRow

_LIBRARIES = ("numpy", "polars")
"""The libraries that do the arithmetic."""


def _digest() -> str:
    """Digest all the service's source, so that no change can be forgotten. One that changes no result costs a run."""
    digest = hashlib.sha256(repr([platform.python_version(), *map(metadata.version, _LIBRARIES)]).encode())
    for package in (asmon, asmon_kit, asmon_compliance):
        folder = Path(package.__path__[0])
        for path in sorted(folder.rglob("*.py")):
            digest.update(path.relative_to(folder.parent).as_posix().encode())
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:12]


THIS_BUILD = f"{asmon_compliance.__version__}+{_digest()}"

UNRECORDED_BUILD = "1.0.0"
"""What computed the results that name no build."""


def note_start(session: Session, method: str) -> None:
    """`method` stands for a build together with its rulebooks. Only its first start is kept."""
    if not session.exec(select(DeploymentRow).where(DeploymentRow.method == method)).first():
        session.add(DeploymentRow(method=method))


def is_newest(session: Session, method: str) -> bool:
    """Only the newest redoes others' work, so that replicas never undo each other in a roll-out."""
    return session.exec(select(col(DeploymentRow.method)).order_by(col(DeploymentRow.id).desc())).first() == method
