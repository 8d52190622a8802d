"""The format of an evidence bundle. Every later release must read it: add fields, and change none."""

from datetime import date
from typing import Annotated, Literal

from pydantic import BaseModel, Field, ValidationError

MANIFEST, SIGNATURE = "manifest.json", "manifest.p7s"
RULEBOOK, VERDICTS, INPUTS = "rulebook.json", "verdicts.csv", "inputs"
FORMAT = 1
"""Raised only where an earlier release would recompute a bundle wrongly. That release then refuses it."""

FileName = Annotated[str, Field(pattern=r"^([a-z]+/)?[A-Za-z0-9][A-Za-z0-9_-]{0,150}\.(csv|json|pdf|txt)$")]


class Definition(BaseModel):
    """The ECO's word on what a wording of the bundle's DIR rows means."""

    wording: str
    category: str
    meaning: str


class Manifest(BaseModel):
    kind: Literal["asmon evidence bundle"] = "asmon evidence bundle"
    format: int = FORMAT
    subject: str
    """The case, the flag, the plant and day, or the provider and run."""
    provider: str
    run_id: str
    revision: int
    computed_by: list[str]
    assessed_at: str
    """An interval that had not ended by then has no verdict."""
    plant_days: dict[str, list[date]]
    """Those whose verdicts it holds. Its inputs also reach into the days around them."""
    covered_days: dict[str, list[tuple[date, date]]] = {}
    """For a dataset, the first and last of each run of days for which anything had come. Doubts rest on them."""
    definitions: list[Definition] = []
    files: dict[FileName, str]
    """The SHA-256 of every other file, but for the signature."""


def is_a_manifest(content: bytes) -> bool:
    try:
        return "kind" in Manifest.model_validate_json(content).model_fields_set
    except ValidationError:
        return False
