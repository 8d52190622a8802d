"""Settlement's tables. Only a hold ever changes; all other rows are only added."""

from datetime import date

from sqlalchemy import JSON, BigInteger
from sqlalchemy.orm import registry
from sqlmodel import Field, SQLModel

from asmon_kit.approval.proposals import PROPOSALS
from asmon_kit.storage.breach_lists import PIECES


class Table(SQLModel, registry=registry()):
    pass


PIECES.to_metadata(Table.metadata)
PROPOSALS.to_metadata(Table.metadata)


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


class ChangesRow(Table, table=True):
    """The intervals of a day that a statement's entries concern, with their causes."""

    __tablename__ = "statement_changes"

    statement_id: str = Field(primary_key=True)
    day: date = Field(primary_key=True)
    parquet: bytes


class EntryRow(Table, table=True):
    """An entry of the ledger. Each is between one office and one provider or customer."""

    __tablename__ = "entry"

    id: int = Field(primary_key=True, sa_column_kwargs={"autoincrement": False})
    billing_period: str = Field(index=True)
    kind: str
    party: str = Field(index=True)
    party_role: str
    subject: str
    office: str
    centavos: int = Field(sa_type=BigInteger)
    source_id: str = Field(index=True)
    order_id: int
    """The order of its document."""
    message: bytes


class PostedRow(Table, table=True):
    """A step whose money is in the ledger. Those of releases up to 1.1.0 are not, until they are carried over."""

    __tablename__ = "posted"

    step: str = Field(primary_key=True)


class DocumentRow(Table, table=True):
    """A document as it was ordered from notices."""

    __tablename__ = "document_order"

    id: int | None = Field(default=None, primary_key=True)
    source_id: str = Field(index=True)
    """The statement, case, billing or claim that calls for it."""
    request: bytes


class ServedDocumentRow(Table, table=True):
    """The number that notices gave to an order."""

    __tablename__ = "served_document"

    order_id: int = Field(primary_key=True, sa_column_kwargs={"autoincrement": False})
    document_id: str


class PenaltyScheduleRow(Table, table=True):
    __tablename__ = "penalty_schedule"

    id: int | None = Field(default=None, primary_key=True)
    party: str
    message: bytes
    person: str = Field(default="", sa_column_kwargs={"server_default": ""})
    reason: str = Field(default="", sa_column_kwargs={"server_default": ""})
    adopt_ms: int | None = Field(default=None, sa_type=BigInteger)
    """Releases up to 1.1.0 kept none of these three."""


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
    """With `revision`, how far it has settled the corrections of all billed periods. Release 1.0.0 kept neither."""
    number: int | None = None
    """Its place among the billings. Releases up to 1.1.0 kept none, and settled no correction customer by customer."""


class BilledCostRow(Table, table=True):
    """What a billing of a release up to 1.1.0 recovered. The ledger now knows that, and this table is closed."""

    __tablename__ = "billed_cost"

    billing_period: str = Field(primary_key=True)
    cost_period: str = Field(primary_key=True)
    grid: str = Field(primary_key=True)
    service: str = Field(primary_key=True)
    centavos: int = Field(sa_type=BigInteger)


class ClaimRow(Table, table=True):
    """A claim as it was filed, or as a release up to 1.1.0 left it."""

    __tablename__ = "claim"

    id: int | None = Field(default=None, primary_key=True)
    provider: str
    resource_name: str = Field(index=True)
    message: bytes


class ClaimVersionRow(Table, table=True):
    """A claim as a later step left it."""

    __tablename__ = "claim_version"

    id: int | None = Field(default=None, primary_key=True)
    claim_number: int = Field(index=True)
    message: bytes


class ClaimDocumentRow(Table, table=True):
    __tablename__ = "claim_document"

    claim_id: str = Field(primary_key=True)
    sha256: str = Field(primary_key=True)
    file_name: str
    content: bytes


class StepRow(Table, table=True):
    """A step that moves or could move a peso."""

    __tablename__ = "step"

    id: int | None = Field(default=None, primary_key=True)
    billing_period: str
    message: bytes


class LoneStepRow(Table, table=True):
    """A step that one person took alone, here or in compliance, while the operator had set a sum."""

    __tablename__ = "lone_step"

    step_id: str = Field(primary_key=True)
    office: str
    person_id: str
    billing_period: str = Field(index=True)
    centavos: int = Field(sa_type=BigInteger)
