"""The console's settings, from environment variables that begin with ASMON_."""

from pathlib import Path
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, FilePath, SecretStr, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from asmon_kit.settings import is_loopback, require_https


class ConsoleSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="ASMON_", env_ignore_empty=True, hide_input_in_errors=True)

    public_url: str = Field(description="The address that people use, with no path. Any other `Host` is refused.")
    listen_address: str = Field(default="127.0.0.1:8443", description="Where it listens")
    web_tls_dir: Path | None = Field(
        default=None, description="Holds the `tls.crt` and `tls.key` that browsers see; needed unless on loopback"
    )
    cookie_secret: SecretStr = Field(min_length=32, description="Seals sign-ins and forms; the same on every replica")
    oidc_issuer: str = Field(default="", description="Where people sign in")
    oidc_audience: str = Field(default="asmon-console", description="The console's client id there")
    oidc_client_secret: SecretStr | None = Field(default=None, description="Its secret, if it has one")
    oidc_scope: str = Field(default="openid profile email", description="The scopes that yield the claims")
    oidc_ca_file: FilePath | None = Field(
        default=None, description="The authority of the issuer's https, where that is a private one"
    )
    links_dir: Path | None = Field(
        default=None, description="A local stack's sign-in links; refused unless on loopback"
    )
    tls_dir: Path = Field(default=Path("tls"), description="Its certificate for the services, with the role `CONSOLE`")
    authorities_file: FilePath | None = Field(
        default=None, description="Authorities that may sign the services' certificates, besides its own"
    )
    ingest_address: str = Field(default="ingest:50051", description="Where ingest is")
    compliance_address: str = Field(default="compliance:50051", description="Where compliance is")
    settlement_address: str = Field(default="settlement:50051", description="Where settlement is")
    notices_address: str = Field(default="notices:50051", description="Where notices is")
    max_upload_mib: int = Field(default=2048, ge=17, description="The most that one drop of data files may hold")
    document_banner: str = Field(default="", description="A line at the top of every page, such as for a test system")
    otlp_endpoint: str = Field(default="", description="Where traces go")
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = Field(
        default="INFO", description="The least level logged"
    )
    exit_with_stdin: bool = Field(default=False, description="Stop when standard input closes")

    @property
    def host(self) -> str:
        return urlsplit(self.public_url).netloc

    @property
    def is_https(self) -> bool:
        return self.public_url.startswith("https://")

    @model_validator(mode="after")
    def _require_a_safe_set_up(self) -> Self:
        self.public_url = self.public_url.lower().rstrip("/").removesuffix(":443")
        require_https("ASMON_PUBLIC_URL", self.public_url)
        if urlsplit(self.public_url).path:
            raise ValueError("ASMON_PUBLIC_URL must have no path")
        if not (self.web_tls_dir or is_loopback(self.listen_address)):
            raise ValueError("ASMON_WEB_TLS_DIR is needed to listen anywhere but on loopback")
        if bool(self.oidc_issuer) == bool(self.links_dir):
            raise ValueError("Set ASMON_OIDC_ISSUER. Only a local stack has ASMON_LINKS_DIR in its place")
        if self.oidc_issuer:
            require_https("ASMON_OIDC_ISSUER", self.oidc_issuer)
        elif not (is_loopback(self.listen_address) and is_loopback(self.public_url)):
            raise ValueError("ASMON_LINKS_DIR is only for a console on loopback")
        return self
