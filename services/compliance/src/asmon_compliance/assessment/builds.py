"""Which code computed a result. A run takes over only the results that its own build would have given."""

import hashlib
import platform
from collections.abc import Collection
from importlib import metadata
from pathlib import Path

from sqlmodel import Session, col, func, select

import asmon
import asmon_compliance
import asmon_kit
from asmon_compliance.tables import ResultRow

_LIBRARIES = ("numpy", "polars")
"""Those that do the arithmetic."""


def _digest() -> str:
    """Of all the service's source, so that no change can be forgotten. One that changes no result costs a run."""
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


def has_older(session: Session, builds: Collection[str]) -> bool:
    """Whether one of them stored its first result before this build did.

    So during a roll-out the new replicas redo the old ones' work, and never the reverse.
    """
    if not (others := set(builds) - {THIS_BUILD}):
        return False
    query = select(col(ResultRow.computed_by), func.min(ResultRow.id)).group_by(ResultRow.computed_by)
    first_result = {build: first_id or 0 for build, first_id in session.exec(query)}
    if THIS_BUILD not in first_result or "" in others:
        return True
    return any(first_result[other] < first_result[THIS_BUILD] for other in others)
