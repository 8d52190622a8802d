"""Ingest's tables. What was submitted is only added to, though a block's content may move to a pack."""

from datetime import date

from sqlalchemy import JSON, BigInteger, Double, Index
from sqlalchemy.orm import registry
from sqlmodel import Field, SQLModel


class Table(SQLModel, registry=registry()):
    pass


class SubmissionRow(Table, table=True):
    __tablename__ = "submission"

    revision: int = Field(primary_key=True, sa_column_kwargs={"autoincrement": False})
    receive_ms: int = Field(sa_type=BigInteger)
    message: bytes


class BlockRow(Table, table=True):
    """What one submission holds for one day of a dataset, and for one name where it is a series or a report."""

    __tablename__ = "block"
    __table_args__ = (Index("block_lookup", "dataset", "name", "day", "revision"),)

    id: int | None = Field(default=None, primary_key=True)
    revision: int
    dataset: str
    name: str
    day: date
    span_days: int
    last_good_ms: int | None = Field(sa_type=BigInteger)
    last_good_value: float | None = Field(sa_type=Double)
    content: bytes
    """Empty where the day's pack holds it."""


class MergedBlockRow(Table, table=True):
    """One name's day that came in many pieces, as one block. It only saves time, and can be deleted."""

    __tablename__ = "merged_block"

    dataset: str = Field(primary_key=True)
    day: date = Field(primary_key=True)
    name: str = Field(primary_key=True)
    revisions: list[int] = Field(sa_type=JSON, nullable=False)
    """The revisions of its pieces, in order."""
    content: bytes
    merge_ms: int | None = Field(default=None, sa_type=BigInteger, index=True)
    """Set while its pieces wait to be packed. Release 1.1.0 sets none, as its replicas cannot read a pack."""


class PackRow(Table, table=True):
    """The samples of all pieces of one name's day, one piece after another, and their only copy."""

    __tablename__ = "pack"

    dataset: str = Field(primary_key=True)
    day: date = Field(primary_key=True)
    name: str = Field(primary_key=True)
    last_revision: int
    revisions: list[int] = Field(sa_type=JSON, nullable=False)
    sample_counts: list[int] = Field(sa_type=JSON, nullable=False)
    is_in_order: bool
    """Whether each piece begins after the one before it has ended, so that the content is the whole day's block."""
    content: bytes


class TimetableRow(Table, table=True):
    """A day's timetable. It only saves time, and can be deleted."""

    __tablename__ = "timetable"

    day: date = Field(primary_key=True)
    revision: int
    """The latest at which it is known to hold."""
    method: str
    """The release and the holidays with which it was worked out."""
    entries: bytes


class TouchRow(Table, table=True):
    __tablename__ = "touch"
    __table_args__ = (
        Index("touch_by_day", "dataset", "day", "name"),
        Index("touch_by_name", "dataset", "name", "day"),
        Index("touch_by_time", "dataset", "last_ms"),
    )

    id: int | None = Field(default=None, primary_key=True)
    revision: int = Field(index=True)
    dataset: str
    name: str
    day: date
    first_ms: int = Field(sa_type=BigInteger)
    last_ms: int = Field(sa_type=BigInteger)
    intervals: bytes


class WithdrawalRow(Table, table=True):
    __tablename__ = "withdrawal"

    revision: int = Field(primary_key=True, sa_column_kwargs={"autoincrement": False})
    withdrawn_revision: int = Field(unique=True)


class ReplacementRow(Table, table=True):
    """From its revision on, one name's earlier rows on some days are gone."""

    __tablename__ = "replacement"

    revision: int = Field(primary_key=True)
    dataset: str = Field(primary_key=True, index=True)
    name: str = Field(primary_key=True)
    first_day: date
    last_day: date
    kept_from_revision: int


class ReportRow(Table, table=True):
    """The MO's publication of a weekly Dispatch Instruction Report."""

    __tablename__ = "published_report"

    grid: str = Field(primary_key=True)
    first_day: date = Field(primary_key=True)
    last_day: date = Field(primary_key=True)
    publish_ms: int = Field(sa_type=BigInteger)
    party: str


class DiscrepancyRow(Table, table=True):
    __tablename__ = "discrepancy"

    id: int | None = Field(default=None, primary_key=True)
    provider: str
    resource_name: str
    message: bytes


class SavedProfileRow(Table, table=True):
    __tablename__ = "saved_profile"

    party: str = Field(primary_key=True)
    name: str = Field(primary_key=True)
    """In lower case."""
    summary: bytes
    """A SavedProfile without its profile."""
    profile: bytes
