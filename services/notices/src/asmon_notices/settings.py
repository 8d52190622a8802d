"""Notices' own settings."""

from pydantic import Field

from asmon_kit.settings import ServiceSettings


class NoticesSettings(ServiceSettings):
    document_banner: str = Field(default="", description="Printed on every page, to mark a test system's documents")
