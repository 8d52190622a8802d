"""A time-stamping authority (RFC 3161) on loopback, with a root of its own."""

import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509.oid import ExtendedKeyUsageOID

from asmon_kit.security.signatures import importing_pyhanko

with importing_pyhanko():
    from asn1crypto import keys, tsp
    from asn1crypto.x509 import Certificate
    from pyhanko.sign.timestamps import DummyTimeStamper


def _certified(name, extension, issuer=None):
    key, subject, now = rsa.generate_private_key(65537, 2048), x509.Name.from_rfc4514_string(name), datetime.now(UTC)
    signer, issuer_name = (issuer[0], issuer[1].subject) if issuer else (key, subject)
    life = now - timedelta(days=1), now + timedelta(days=1)
    builder = x509.CertificateBuilder(issuer_name, subject, key.public_key(), x509.random_serial_number(), *life)
    return key, builder.add_extension(extension, critical=True).sign(signer, hashes.SHA256())


@contextmanager
def time_authority(root_file):
    """Give its server, which answers 503 while `is_away` is set."""
    root = _certified("CN=Test clocks", x509.BasicConstraints(True, None))
    key, own = _certified("CN=Test stamper", x509.ExtendedKeyUsage([ExtendedKeyUsageOID.TIME_STAMPING]), root)
    root_file.write_bytes(root[1].public_bytes(Encoding.PEM))
    secret = keys.PrivateKeyInfo.load(key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption()))
    stamper = DummyTimeStamper(Certificate.load(own.public_bytes(Encoding.DER)), secret)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            asked = tsp.TimeStampReq.load(self.rfile.read(int(self.headers["Content-Length"])))
            if self.server.is_away:
                return self.send_error(503)
            self.send_response(200)
            self.send_header("Content-Type", "application/timestamp-reply")
            self.end_headers()
            self.wfile.write(stamper.request_tsa_response(asked).dump())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.is_away, server.url = False, f"http://127.0.0.1:{server.server_port}/"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
