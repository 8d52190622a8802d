"""The rulebooks in force: the operator's, and over them each that the ECO has adopted, from its day."""

from datetime import date
from functools import lru_cache

from sqlmodel import Session, col, func, select

from asmon_compliance._platform import Platform
from asmon_compliance._rules import rulebook
from asmon_compliance._rules.rulebook import Editions
from asmon_compliance._tables import AdoptionRow, RunRow


@lru_cache(maxsize=64)
def editions_named(name: str, toml: str) -> Editions:
    """A file is read anew by each release, so that it gains the parameters which that adds."""
    return rulebook.from_toml(toml) if toml else rulebook.by_name(name)


def adopted_file(session: Session, name: str) -> str:
    """Return the file of a rulebook that has been adopted under a name. It is empty for any other name."""
    files = select(col(AdoptionRow.toml)).where(AdoptionRow.name == name, AdoptionRow.toml != "")
    return session.exec(files.order_by(col(AdoptionRow.id).desc()).limit(1)).first() or ""


def editions_in_force(platform: Platform, session: Session, through: date = date.max) -> Editions:
    """What is adopted for days after `through` is left out, so that it gives no reason to assess earlier days again."""
    adopted = select(col(AdoptionRow.first_day), col(AdoptionRow.name), col(AdoptionRow.toml))
    editions = platform.official_editions
    for day, name, toml in session.exec(
        adopted.where(col(AdoptionRow.first_day) <= through).order_by(col(AdoptionRow.id))
    ):
        editions = editions.followed_by(editions_named(name, toml), day or date.min)
    return editions


def read_editions_in_force(platform: Platform, through: date = date.max) -> Editions:
    with platform.database.read() as session:
        return editions_in_force(platform, session, through)


def is_before_an_adoption(session: Session, run: RunRow) -> bool:
    """Tell whether a rulebook has been adopted for some of a run's days since it began."""
    since = col(AdoptionRow.first_day) <= run.last_day, col(AdoptionRow.last_run_number) >= run.number
    return bool(session.exec(select(func.count()).where(*since)).one())
