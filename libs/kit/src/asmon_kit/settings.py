"""Settings that every service takes, from environment variables that begin with ASMON_."""

import socket
from decimal import Decimal
from pathlib import Path
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, FilePath, ValidationError, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

PARTY_CLAIM, ROLE_CLAIM = "asmon_party", "asmon_role"
LOCAL_ISSUER = "asmon-local"
"""The issuer and the audience of a local stack's own tokens."""

LONGEST_SIGN_IN_S = 12 * 3600


def is_loopback(address: str) -> bool:
    """Tell whether a URL, or a host and port, names this machine."""
    return urlsplit(address if "://" in address else f"//{address}").hostname in ("localhost", "127.0.0.1", "::1")


def require_https(name: str, url: str) -> None:
    if not (url.startswith("https://") or (url.startswith("http://") and is_loopback(url))):
        raise ValueError(f"{name} must begin with https://, unless it is on loopback")


class ServiceSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="ASMON_", env_ignore_empty=True)

    listen_address: str = Field(default="localhost:50051", description="Where the service listens")
    database_url: str = Field(
        default="", description="`sqlite:///FILE` or `postgresql://...`; `SERVICE.sqlite` if unset"
    )
    migrate_on_start: bool = Field(default=True, description="Whether starting also migrates the database")
    tls_dir: Path = Field(
        default=Path("tls"), description="Holds `tls.crt`, `tls.key` and `ca.crt`; read again on change"
    )
    blocked_file: Path | None = Field(default=None, description="Parties, people and certificates that are shut out")
    blocked_file_optional: bool = Field(
        default=False, description="Whether nobody is shut out while that file is absent"
    )
    authorities_file: Path | None = Field(
        default=None, description="Authorities that may sign callers' and neighbours' certificates, besides its own"
    )
    oidc_issuer: str = Field(default="", description="The one issuer of people's tokens; without it none is taken")
    oidc_audience: str = Field(default="asmon-console", description="The console's client id at that issuer")
    oidc_algorithm: Literal["RS256", "PS256", "ES256"] = Field(default="RS256", description="How it signs tokens")
    oidc_ca_file: FilePath | None = Field(
        default=None, description="The authority of the issuer's https, where that is a private one"
    )
    local_signer_file: Path | None = Field(
        default=None, description="A local stack's own public key for tokens; refused unless on loopback"
    )
    ingest_address: str = Field(default="ingest:50051", description="Where ingest is")
    settlement_address: str = Field(default="settlement:50051", description="Where settlement is")
    notices_address: str = Field(default="notices:50051", description="Where notices is")
    otlp_endpoint: str = Field(
        default="", description="Where traces and metrics go; it outranks `OTEL_EXPORTER_OTLP_ENDPOINT`"
    )
    metrics_interval_s: float = Field(default=60, gt=0, description="How often metrics are exported")
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = Field(
        default="INFO", description="The least level logged"
    )
    replica_id: str = Field(default_factory=socket.gethostname, description="Unique among replicas; the host's name")
    replica_timeout_s: float = Field(default=60, gt=0, description="Silence after which a replica's work is taken over")
    database_connections: int = Field(default=5, ge=4, description="Most that one replica opens to PostgreSQL")
    lock_silence_s: float = Field(default=15, ge=1, description="Silence after which a transaction loses its locks")
    keepalive_s: float = Field(default=10, ge=1, description="Silence after which another service's replica is pinged")
    idle_timeout_s: float = Field(default=60, ge=1, description="How long a caller may keep a call waiting")
    max_request_mib: int = Field(
        default=1024, ge=17, description="Lowers the size of the largest message that another service may send"
    )
    provider_quota_mib: int | None = Field(
        default=None, ge=1, description="What a provider or a customer may send to be stored in a calendar month"
    )
    operator_quota_mib: int | None = Field(default=None, ge=1, description="The same for the MO, the SO and the ECO")
    min_free_mib: int = Field(default=64, ge=0, description="Free disk space below which a replica is not ready")
    shutdown_grace_s: float = Field(default=20, ge=0, description="How long calls may finish after SIGTERM")
    clock_file: Path | None = Field(default=None, description="For tests and the demo only: a file that holds the time")
    exit_with_stdin: bool = Field(
        default=False, description="Stop when standard input closes, as the local launcher asks"
    )

    @model_validator(mode="after")
    def _require_a_safe_issuer(self) -> Self:
        if self.oidc_issuer:
            require_https("ASMON_OIDC_ISSUER", self.oidc_issuer)
        if self.local_signer_file and (self.oidc_issuer or not is_loopback(self.listen_address)):
            raise ValueError("ASMON_LOCAL_SIGNER_FILE is only for a service on loopback that has no ASMON_OIDC_ISSUER")
        return self


class JobSettings(ServiceSettings):
    """The settings of a service that has jobs."""

    database_connections: int = Field(default=6, ge=5, description="One more, which the job library may keep")
    job_patience_s: float = Field(default=30, ge=0, description="How long a failing job is tried before it is parked")
    job_max_restarts: int = Field(default=10, ge=1, description="Stops of its replica that a job outlasts unparked")


class ApprovalSettings(JobSettings):
    """The settings of a service whose steps move pesos."""

    approval_above_php: Decimal | None = Field(
        default=None,
        ge=0,
        decimal_places=2,
        description="What one person may move alone in a billing period; give compliance and settlement the same",
    )


def problems_of(error: ValidationError) -> str:
    """Return a line for each setting that is wrong."""
    return "\n".join(
        f"ASMON_{str(item['loc'][0]).upper()}: {item['msg']}" if item["loc"] else item["msg"] for item in error.errors()
    )
