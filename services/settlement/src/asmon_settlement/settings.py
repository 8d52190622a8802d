"""Settlement's own settings."""

from pydantic import Field

from asmon_kit.settings import ApprovalSettings


class SettlementSettings(ApprovalSettings):
    must_run_categories: list[str] = Field(
        default=["THERMAL LIMITS", "REAL POWER BALANCING", "MUST RUN"],
        description="The categories of a DIR row that count for a must-run claim",
    )
    payment_days: int | None = Field(
        default=None, ge=0, le=366, description="The days to pay an entry. The sources give none, so unset, none is due"
    )
    instruction_holds_h: int = Field(default=24, ge=1, le=168, description="How long a DIR row counts for a claim")
