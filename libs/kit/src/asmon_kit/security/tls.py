"""Mutual TLS from a folder in cert-manager's layout, read again whenever its files change."""

import ssl
from pathlib import Path
from typing import NamedTuple

import grpc


class Material(NamedTuple):
    authority: bytes
    key: bytes
    certificate: bytes


class TlsFolder:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._material = self._read()

    def _read(self) -> Material:
        return Material(*((self._folder / name).read_bytes() for name in ("ca.crt", "tls.key", "tls.crt")))

    def current(self) -> Material:
        """Return the files as they stand, or the last set that belonged together while a renewal is half written."""
        try:
            material = self._read()
            if material != self._material:
                check = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
                check.load_cert_chain(self._folder / "tls.crt", self._folder / "tls.key")
                check.load_verify_locations(cadata=material.authority.decode())
                if material == self._read():
                    self._material = material
        except (OSError, ValueError):
            pass
        return self._material

    def server_credentials(self) -> grpc.ServerCredentials:
        def configuration() -> grpc.ServerCertificateConfiguration:
            material = self.current()
            return grpc.ssl_server_certificate_configuration([(material.key, material.certificate)], material.authority)

        return grpc.dynamic_ssl_server_credentials(configuration(), configuration, require_client_authentication=True)
