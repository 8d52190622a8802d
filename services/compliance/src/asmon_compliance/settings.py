"""Compliance's own settings."""

from pathlib import Path

from pydantic import Field

from asmon_kit.settings import ApprovalSettings


class ComplianceSettings(ApprovalSettings):
    rulebook_file: Path | None = Field(
        default=None, description="The rulebook of the days for which the ECO has adopted none; by trading day if unset"
    )
    workers: int = Field(default=2, ge=1, description="Tasks that one replica assesses at a time")
    upkeep_cron: str = Field(default="* * * * *", description="When lapses act; six fields begin with seconds")
    flag_automatically: bool = Field(
        default=True, description="Whether completed and corrected days are assessed unasked"
    )
