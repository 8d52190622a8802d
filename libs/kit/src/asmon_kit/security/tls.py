"""Mutual TLS from a folder in cert-manager's layout, read again whenever its files change."""

import ssl
import time
from pathlib import Path
from typing import NamedTuple

import grpc

_PAUSE_BEFORE_A_RENEWAL_S = 0.25


class Material(NamedTuple):
    authority: bytes
    key: bytes
    certificate: bytes


def _configuration(material: Material) -> grpc.ServerCertificateConfiguration:
    return grpc.ssl_server_certificate_configuration([(material.key, material.certificate)], material.authority)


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
        """Return credentials that take up a renewal at the next connection.

        Whenever gRPC is given a certificate, it frees the last one, which a connection that came a moment earlier may
        be about to use. That kills the process: see grpc/grpc#36693. So it is given only a renewed one, after a pause.
        gRPC holds later connections back meanwhile.
        """
        served = self.current()

        def renewal() -> grpc.ServerCertificateConfiguration | None:
            nonlocal served
            if (material := self.current()) == served:
                return None
            served = material
            time.sleep(_PAUSE_BEFORE_A_RENEWAL_S)
            return _configuration(material)

        # gRPC documents None as "no change", and its type stubs lack it.
        return grpc.dynamic_ssl_server_credentials(
            _configuration(served),
            renewal,  # type: ignore[arg-type]
            require_client_authentication=True,
        )
