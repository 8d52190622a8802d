"""Settlement's tables. Only a claim and a hold ever change; all other rows are only added."""

from datetime import date

from sqlalchemy import JSON, BigInteger
from sqlalchemy.orm import registry
from sqlmodel import Field, SQLModel

from asmon_kit.storage.breach_lists import PIECES


class Table(SQLModel, registry=registry()):
    pass


PIECES.to_metadata(Table.metadata)


class FindingsRow(Table, table=True):
    __tablename__ = "findings"

    billing_period: str = Field(primary_key=True)
    round: int = Field(primary_key=True)
    case_count: int
    message: bytes
    """A header, whose breaches are a stored list. Compliance up to 1.1.0 sends them inside it."""


class OutcomeRow(Table, table=True):
    """A reported case. Its message is a header, as that of findings is."""

    __tablename__ = "outcome"

    id: int | None = Field(default=None, primary_key=True)
    case_id: str = Field(unique=True)
    billing_period: str = Field(index=True)
    provider: str
    standing_count: int
    lifted_count: int
    message: bytes


class CaseFiguresRow(Table, table=True):
    """What follows from one version of a case's outcome and one statement, kept so that it is worked out once."""

    __tablename__ = "case_figures"
    statement_id: str = Field(primary_key=True)
    case_id: str = Field(primary_key=True)
    report_count: int = Field(primary_key=True)
    confirmed_count: int
    """The breaches that its report confirmed, and that the statement withholds under it."""
    withheld_centavos: int = Field(sa_type=BigInteger)
    resources: list[str] = Field(sa_type=JSON, nullable=False)
    """The resources that have such a breach."""
    has_unpaid_lifts: bool


class StatementRow(Table, table=True):
    __tablename__ = "statement"

    id: int | None = Field(default=None, primary_key=True)
    statement_id: str = Field(unique=True)
    billing_period: str = Field(index=True)
    draft: bool
    last_outcome_id: int
    """The latest outcome that it takes into account."""
    message: bytes


class LinesRow(Table, table=True):
    __tablename__ = "statement_lines"

    statement_id: str = Field(primary_key=True)
    day: date = Field(primary_key=True)
    parquet: bytes


class DocumentRow(Table, table=True):
    """A document as it was ordered from notices."""

    __tablename__ = "document_order"

    id: int | None = Field(default=None, primary_key=True)
    source_id: str = Field(index=True)
    """The statement or case that calls for it."""
    request: bytes


class PenaltyScheduleRow(Table, table=True):
    __tablename__ = "penalty_schedule"

    id: int | None = Field(default=None, primary_key=True)
    party: str
    message: bytes


class PenaltyRow(Table, table=True):
    __tablename__ = "penalty"

    case_id: str = Field(primary_key=True)
    schedule_id: int
    message: bytes
    counted: bytes | None = None
    """The intervals that it fines, as a Findings.NewCase. Release 1.0.0 kept none."""


class PenaltyRevisionRow(Table, table=True):
    """The ECO's later word on a penalty: one in its place, or the same upheld."""

    __tablename__ = "penalty_revision"

    id: int | None = Field(default=None, primary_key=True)
    case_id: str = Field(index=True)
    schedule_id: int
    message: bytes
    counted: bytes
    upheld_on: bytes | None
    """Where it was upheld: the case's facts at that time, as a Penalty."""
    party: str
    reason: str


class OutcomeRevisionRow(Table, table=True):
    """The outcome of a report that supersedes a case's first."""

    __tablename__ = "outcome_revision"

    case_id: str = Field(primary_key=True)
    version: int = Field(primary_key=True)
    message: bytes


class ServedOutcomeRow(Table, table=True):
    __tablename__ = "served_outcome"

    case_id: str = Field(primary_key=True)
    version: int = Field(primary_key=True)


class RecallRow(Table, table=True):
    __tablename__ = "recall"

    billing_period: str = Field(primary_key=True)
    round: int = Field(primary_key=True)


class HoldRow(Table, table=True):
    __tablename__ = "hold"

    billing_period: str = Field(primary_key=True)
    sequence: int = Field(sa_type=BigInteger)
    message: bytes


class BillingRow(Table, table=True):
    __tablename__ = "billing"

    billing_period: str = Field(primary_key=True)
    message: bytes
    revision: int | None = None
    last_statement_row: int | None = None
    """With `revision`, how far it has recovered the costs of all billed periods. Release 1.0.0 kept neither."""


class BilledCostRow(Table, table=True):
    """A cost that a billing has recovered: its own period's, or an adjustment to an earlier one."""

    __tablename__ = "billed_cost"

    billing_period: str = Field(primary_key=True)
    cost_period: str = Field(primary_key=True)
    grid: str = Field(primary_key=True)
    service: str = Field(primary_key=True)
    centavos: int = Field(sa_type=BigInteger)


class ClaimRow(Table, table=True):
    __tablename__ = "claim"

    id: int | None = Field(default=None, primary_key=True)
    provider: str
    resource_name: str = Field(index=True)
    message: bytes


class ClaimDocumentRow(Table, table=True):
    __tablename__ = "claim_document"

    claim_id: str = Field(primary_key=True)
    sha256: str = Field(primary_key=True)
    file_name: str
    content: bytes
