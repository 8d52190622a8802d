"""Notices' own settings."""

from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from asmon_kit.errors import Refusal
from asmon_kit.settings import JobSettings, require_https
from asmon_notices._parties.addresses import sender_in


class NoticesSettings(JobSettings):
    document_banner: str = Field(default="", description="Printed on every page, to mark a test system's documents")
    database_connections: int = Field(default=5, ge=4, description="At least 5 where mail is on")
    smtp_url: SecretStr | None = Field(
        default=None, description="`smtp://USER@HOST:587` or `smtps://USER@HOST`; with it, mail is on"
    )
    smtp_password: SecretStr | None = Field(default=None, description="It outranks a password in that URL")
    smtp_ca_file: Path | None = Field(
        default=None, description="The authority of the mail server's certificate, if not a public one"
    )
    smtp_timeout_s: float = Field(default=30, gt=0, description="How long the mail server may take to answer")
    mail_from: str = Field(default="", description="The sender, as `ADDRESS` or `NAME <ADDRESS>`")
    public_url: str = Field(default="", description="The console's address, which mail links to")
    signing_dir: Path | None = Field(
        default=None, description="Holds the `tls.key` and `tls.crt` that sign documents; without them none is signed"
    )
    timestamp_url: SecretStr | None = Field(
        default=None, description="A time-stamping authority (RFC 3161) for each signature, with any user and password"
    )
    timestamp_timeout_s: float = Field(default=10, gt=0, description="How long that authority may take to answer")
    upkeep_cron: str = Field(default="* * * * *", description="When flags are looked for, for the day's one mail")

    @field_validator("smtp_url")
    @classmethod
    def _require_a_server(cls, url: SecretStr | None) -> SecretStr | None:
        parts = url and urlsplit(url.get_secret_value())
        try:
            is_sound = not parts or (parts.scheme in ("smtp", "smtps") and parts.hostname and parts.port != 0)
        except ValueError:  # Its own words may hold a part of the password.
            is_sound = False
        if not is_sound:
            raise ValueError("must be like smtp://USER@HOST:587 or smtps://USER@HOST, with any @, / or # escaped")
        return url

    @field_validator("timestamp_url")
    @classmethod
    def _require_a_web_address(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not url.get_secret_value().startswith(("http://", "https://")):
            raise ValueError("must begin with https:// or http://")
        return url

    @model_validator(mode="after")
    def _require_what_mail_needs(self) -> Self:
        if not self.smtp_url:
            return self
        try:
            sender_in(self.mail_from)
        except Refusal:
            raise ValueError("With ASMON_SMTP_URL, ASMON_MAIL_FROM must be ADDRESS or NAME <ADDRESS>") from None
        if self.smtp_password and not urlsplit(self.smtp_url.get_secret_value()).username:
            raise ValueError("With ASMON_SMTP_PASSWORD, ASMON_SMTP_URL must name a user")
        if self.database_connections < 5:
            raise ValueError("With ASMON_SMTP_URL, ASMON_DATABASE_CONNECTIONS must be at least 5")
        if self.public_url:
            require_https("ASMON_PUBLIC_URL", self.public_url)
        return self
