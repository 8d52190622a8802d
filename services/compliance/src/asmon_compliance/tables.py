"""Compliance's tables."""

from datetime import date

from sqlalchemy import JSON, BigInteger, Index, false
from sqlalchemy.orm import registry
from sqlmodel import Field, SQLModel


class Table(SQLModel, registry=registry()):
    pass


class RunRow(Table, table=True):
    __tablename__ = "run"

    number: int = Field(primary_key=True, sa_column_kwargs={"autoincrement": False})
    state: str = "RUNNING"
    first_day: date
    last_day: date
    revision: int
    editions: str
    """Its rulebooks in full, as JSON."""
    method: str
    """A digest of its rulebooks and of the build that planned it. A run borrows only from one that shares it."""
    reuses: bool
    billing_period: str = ""
    create_ms: int = Field(sa_type=BigInteger)
    task_count: int | None = None
    done_tasks: list[int] = Field(default_factory=list, sa_type=JSON, nullable=False)
    error: str = ""
    failed_in: str = Field(default="", sa_column_kwargs={"server_default": ""})
    """The build in which it failed. Another may do better."""

    @property
    def run_id(self) -> str:
        return f"run-{self.number}"


class ResultRow(Table, table=True):
    """One resource's day, as one rulebook and build judged it. Later runs share it until what it read is revised."""

    __tablename__ = "result"

    id: int | None = Field(default=None, primary_key=True)
    resource_name: str
    day: date
    provider: str
    grid: str
    rulebook: str
    breach: int
    review: int
    no_data: int
    compliant: int
    gaps: dict[str, int] = Field(sa_type=JSON, nullable=False)
    reads: dict[str, list[int]] = Field(sa_type=JSON, nullable=False)
    """For each dataset, the stretch of time in which a revision could change it."""
    doubted: int = Field(default=0, sa_column_kwargs={"server_default": "0"})
    """Verdicts with a doubt."""
    doubted_breach: int = Field(default=0, sa_column_kwargs={"server_default": "0"})
    lacks_report: bool = Field(default=False, sa_column_kwargs={"server_default": false()})
    """It held reserve on governor control, and no instruction to it could be checked."""
    computed_by: str = Field(default="", sa_column_kwargs={"server_default": ""})
    """The build. Release 1.0.0 names none."""


class VerdictsRow(Table, table=True):
    __tablename__ = "verdicts"

    result_id: int = Field(primary_key=True, sa_column_kwargs={"autoincrement": False})
    content: bytes


class EvidenceRow(Table, table=True):
    __tablename__ = "evidence"

    result_id: int = Field(primary_key=True, sa_column_kwargs={"autoincrement": False})
    record: bytes
    events: bytes
    commands: bytes


class RunResultRow(Table, table=True):
    __tablename__ = "run_result"

    run_number: int = Field(primary_key=True)
    day: date = Field(primary_key=True)
    resource_name: str = Field(primary_key=True)
    result_id: int


class DecisionRow(Table, table=True):
    __tablename__ = "decision"
    __table_args__ = (Index("decision_by_day", "day", "resource_name"),)

    id: int | None = Field(default=None, primary_key=True)
    day: date
    resource_name: str
    reserve_type: str
    interval_end_time: int = Field(sa_type=BigInteger)
    evidence_digest: str
    outcome: str
    clauses: str
    reason: str
    party: str
    decide_ms: int = Field(sa_type=BigInteger)


class CycleRow(Table, table=True):
    __tablename__ = "cycle"

    billing_period: str = Field(primary_key=True)
    state: str = "FLAGGING"
    run_id: str = ""
    furnished_run_id: str = ""
    furnished_digest: str = ""
    consolidated_run_id: str = ""
    consolidate_ms: int | None = Field(default=None, sa_type=BigInteger)
    round: int = 0
    audited_statements: int = 0
    next_statement: str = ""
    """The kind that settlement last said it waits for."""
    rulebook_run_id: str = Field(default="", sa_column_kwargs={"server_default": ""})
    """The run in which the ECO moved it to another rulebook, since it was last consolidated."""


class FlagRow(Table, table=True):
    """Breaches that a provider and the SO have been told of, as the request that tells them."""

    __tablename__ = "flag"

    id: int | None = Field(default=None, primary_key=True)
    billing_period: str = Field(index=True)
    request: bytes


class FeedbackRow(Table, table=True):
    __tablename__ = "feedback"

    id: int | None = Field(default=None, primary_key=True)
    billing_period: str = Field(index=True)
    message: bytes


class RoundRow(Table, table=True):
    """Findings, frozen by a consolidation."""

    __tablename__ = "round"

    billing_period: str = Field(primary_key=True)
    round: int = Field(primary_key=True)
    findings: bytes


class CaseRow(Table, table=True):
    __tablename__ = "provider_case"

    id: int | None = Field(default=None, primary_key=True)
    case_id: str = Field(unique=True)
    billing_period: str = Field(index=True)
    provider: str
    state: str
    message: bytes


class CaseIntervalsRow(Table, table=True):
    """Kept apart from the case, as they can be many."""

    __tablename__ = "case_intervals"

    case_id: str = Field(primary_key=True)
    message: bytes


class AttachmentRow(Table, table=True):
    __tablename__ = "attachment"

    case_id: str = Field(primary_key=True)
    sha256: str = Field(primary_key=True)
    file_name: str
    content: bytes


class AuditRow(Table, table=True):
    __tablename__ = "audit"

    id: int | None = Field(default=None, primary_key=True)
    billing_period: str = Field(index=True)
    provider: str | None
    """None where the entry concerns the whole period, and empty where its resource has no known owner."""
    case_id: str
    message: bytes


class SharedDetailRow(Table, table=True):
    """What a provider is shown of an audit entry about the whole period. Without a row, it is shown no detail."""

    __tablename__ = "shared_detail"

    audit_id: int = Field(primary_key=True, sa_column_kwargs={"autoincrement": False})
    detail: str


class DeploymentRow(Table, table=True):
    """A build with its rulebooks, numbered in the order in which they first started."""

    __tablename__ = "deployment"

    id: int | None = Field(default=None, primary_key=True)
    method: str = Field(unique=True)
