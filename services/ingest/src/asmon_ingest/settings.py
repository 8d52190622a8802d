"""Ingest's own settings."""

from datetime import date

from pydantic import Field

from asmon_ingest._datasets.limits import Limits
from asmon_ingest._rules.contradictions import RATING_FACTOR
from asmon_kit.settings import ServiceSettings


class IngestSettings(ServiceSettings, Limits):
    extra_holidays: list[date] = Field(default=[], description='Days that are not working days, as `["2026-12-24"]`')
    meter_rating_factor: float = Field(
        default=RATING_FACTOR, ge=1, description="How many times its plant's rating a meter may read with no warning"
    )
    clock_leeway_s: int = Field(
        default=300, ge=0, description="How far ahead a measurement may be dated with no warning"
    )
