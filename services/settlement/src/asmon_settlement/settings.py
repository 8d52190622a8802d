"""Settlement's own settings."""

from pydantic import Field

from asmon_kit.settings import JobSettings


class SettlementSettings(JobSettings):
    must_run_categories: list[str] = Field(
        default=["THERMAL LIMITS", "REAL POWER BALANCING", "MUST RUN"],
        description="The categories of a DIR row that count for a must-run claim",
    )
    instruction_holds_h: int = Field(default=24, ge=1, le=168, description="How long a DIR row counts for a claim")
