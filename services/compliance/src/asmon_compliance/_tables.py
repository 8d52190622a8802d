"""Compliance's tables."""

from datetime import date
from typing import Any

from sqlalchemy import JSON, BigInteger, Index, false
from sqlalchemy.orm import registry
from sqlmodel import Field, SQLModel

from asmon_kit.approval.proposals import PROPOSALS
from asmon_kit.storage.breach_lists import PIECES


class Table(SQLModel, registry=registry()):
    pass


PIECES.to_metadata(Table.metadata)
PROPOSALS.to_metadata(Table.metadata)


class RunRow(Table, table=True):
    __tablename__ = "run"
    __table_args__ = (Index("run_by_period", "billing_period", "number"),)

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
    repeated_period: str = Field(default="", sa_column_kwargs={"server_default": ""})
    """For a repeat of a billing period's run. It takes no part in the cycle, and reads as that run does."""
    is_cancelled: bool = Field(default=False, sa_column_kwargs={"server_default": false()})
    left_out: str = Field(default="", sa_column_kwargs={"server_default": ""})
    """In words, the scheduled days that it lacks though it was asked for all."""
    unrevised_through: int = Field(default=0, sa_column_kwargs={"server_default": "0"})
    """A later revision, up to which nothing that it read is known to have changed."""
    ended_by_ms: int | None = Field(default=None, sa_type=BigInteger)
    """An interval that ends later has no verdict in it. Releases up to 1.1.0 judged every interval."""
    last_definition: int = Field(default=0, sa_column_kwargs={"server_default": "0"})
    """It reads wordings as the ECO had defined them by this one."""

    @property
    def current_revision(self) -> int:
        """Return the latest revision at which the run is known to be current."""
        return max(self.revision, self.unrevised_through)

    @property
    def standing_period(self) -> str:
        """Return the billing period whose standing is shown beside its verdicts, if any."""
        return self.billing_period or self.repeated_period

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


class ResultWordingRow(Table, table=True):
    """A wording among the rows of the log that a result has read."""

    __tablename__ = "result_wording"

    id: int | None = Field(default=None, primary_key=True)
    result_id: int = Field(index=True)
    wording: str
    category_key: str
    category: str
    is_unknown: bool
    row_count: int
    first_ms: int = Field(sa_type=BigInteger)


class DefinitionRow(Table, table=True):
    """The ECO's word on what a wording means."""

    __tablename__ = "definition"

    id: int | None = Field(default=None, primary_key=True)
    wording: str
    category_key: str
    """Empty for every category."""
    message: bytes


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
    answered_by: str = Field(default="", sa_column_kwargs={"server_default": ""})
    """The provider on whose answer it cleared the interval. It then holds for no other owner."""
    person: str = Field(default="", sa_column_kwargs={"server_default": ""})
    provider: str = Field(default="", sa_column_kwargs={"server_default": ""})
    """Whose interval it was then. Release 1.0.0 kept none."""


class LastingDecisionRow(Table, table=True):
    """The ECO's word on all reviews that one certification gives rise to. The latest one counts."""

    __tablename__ = "lasting_decision"

    id: int | None = Field(default=None, primary_key=True)
    resource_name: str
    provider: str
    certification_digest: str
    first_period: str
    outcome: str
    """Empty where it ends the one before."""
    clauses: str
    reason: str
    party: str
    person: str
    decide_ms: int = Field(sa_type=BigInteger)


class LongReasonRow(Table, table=True):
    __tablename__ = "long_reason"

    mark: str = Field(primary_key=True)
    text: str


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
    furnish_ms: int | None = Field(default=None, sa_type=BigInteger)
    change_count: int = Field(default=1, sa_column_kwargs={"server_default": "1"})
    """Raised by whatever may make its standing differ from what is consolidated."""
    compared_count: int = Field(default=0, sa_column_kwargs={"server_default": "0"})
    """The change count when the two were last compared, and settlement was told."""
    compared_run_id: str = Field(default="", sa_column_kwargs={"server_default": ""})
    pending_changes: str = Field(default="", sa_column_kwargs={"server_default": ""})
    """What that comparison found, in words. Empty where no new consolidation is needed."""
    new_review_count: int = Field(default=0, sa_column_kwargs={"server_default": "0"})
    """Intervals that it found to await a decision, and that the last consolidation did not know of."""
    is_recalled: bool = Field(default=False, sa_column_kwargs={"server_default": false()})
    """Its last round was taken back from settlement, and the consolidation that was to follow did not come."""
    furnished_decision: int | None = None
    """The ECO's last decision when the results were furnished. Releases up to 1.1.0 kept none."""
    next_flag_day: date | None = None
    """The first day on which a breach that waits for data is to be flagged without it."""

    @property
    def is_compared(self) -> bool:
        return not self.round or (self.compared_count, self.compared_run_id) == (self.change_count, self.run_id)


class FlagRow(Table, table=True):
    """Breaches that a provider and the SO have been told of, as the request that tells them."""

    __tablename__ = "flag"

    id: int | None = Field(default=None, primary_key=True)
    billing_period: str = Field(index=True)
    request: bytes
    round: int = Field(default=0, sa_column_kwargs={"server_default": "0"})
    """How often the period had been consolidated."""
    last_decision: int | None = None
    """The ECO's last decision when it was made. Releases up to 1.1.0 kept none, and list its breaches in `request`."""
    supersedes: list[int] | None = Field(default=None, sa_type=JSON)
    """The flags whose place it takes, as some of their breaches have fallen."""


class ServedFlagRow(Table, table=True):
    __tablename__ = "served_flag"

    flag_id: int = Field(primary_key=True, sa_column_kwargs={"autoincrement": False})
    document_id: str
    released: list[list[Any]] | None = Field(default=None, sa_type=JSON)
    """Set once the ECO has withdrawn it by hand. It then keeps its breaches from being flagged again, but for these."""
    withdrawn_in: str = Field(default="", sa_column_kwargs={"server_default": ""})
    """The run that counted when it was withdrawn."""


class FlagProgressRow(Table, table=True):
    """How far a period's flags have been brought, so that the next pass reads only what is new."""

    __tablename__ = "flag_progress"
    billing_period: str = Field(primary_key=True)
    run_number: int
    round: int
    superseding_report_count: int
    waits: list[list[str]] = Field(sa_type=JSON, nullable=False)
    """The resource and day of each breach that waits for data, and the first day on which it may be flagged."""


class DocumentRow(Table, table=True):
    """Any other document that is ordered from notices. Those of one period and case are served in order."""

    __tablename__ = "document_order"

    id: int | None = Field(default=None, primary_key=True)
    billing_period: str = Field(index=True)
    case_id: str
    request: bytes
    is_served: bool = False
    kind: int = Field(default=0, sa_column_kwargs={"server_default": "0"})
    document_id: str = Field(default="", sa_column_kwargs={"server_default": ""})
    """Releases up to 1.1.0 kept neither this nor the kind."""
    digest: str = Field(default="", sa_column_kwargs={"server_default": ""})
    """For a document that is issued anew only when its facts have changed: a digest of those."""


class AdoptionRow(Table, table=True):
    """A change of the rulebook."""

    __tablename__ = "adoption"

    id: int | None = Field(default=None, primary_key=True)
    first_day: date | None
    """None where it only records that the operator has changed ASMON_RULEBOOK_FILE."""
    name: str
    toml: str
    """Empty for a built-in rulebook."""
    party: str
    person: str
    reason: str
    adopt_ms: int = Field(sa_type=BigInteger)
    last_run_number: int
    order_id: int
    """Of its notice."""


class ReportRow(Table, table=True):
    """A case's report, frozen until settlement and notices have it."""

    __tablename__ = "report"

    case_id: str = Field(primary_key=True)
    version: int = Field(primary_key=True)
    outcome: bytes
    document: bytes
    """The report's own IssueDocumentRequest, with its confirmed breaches not yet priced."""
    is_delivered: bool = False


class AnswerRow(Table, table=True):
    __tablename__ = "answer"

    id: int | None = Field(default=None, primary_key=True)
    answer_id: str = Field(unique=True)
    billing_period: str = Field(index=True)
    provider: str
    round: int
    """How often the period had been consolidated."""
    message: bytes


class AnswerDayRow(Table, table=True):
    """The intervals that an answer names on one resource's day. Releases up to 1.1.0 kept no such rows."""

    __tablename__ = "answer_day"
    __table_args__ = (Index("answer_day_by_day", "day", "resource_name"),)
    answer_id: str = Field(primary_key=True)
    resource_name: str = Field(primary_key=True)
    day: date = Field(primary_key=True)
    create_ms: int = Field(sa_type=BigInteger)
    intervals: list[list[Any]] = Field(sa_type=JSON, nullable=False)
    """The reserve type and the end of each."""


class FeedbackRow(Table, table=True):
    __tablename__ = "feedback"
    __table_args__ = (Index("feedback_by_day", "billing_period", "resource_name", "day"),)

    id: int | None = Field(default=None, primary_key=True)
    billing_period: str = Field(index=True)
    message: bytes
    provider: str = Field(default="", sa_column_kwargs={"server_default": ""})
    """Whose interval it was then. Empty for the results as a whole, and release 1.0.0 kept none."""
    resource_name: str | None = None
    """Empty for the results as a whole. Releases up to 1.1.0 kept neither this nor the day."""
    day: date | None = None
    feedback_id: str = Field(default="", sa_column_kwargs={"server_default": ""})
    """What its attachments are stored under, where it has any."""


class RoundRow(Table, table=True):
    """Findings, frozen by a consolidation."""

    __tablename__ = "round"

    billing_period: str = Field(primary_key=True)
    round: int = Field(primary_key=True)
    findings: bytes
    """A header, whose breaches are a stored list. Releases up to 1.1.0 kept them inside it."""


class CaseRow(Table, table=True):
    __tablename__ = "provider_case"

    id: int | None = Field(default=None, primary_key=True)
    case_id: str = Field(unique=True)
    billing_period: str = Field(index=True)
    provider: str
    state: str
    message: bytes


class CaseIntervalsRow(Table, table=True):
    """A case's intervals as releases up to 1.1.0 kept them. With the first change they move to CaseDayRow."""

    __tablename__ = "case_intervals"

    case_id: str = Field(primary_key=True)
    message: bytes


class CaseDayRow(Table, table=True):
    """What has been claimed and ruled in a case's intervals on one resource's day. Their breaches are a stored list."""

    __tablename__ = "case_day"
    __table_args__ = (
        Index("case_day_by_day", "day", "resource_name"),
        Index("case_day_by_change", "billing_period", "change_number"),
    )
    case_id: str = Field(primary_key=True)
    resource_name: str = Field(primary_key=True)
    day: date = Field(primary_key=True)
    billing_period: str
    change_number: int
    """It rises within the period, so a reader can ask what has changed since it last looked."""
    unruled_count: int
    """Intervals that are claimed and have no ruling."""
    intervals: bytes


class CaseEntryRow(Table, table=True):
    """Something that a party has said in a case. Releases up to 1.1.0 kept only the request and rulings that stood."""

    __tablename__ = "case_entry"

    id: int | None = Field(default=None, primary_key=True)
    case_id: str = Field(index=True)
    kind: str
    message: bytes


class FollowedRow(Table, table=True):
    """How far the audit trail has followed another service's steps, or the mail has followed the audit trail."""

    __tablename__ = "followed"

    service: str = Field(primary_key=True)
    last_step: int


class AmountsRow(Table, table=True):
    """A result's reserve amounts. They never change, as a revised schedule or price makes a new result."""

    __tablename__ = "amounts"
    result_id: int = Field(primary_key=True, sa_column_kwargs={"autoincrement": False})
    content: bytes


class SummaryMarkRow(Table, table=True):
    """What a period's stored summaries rest on. They follow from the other tables, and can be worked out again."""

    __tablename__ = "summary_mark"
    billing_period: str = Field(primary_key=True)
    mark: str


class DaySummaryRow(Table, table=True):
    __tablename__ = "day_summary"
    billing_period: str = Field(primary_key=True)
    resource_name: str = Field(primary_key=True)
    day: date = Field(primary_key=True)
    provider: str = Field(primary_key=True)
    content: str


class PlantSummaryRow(Table, table=True):
    """The sum of one resource's days under one provider."""

    __tablename__ = "plant_summary"
    billing_period: str = Field(primary_key=True)
    resource_name: str = Field(primary_key=True)
    provider: str = Field(primary_key=True)
    content: str


class FingerprintSumsRow(Table, table=True):
    """What a resource's fingerprints rest on, from a period's first day on. It only saves time, and can be deleted."""

    __tablename__ = "fingerprint_sums"
    billing_period: str = Field(primary_key=True)
    resource_name: str = Field(primary_key=True)
    last_day: date
    revision: int
    rules_digest: str
    computed_by: str
    reads: dict[str, list[int]] = Field(default_factory=dict, sa_type=JSON, nullable=False)
    sums: bytes = b""
    """Those of all its days together, to which later days' are added."""
    by_day: bytes = b""


class GridEventsRow(Table, table=True):
    """The worst frequency events of a period's run. It only saves time, and can be deleted."""

    __tablename__ = "grid_events"
    billing_period: str = Field(primary_key=True)
    run_number: int
    content: bytes


class RunComparisonRow(Table, table=True):
    """What holds between a period's run and its consolidated one, whatever the ECO decides."""

    __tablename__ = "run_comparison"
    run_number: int = Field(primary_key=True)
    consolidated_run_number: int = Field(primary_key=True)
    repriced_count: int
    basis: bytes


class AttachmentRow(Table, table=True):
    __tablename__ = "attachment"

    case_id: str = Field(primary_key=True)
    """Or the id of the answer or the feedback that it came with."""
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
